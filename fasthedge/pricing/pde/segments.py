"""How a sweep divides time: into segments, then periods, then steps.

A segment has one set of continuous barriers, and its own grid. A period runs between two dates at
which the values stop being smooth.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import SAME_TIME, subdivided
from fasthedge.instruments.terms import Terms, TriggerTerms
from fasthedge.instruments.timelines import among
from fasthedge.market import curve_nodes, discount_between, growth_between
from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.pde.extent import Extent
from fasthedge.pricing.pde.leverage import following_leverage
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.constants import TINY

# a level is read this far inside a segment, to be on one side of its jump
_INSIDE = 2.0 * SAME_TIME
_SAMPLES = np.linspace(0.0, 1.0, 17)
_BRIEF = 0.02  # years
_FAST_MOVE = 0.3  # a drift of this many deviations within a brief time needs a segment of its own
_INSTANT_ERROR = 1e-5  # the error allowed in treating it as a jump, as a share of what is paid
_LARGEST_SHIFT = 0.1  # deviations that the spot may drift across the grid in one unrefined step
_MOST_PARTS = 16
# the period nearest today gives the Greeks, so it counts as this much of the life or more
_FINAL_SHARE = 0.25
# a step need not end at a kink in the forward that shifts it by fewer deviations than this
_NEGLIGIBLE_KINK = 1e-4
_BISECTIONS = 50
_AMPLE_STEPS = 120.0  # with more steps the error is all in space, so refining need not add any
_STEPS_A_JUMP = 3.0  # steps for each expected jump, to keep the explicit jump integral stable


class Segment(NamedTuple):
    """A span of time in which the same continuous triggers are the grid's boundaries.

    Attributes:
        barriers: those triggers, the lower first.
        drifts: whether the grid moves with the forward, which is possible only without barriers.
    """

    early: float
    late: float
    barriers: tuple[TriggerTerms, ...]
    drifts: bool

    def inside(self, t: Values) -> Values:
        return np.minimum(np.maximum(t, self.early + _INSIDE), self.late - _INSIDE)

    def bounds_alone(self, trigger: TriggerTerms) -> bool:
        """Whether the boundary condition covers all that a trigger does at the segment's end."""
        return trigger in self.barriers and not among(self.late, trigger.level.jumps)

    def samples(self) -> Array:
        """Times that sample the whole segment, including the kinks of its barriers' levels."""
        times = self.early + (self.late - self.early) * _SAMPLES
        bends = [barrier.level.breaks for barrier in self.barriers if barrier.level.varies]
        return np.unique(self.inside(np.concatenate([times, *bends]))) if bends else times

    def log_levels(self, t: Array, extent: Extent) -> list[Array]:
        """Each barrier's log level. One that no path can reach is clipped to the extent."""
        logs = (np.log(w.level(self.inside(t) if w.level.varies else t)) for w in self.barriers)
        return [
            np.minimum(x, extent.ceiling) if barrier.side > 0 else np.maximum(x, extent.floor)
            for barrier, x in zip(self.barriers, logs, strict=True)
        ]

    def thinnest_layer(self, request: Valuation, extent: Extent) -> float:
        """The least width, in deviations, of the boundary layer that drift forms at a barrier."""
        times = self.samples()
        shifts = _shifts(self, times, request, extent)
        variances = extent.variance(request.dynamics, times[:-1], times[1:])
        return float(np.min(variances / (2.0 * shifts + TINY))) / extent.deviation


def segments(terms: Terms, request: Valuation, extent: Extent) -> list[Segment]:
    """The segments from the expiry back to the extent's start."""
    start = extent.start
    triggers = sorted(terms.continuous, key=lambda trigger: trigger.side)
    if not triggers:
        return [Segment(start, terms.expiry, (), not terms.triggers)]
    fast_moves, instant_moves = _fast_moves(terms, request, extent)
    cuts = [time for t in triggers for time in (t.watch.start, t.watch.end, *t.level.jumps)]
    found = []
    for late, early in pairwise(
        edges(start, terms.expiry, cuts + [time for move in fast_moves for time in move])
    ):
        middle = 0.5 * (early + late)
        if any(first < middle < last for first, last in instant_moves):
            found.append(Segment(early, late, (), True))
            continue
        watched = Segment(early, late, tuple(t for t in triggers if t.watch.covers(middle)), False)
        logs = watched.log_levels(watched.samples(), extent)
        reached = [
            barrier
            for barrier, x in zip(watched.barriers, logs, strict=True)
            if np.any(x != (extent.ceiling if barrier.side > 0 else extent.floor))
        ]
        found.append(watched._replace(barriers=tuple(reached)))
    return found


def _fast_moves(terms: Terms, request: Valuation, extent: Extent) -> tuple[list, list]:
    """Brief spans in which the forward moves fast against a barrier, as it does at a dividend.

    Returns two lists of [start, end]: all such moves, and those too fast for diffusion to matter.
    No grid resolves the boundary layer of the latter, so the barrier is checked only at their two
    ends. That misses only the paths within the layer.
    """
    fast_moves: list[list[float]] = []
    instant_moves: list[list[float]] = []
    for trigger in terms.continuous:
        if not (cuts := [*curve_nodes(request.market), *trigger.level.breaks]):
            continue
        nodes = np.array(edges(extent.start, terms.expiry, cuts))
        early, late = nodes[1:], nodes[:-1]
        moves = trigger.level.after(early) / trigger.level.before(late)
        shifts = np.abs(np.log(growth_between(request.market, early, late) * moves))
        variances = extent.variance(request.dynamics, early, late)
        fast = (late - early < _BRIEF) & (shifts > _FAST_MOVE * np.sqrt(variances))
        # The error is larger near the expiry, where values rise steeply from a barrier, and near
        # the start, where the density does.
        room = np.minimum(terms.expiry - late, early - extent.start)
        layers = np.minimum(variances / (2.0 * shifts + TINY) / extent.deviation, 1.0)
        missed = layers**2 / np.maximum(np.sqrt(room / extent.life), layers + TINY)
        # A rebate would be paid late, at the move's end, which matters if the move is in the
        # interest rate.
        delay = np.abs(np.log(discount_between(request.market, early, late)))
        missed += (trigger.cash(late) != 0.0) * delay * np.minimum(shifts / extent.deviation, 1.0)
        spans = np.column_stack([early, late])
        fast_moves += spans[fast].tolist()
        instant_moves += spans[fast & (missed < _INSTANT_ERROR)].tolist()
    return fast_moves, instant_moves


def edges(early: float, late: float, cuts: Iterable[float]) -> list[float]:
    """`late`, the cuts strictly between, and `early`, in decreasing order."""
    found = [late]
    for cut in sorted(cuts, reverse=True):
        if early + _INSIDE < cut < found[-1] - _INSIDE:
            found.append(float(cut))
    return [*found, early]


def period_steps(
    segment: Segment, early: float, late: float, request: Valuation, extent: Extent, mesh: Mesh
) -> Array:
    """Step times back through one period. Every refinement splits the same coarse steps.

    Steps are short just before `late`, where the values are not yet smooth. They are short again
    near the valuation time, because an ADI step leaves an error beside a barrier that would spoil
    the Greeks. A step ends wherever the drift across the grid changes.
    """
    dynamics, length, final = request.dynamics, late - early, early <= extent.start
    assert dynamics.generator is not None
    elapsed, jumps = dynamics.elapsed(early, late), dynamics.generator.jumps
    share = max(length / extent.life, extent.variance(dynamics, early, late) / extent.deviation**2)
    wanted = mesh.time * math.sqrt(max(share, _FINAL_SHARE if final else 0.0))
    stable = _STEPS_A_JUMP * jumps.rate * elapsed if jumps else 0.0
    wanted = max(wanted, min(stable, _AMPLE_STEPS), stable / mesh.refine)
    count = max(round(wanted), 1 if request.method is None else 2)

    def passed(t: Array) -> Array:
        """The share of the period after t, averaged over calendar time and the model's clock."""
        return 0.5 * ((late - t) / length + dynamics.elapsed(t, late) / elapsed)

    def times_at(places: Array) -> Array:
        shares = (np.sin(0.5 * np.pi * places) if final else places) ** 2
        if dynamics.clock is None or not elapsed:
            return late - length * shares
        times = np.full(len(shares), late)
        for halving in range(1, _BISECTIONS):
            earlier = np.maximum(times - length / 2.0**halving, early)
            times = np.where(passed(earlier) <= shares, earlier, times)
        return times

    places, parts = np.arange(count + 1) / count, np.ones(count)
    if not segment.drifts:
        if len(bends := _bends(segment, early, late, request, extent, length / count)):
            roots = np.sqrt(passed(bends) if elapsed else (late - bends) / length)
            places = np.union1d(places, np.arcsin(roots) / (0.5 * np.pi) if final else roots)
        shifts = _shifts(segment, times_at(places), request, extent)
        parts = np.minimum(shifts // (_LARGEST_SHIFT * extent.deviation) + 1.0, _MOST_PARTS)
    times = times_at(subdivided(places, parts * mesh.refine))
    times[-1] = early
    return following_leverage(dynamics.generator, times[::-1], extent.spot, mesh.refine)[::-1]


def _shifts(segment: Segment, times: Array, request: Valuation, extent: Extent) -> Array:
    """How far the log forward moves in each step, relative to the barriers if there are any."""
    forwards = np.log(growth_between(request.market, 0.0, np.maximum(times, 0.0)))
    drifts = np.array([forwards - x for x in segment.log_levels(times, extent)] or [forwards])
    return np.abs(drifts[:, 1:] - drifts[:, :-1]).max(axis=0)


def _bends(
    segment: Segment, early: float, late: float, request: Valuation, extent: Extent, step: float
) -> Array:
    """Times at which a step should end: kinks in the barriers' terms, and in the rate curves."""
    own = [line.breaks for barrier in segment.barriers for line in (barrier.level, barrier.cash)]
    curves = curve_nodes(request.market)
    if curves:
        nodes = np.array(edges(early, late, curves))
        rates = np.diff(np.log(growth_between(request.market, 0.0, nodes))) / np.diff(nodes)
        missed = np.abs(np.diff(rates)) * step**2 / extent.life
        own.append(nodes[1:-1][missed > _NEGLIGIBLE_KINK * extent.deviation])
    return np.array(edges(early, late, np.concatenate(own))[1:-1] if own else [])
