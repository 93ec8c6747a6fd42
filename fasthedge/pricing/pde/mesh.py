"""The nodes on which the pricing equation is solved."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.instruments.terms import Terms
from fasthedge.market import growth_between
from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.pde.extent import Extent, extent_of
from fasthedge.pricing.pde.segments import Segment, edges, segments
from fasthedge.pricing.sampling import breaks_of, main_level
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.axis import sinh_grid

# The width, in deviations, over which nodes cluster around a level, the strikes and the spots.
_AT_LEVEL, _AT_STRIKES, _AT_SPOTS = 0.15, 0.5, 1.0
# the same around a European's strikes, read at one time or many
_AT_ONE_TIME, _AT_MANY_TIMES = 0.67, 0.3
_AT_SALES = 0.1  # and around a barrier level at which the European will be sold
# If values change over less than `_THIN` deviations at a level, it gets a second, tighter cluster.
_THIN, _THINNEST, _THIN_WEIGHT = 0.1, 1e-5, 0.3
# The tighter cluster's width where the variance can reach zero. Values then behave as a fractional
# power of the distance to the level.
_AT_CORNER = 0.002
_LIKELY = 4.0  # a level more deviations than this from the spots gets fewer nodes
_MOST_LEVELS = 3  # clusters for one trigger whose level varies
_FEWEST_BETWEEN_BARRIERS = 4
_SPIKE_KINKS, _SPIKE_RATIO, _AT_SPIKE = 100.0, 3.0, 0.007
_GUESSES = np.sinh(np.linspace(-16.0, 16.0, 161))[:, None]

_MOST_VARIANCE_STEPS = 128
_LOW_VOL = 0.6  # as a share of the usual vol: nodes are evenly spaced below it, and geometric above
_LEAST_VARIANCE = 1e-6


class Focus(NamedTuple):
    """A cluster of nodes: its centre, its width, and its relative share of the nodes."""

    centre: float
    scale: float
    weight: float = 1.0


class Axis:
    """Nodes y for one segment, which stand at the log spots origin(t) + zoom(t) × y.

    The origin and the zoom move with the barriers, so that each barrier stays on a node.

    Attributes:
        barriers: the node of each of the segment's barriers.
    """

    y: Array
    barriers: list[int]

    def __init__(self, segment: Segment, terms: Terms, request: Valuation, extent: Extent) -> None:
        self.segment, self.terms, self.request, self.extent = segment, terms, request, extent
        self.anchor, self.gap = 0.0, 1.0
        if terms.triggers:
            self._between_levels()
        else:
            self.ends, self.focuses = (extent.low, extent.high), [self._european_focus()]
            self.focuses += self._at_levels_read()

    def with_nodes(self, mesh: Mesh) -> "Axis":
        """A copy with `y` and `barriers` set for a mesh. The rest is the same for every mesh."""
        axis, barriers = copy(self), len(self.segment.barriers)
        if self.terms.triggers:
            axis.y, nodes = crowded(
                *self.ends, self.focuses, [0.0, self.gap][: barriers or 1], mesh
            )
        elif len(self.focuses) > 1:
            (low, high), zero = self.ends, self.focuses[-1].centre
            focuses = [focus._replace(centre=focus.centre - zero) for focus in self.focuses]
            y, nodes = crowded(low - zero, high - zero, focuses, [0.0], mesh)
            axis.y = y + zero
        else:
            centre, scale, _ = self.focuses[0]
            axis.y, nodes = sinh_grid(*self.ends, centre, scale, mesh.space * mesh.refine + 1), []
        axis.barriers = nodes[:barriers]
        return axis

    def frame(self, t: Array) -> tuple[Array, Array]:
        """The origin and the zoom at some times."""
        origin, zoom = np.full(len(t), self.anchor), np.ones(len(t))
        if self.segment.drifts:
            origin += np.log(growth_between(self.request.market, self.extent.start, t))
        elif self.segment.barriers:
            origin, *upper = self.segment.log_levels(t, self.extent)
            zoom = (upper[0] - origin) / self.gap if upper else zoom
        return origin, zoom

    def _european_focus(self) -> Focus:
        request, extent, dynamics = self.request, self.extent, self.request.dynamics
        growth = growth_between(request.market, extent.start, self.terms.expiry)
        first, _, last = map(math.log, request.spot_range)
        places = [math.log(b / growth) for b in breaks_of(self.terms.payoffs, extent.spot)]
        if first == last and self._starts_as_a_spike():
            return Focus(first, _AT_SPIKE * min(extent.deviation, 1.0))
        if first == last or not places:
            places += [first, last]
        near, far = (min(max(x, extent.low), extent.high) for x in (min(places), max(places)))
        centre = 0.5 * (near + far)
        deviation = dynamics.deviation(extent.start, self.terms.expiry, math.exp(centre))
        # Values shortly before the expiry bend more sharply.
        share = _AT_ONE_TIME if np.ptp(request.time) == 0.0 else _AT_MANY_TIMES
        least = 1e-3 * (extent.high - extent.low)
        return Focus(centre, min(max(share * deviation, least), 1.0) + 0.5 * (far - near))

    def _at_levels_read(self) -> list[Focus]:
        """Clusters at the request's levels.

        A barrier's hedge is sold at the barrier, where it holds spreads only one strike wide.
        """
        extent = self.extent
        growth = growth_between(self.request.market, self.extent.start, self.terms.expiry)
        places = (math.log(level / growth) for level in self.request.levels)
        scale = _AT_SALES * extent.deviation
        return [Focus(place, scale) for place in places if extent.low < place < extent.high]

    def _starts_as_a_spike(self) -> bool:
        """Whether the local vol is far higher beside the spot, as a jump model's projection is."""
        leverage, extent = self.request.dynamics.local_vol, self.extent
        if leverage is None or leverage.kinks.max() * extent.life < _SPIKE_KINKS:
            return False
        spots = extent.spot * np.exp(0.1 * _AT_ONE_TIME * extent.deviation * np.array([-1, 0, 1]))
        below, at, above = leverage.at(extent.start, spots)
        return bool(max(below, above) > _SPIKE_RATIO * at)

    def _between_levels(self) -> None:
        segment, extent, times = self.segment, self.extent, self.segment.samples()
        if len(segment.barriers) == 2:
            self.gap = float(np.mean(np.diff(segment.log_levels(times, extent), axis=0)))
        elif not segment.barriers:
            level = main_level(self.terms, segment.early, *np.exp([extent.low, extent.high]))
            self.anchor = math.log(level or extent.spot)
        origins, zooms = self.frame(times)
        drifts = np.log(growth_between(self.request.market, extent.start, times)) - origins
        pinned = [0.0, self.gap][: max(len(segment.barriers), 1)]
        margin = _LIKELY * extent.deviation
        low = min(np.min((extent.low + drifts) / zooms), -margin)
        high = max(np.max((extent.high + drifts) / zooms), pinned[-1] + margin)
        for barrier, place in zip(segment.barriers, pinned, strict=False):
            if barrier.ends:
                low, high = (low, place) if barrier.side > 0 else (place, high)
        spots = np.log(self.request.spot_range) + drifts[0]
        self.ends = low, high
        self.focuses = self._focuses(pinned[: len(segment.barriers)], spots, origins[-1], self.ends)

    def _focuses(
        self, barriers: list[float], spots: Array, origin: float, ends: tuple[float, float]
    ) -> list[Focus]:
        segment, deviation = self.segment, self.extent.deviation
        levels = list(barriers)
        for trigger in self.terms.triggers:
            if trigger in segment.barriers and not trigger.level.varies:
                continue
            # A continuous trigger that starts just after the segment leaves a kink in its values.
            times = trigger.events() if not trigger.continuous else np.array([segment.late])
            times = times[(times > segment.early) & (times <= segment.late + SAME_TIME)]
            found = np.ravel(trigger.edges_at(times[trigger.watch.covers(times)]))
            found = np.unique(found[found > 0.0])
            picks = np.linspace(0, len(found) - 1, min(len(found), _MOST_LEVELS)).astype(int)
            levels += (np.log(found[picks]) - origin).tolist()

        def weight(place: float) -> float:
            distance = max(spots[0] - place, place - spots[-1], _LIKELY * deviation)
            return (_LIKELY * deviation / distance) ** 2

        shapes = [(_AT_LEVEL, 1.0)]
        if (thinnest := self._thinnest_feature()) < _THIN:
            shapes.append((max(thinnest, _THINNEST), _THIN_WEIGHT))
        focuses = [
            Focus(place, scale * deviation, share * weight(place))
            for place in {round(place, 9) for place in levels}
            if ends[0] <= place + 1e-9 and place - 1e-9 <= ends[1]
            for scale, share in shapes
        ]
        strikes = sorted(
            math.log(b) - origin for b in breaks_of(self.terms.payoffs, self.extent.spot)
        )
        if strikes := [strike for strike in strikes if ends[0] < strike < ends[1]]:
            focuses.append(Focus(strikes[len(strikes) // 2], _AT_STRIKES * deviation, 0.5))
        return [*focuses, Focus(spots[1], _AT_SPOTS * deviation, 0.5)]

    def _thinnest_feature(self) -> float:
        """The least distance from a level over which the values change, in deviations."""
        segment, extent, variance = self.segment, self.extent, self.request.dynamics.variance
        dates = [date for trigger in self.terms.dated for date in trigger.events().tolist()]
        times = np.array(edges(segment.early, segment.late, dates))
        shortest = extent.variance(self.request.dynamics, times[1:], times[:-1]).min()
        widths = [_AT_LEVEL * math.sqrt(shortest) / extent.deviation]
        if segment.barriers:
            widths.append(segment.thinnest_layer(self.request, extent))
        if variance is not None and variance.feller < 1.0:
            widths.append(_AT_CORNER)
        return min(widths)


def axes_of(terms: Terms, request: Valuation) -> list[Axis]:
    """An axis for each segment, from the expiry back to the request's first time."""
    extent = extent_of(request, terms.expiry)
    return [Axis(each, terms, request, extent) for each in segments(terms, request, extent)]


def crowded(
    low: float, high: float, focuses: list[Focus], pinned: list[float], mesh: Mesh
) -> tuple[Array, list[int]]:
    """Nodes that cluster at the focuses, and the indices of those at the `pinned` places.

    They are evenly spaced in a weighted sum of asinh((y - centre) / scale). The first pinned place
    is zero, and there is at most one more.
    """
    centres, scales, weights = np.array(focuses).T
    scales = np.minimum(scales, 1.0)
    at_zero = np.arcsinh(-centres / scales) @ weights

    def stretched(y: Array) -> Array:
        return np.arcsinh((y[:, None] - centres) / scales) @ weights - at_zero

    *ends, gap = stretched(np.array([low, high, pinned[-1]])).tolist()
    step = (ends[1] - ends[0]) / mesh.space
    between = max(round(gap / step), _FEWEST_BETWEEN_BARRIERS) if pinned[-1] else 0
    step = gap / between if between else step
    first, last = (round(end / step) * mesh.refine for end in ends)
    wanted = np.arange(first, last + 1) * (step / mesh.refine)
    guesses = np.sort((centres + scales * _GUESSES).ravel())
    y = np.interp(wanted, stretched(guesses), guesses)
    for _ in range(2):  # Newton's method
        y -= (stretched(y) - wanted) / ((1.0 / np.hypot(scales, y[:, None] - centres)) @ weights)
    nodes = [-first, between * mesh.refine - first][: len(pinned)]
    y[nodes] = pinned
    return y, nodes


def variance_nodes(request: Valuation, extent: Extent, mesh: Mesh) -> Array:
    """Variance nodes from zero to far into the tail; just [1] if the model has no variance."""
    variance = request.dynamics.variance
    if variance is None:
        return np.ones(1)
    expected = variance.expected(extent.start + extent.life)
    usual = math.sqrt(max(variance.v0, expected, _LEAST_VARIANCE))
    top = variance.highest_vol(max(usual, math.sqrt(np.max(request.variance))), extent.life)
    steps = min(max(mesh.space // 3, 4), _MOST_VARIANCE_STEPS) * mesh.refine
    scale = _LOW_VOL * usual
    return (scale * np.sinh(np.arange(steps + 1) * (math.asinh(top / scale) / steps))) ** 2
