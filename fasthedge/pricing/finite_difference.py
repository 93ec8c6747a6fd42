"""European payoffs under local volatility, by Crank-Nicolson."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.errors import InputError, warn
from fasthedge.models.local_vol import LocalVol
from fasthedge.pricing.methods import FiniteDifference
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import DECAY, DELTA, GAMMA, HEDGE, VALUE, VEGA
from fasthedge_kernels.crank_nicolson import Steps, Surface, march

_REACH = 6.0  # standard deviations from the outermost spot to the edge of the grid
_AT_ONCE = 32  # payoffs to a solve: enough to vectorise, and few enough to stay in cache
_TOLERANCE = 1e-6  # of the spot, for the default method
_VOL_BUMP = 1e-4
_GAUSS_NODES = np.array([0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)])


class Payoff(NamedTuple):
    """A function of the spot, and the spots at which it is not smooth."""

    pay: Callable[[Array], Array]
    breaks: Sequence[float]


def surface_of(job: Valuation) -> LocalVol:
    """The job's model as a local volatility."""
    if isinstance(job.model, LocalVol):
        return job.model
    surface = job.model._surface()
    if surface is None:
        raise InputError(
            f"method {job.method!r} needs a BlackScholes or LocalVol model for this instrument, "
            f"got {job.model!r}; use Fourier(), or project the model with local_vol()"
        )
    return LocalVol(*surface)


def solve(payoffs: Callable[[int], Payoff], which: Values, expiry: Values, job: Valuation) -> Array:
    """The rows of payoff number `which` for every state. `which` and `expiry` broadcast."""
    model = surface_of(job)
    spread = np.broadcast_arrays(which, expiry, job.time, job.spot, job.variance)
    which, expiry, time, spot = (array.ravel() for array in spread[:4])
    out = np.empty((len(job.rows), len(spot)))
    order = np.lexsort((which, expiry, time))
    changes = np.flatnonzero((np.diff(time[order]) != 0) | (np.diff(expiry[order]) != 0)) + 1
    for members in np.split(order, changes) if order.size else ():
        distinct, columns = np.unique(which[members], return_inverse=True)
        for first in range(0, len(distinct), _AT_ONCE):
            start, stop = np.searchsorted(columns, [first, first + _AT_ONCE])
            batch = members[start:stop]
            problem = _Problem(
                [payoffs(int(number)) for number in distinct[first : first + _AT_ONCE]],
                columns[start:stop] - first,
                float(expiry[batch[0]]),
                job._replace(model=model, time=float(time[batch[0]]), spot=spot[batch]),
            )
            out[:, batch] = problem.rows()
    return out.reshape(len(job.rows), *spread[0].shape)


class _Problem:
    """Payoffs of one expiry, valued at one time. State i holds payoff `columns[i]`."""

    def __init__(
        self, payoffs: list[Payoff], columns: Array, expiry: float, job: Valuation
    ) -> None:
        assert isinstance(job.model, LocalVol)
        self.payoffs, self.columns, self.expiry = payoffs, columns, expiry
        self.job, self.model = job, job.model
        self.growth = job.market._growth(job.time, expiry)
        self.low, self.high, self.centre, self.scale = self._extent()

    def _extent(self) -> tuple[float, float, float, float]:
        """The ends of the grid in log spot, and where and how tightly it is concentrated."""
        job, spots = self.job, np.log(self.job.spot)
        times = np.linspace(job.time, self.expiry, 5)[:, None]
        growth, root = job.market._growth(job.time, times), math.sqrt(self.expiry - job.time)

        def widths(x: Array) -> Array:
            vols = self.model.vol(times, np.exp(x) * growth)
            return np.maximum(root * np.sqrt(np.mean(vols**2, axis=0)), 1e-6)

        ends, outward = np.array([spots.min(), spots.max()]), np.array([-1.0, 1.0])
        breaks = np.log([b / self.growth for payoff in self.payoffs for b in payoff.breaks])
        focus = [*breaks, *ends] if ends[0] == ends[1] or not len(breaks) else breaks
        for _ in range(4):
            width = np.minimum(widths(ends), 8.0)
            ends = ends + outward * width * (_REACH + 0.5 * width) / 4
        near, far = np.clip([min(focus), max(focus)], *ends)
        centre = 0.5 * (near + far)
        scale = min(widths(np.array([centre]))[0], 1.5) * 0.7 + 0.5 * (far - near)
        return ends[0], ends[1], centre, scale

    def rows(self) -> Array:
        method = self.job.method
        if isinstance(method, FiniteDifference):
            return self._rows_on(method.space_steps, method.time_steps)
        # Halving both steps quarters the error, which Richardson's extrapolation removes. Two
        # extrapolations in a row measure what is left.
        fine = self._rows_on(200, 50, (VALUE,))
        extrapolated = np.full_like(fine, np.inf)
        for doubling in range(1, 6):
            coarse, fine = (
                fine,
                self._rows_on(200 << doubling, 50 << doubling, (VALUE, *self.job.rows)),
            )
            previous, extrapolated = extrapolated, fine + (fine - coarse) / 3.0
            error = np.abs(extrapolated[0] - previous[0]) / np.maximum(
                self.job.spot, np.abs(fine[0])
            )
            if error.max() <= _TOLERANCE:
                break
        else:
            warn(
                f"the finite-difference price at expiry {self.expiry:g} and spot "
                f"{self.job.spot[error.argmax()]:g} has an error near {error.max():.1g} of the "
                f"spot; the likely cause is a rough vol surface. Pass FiniteDifference(...)"
            )
        return extrapolated[1:]

    def _rows_on(self, space_steps: int, time_steps: int, rows: tuple[int, ...] = ()) -> Array:
        job, rows = self.job, rows or self.job.rows
        ends = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.scale)
        nodes = np.exp(self.centre + self.scale * np.sinh(np.linspace(*ends, space_steps + 1)))
        final = np.column_stack([_sample(payoff, nodes * self.growth) for payoff in self.payoffs])
        steps = time_grid(job, self.expiry, time_steps)

        def solved(bump: float) -> Array:
            # The offset is a solution too. It keeps far values clear of slow subnormal numbers.
            values = final + 1e-200
            march(nodes, kernel_surface(self.model, bump), steps, values)
            return read_off(nodes, values, job.spot, self.columns) * job.discount(self.expiry)

        value, delta, gamma = solved(0.0)
        found = {VALUE: value, DELTA: delta, HEDGE: delta, GAMMA: gamma}
        if DECAY in rows:
            found[DECAY] = 0.5 * self.model.vol(job.time, job.spot) ** 2 * gamma
        if VEGA in rows:
            found[VEGA] = (solved(_VOL_BUMP)[0] - solved(-_VOL_BUMP)[0]) / (2.0 * _VOL_BUMP)
        return np.array([found[row] for row in rows])


def kernel_surface(model: LocalVol, bump: float = 0.0) -> Surface:
    """The model's table with every vol raised by `bump`, and at least two points on each axis."""
    times, spots, vols = model.times.copy(), model.spots.copy(), model.vols + bump
    if len(times) == 1:
        times, vols = np.append(times, times + 1.0), np.repeat(vols, 2, axis=0)
    if len(spots) == 1:
        spots, vols = np.append(spots, 2.0 * spots), np.repeat(vols, 2, axis=1)
    return Surface(times, spots, vols)


def time_grid(job: Valuation, expiry: float, count: int) -> Steps:
    """Even steps back from expiry. The first two are made as four implicit half steps."""
    dt = (expiry - job.time) / count
    times = expiry - dt * np.append([0.25, 0.75, 1.25, 1.75], np.arange(2.5, count))
    return Steps(times, job.market._growth(job.time, times), np.full(len(times), 0.5 * dt), 4)


def _sample(payoff: Payoff, spots: Array) -> Array:
    """The payoff at the nodes, but averaged around a break so that convergence stays regular."""
    values = np.array(payoff.pay(spots))
    breaks = np.array([b for b in payoff.breaks if spots[1] < b < spots[-2]])
    for node in {int(i) for after in np.searchsorted(spots, breaks) for i in (after - 1, after)}:
        half = 0.25 * (spots[node + 1] - spots[node - 1])
        # A triangle's weights, so that the average is smooth in the place of the break.
        window = spots[node] + np.array([-2.0, 0.0, 2.0]) * half
        edges = np.sort(np.append(window, np.clip(breaks, window[0], window[2])))
        lengths = np.diff(edges)[:, None]
        points = edges[:-1, None] + lengths * _GAUSS_NODES
        weights = lengths * (2.0 * half - np.abs(points - spots[node]))
        values[node] = np.sum(weights * payoff.pay(points)) / weights.sum()
    return values


def read_off(nodes: Array, values: Array, spots: Array, columns: Values) -> Array:
    """V, S ∂V/∂S and S² ∂²V/∂S² at `spots`, from the quintic through six nodes around each."""
    near = np.clip(np.searchsorted(nodes, spots) - 3, 0, len(nodes) - 6) + np.arange(6)[:, None]
    places, table = nodes[near] / spots - 1.0, values[near, columns]
    for order in range(1, 6):  # Newton's divided differences
        table[order:] = (table[order:] - table[order - 1 : -1]) / (places[order:] - places[:-order])
    value, slope, curve = table[5], 0.0, 0.0
    for j in range(4, -1, -1):
        curve = 2.0 * slope - curve * places[j]
        slope = value - slope * places[j]
        value = table[j] - value * places[j]
    return np.array([value, slope, curve])
