"""Axes for look-up tables: dense near a centre, sparse far away, and cheap to invert.

A value lies at the fractional index gain × y / (1 + |y|) + offset, where
y = (value - centre) / scale.
"""

from typing import NamedTuple

import numpy as np

from fasthedge_kernels.elementary import clamp
from fasthedge_kernels.jit import Floats, inline


class Axis(NamedTuple):
    centre: float
    per_scale: float
    gain: float
    offset: float


AXIS = len(Axis._fields)
NO_AXIS = Axis(0.0, 1.0, 0.0, 0.0)  # for a table that has a single row


def make_axis(
    low: float, high: float, centre: float, scale: float, count: int
) -> tuple[Axis, Floats]:
    """An axis of `count` nodes from low to high, and those nodes."""
    first, last = (y / (1.0 + abs(y)) for y in ((low - centre) / scale, (high - centre) / scale))
    gain = (count - 1) / (last - first)
    even = np.linspace(first, last, count)
    nodes = np.clip(centre + scale * even / (1.0 - np.abs(even)), low, high)
    return Axis(centre, 1.0 / scale, gain, -gain * first), nodes


def sinh_grid(low: float, high: float, centre: float, scale: float, count: int) -> Floats:
    """Nodes from low to high: even within `scale` of the centre, and geometric beyond."""
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    return centre + scale * np.sinh(np.linspace(first, last, count))


@inline
def position(value: float, axis: Axis) -> float:
    y = (value - axis.centre) * axis.per_scale
    return axis.gain * y / (1.0 + abs(y)) + axis.offset


@inline
def position_within(value: float, axis: Axis, count: float) -> float:
    """`position`, clamped to the axis. NaN gives 0, so the result is always safe as an index."""
    place = position(value, axis)
    return clamp(place, 0.0, count - 1.000001) if place == place else 0.0
