"""Time and memory of `read_chain` beside `pandas.read_csv`: `python -m bench.read_chain [FILE]`.

It writes chains of 19,000 and 190,000 quotes in Cboe's layout. FILE, a Cboe download with two
title rows, is measured as well.
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import fasthedge as fh

SIDE = "Last Sale,Net,Bid,Ask,Vol,IV,Delta,Gamma,Open Int"
STRIKES = np.arange(1500.0, 4000.0, 10.0)


def write_chain(path: Path, expiries: int) -> Path:
    model, market = fh.BlackScholes(0.4), fh.Market(2500.0, 0.02, 0.01)
    lines = [
        "^SPX (Index),2500.00,+1.00",
        "Mar 20 2020 @ 16:15 ET",
        f"Expiration Date,Calls,{SIDE},Strike,Puts,{SIDE}",
    ]
    for days in range(30, 30 + 3 * expiries, 3):
        date = pd.Timestamp("2020-03-20") + pd.Timedelta(days=days)
        calls, puts = (
            [
                f"SPX{date:%y%m%d}{option.__name__[0]}{1000 * strike:08.0f},{mid:.2f},-1.25,"
                f"{0.99 * mid:.2f},{1.01 * mid:.2f},12,0.4012,0.5123,0.0002,345"
                for strike, mid in zip(
                    STRIKES, fh.price(option(STRIKES, days / 365), model, market), strict=True
                )
            ]
            for option in (fh.Call, fh.Put)
        )
        rows = zip(calls, STRIKES, puts, strict=True)
        lines += [f"{date:%m/%d/%Y},{call},{strike:.3f},{put}" for call, strike, put in rows]
    path.write_text("\n".join(lines))
    return path


def measure(path: Path) -> None:
    ours, bare = (
        min(timeit.repeat(read, timer=time.process_time, number=1, repeat=7))
        for read in (lambda: fh.read_chain(path), lambda: pd.read_csv(path, skiprows=2))
    )
    tracemalloc.start()
    chain = fh.read_chain(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{path.name}: {len(chain) + len(chain.dropped):,} quotes, {1e3 * ours:.0f} ms, "
        f"{ours / bare:.1f}× read_csv, peak {peak / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        made = [write_chain(Path(folder, f"{n}_expiries.csv"), n) for n in (38, 380)]
        for file in [*map(Path, sys.argv[1:]), *made]:
            measure(file)
