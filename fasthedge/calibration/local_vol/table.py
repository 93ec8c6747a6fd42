"""The fitted splines, which are in moneyness, as a table over time and spot."""

import math
from itertools import pairwise

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.local_vol.smiles import Smile
from fasthedge.calibration.local_vol.spline import Spline, standardised
from fasthedge.market import Market, curve_nodes
from fasthedge.models.local_vol import LocalVol

# the share of a period over which the table switches from the previous period's vols
_SWITCH = 1e-6
_MOST_DRIFT = 0.02  # the most that the forward moves between two rows of the table, in deviations
_MOST_ROWS = 64  # for one period


def tabulated(
    spline: Spline, smiles: list[Smile], coefficients: list[Array], nodes: Array, market: Market
) -> LocalVol:
    """The vols by time and spot. They move with the forward, so a period needs several rows."""
    edges, kinks = [0.0, *(smile.expiry for smile in smiles)], np.array(curve_nodes(market))
    times = []
    for smile, (start, end) in zip(smiles, pairwise(edges), strict=True):
        start += _SWITCH * (end - start) * (start > 0.0)
        drift = abs(math.log(market.forward(end) / market.forward(start)))
        count = min(math.ceil(drift / (_MOST_DRIFT * smile.deviation)), _MOST_ROWS)
        inner = kinks[(kinks > start) & (kinks < end - _SWITCH * (end - start))]
        times.append(np.union1d(np.linspace(start, end, max(count, 1) + 1), inner))
    spots, vols = market.spot * nodes, []
    for smile, fitted, rows in zip(smiles, coefficients, times, strict=True):
        places = standardised(np.log(spots / market.forward(rows)[:, None]), smile.deviation)
        vols.append(spline.vols(fitted, places.ravel()).reshape(places.shape))
    table = np.vstack(vols)
    # The table is flat beyond its ends, so the flat wings need no columns.
    varying = np.flatnonzero((np.abs(np.diff(table)) > 1e-12).any(axis=0))
    kept = slice(varying[0], varying[-1] + 2) if varying.size else slice(0, 1)
    return LocalVol(np.concatenate(times), spots[kept], table[:, kept])
