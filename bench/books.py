"""Books of mixed barriers, against their deals one by one: `python -m bench.books [DEALS ...]`.

Each size runs in a process of its own, on one thread and the made-up chain, and is timed to its
charge on 20,000 paths. "Alone" is the mean over the first 12 deals, each planned by itself.
"""

import argparse
import multiprocessing
import resource
import time
import warnings

import numpy as np

import fasthedge as fh

MODELS = {"default": None, "local-vol": fh.LocalVol, "heston": fh.Heston}
ALONE = 12


def mixed_barriers(chain, count, expiries=None, seed=0):
    """Sold barriers and touches of every kind, about one deviation away, by name."""
    rng, spot, deals = np.random.default_rng(seed), chain.market.spot, {}
    for number in range(count):
        expiry = float(rng.choice(chain.expiries[1:4] if expiries is None else expiries))
        width = 0.18 * expiry**0.5
        down, up = spot * np.exp(width * rng.uniform(0.7, 1.4, 2) * [-1.0, 0.8])
        strike = 25.0 * round(spot * np.exp(width * rng.uniform(-0.2, 0.2)) / 25.0)
        put, call = fh.Put(strike, expiry), fh.Call(strike, expiry)
        kinds = {
            "down-and-in put": fh.Barrier(put, down, "down-and-in"),
            "up-and-out call": fh.Barrier(call, up, "up-and-out"),
            "down-and-out put": fh.Barrier(put, down, "down-and-out"),
            "touch up": 0.02 * spot * fh.OneTouch(up, expiry, "up"),
            "down-and-out call": fh.Barrier(call, down, "down-and-out"),
            "touch down": 0.02 * spot * fh.OneTouch(down, expiry, "down"),
        }
        kind = list(kinds)[number % len(kinds)]
        deals[f"{number + 1} {kind}"] = 1000 * int(rng.integers(5, 15)) * kinds[kind]
    return deals


def planned(count, model, alone):
    """The seconds a deal, the peak megabytes, and what the charges add to the value."""
    warnings.simplefilter("ignore")
    chain = fh.read_chain(fh.data.made_up_files()[0])
    deals, options = mixed_barriers(chain, count), {"paths": 20_000, "threads": 1}
    first = next(iter(deals.values()))
    _ = fh.plan(first, chain, model=MODELS[model], **options).charge  # loads the kernels
    start, targets = time.process_time(), deals.values() if alone else [deals]
    charges = [fh.plan(each, chain, model=MODELS[model], **options).charge for each in targets]
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds / count, peak / 1024, sum(charge.total - charge.value for charge in charges)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deals", type=int, nargs="*", default=[ALONE, 20, 200])
    parser.add_argument("--model", choices=MODELS, default="default")
    options = parser.parse_args()
    print(f"{'':10}{'s a deal':>10}{'peak MB':>10}{'charge over value':>20}")
    for count, alone in [(ALONE, True), *((count, False) for count in options.deals)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak, added = pool.apply(planned, (count, options.model, alone))
        name = f"{count} {'alone' if alone else 'deals'}"
        print(f"{name:10}{seconds:10.2f}{peak:10.0f}{added:20,.0f}", flush=True)


if __name__ == "__main__":
    main()
