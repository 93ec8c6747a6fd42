"""Values a `Barrier` as the claim that survives to its crossing, plus the option it knocks into."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._times import SAME_TIME
from fasthedge.instruments.barrier import Barrier
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.european import European
from fasthedge.models.jump_diffusion import BlackScholes
from fasthedge.pricing import spanning
from fasthedge.pricing.barriers import closed_form, solvers
from fasthedge.pricing.barriers.contract import Contract, Slice
from fasthedge.pricing.finite_difference import Payoff
from fasthedge.pricing.methods import Method
from fasthedge.pricing.valuation import Valuation, evaluate
from fasthedge_kernels.black import VALUE

Reader = Slice | Callable[[Values, Values], Array]
"""Takes spots and variances at one time, and gives rows."""


class Simulated(Method):
    """A method that values barriers on paths, which this package knows nothing of."""

    def _barrier_rows(self, barrier: Barrier, job: Valuation) -> Array:
        raise NotImplementedError


@evaluate.register
def _barrier(barrier: Barrier, job: Valuation) -> Array:
    """In every state the barrier was not crossed earlier."""
    if isinstance(job.method, Simulated):
        return job.method._barrier_rows(barrier, job)
    shape = np.broadcast_shapes(barrier._shape(), *map(np.shape, job[2:5]))
    job = job._replace(spot=np.broadcast_to(job.spot, shape))
    crossed = np.broadcast_to(barrier._crossed(job.time, job.spot), shape)
    expired = np.broadcast_to(job.time >= barrier.expiry - SAME_TIME, shape)
    if job.method is None and closed_form.applies(barrier, job):
        rows = closed_form.surviving_rows(barrier, job)
    else:
        rows = np.zeros((len(job.rows), *shape))
        for single, members in singles(barrier, ~(crossed | expired)):
            time, spot, variance = (np.broadcast_to(state, shape)[members] for state in job[2:5])
            some = job._replace(time=time, spot=spot, variance=variance)
            rows[:, members] = solvers.solve(Contract.surviving(single), some)
    if expired.any():
        rows = np.where(expired, _at_expiry(barrier, job), rows)
    rows = np.where(crossed, _cash(barrier._paid_at_crossing(job.time), job), rows)
    if barrier._knocks_in:
        rows += evaluate(barrier.option, job._replace(method=None))
    if VALUE in job.rows and not callable(barrier.rebate) and np.all(barrier.rebate >= 0.0):
        # A worthless barrier is the difference of two prices, whose errors may have either sign.
        rows[job.rows.index(VALUE)] = np.maximum(rows[job.rows.index(VALUE)], 0.0)
    return rows


def _cash(amount: Values, job: Valuation) -> Array:
    return job.stack(*(amount * (row == VALUE) for row in job.rows))


def _at_expiry(barrier: Barrier, job: Valuation) -> Array:
    still = job._replace(model=BlackScholes(0.0), method=None, time=barrier.expiry)
    paid = evaluate(barrier.option, still)
    return _cash(barrier._rebate_at(barrier.expiry), job) - paid if barrier._knocks_in else paid


def singles(barrier: Barrier, wanted: np.ndarray) -> Iterator[tuple[Barrier, np.ndarray]]:
    """Each contract in an array of barriers, and which of the `wanted` states hold it."""
    shape = barrier._shape()
    numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    for index in np.ndindex(shape):
        members = wanted & (numbers == numbers[index])
        if not members.any():
            continue
        strike, expiry, level, rebate = (
            term if callable(term) else float(np.broadcast_to(term, shape)[index])
            for term in (barrier.strike, barrier.expiry, barrier.level, barrier.rebate)
        )
        single = replace(
            barrier,
            option=type(barrier.option)(strike, expiry),
            level=level,
            rebate=rebate,
            monitoring=None,
        )
        # Dates after this contract's own expiry are never reached.
        single._set("monitoring", barrier.monitoring)
        yield single, members


def surviving_readers(barrier: Barrier, job: Valuation, times: Array) -> Iterator[Reader]:
    """Readers of a single barrier's surviving claim at increasing `times`, the latest first.

    The job's spots and variances need only span those that will be read.
    """
    if closed_form.applies(barrier, job):
        return (partial(_read_formula, barrier, job._replace(time=t)) for t in times[::-1])
    return solvers.table_sweep(Contract.surviving(barrier), job._replace(time=times), times)


def _read_formula(barrier: Barrier, job: Valuation, spot: Values, variance: Values) -> Array:
    return closed_form.surviving_rows(barrier, job._replace(spot=spot, variance=variance))


def european_slices(book: Portfolio, job: Valuation, times: Array, near: float) -> Iterator[Slice]:
    """The same for European positions of one expiry, most accurately around the spot `near`.

    Under local vol, one sweep then replaces a solve for each time.
    """
    breaks = [near]
    for held, _ in book:
        if isinstance(held, European):
            breaks += spanning.breaks_near(held, near).spots.tolist()
        elif getattr(held, "strike", 0.0):
            breaks.append(vars(held)["strike"])
    unwatched = Contract(
        Payoff(book.payoff, breaks),
        book[0].instrument.expiry,
        1.0,
        partial(np.full_like, fill_value=near),
        np.zeros_like,
        False,
        np.empty(0),
    )
    return solvers.table_sweep(unwatched, job._replace(time=times), times)
