"""Chooses a barrier's solver, and refines its grids until the price settles."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fasthedge._checks import Array
from fasthedge.errors import InputError, warn
from fasthedge.pricing import fourier
from fasthedge.pricing.barriers.contract import Contract, Slice
from fasthedge.pricing.barriers.dynamics import dynamics_of
from fasthedge.pricing.barriers.equation import Equation
from fasthedge.pricing.barriers.induction import Induction
from fasthedge.pricing.barriers.mesh import Mesh
from fasthedge.pricing.methods import FiniteDifference, Fourier, richardson
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import VALUE, VEGA

Solver = type[Equation] | type[Induction]

# Of the spot: the estimated error at which refining stops, and the one that warns.
_AIM, _LIMIT = 1e-6, 2e-5
_CONTINUOUS_AIM, _CONTINUOUS_LIMIT = 1e-5, 1e-4  # where monitoring dates are extrapolated
_VOL_BUMP = 1e-4
_MOST_WORK = 3e8  # nodes times steps in one sweep: a few seconds
_TABLE_DATES = 512


def solver_for(contract: Contract, job: Valuation) -> Solver:
    """The solver that the job's method asks for, or the best one for its model."""
    model, method, dynamics = job.model, job.method, dynamics_of(job.model)
    fourier.tolerance(job)
    if dynamics is None and not model._independent_increments:
        raise InputError(
            f"model must say how paths move to price a barrier, which the characteristic function "
            f"of {model!r} does not; pass local_vol(model, market, horizon), with the default "
            f"method or MonteCarlo()"
        )
    if method is None:
        smooth = dynamics is not None and not (dynamics.diffusion == 0.0 and dynamics.jumps)
        by_equation = not model._independent_increments or (contract.continuous and smooth)
        return Equation if by_equation else Induction
    if isinstance(method, FiniteDifference) and dynamics is not None:
        return Equation
    if isinstance(method, Fourier) and model._independent_increments:
        return Induction
    raise InputError(
        f"method {method!r} cannot price a barrier under {model!r}; leave it out, or use "
        f"MonteCarlo()"
    )


def sweep(
    solver: Solver, contract: Contract, job: Valuation, mesh: Mesh, times: Array
) -> Iterator[Slice]:
    """Slices at increasing `times`, the latest first. The job's states set the grid's extent."""
    slices = solver(contract, job, mesh).slices(times)
    if VEGA not in job.rows or job.model._stochastic_variance:
        yield from slices
        return
    values = job._replace(rows=(VALUE,))
    ups, downs = (solver(contract, values, mesh, s * _VOL_BUMP).slices(times) for s in (1, -1))
    for found, up, down in zip(slices, ups, downs, strict=True):
        found.rows[job.rows.index(VEGA)] = (up.rows[0] - down.rows[0]) / (2.0 * _VOL_BUMP)
        yield found


def table_sweep(contract: Contract, job: Valuation, times: Array) -> Iterator[Slice]:
    """One sweep that is fine enough for the tables of a backtest: to about 1e-5 of the spot."""
    solver, dynamics = solver_for(contract, job), dynamics_of(job.model)
    refine = 4 if job.model._stochastic_variance else 8 if not dynamics or dynamics.jumps else 16
    if solver is Induction:
        refine = 4
        if contract.continuous:
            contract = _on_dates(contract, times[0], _TABLE_DATES)
    return sweep(solver, contract, job, Mesh(refine=refine * (2 if len(times) < 4 else 1)), times)


def solve(contract: Contract, job: Valuation) -> Array:
    """The rows in the job's states: flat arrays, all before the expiry and none crossed."""
    solver, method = solver_for(contract, job), job.method
    if isinstance(method, FiniteDifference):
        steps = method.space_steps, method.time_steps
        return method._solve(lambda n: _rows_on(solver, contract, job, Mesh(*steps, n)))
    asked, job = job.rows, job if job.rows[0] == VALUE else job._replace(rows=(VALUE, *job.rows))
    if solver is Induction and contract.continuous:
        estimates, aim, limit = _more_dates(contract, job), _CONTINUOUS_AIM, _CONTINUOUS_LIMIT
    else:
        on_mesh = partial(_rows_on, solver, contract, job)
        estimates, aim, limit = _finer_meshes(on_mesh, _finest(solver, contract, job)), _AIM, _LIMIT
    if isinstance(method, Fourier):
        aim = limit = method.tol
    best = next(estimates)
    for better in estimates:
        errors = np.abs(better[0] - best[0]) / np.maximum(job.spot, np.abs(better[0]))
        best = better
        if errors.max() <= aim:
            break
    if not errors.max() <= limit:
        warn(
            f"the barrier price at expiry {contract.expiry:g} and spot "
            f"{job.spot[errors.argmax()]:g} under {job.model!r} has an error near "
            f"{errors.max():.1g} of the spot. The likely cause is a spot very near the barrier, or "
            f"very little diffusion; check it with MonteCarlo()"
        )
    return best[-len(asked) :]


def _rows_on(solver: Solver, contract: Contract, job: Valuation, mesh: Mesh) -> Array:
    times, which = np.unique(job.time, return_inverse=True)
    out = np.empty((len(job.rows), len(which)))
    for back, found in enumerate(sweep(solver, contract, job, mesh, times)):
        now = which == len(times) - 1 - back
        out[:, now] = found(job.spot[now], job.variance[now])
    return out


def _finest(solver: Solver, contract: Contract, job: Valuation) -> int:
    """How many times the mesh may be halved."""
    periods, dynamics = len(contract.events) + 1, dynamics_of(job.model)
    if solver is Induction:
        nodes = len(Induction(contract, job._replace(rows=(VALUE,)), Mesh()).y)
        return max(int(math.log2(min(0.3 * _MOST_WORK / periods, 2**20) / nodes)), 2)
    mesh = Mesh()
    work = mesh.space * max(mesh.time * math.sqrt(periods), 2.0 * periods)
    if job.model._stochastic_variance:
        return max(int(math.log(_MOST_WORK / (work * mesh.space / 3), 8)), 2)
    return max(min(int(math.log(_MOST_WORK / work, 4)), 5 if dynamics and dynamics.jumps else 7), 2)


def _finer_meshes(on_mesh: Callable[[Mesh], Array], halvings: int) -> Iterator[Array]:
    """Richardson's extrapolations: halving every step quarters the error."""
    fine = on_mesh(Mesh())
    for halving in range(1, halvings + 1):
        coarse, fine = fine, on_mesh(Mesh(refine=2**halving))
        yield richardson(coarse, fine)


def _on_dates(contract: Contract, start: float, count: int) -> Contract:
    return contract._replace(
        continuous=False, events=np.linspace(start, contract.expiry, count + 1)[1:]
    )


def _more_dates(contract: Contract, job: Valuation) -> Iterator[Array]:
    """Continuous monitoring as the limit of ever more dates, by Aitken's extrapolation.

    Doubling the dates shrinks the gap by 2^-1/2 under a Brownian motion and by 2^-1 under rare
    jumps. Other Lévy models lie between, and the ratio is measured.
    """
    found: list[Array] = []
    for doubling in range(7):
        dated = _on_dates(contract, float(job.time.min()), 32 << doubling)
        found.append(_rows_on(Induction, dated, job, Mesh(refine=8)))
        if doubling >= 2:
            before, change = found[-2] - found[-3], found[-1] - found[-2]
            ratios = np.abs(change[0]) / (np.abs(before[0]) + 1e-300)
            ratios = np.clip(ratios, 0.5, math.sqrt(0.5))
            yield found[-1] + change * ratios / (1.0 - ratios)
