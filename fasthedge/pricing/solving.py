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
"""Ever better greeks, each with the size of its error."""

Starter = Callable[..., Any]
"""A solver that has `slices`, perhaps with some of its arguments."""

_VOL_BUMP = 1e-4
# An extrapolation's error shrinks by about this at best from one mesh to the next. A change that
# shrinks by more is taken for a chance agreement, unless the meshes themselves agree as well.
_FASTEST_FALL = 8.0
# Changes that have twice shrunk by this are taken to go on so, and the error is their sum to come.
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
    """A single contract's greeks at flat arrays of points, each just after its time's triggers."""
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
    times, out = (
        np.array(sorted(set(request.time.tolist()))),
        np.empty((len(request.greeks), len(states))),
    )
    for time, found in zip(times[::-1], sweep(solver, terms, request, mesh, times), strict=True):
        now = request.time == time
        out[:, now] = found(request.spot[now], request.variance[now], states[now])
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
