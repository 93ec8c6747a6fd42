"""Runs a backward solver, and refines its grids until the price and the Greeks settle."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.terms import Terms
from fasthedge.pricing import select
from fasthedge.pricing.methods import FiniteDifference, Fourier, Mesh, extrapolations, on_given_grid
from fasthedge.pricing.pde.adjoint import Adjoint
from fasthedge.pricing.pde.mesh import axes_of
from fasthedge.pricing.pde.sweep import Sweep
from fasthedge.pricing.remembered import remembered
from fasthedge.pricing.select import Refinement
from fasthedge.pricing.slices import Slice
from fasthedge.pricing.tolerances import Yardstick, report_miss
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import VALUE, VEGA

Estimates = Iterator[tuple[Array, Array]]
"""Ever better rows, each with the size of its error."""

Starter = Callable[..., Any]
"""A solver that has `slices`, perhaps with some of its arguments."""

_VOL_BUMP = 1e-4
# An extrapolation's error shrinks by about this at best from one mesh to the next. A change that
# shrinks by more is taken for a chance agreement, unless the meshes themselves agree as well.
_FASTEST_FALL = 8.0
# Changes that have twice shrunk by this are taken to go on so, and the error is their sum to come.
_STEADY_FALL = 3.0


def sweep(
    solver: Starter, terms: Terms, job: Valuation, mesh: Mesh, times: Array
) -> Iterator[Slice]:
    """Slices at increasing `times`, the latest first. The job's states set the grid's extent."""
    slices = solver(terms, job, mesh).slices(times)
    if VEGA not in job.rows or job.dynamics.variance is not None:
        yield from slices
        return
    values = job._replace(rows=(VALUE,))
    ups, downs = (solver(terms, values, mesh, s * _VOL_BUMP).slices(times) for s in (1, -1))
    for found, up, down in zip(slices, ups, downs, strict=True):
        vega = (up.tables[:, 0] - down.tables[:, 0]) / (2.0 * _VOL_BUMP)
        found.tables[:, job.rows.index(VEGA)] = vega
        yield found


def table_sweep(
    terms: Terms, job: Valuation, times: Array, coarse: bool = False
) -> Iterator[Slice]:
    """`sweep`, as finely as tables need. The job's states need only span those that are read."""
    if not len(times):
        return iter(())
    job = job._replace(time=times)
    solver, mesh = select.table_plan(terms, job, coarse)
    return sweep(solver, terms, job, mesh, times)


@remembered
def solve(terms: Terms, job: Valuation, states: Array) -> Array:
    """A single contract's rows at flat arrays of points, each just after its time's triggers."""
    solver, method = select.solver_for(terms, job), job.method
    starter: Starter = partial(Sweep, axes=axes_of(terms, job)) if solver is Sweep else solver
    solved = len(terms.payoffs)
    if solved > 1 and select.shares_a_forward_solve(terms, job):
        starter, solved = partial(_adjoint, starter), 1
    if isinstance(method, FiniteDifference):
        return on_given_grid(method, partial(_rows_on, starter, terms, job, states))
    asked = job.rows
    job = job if VALUE in asked else job._replace(rows=(VALUE, *asked))
    plan = select.refinement_for(solver, terms, job, solved)
    yardstick = Yardstick(terms, job, states)
    aim, limit = (method.tol,) * 2 if isinstance(method, Fourier) else (plan.aim, select.LIMIT)
    estimates = _finer_meshes(partial(_rows_on, starter, terms, job, states), plan)
    for halvings, (best, errors) in enumerate(estimates, 2):
        shares = errors / yardstick(best)
        if shares.max() <= plan.enough(halvings, aim, limit):
            break
    if not shares.max() <= limit:
        report_miss(terms, job, best, errors, shares)
    return best[-len(asked) :]


def _adjoint(backward: Starter, terms: Terms, job: Valuation, mesh: Mesh) -> Adjoint:
    return Adjoint(backward(terms, job, mesh))


def _rows_on(solver: Starter, terms: Terms, job: Valuation, states: Array, mesh: Mesh) -> Array:
    times, out = np.array(sorted(set(job.time.tolist()))), np.empty((len(job.rows), len(states)))
    for time, found in zip(times[::-1], sweep(solver, terms, job, mesh, times), strict=True):
        now = job.time == time
        out[:, now] = found(job.spot[now], job.variance[now], states[now])
    return out


def _finer_meshes(on_mesh: Callable[[Mesh], Array], plan: Refinement) -> Estimates:
    found = extrapolations(lambda n: on_mesh(plan.mesh._replace(refine=n)), plan.halvings)
    # The first extrapolation has none before it. It moved the finer result by a third of the gap.
    changes = [next(found).gap / (3.0 * _FASTEST_FALL)]
    for best, change, gap in found:
        left = change
        if len(changes) > 2:
            steady = _STEADY_FALL * np.array([changes[-1], change]) <= changes[-2:]
            left = np.where(steady.all(axis=0), change / (_STEADY_FALL - 1.0), change)
        yield best, np.maximum(left, np.minimum(changes[-1] / _FASTEST_FALL, gap))
        changes.append(change)
