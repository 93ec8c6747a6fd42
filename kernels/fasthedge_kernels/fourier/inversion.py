"""Prices and sensitivities of many options: picks a contour for each expiry, and checks results."""

import math

import numpy as np

from fasthedge_kernels.black import CASH, DELTA, GAMMA, VALUE, VANILLA, black_rows, intrinsic
from fasthedge_kernels.elementary import EPSILON, clamp, exp
from fasthedge_kernels.fourier.bent import integrate_bent, probe_apexes
from fasthedge_kernels.fourier.flat import integrate_flat, live_range, plan_rule, probe_moments
from fasthedge_kernels.fourier.transform import Request, Slice, Transform, slice_at
from fasthedge_kernels.jit import Floats, kernel, routine

# Costs in nanoseconds, whose ratios decide between the contours.
_PER_NODE, _PER_NODE_AND_RESULT, _PER_BENT_STRIKE = 40.0, 0.4, 10_000.0
_MOST_NODES = 2**20
# A total variance below this moves no price by as much as rounding does.
_STILL = EPSILON**2


@routine
def _bent_rows(at: Slice, request: Request, k: Floats, side: Floats, errors: Floats) -> Floats:
    apexes = probe_apexes(at)
    out = np.empty((len(request.rows), len(k)))
    for i in range(len(k)):
        found = integrate_bent(at, request, apexes, k[i], side[i])
        for r in range(len(out)):
            out[r, i], errors[i] = found[0, r], max(errors[i], found[1, r])
        if errors[i] > 1.0 and not request.relative:
            # Nearly lattice distributions defeat the hyperbola, but not a long flat rule.
            rule = plan_rule(at, probe_moments(at), request, k[i], k[i], _MOST_NODES)
            if rule.nodes:
                found = integrate_flat(at, request, rule, k[i : i + 1], side[i : i + 1])
                errors[i] = 0.0
                for r in range(len(out)):
                    out[r, i] = found[r, 0]
    return out


@routine
def _invert_slice(at: Slice, request: Request, k: Floats, side: Floats, errors: Floats) -> Floats:
    if request.relative:
        return _bent_rows(at, request, k, side, errors)
    moments = probe_moments(at)
    floor, ceiling = live_range(moments, request)
    low, high, live = math.inf, -math.inf, np.empty(len(k), np.int64)
    work = np.zeros((3, len(k)))
    out = np.empty((len(request.rows), len(k)))
    count = 0
    for i in range(len(k)):
        if floor < k[i] < ceiling:
            low, high = min(low, k[i]), max(high, k[i])
            live[count], work[0, count], work[1, count] = i, k[i], side[i]
            count += 1
        else:
            for r, row in enumerate(request.rows):
                out[r, i] = intrinsic(request.payoff, row, k[i], side[i])
    if count == 0:
        return out
    per_node = _PER_NODE + _PER_NODE_AND_RESULT * count * len(out)
    most = int(count * _PER_BENT_STRIKE / per_node)
    if at.model.ringing or not at.model.bendable:
        # The hyperbola's sparse far nodes could step over a narrow peak; even ones cannot.
        most = max(most, _MOST_NODES // (16 if at.model.bendable else 2))
    rule = plan_rule(at, moments, request, low, high, most)
    if rule.nodes:
        found = integrate_flat(at, request, rule, work[0, :count], work[1, :count])
    else:
        found = _bent_rows(at, request, work[0, :count], work[1, :count], work[2, :count])
    for j in range(count):
        errors[live[j]] = work[2, j]
        for r in range(len(out)):
            out[r, live[j]] = found[r, j]
    return out


@routine
def _enforce_bounds(request: Request, k: Floats, side: Floats, out: Floats, errors: Floats) -> None:
    """Remove noise beyond the no-arbitrage bounds, and count what is removed as error."""
    for r, row in enumerate(request.rows):
        for i in range(len(k)):
            low, high, unit = -math.inf, math.inf, math.inf
            if row == VALUE:
                strike = exp(k[i])
                pays_cash = request.payoff == CASH or (request.payoff == VANILLA and side[i] < 0.0)
                low = max(side[i] * (1.0 - strike), 0.0) if request.payoff == VANILLA else 0.0
                high, unit = strike if pays_cash else 1.0, max(strike, 1.0)
            elif row == DELTA and request.payoff == VANILLA:
                low, high, unit = min(side[i], 0.0), max(side[i], 0.0), 1.0
            elif row == GAMMA and request.payoff == VANILLA and not request.relative:
                low = 0.0
            bounded = clamp(out[r, i], low, high)
            removed = abs(bounded - out[r, i]) / (unit * (request.tol + 4.0 * EPSILON))
            errors[i] = max(errors[i], removed) if removed < math.inf else math.inf
            out[r, i] = bounded


@kernel
def invert(model: Transform, request: Request, options: Floats, out: Floats) -> float:
    """Fill `out`, shaped (rows + 1, options), and return the largest entry of its last row.

    That row is each option's estimated error over its tolerance; it is infinite where a result
    does not exist. The rows of `options` are the log strike, the side, the expiry and the state.
    Neighbours with the same expiry and state share their work.
    """
    k, side, t, v = options[0], options[1], options[2], options[3]
    rows, start, worst = request.rows, 0, 0.0
    while start < len(k):
        end = start + 1
        while end < len(k) and t[end] == t[start] and v[end] == v[start]:
            end += 1
        strikes, sides, errors = k[start:end], side[start:end], out[-1, start:end]
        errors[:] = 0.0
        at = slice_at(model, t[start], v[start], rows)
        if not at.variance > _STILL:
            found = _still_rows(request, strikes, sides, errors)
            if not at.variance > -EPSILON:
                errors[:] = math.inf
        elif model.gaussian:
            found = black_rows(request.payoff, rows, strikes, sides, at.variance, at.t)
        else:
            found = _invert_slice(at, request, strikes, sides, errors)
        _enforce_bounds(request, strikes, sides, found, errors)
        for r in range(len(rows)):
            for i in range(end - start):
                out[r, start + i] = found[r, i]
        for error in errors:
            worst = max(worst, error)
        start = end
    return worst


@routine
def _still_rows(request: Request, k: Floats, side: Floats, errors: Floats) -> Floats:
    out = np.empty((len(request.rows), len(k)))
    for r, row in enumerate(request.rows):
        for i in range(len(k)):
            out[r, i] = intrinsic(request.payoff, row, k[i], side[i])
            if k[i] == 0.0 and row != VALUE:
                errors[i] = math.inf  # the payoff has no derivative at its strike
    return out


@kernel
def is_scattered(t: Floats, v: Floats) -> bool:
    """Whether sorting by (t, v) could let more options share their work."""
    runs, falls = 1, 0
    for i in range(1, len(t)):
        runs += t[i] != t[i - 1] or v[i] != v[i - 1]
        falls += t[i] < t[i - 1] or (t[i] == t[i - 1] and v[i] < v[i - 1])
    return falls > 0 and 16 * runs > len(t)
