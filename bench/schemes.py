"""python -m bench.schemes: the bias of each Heston scheme in an at-the-money one-year call."""

import numpy as np

import fasthedge as fh

MARKET, CALL, PATHS = fh.Market(100.0), fh.Call(100.0, 1.0), 4_000_000
MODELS = (fh.Heston(0.04, 1.15, 0.04, 0.39, -0.64), fh.Heston(0.04, 0.5, 0.04, 1.0, -0.9))


def bias(model, steps, scheme):
    found = fh.simulate(model, MARKET, 1.0, steps, PATHS, seed=1, scheme=scheme, record="terminal")
    spots = found.spot[:, 0]
    # Both schemes keep the spot a martingale, so it serves as a control variate.
    paid = CALL.payoff(spots)
    paid -= np.cov(paid, spots)[0, 1] / spots.var() * (spots - MARKET.spot)
    return paid.mean() - fh.price(CALL, model, MARKET), paid.std() / PATHS**0.5


def main():
    for model in MODELS:
        print(f"{model}, price {fh.price(CALL, model, MARKET):.4f}")
        for steps in (4, 12, 52, 252):
            cells = (
                f"{s} {'{:+.3f} ± {:.3f}'.format(*bias(model, steps, s))}" for s in ("euler", "qe")
            )
            print(f"{steps:5} steps  ", "   ".join(cells), flush=True)


if __name__ == "__main__":
    main()
