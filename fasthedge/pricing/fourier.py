"""Vanillas, digitals and powers under any model with a characteristic function."""

import functools
import math

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge._memory import require_memory
from fasthedge.errors import InputError, warn
from fasthedge.instruments.european import Power
from fasthedge.market import growth_and_discount
from fasthedge.models.base import Model, dynamics_of, transform_of
from fasthedge.models.transform import Transform
from fasthedge.pricing.methods import Fourier
from fasthedge.pricing.valuation import GREEK_NAMES, Valuation
from fasthedge_kernels.black import CASH, DECAY, HEDGE, VALUE, VANILLA
from fasthedge_kernels.elementary import EPSILON
from fasthedge_kernels.fourier.inversion import bent_greeks, invert
from fasthedge_kernels.fourier.table import FARTHEST, FORWARD, is_scattered, take_logs, to_cash
from fasthedge_kernels.fourier.transform import Request

DEFAULT_TOL = Fourier().tol
_LEAST_TOL = 4.0 * EPSILON
# Options in one kernel call. That takes under a second, so Ctrl-C still responds.
_BATCH = 32768


@functools.lru_cache(maxsize=256)
def _kernel_request(payoff: int, greeks: tuple[int, ...], tol: float, relative: bool) -> Request:
    return Request(payoff, np.array(greeks, np.int64), max(tol, _LEAST_TOL), relative)


def invert_grouped(
    model: Model,
    payoff: int,
    greeks: tuple[int, ...],
    options: Array,
    tol: float = DEFAULT_TOL,
    relative: bool = False,
) -> Array:
    """Call the kernel with the least overhead, for options already grouped by expiry.

    `options` is a C-contiguous array whose rows are ln(K / F), the side (±1), the expiry on the
    model's clock, and the variance. Returns a row for each Greek, undiscounted and over the
    forward, and a last row of errors over their tolerance. Nothing is checked, and nothing warns.
    """
    transform, asked = transform_of(model), _kernel_request(payoff, greeks, tol, relative)
    out = np.empty((len(greeks) + 1, options.shape[1]))
    if not transform.run(invert, greeks, asked, options, out, bent_greeks.address_if_ready):
        transform.run(invert, greeks, asked, options, out, bent_greeks.address)
    return out


def invert_any(
    model: Model,
    payoff: int,
    greeks: tuple[int, ...],
    options: tuple[Values, Values, Values, Values],
    tol: float = DEFAULT_TOL,
    relative: bool = False,
) -> Array:
    """`invert_grouped` for four arrays that broadcast, in any order. Shaped (greeks + 1, ...)."""
    shape = np.broadcast(*options).shape
    out = _invert_table(model, payoff, greeks, _spread(options, shape), tol, relative)
    return out.reshape(len(out), *shape)


def _spread(columns: tuple[Values, ...], shape: tuple[int, ...]) -> Array:
    """Broadcast the arrays to `shape`, flatten them, and stack them as rows."""
    table = np.empty((len(columns), *shape))
    for row, values in enumerate(columns):
        table[row] = values
    return table.reshape(len(columns), -1)


def _invert_table(
    model: Model, payoff: int, greeks: tuple[int, ...], table: Array, tol: float, relative: bool
) -> Array:
    """`invert_grouped` for any number of options, in any order."""
    if table.shape[1] == 1 and (payoff, greeks, relative) == (VANILLA, (VALUE,), False):
        # Use the same kernel as `one_vanilla`, so that a price is the same to the last bit by any
        # route.
        k, side, elapsed, variance = table.ravel().tolist()
        value = transform_of(model).one_price(k, side, elapsed, variance, max(tol, _LEAST_TOL))
        if not math.isnan(value):
            return np.array([[value], [0.0]])
    order = np.lexsort(table[:1:-1]) if is_scattered(table) else None
    if order is not None:
        table = table.take(order, axis=1)
    if table.shape[1] <= _BATCH:
        out = invert_grouped(model, payoff, greeks, table, tol, relative)
    else:
        batches = (table[:, at : at + _BATCH].copy() for at in range(0, table.shape[1], _BATCH))
        out = np.hstack([invert_grouped(model, payoff, greeks, b, tol, relative) for b in batches])
    if order is not None:
        out[:, order] = out.copy()
    return out


def tolerance(request: Valuation) -> float:
    """The request's Fourier tolerance, after checking that the model can answer it."""
    if HEDGE in request.greeks and request.dynamics.additive:
        upper = request.model.moment_range(1.0)[1]
        if upper <= 2.0:
            raise InputError(
                f"model must give the spot a finite variance for a minimum-variance hedge, but "
                f"the moment_range of {request.model!r} ends at {upper:g}"
            )
    tol = request.method.tol if isinstance(request.method, Fourier) else DEFAULT_TOL
    if tol < EPSILON:
        warn(f"tol={tol:g} is below the precision of a float, and cannot be reached")
    return tol


def option_greeks(
    payoff: int, strike: Values, side: Values, expiry: Values, request: Valuation
) -> Array:
    """Vanillas or digitals, in cash."""
    growth, discount = growth_and_discount(request.market, request.time, expiry)
    forward, tol = request.spot * growth, tolerance(request)
    together = np.broadcast(strike, side, forward, request.variance)
    shape, size = together.shape, together.size
    if size > _BATCH:
        require_memory(
            (10.0 + 3 * len(request.greeks)) * size,
            f"pricing {size:,} options",
            "price them in batches",
        )
    elapsed, unit = request.dynamics.elapsed(request.time, expiry), discount * forward
    if payoff == CASH:
        unit = unit / strike
    table = _spread((strike, side, elapsed, request.variance, forward, unit), shape)
    if not take_logs(table):
        raise InputError(
            f"strike must be within a factor exp({FARTHEST:g}) of the forward, got a factor "
            f"exp({np.abs(np.log(strike) - np.log(forward)).max():g})"
        )
    out = _invert_table(request.model, payoff, request.greeks, table[:FORWARD], tol, relative=False)
    values = np.empty((len(request.greeks), size))
    if not to_cash(table, out, values):
        _report(out.reshape(len(out), *shape), strike, expiry, request, tol)
    return at_calendar_pace(values.reshape(len(values), *shape), request)


def one_vanilla(model: Model, transform: Transform, k: float, side: float, elapsed: float) -> float:
    """One price over the discounted forward, with little overhead.

    NaN means: use `option_greeks`.
    """
    if not abs(k) < FARTHEST:
        return math.nan
    value = transform.one_price(k, side, elapsed, transform.variance, DEFAULT_TOL)
    if not math.isnan(value):
        return value
    options = np.array([[k], [side], [elapsed], [transform.variance]])
    out = invert_grouped(model, VANILLA, (VALUE,), options)
    return out.item(0) if out.item(1) <= 1.0 else math.nan


def at_calendar_pace(values: Array, request: Valuation) -> Array:
    """Convert DECAY from the model's clock to calendar time, in place."""
    if DECAY in request.greeks:
        values[request.greeks.index(DECAY)] *= request.dynamics.pace(request.time)
    return values


def _report(out: Array, strike: Values, expiry: Values, request: Valuation, tol: float) -> None:
    errors = np.nan_to_num(out[-1], nan=np.inf, posinf=np.inf)
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    strike, expiry, spot = (
        np.broadcast_to(a, errors.shape)[worst] for a in (strike, expiry, request.spot)
    )
    where = f"at strike {strike:g}, expiry {expiry:g} and spot {spot:g} under {request.model!r}"
    if np.isnan(out[:-1]).any():
        raise InputError(f"model must have a finite characteristic function, but has none {where}")
    what = (
        "the price"
        if request.greeks == (VALUE,)
        else " or ".join(GREEK_NAMES[r] for r in request.greeks if r != VALUE)
    )
    problem = f"missed the tolerance {tol:g} by a factor of {errors[worst]:.3g}"
    if errors[worst] > 1e-2 / tol:
        problem = "does not exist, or cannot be resolved,"
    warn(
        f"{what} {problem} {where} ({np.count_nonzero(errors > 1.0)} of {errors.size} options). "
        f"The likely cause is a distribution with an atom or an infinite density at the strike, "
        f"or a tolerance too near rounding"
    )


def power_greeks(power: Power, request: Valuation) -> Array:
    """The Greeks of S ** p, whose forward value is F ** p × exp(K(p)). No integral is needed."""
    tolerance(request)
    p, model = power.exponent, request.model
    spans = np.broadcast_arrays(
        dynamics_of(model).elapsed(request.time, power.expiry), request.variance, power.expiry
    )
    moments = np.empty((*spans[0].shape, len(request.greeks)))
    for index in np.ndindex(spans[0].shape):
        elapsed, variance, expiry = (float(span[index]) for span in spans)
        lower, upper = model.moment_range(elapsed) if elapsed else (-math.inf, math.inf)
        if HEDGE in request.greeks and request.dynamics.additive:
            upper -= 1.0  # the hedge ratio needs one moment more
        if not (lower < p < upper or 0.0 <= p <= 1.0):
            raise InputError(
                f"exponent must be between {lower:g} and {upper:g} for a finite "
                f"{GREEK_NAMES[request.greeks[-1]]} at expiry {expiry:g} under {model!r}, got {p!r}"
            )
        found = (
            transform_of(model).cumulant_and_multipliers(request.greeks, p, elapsed, variance).real
        )
        with np.errstate(over="ignore", invalid="ignore"):
            moments[index] = np.exp(found[0]) * found[1:]
    with np.errstate(over="ignore", invalid="ignore"):
        unit = request.discount(power.expiry) * np.power(request.forward(power.expiry), p)
        values = request.stack(*(unit * moments[..., r] for r in range(len(request.greeks))))
    if not np.isfinite(values).all():
        raise InputError(f"exponent must give a price within the range of a float, got {p!r}")
    return at_calendar_pace(values, request)
