"""The flags of an autocallable."""

import argparse
from typing import Any

import numpy as np

from fasthedge._checks import Range, count, number
from fasthedge.cli.arguments import given_flags, in_flags, whole
from fasthedge.data.chain import Chain
from fasthedge.instruments.autocallable import Autocallable

_DATES_A_YEAR = 4
_TERMS = ("initial", "autocall", "coupon_barrier", "knock_in", "memory")
FLAGS = (*_TERMS, "observations", "knock_in_at")


def add_to(parser: argparse.ArgumentParser, targets: Any) -> None:
    """The note joins the exclusive group of `targets`."""
    note = "a note with this coupon on each date; 2%% is 0.02"
    targets.add_argument("--autocallable", type=float, metavar="COUPON", help=note)
    add = parser.add_argument_group(
        "autocallable", "Levels are fractions of --initial."
    ).add_argument
    add("--observations", type=whole, metavar="N", help="even dates to expiry; default: quarterly")
    add("--initial", type=float, metavar="SPOT", help="default: the chain's spot")
    levels: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "LEVEL"}
    add("--autocall", **levels, help="one, or one for each date; inf for no call; default: 1")
    add("--coupon-barrier", **levels, help="the same; default: 0, a sure coupon")
    add("--memory", action="store_true", default=None, help="pay missed coupons later")
    add("--knock-in", type=float, metavar="LEVEL", help="default: 0.6")
    add("--knock-in-at", choices=("expiry", "dates", "any-time"), help="default: expiry")


def read(arguments: argparse.Namespace, expiry: float, chain: Chain) -> tuple[Autocallable, str]:
    """The note that the flags describe, and what to call it."""
    coupon = number("--autocallable, as a decimal,", arguments.autocallable, Range(0.0, 1.0))
    observations = arguments.observations
    if observations is None:
        observations = max(round(_DATES_A_YEAR * expiry), 1)
    dates = np.linspace(0.0, expiry, count("--observations", observations) + 1)[1:]
    terms: dict[str, Any] = {"initial": chain.market.spot}
    for name, value in given_flags(arguments, *_TERMS).items():
        terms[name] = np.squeeze(value).tolist()
    monitoring = {"dates": dates, "any-time": None}.get(arguments.knock_in_at, "expiry")
    with in_flags(*FLAGS):
        note = Autocallable(dates=dates, coupon=coupon, monitoring=monitoring, **terms)
    return note, (
        f"autocallable struck at {note.initial:g}, paying {100 * coupon:g}% on {len(dates)} dates, "
        f"with a knock-in at {100 * note.knock_in:g}%"
    )
