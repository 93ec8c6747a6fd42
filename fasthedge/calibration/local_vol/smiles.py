"""Each expiry's quotes as implied vols, which give the fit its scale, start and bounds."""

import math
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.local_vol.spline import standardised
from fasthedge.calibration.targets import Targets
from fasthedge.errors import InputError


class Smile(NamedTuple):
    """One expiry's quotes. `places` (the spline's coordinate) and `vols` are sorted by strike."""

    expiry: float
    quotes: slice
    deviation: float  # the at-the-money implied σ √T
    places: Array
    vols: Array


def smiles_of(targets: Targets, trusted: Array) -> list[Smile]:
    """A smile for each expiry, except one whose quotes have no time value and so imply no vol."""
    smiles, log_moneyness, mid_vols = [], np.log(targets.moneyness), targets.mid_vols
    for quotes in targets.by_expiry:
        expiry = float(targets.expiry[quotes.start])
        live = (mid_vols[quotes] > 0.0) & trusted[quotes]
        if live.any():
            strikes, vols = log_moneyness[quotes][live], mid_vols[quotes][live]
            # A median, so that one stale quote does not set the scale.
            deviation = np.median(vols[np.abs(strikes).argsort()[:3]]) * math.sqrt(expiry)
            order = strikes.argsort()
            places = standardised(strikes[order], deviation)
            smiles.append(Smile(expiry, quotes, deviation, places, vols[order]))
    if not smiles:
        raise InputError("chain must have a quote above its intrinsic value to fit, but has none")
    return smiles
