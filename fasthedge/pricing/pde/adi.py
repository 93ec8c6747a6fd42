"""Time steps for any generator, between barriers and on a grid that may move.

The modified Craig-Sneyd scheme damps oscillations from kinks, with one factor too, so it needs no
implicit start. The jump integral is explicit, by the Adams-Bashforth rule (in 't Hout and Toivanen,
"ADI Schemes for Valuing European Options under the Bates Model").
"""

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.terms import END
from fasthedge.market import discount_between, growth_between
from fasthedge.pricing.pde.grid import Grid
from fasthedge_kernels.adi import Move, Operator, step_back

OUTER, INNER = [0, -1], [1, -2]


class Adi:
    """Takes values shaped (states, spots, variances) back through `times`, a period at a time."""

    def __init__(self, grid: Grid, times: Array) -> None:
        request, axis, self.grid = grid.request, grid.axis, grid
        self.origins, self.zooms = axis.frame(times)
        self.spans = request.dynamics.elapsed(times[1:], times[:-1])
        self.carried = np.log(growth_between(request.market, times, times[0]))
        self.shifts = np.diff(self.origins + self.carried)
        if grid.generator.jumps:
            self.shifts -= self.spans * grid.generator.jumps.drift
        self.times = times
        discounts, inside = discount_between(request.market, 0.0, times), axis.segment.inside(times)
        self.cash = [barrier.cash(inside) * discounts for barrier in axis.segment.barriers]
        self.work = np.zeros((3, len(axis.y), len(grid.variances)))
        self.jumped: dict[int, Array] = {}
        # The state that a barrier leads to gives the boundary values, so it is stepped first.
        self.order = grid.terms.solving_order()

    def begin(self, values: Array, first: int, last: int) -> None:
        """Start the period from time number `first` to `last`."""
        self.prepare(first, last)
        for state in self.order:
            self._beyond_barriers(values, state, first)
        rises = values[:, OUTER] - values[:, INNER]
        ends = values[:, OUTER] + rises * self.outwards[1:, None, :, None]
        self.ends = np.ascontiguousarray(ends)

    def prepare(self, first: int, last: int) -> None:
        """Read the period's leverage, and compute `outwards` for the grid's two far ends.

        Values there are linear in the forward. `outwards` is how far each end's forward has moved
        since the period's latest time, in units of the outermost cell.
        """
        self.first, y, some = first, self.grid.axis.y, slice(first, last + 1)
        spots = np.exp(self.origins[first] + self.zooms[first] * y[OUTER + INNER])
        logs = (self.origins + self.carried)[some, None] + self.zooms[some, None] * y[OUTER]
        self.outwards = (np.exp(logs - self.carried[first]) - spots[:2]) / (spots[:2] - spots[2:])
        origins, zooms = (0.5 * (a[some][1:] + a[some][:-1]) for a in (self.origins, self.zooms))
        self.implicit = spans = self.spans[first:last]
        # Curve nodes and wanted times cut short steps among long ones. Those borrow their
        # neighbours' implicit length, for stability: see the kernel.
        if self.grid.axis.segment.barriers:
            before, after = np.maximum.accumulate(spans), np.maximum.accumulate(spans[::-1])[::-1]
            self.implicit = np.minimum(before, after)
        self.vols = self.grid.vols(self.times[some], origins, zooms)

    def operator(self, n: int) -> tuple[Operator, float]:
        """The operator at the middle of step n, and the step's change in the grid's zoom."""
        zooming = self.zooms[n + 1] - self.zooms[n]
        return self.grid.differences(self.zooms[n] + 0.5 * zooming).operator, zooming

    def ahead(self, n: int) -> float:
        """The Adams-Bashforth weight: how far step n extrapolates the jump integral."""
        spans = self.spans
        return 0.5 * spans[n] / spans[n - 1] if n > self.first and spans[n - 1] else 0.0

    def advance(self, values: Array, first: int, last: int) -> None:
        """Step from time number `first` to `last` within the period, in place."""
        grid, barriers, live = self.grid, self.grid.axis.segment.barriers, self.grid.live.tolist()
        for n in range(first, last):
            step, (operator, zooming) = n - self.first, self.operator(n)
            for state in self.order:
                ends, (low, high) = self.ends[step, state], live[state]
                for number, barrier in enumerate(barriers):
                    if barrier.acts_on(state):
                        node = high if barrier.side > 0 else low
                        ends[int(barrier.side > 0)] = self._fired(
                            values, state, number, n + 1, node
                        )
                if grid.generator.jumps:
                    self._add_jumps(values[state], state, n)
                move = Move(self.spans[n], self.implicit[step], self.shifts[n], zooming, low, high)
                step_back(
                    operator, move, grid.axis.y, self.vols[step], ends, values[state], self.work
                )
                if high - low + 1 < values.shape[1]:
                    self._beyond_barriers(values, state, n + 1)

    def _add_jumps(self, values: Array, state: int, n: int) -> None:
        """Put the change that jumps make in step n into work[0], which the kernel adds."""
        spans, now = self.spans, self.grid.jump_integral(self.zooms[n], values)
        ahead = self.ahead(n)
        np.multiply(now, spans[n] * (1.0 + ahead), out=self.work[0])
        if ahead:
            self.work[0] -= spans[n] * ahead * self.jumped[state]
        self.jumped[state] = now

    def _fired(self, values: Array, state: int, barrier: int, n: int, nodes: int | slice) -> Array:
        """A state's values where a barrier has fired, at time number n."""
        payments, target = self.grid.axis.segment.barriers[barrier].moves[state]
        cash = payments * self.cash[barrier][n]
        if target == END:
            return cash
        return cash + np.tensordot(self.grid.terms.weights[target], values[:, nodes], 1)

    def _beyond_barriers(self, values: Array, state: int, n: int) -> None:
        axis = self.grid.axis
        for number, (barrier, node) in enumerate(
            zip(axis.segment.barriers, axis.barriers, strict=True)
        ):
            if barrier.acts_on(state):
                nodes = slice(node, None) if barrier.side > 0 else slice(node + 1)
                values[state, nodes] = self._fired(values, state, number, n, nodes)
