"""Quotes that later expiries show to be stale."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.targets import Targets

LOOK_AHEAD = 3  # how many later expiries are checked
_WITNESSES = 2  # how many must contradict a quote; a single one could itself be stale


def overpriced(targets: Targets) -> Array:
    """Whether each bid lies above what the asks of several later expiries allow.

    A call over its forward rises with the expiry, and is convex and falling in the strike. So it is
    capped by linear interpolation between later asks. Fitting a bid above that cap would spoil
    every later expiry.
    """
    moneyness, calls, tolerances = targets.moneyness, targets.calls, targets.tolerances
    witnesses, expiries = np.zeros(len(calls)), targets.by_expiry
    for n, later in enumerate(expiries):
        earlier = slice(expiries[max(n - LOOK_AHEAD, 0)].start, later.start)
        order = moneyness[later].argsort()
        strikes = np.append(0.0, moneyness[later][order])
        asks = np.append(1.0, (calls[later] + tolerances[later])[order])
        caps = np.interp(moneyness[earlier], strikes, asks)
        witnesses[earlier] += calls[earlier] - tolerances[earlier] > caps
    return witnesses >= _WITNESSES
