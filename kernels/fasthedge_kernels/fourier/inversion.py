"""Prices and sensitivities of many options: picks a contour for each expiry, and checks results."""

import math

import numpy as np

from fasthedge_kernels.black import CASH, DELTA, GAMMA, VALUE, VANILLA, black_greeks, intrinsic
from fasthedge_kernels.elementary import EPSILON, clamp, exp, select
from fasthedge_kernels.fourier.bent import integrate_bent, probe_apexes
from fasthedge_kernels.fourier.flat import (
    Rule,
    integrate_flat,
    live_range,
    plan_rule,
    probe_moments,
)
from fasthedge_kernels.fourier.transform import Request, Slice, Transform, of_strikes, slice_at
from fasthedge_kernels.jit import Floats, call, kernel, routine

# Costs in nanoseconds, whose ratios decide between the contours.
_PER_NODE, _PER_NODE_AND_RESULT, _PER_BENT_STRIKE = 40.0, 0.4, 10_000.0
_MOST_NODES = 2**20
# A total variance below this moves no price by as much as rounding does.
_STILL = EPSILON**2


@of_strikes
def bent_greeks(at: Slice, request: Request, arrays: tuple[Floats, Floats, Floats, Floats]) -> None:
    """Each strike by its bent contour. It is called by address, so it compiles only if needed."""
    k, side, out, errors = arrays
    apexes = probe_apexes(at)
    for i in range(len(k)):
        found, error = integrate_bent(at, request, apexes, k[i], side[i]), 0.0
        for r in range(len(out)):
            out[r, i], error = found[0, r], max(error, found[1, r])
        if error > 1.0 and not request.relative:
            # The bent contour fails on a nearly discrete distribution, where a long flat rule still
            # works.
            rule = plan_rule(at, probe_moments(at), request, k[i], k[i], _MOST_NODES)
            if rule.nodes:
                found, error = integrate_flat(at, request, rule, k[i : i + 1], side[i : i + 1]), 0.0
                for r in range(len(out)):
                    out[r, i] = found[r, 0]
        errors[i] = error


@routine
def _affordable_nodes(model: Transform, strikes: int, greeks: int) -> int:
    """The length of the flat rule that costs as much as bent contours would."""
    most = int(strikes * _PER_BENT_STRIKE / (_PER_NODE + _PER_NODE_AND_RESULT * strikes * greeks))
    if model.ringing or not model.bendable:
        # The bent contour's sparse far nodes could miss a narrow peak, so prefer the flat rule.
        return max(most, _MOST_NODES // (16 if model.bendable else 2))
    return most


@routine
def _invert_slice(
    at: Slice, request: Request, options: Floats, out: Floats, start: int, end: int, bent: int
) -> bool:
    """`invert` for the columns from `start` to `end`."""
    greeks, last, moves = request.greeks, len(request.greeks), at.variance > _STILL
    floor, ceiling = (-math.inf, math.inf) if moves else (0.0, 0.0)
    tries_flat = moves and not (at.model.gaussian or request.relative)
    if tries_flat:
        moments = probe_moments(at)
        floor, ceiling = live_range(moments, request)
    live, count, low, high = np.empty((3, end - start)), 0, math.inf, -math.inf
    for i in range(start, end):
        k, side = options[0, i], options[1, i]
        if floor < k < ceiling:
            live[0, count], live[1, count], live[2, count] = k, side, 0.0
            count, low, high = count + 1, min(low, k), max(high, k)
        else:
            out[last, i] = 0.0 if at.variance > -EPSILON else math.inf
            for r in range(last):
                out[r, i] = intrinsic(request.payoff, greeks[r], k, side)
                if k == 0.0 and greeks[r] != VALUE:
                    out[last, i] = math.inf  # the payoff has no derivative at its strike
    if count == 0:
        return True
    strikes, sides, errors, rule = live[0, :count], live[1, :count], live[2], Rule(0.0, 0.0, 0)
    if tries_flat:
        rule = plan_rule(at, moments, request, low, high, _affordable_nodes(at.model, count, last))
    if rule.nodes:
        found = integrate_flat(at, request, rule, strikes, sides)
    elif at.model.gaussian:
        found = black_greeks(request.payoff, greeks, strikes, sides, at.variance, at.t)
    elif bent:
        found = np.empty((last, count))
        for j in range(count):
            errors[j] = math.inf  # a formula cannot raise, so this stays if memory runs out
        call(bent, (at, request, (strikes, sides, found, errors)))
    else:
        return False
    for r in range(last + 1):
        results, row, j = found[r] if r < last else errors, out[r, start:end], 0
        if count == len(row):
            for i in range(count):
                row[i] = results[i]
        else:
            for i in range(len(row)):
                if floor < options[0, start + i] < ceiling:
                    row[i] = results[j]
                    j += 1
    return True


@routine
def _enforce_bounds(request: Request, options: Floats, out: Floats) -> None:
    """Remove noise beyond the no-arbitrage bounds, and count what is removed as error."""
    vanilla, cash, last = request.payoff == VANILLA, request.payoff == CASH, len(request.greeks)
    for r in range(last):
        greek = request.greeks[r]
        value, slope = greek == VALUE, vanilla and greek == DELTA
        least = 0.0 if value or (vanilla and greek == GAMMA and not request.relative) else -math.inf
        for i in range(options.shape[1]):
            strike, side, error = exp(options[0, i]), options[1, i], out[last, i]
            low = select(value & vanilla, max(side * (1.0 - strike), 0.0), least)
            high = select(value, select(cash | (vanilla & (side < 0.0)), strike, 1.0), math.inf)
            unit = select(value, max(strike, 1.0), math.inf)
            if slope:
                low, high, unit = min(side, 0.0), max(side, 0.0), 1.0
            bounded = clamp(out[r, i], low, high)
            removed = abs(bounded - out[r, i]) / (unit * (request.tol + 4.0 * EPSILON))
            out[r, i] = bounded
            out[last, i] = select(removed < math.inf, max(error, removed), math.inf)


@kernel
def invert(model: Transform, request: Request, options: Floats, out: Floats, bent: int) -> bool:
    """Fill `out`, shaped (greeks + 1, options). Returns False if `bent` is needed but is zero.

    The last row is each option's estimated error over its tolerance; it is infinite where a result
    does not exist. The rows of `options` are the log strike, the side, the expiry and the variance.
    Neighbours with the same expiry and variance share their work. `bent` is the address of
    `bent_greeks`, or zero to try without it.
    """
    start, count = 0, options.shape[1]
    while start < count:
        t, v, end = options[2, start], options[3, start], start + 1
        while end < count and options[2, end] == t and options[3, end] == v:
            end += 1
        at = slice_at(model, t, v, request.greeks)
        if not _invert_slice(at, request, options, out, start, end, bent):
            return False
        start = end
    _enforce_bounds(request, options, out)
    return True
