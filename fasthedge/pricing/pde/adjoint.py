"""The backward sweep transposed: one forward solve values many payoffs behind the same barriers.

It steps forward the weights that today's value gives to the values at each later time. They are
the probabilities of surviving to each node, so the result equals the sweep's own on the same grid.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.terms import Terms
from fasthedge.market import discount_between
from fasthedge.pricing.pde.adi import INNER, OUTER, Adi
from fasthedge.pricing.pde.grid import Grid
from fasthedge.pricing.pde.sweep import Sweep
from fasthedge.pricing.sampling import starting_values
from fasthedge.pricing.slices import Reader, Slice
from fasthedge_kernels.adi_forward import Step, half_way, step_forward

_ANY_VARIANCE = np.ones(1)


class Adjoint:
    """The transpose of a sweep that has one segment, whose triggers all end the contract.

    The triggers must pay the same in every state, and the request must ask for values alone, at one
    time, spot and variance.
    """

    def __init__(self, sweep: Sweep) -> None:
        (axis,), self.sweep = sweep.axes, sweep
        self.grid = Grid(axis.with_nodes(sweep.mesh), sweep.variances, sweep.generator)

    def slices(self, wanted: Array) -> Iterator[Reader]:
        """As `Sweep.slices`, but with one reader, valid only at the request's spot and time."""
        sweep, grid, segment = self.sweep, self.grid, self.grid.axis.segment
        terms, request = sweep.terms, sweep.request
        times, bounds, dated = sweep.schedule(segment, wanted)
        across = self._reading(grid.spots(segment.early), request.spot[0])
        weights = np.outer(across, self._reading(grid.variances, request.variance[0]))
        steps, paid = Adi(grid, times), 0.0
        for period, (first, last) in reversed(list(enumerate(pairwise(bounds)))):
            paid += _march(steps, weights, first, last)
            if period and dated:
                # A date maps each node's value v to cash + kept × v, in every state alike. Applying
                # it to 0 and 1 gives both.
                spots, shape = grid.spots(times[first]), (len(terms.payoffs), len(across), 1)
                cash, both = (dated.act(period, spots, np.full(shape, v))[0] for v in (0.0, 1.0))
                paid += np.sum(weights * cash)
                weights *= both - cash
        payoffs = self._at_expiry()
        early, late = discount_between(request.market, 0.0, times[[-1, 0]])
        values = (paid + late * payoffs @ weights.sum(axis=1)) / early

        def read(_spot: Values, _variance: Values, state: Values) -> Array:
            return values[None, state]

        yield read

    def _at_expiry(self) -> Array:
        """The payoffs at the nodes, shaped (payoffs, spots).

        Each is smoothed only at its own strikes.
        """
        terms, segment = self.sweep.terms, self.grid.axis.segment
        triggers = tuple(replace(trigger, moves=trigger.moves[:1]) for trigger in terms.triggers)
        pairs = zip(triggers, terms.triggers, strict=True)
        acting = [own for own, shared in pairs if not segment.bounds_alone(shared)]
        nodes = self.grid.spots(segment.late), _ANY_VARIANCE, self.sweep.extent.spot
        alone = (Terms(terms.expiry, (payoff,), triggers) for payoff in terms.payoffs)
        values = [starting_values(each, segment.late, None, acting, *nodes) for each in alone]
        return np.concatenate(values)[:, :, 0]

    def _reading(self, nodes: Array, place: float) -> Array:
        """The weight that interpolation at `place` gives to each node."""
        each, live = np.eye(len(nodes))[None, :, :, None], np.array([[[0, len(nodes) - 1]]])
        return Slice(self.sweep.terms, nodes, _ANY_VARIANCE, each, live)(place, 0.0)


def _march(steps: Adi, weights: Array, first: int, last: int) -> float:
    """Step weights forward, in place, from time number `last` to `first`. Returns the cash paid.

    The grid's two ends absorb probability. Their values are boundary conditions, so each change in
    them counts with the weight that the end has half-way through that step.
    """
    steps.prepare(first, last)
    grid, middle, owed_to_jumps = steps.grid, steps.work[0], 0.0
    arrived = np.empty((last - first, len(OUTER), weights.shape[1]))
    for n in reversed(range(first, last)):
        operator, zooming = steps.operator(n)
        drifts = steps.shifts[n] + zooming * grid.axis.y
        step = Step(steps.spans[n], steps.implicit[n - first], steps.vols[n - first], drifts)
        half_way(operator, step, weights, steps.work)
        step_forward(operator, step, middle, weights)
        arrived[n - first] = middle[OUTER]
        if grid.generator.jumps:
            middle[OUTER], ahead = 0.0, steps.ahead(n)
            jumping = step.span * (1.0 + ahead) * middle - owed_to_jumps
            weights += grid.jump_integral(steps.zooms[n], jumping, transposed=True)
            owed_to_jumps = step.span * ahead * middle
    outwards, paid = np.einsum("ne,nev->ev", np.diff(steps.outwards, axis=0), arrived), 0.0
    for barrier, cash in zip(grid.axis.segment.barriers, steps.cash, strict=True):
        end, cash = int(barrier.side > 0), barrier.moves[0].payments * cash[first : last + 1]
        paid += cash[0] * weights[OUTER[end]].sum() + np.diff(cash) @ arrived[:, end].sum(axis=1)
        weights[OUTER[end]] = outwards[end] = 0.0
    weights[OUTER] += outwards
    weights[INNER] -= outwards
    return paid
