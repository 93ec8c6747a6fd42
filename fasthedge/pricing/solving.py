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
"""The Greeks from successively finer meshes, each with an estimate of its error."""

Starter = Callable[..., Any]
"""Makes a solver that has `slices`: a solver's class, or a `partial` of one."""

_VOL_BUMP = 1e-4
# At best, an extrapolation's error shrinks by about this factor from one mesh to the next. A change
# that shrinks by more is treated as a chance agreement, unless the raw meshes agree too.
_FASTEST_FALL = 8.0
# The error estimate is halved if two successive refinements each cut the change by this factor. The
# changes still to come are then a geometric series, whose sum is half of the last.
_STEADY_FALL = 3.0


def sweep(
    solver: Starter, terms: Terms, request: Valuation, mesh: Mesh, times: Array
) -> Iterator[Slice]:
    """Slices at increasing `times`, the latest first, on a grid around the request's states."""
    slices = solver(terms, request, mesh).slices(times)
    if VEGA not in request.greeks or request.dynamics.variance is not None:
        yield from slices
        return
    values = request._replace(greeks=(VALUE,))
    ups, downs = (solver(terms, values, mesh, s * _VOL_BUMP).slices(times) for s in (1, -1))
    for found, up, down in zip(slices, ups, downs, strict=True):
        vega = (up.tables[:, 0] - down.tables[:, 0]) / (2.0 * _VOL_BUMP)
        found.tables[:, request.greeks.index(VEGA)] = vega
        yield found


def table_sweep(
    terms: Terms, request: Valuation, times: Array, coarse: bool = False
) -> Iterator[Slice]:
    """`sweep`, as finely as tables need. The request's states need only span those read."""
    if not len(times):
        return iter(())
    request = request._replace(time=times)
    solver, mesh = select.table_plan(terms, request, coarse)
    return sweep(solver, terms, request, mesh, times)


@remembered
def solve(terms: Terms, request: Valuation, states: Array) -> Array:
    """One contract's Greeks at flat arrays of points, just after any triggers at their times."""
    solver, method = select.solver_for(terms, request), request.method
    starter: Starter = partial(Sweep, axes=axes_of(terms, request)) if solver is Sweep else solver
    solved = len(terms.payoffs)
    if solved > 1 and select.shares_a_forward_solve(terms, request):
        starter, solved = partial(_adjoint, starter), 1
    if isinstance(method, FiniteDifference):
        return on_given_grid(method, partial(_greeks_on, starter, terms, request, states))
    asked = request.greeks
    request = request if VALUE in asked else request._replace(greeks=(VALUE, *asked))
    plan = select.refinement_for(solver, terms, request, solved)
    yardstick = Yardstick(terms, request, states)
    aim, limit = (method.tol,) * 2 if isinstance(method, Fourier) else (plan.aim, select.LIMIT)
    estimates = _finer_meshes(partial(_greeks_on, starter, terms, request, states), plan)
    for halvings, (best, errors) in enumerate(estimates, 2):
        shares = errors / yardstick(best)
        if shares.max() <= plan.enough(halvings, aim, limit):
            break
    if not shares.max() <= limit:
        report_miss(terms, request, best, errors, shares)
    return best[-len(asked) :]


def _adjoint(backward: Starter, terms: Terms, request: Valuation, mesh: Mesh) -> Adjoint:
    return Adjoint(backward(terms, request, mesh))


def _greeks_on(
    solver: Starter, terms: Terms, request: Valuation, states: Array, mesh: Mesh
) -> Array:
    times = np.array(sorted(set(request.time.tolist())))
    out = np.empty((len(request.greeks), len(states)))
    for time, found in zip(times[::-1], sweep(solver, terms, request, mesh, times), strict=True):
        now = request.time == time
        out[:, now] = found(request.spot[now], request.variance[now], states[now])
    return out


def _finer_meshes(on_mesh: Callable[[Mesh], Array], plan: Refinement) -> Estimates:
    found = extrapolations(lambda n: on_mesh(plan.mesh._replace(refine=n)), plan.halvings)
    # The first extrapolation has no earlier one to compare with. Use its own correction, a third of
    # the gap between its meshes, as shrunk by one more refinement.
    changes = [next(found).gap / (3.0 * _FASTEST_FALL)]
    for best, change, gap in found:
        left = change
        if len(changes) > 2:
            steady = _STEADY_FALL * np.array([changes[-1], change]) <= changes[-2:]
            left = np.where(steady.all(axis=0), change / (_STEADY_FALL - 1.0), change)
        yield best, np.maximum(left, np.minimum(changes[-1] / _FASTEST_FALL, gap))
        changes.append(change)
