"""What the backward solvers give: a contract's Greeks on a grid, at one time or at many."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import SAME_TIME
from fasthedge.instruments.terms import END, Terms, TriggerTerms
from fasthedge_kernels.slices import interpolate

# times in a value surface. Interpolating between them is about as accurate as the grid
_FRAMES = 64


class Slice(NamedTuple):
    """The Greeks at one time, as tables[state, greek, spot, variance]. Calling it interpolates.

    Beyond a continuous trigger, a state's Greeks keep their limits at the level.
    """

    terms: Terms
    spots: Array
    variances: Array
    tables: Array
    # shaped (frames, states solved for, 2): the first and last node inside the barriers
    live: Array

    @classmethod
    def joined(cls, slices: Sequence["Slice"]) -> "Slice":
        """Join slices at several times into one, with a `frame` number for each time."""
        starts = np.cumsum([0, *(len(each.spots) for each in slices)])
        return slices[0]._replace(
            spots=np.concatenate([each.spots for each in slices]),
            tables=np.concatenate([each.tables for each in slices], axis=2),
            live=np.concatenate([each.live + n for each, n in zip(slices, starts, strict=False)]),
        )

    def __call__(
        self, spot: Values, variance: Values, state: Values = 0, frame: Values = 0
    ) -> Array:
        shape = np.broadcast(spot, variance, state, frame).shape
        spot, variance = (np.full(shape, a, float).ravel() for a in (spot, variance))
        state, frame = (np.full(shape, a, np.int64).ravel() for a in (state, frame))
        solved, grid = len(self.tables), (self.spots, self.variances, self.tables, self.live)

        def read(states: Array) -> Array:
            return interpolate(*grid, frame, states, spot, variance)

        if ((state >= 0) & (state < solved)).all():
            found = read(state)
        else:
            weights = self.terms.weights[state]
            found = np.einsum(
                "pn,nrp->rp", weights, [read(np.full_like(state, n)) for n in range(solved)]
            )
        return found.reshape(len(found), *shape)


Reader = Slice | Callable[[Values, Values, Values], Array]
"""Maps spots, variances and states to the Greeks, just after the triggers at one time."""


def value_before(
    terms: Terms,
    time: Values,
    after: Reader | None,
    spot: Values,
    variance: Values,
    state: Values,
    triggers: Sequence[TriggerTerms] | None = None,
) -> Array:
    """The value just before the triggers at `time` act. `after` reads it just after them.

    At the expiry `after` is None, and the payoff is used.
    """
    cash, state = terms.settled_outcome(time, spot, state, triggers)
    if after is None:
        return cash + terms.payoff(spot, state) + 0.0 * variance
    return cash + np.where(state == END, 0.0, after(spot, variance, np.maximum(state, 0))[0])


class ValueSurface:
    """A contract's value at any time from the first of `times`. Its `slices` come latest first.

    Between two times it is linear in the root of the time left, as an at-the-money option's value
    is.
    """

    def __init__(self, terms: Terms, times: Array, slices: Iterable[Slice]) -> None:
        self.terms, self.times = terms, np.append(times, terms.expiry)
        self.frames = Slice.joined(list(slices)[::-1]) if len(times) else None

    def __call__(self, time: Array, spot: Array, variance: Array, state: Values = 0) -> Array:
        """The value just after the triggers at each time. `state` broadcasts with (points, ...)."""
        terms, roots = self.terms, np.sqrt(self.terms.expiry - self.times)
        state = np.broadcast_to(state, (len(time), *np.shape(state)[1:]))
        frame, read = np.searchsorted(self.times, time + SAME_TIME) - 1, self.frames
        assert read is not None
        assert np.all((frame >= 0) & (frame < len(read.live)))
        between, last = time > self.times[frame] + SAME_TIME, frame == len(read.live) - 1
        column = (-1,) + (1,) * (state.ndim - 1)
        time, spot, variance, frame = (a.reshape(column) for a in (time, spot, variance, frame))
        out = read(spot, variance, state, frame)[0]
        for some, expires in ((between & last, True), (between & ~last, False)):
            if some.any():
                early, at = frame[some], (spot[some], variance[some], state[some])
                after = None if expires else partial(read.__call__, frame=early + 1)
                later = value_before(terms, self.times[early + 1], after, *at, terms.dated)
                passed = roots[early] - np.sqrt(terms.expiry - time[some])
                out[some] += passed / (roots[early] - roots[early + 1]) * (later - out[some])
        return out


def surface_times(terms: Terms, dates: Array, throughout: bool) -> Array:
    """Times for a `ValueSurface` that is read on `dates`, and perhaps `throughout` the life."""
    if throughout:
        frames = terms.expiry * (1.0 - np.linspace(0.0, 1.0, _FRAMES + 1) ** 2)
        dates = np.concatenate([dates, terms.events, frames])
    times = np.unique(dates[dates < terms.expiry - SAME_TIME])
    return times[np.diff(times, prepend=-1.0) > SAME_TIME]
