"""The trapezoid rule along a hyperbola through each strike's saddle point.

    z(y) = apex + scale (sin ω (cosh y - 1) + i cos ω sinh y)

Bending towards the side where exp(-z k) decays turns slow, oscillating decay into double
exponential decay (Boyarchenko and Levendorskiĭ, "Sinh-acceleration"; Andersen and Lake, "Robust
High-Precision Option Pricing by Fourier Transforms"). Starting at the saddle keeps relative
accuracy in the wings. The step is halved until two results agree.
"""

import math
from typing import NamedTuple

import numpy as np

from fasthedge_kernels.black import DECAY, VANILLA, VEGA, in_the_money
from fasthedge_kernels.constants import TINY
from fasthedge_kernels.elementary import EPSILON, cexp, exp, log, norm, scaled
from fasthedge_kernels.fourier.transform import (
    Request,
    Slice,
    cumulant,
    envelope,
    highest_order,
    multipliers,
    order,
    payoff_factor,
)
from fasthedge_kernels.jit import Floats, inline, routine
from fasthedge_kernels.loops import scratch

_OUTER, _INNER = 48, 16  # candidate apexes beyond each pole (at 0 and 1), and between them
_APEXES = 2 * _OUTER + _INNER
# A Gaussian transform decays on lines up to π/4 from the vertical, so π/8 leaves the widest margin
# on both sides. With nearly fixed jump sizes the transform grows fast off the vertical, and needs
# the smaller angles.
_ANGLES = np.array([math.pi / 8, math.pi / 32, math.pi / 128, 0.0])
_LONGEST = 40  # the largest y; its sinh exceeds 1 / EPSILON
_UNDERFLOW = -700.0
_FIRST_STEP, _QUICK_HALVINGS, _HALVINGS = 0.2, 2, 10


class Apexes(NamedTuple):
    """Candidates for the real z at which a contour crosses the axis, in increasing order."""

    points: Floats
    cumulants: Floats
    room: Floats  # the distance to the nearest pole or end of the strip
    cost: Floats  # the log size of the integrand, less the part that depends on the strike


class Contour(NamedTuple):
    apex: float
    cumulant: float  # K(apex)
    scale: float
    sine: float
    cosine: float


@routine
def probe_apexes(at: Slice) -> Apexes:
    count, z, values = _APEXES, scratch(_APEXES, np.complex128), scratch(_APEXES, np.complex128)
    for j in range(_INNER):
        z[_OUTER + j] = 1.0 / (1.0 + exp(0.8 * (0.5 * (_INNER - 1) - j)))
    natural = 1.0 / math.sqrt(at.variance)
    for right in range(2):
        reach = at.upper - 1.0 if right else -at.lower
        first = max(min(reach, natural, 2.0), EPSILON) / 8.0
        spacing = math.log(max(min(300.0 * reach, 1000.0 * natural) / first, 1.0)) / (_OUTER - 1)
        for j in range(_OUTER):
            # Geometric away from the pole, then geometric towards the end of the strip.
            distance = 1.0 / (exp(-spacing * j) / first + 1.0 / reach)
            z[count - _OUTER + j if right else _OUTER - 1 - j] = (
                1.0 + distance if right else -distance
            )
    cumulant(at, z, values)
    found = Apexes(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    for j in range(count):
        p = z[j].real
        to_pole = min(abs(p), abs(p - 1.0))
        room = min(to_pole, at.upper - p, p - at.lower)
        cost = values[j].real + log(to_pole / (room * abs(p * (p - 1.0))))
        found.points[j], found.cumulants[j], found.room[j] = p, values[j].real, room
        found.cost[j] = cost if room > 1e-9 and abs(cost) < math.inf else math.inf
    return found


@routine
def _upright_contour(apexes: Apexes, k: float) -> Contour:
    points, cumulants = apexes.points, apexes.cumulants
    best = _OUTER
    for j in range(1, len(points) - 1):
        if apexes.cost[j] - points[j] * k < apexes.cost[best] - points[best] * k:
            best = j
    before = (cumulants[best] - cumulants[best - 1]) / (points[best] - points[best - 1])
    after = (cumulants[best + 1] - cumulants[best]) / (points[best + 1] - points[best])
    curvature = 2.0 * (after - before) / (points[best + 1] - points[best - 1])
    scale = 1.5 * apexes.room[best]
    if curvature > 0.0:
        scale = max(min(scale, 2.5 / math.sqrt(curvature)), 0.02 * scale)
    return Contour(points[best], cumulants[best], scale, 0.0, 1.0)


@inline
def _locate(path: Contour, y: float) -> tuple[complex, complex]:
    """z(y), and dz/dy over i."""
    grown = exp(y)
    cosh, sinh = 0.5 * (grown + 1.0 / grown), 0.5 * (grown - 1.0 / grown)
    across, up = path.scale * path.sine, path.scale * path.cosine
    return complex(path.apex + across * (cosh - 1.0), up * sinh), complex(up * cosh, -across * sinh)


@routine
def _length(at: Slice, path: Contour, k: float, power: int, negligible: float) -> int:
    """The y at which the integrand has died out; more than _LONGEST if it never does."""
    z, sizes = scratch(8, np.complex128), scratch(8, np.complex128)
    for start in range(1, _LONGEST, 8):
        for j in range(8):
            z[j] = _locate(path, float(start + j))[0]
        envelope(at, z, sizes)
        for j in range(8):
            size = sizes[j].real - path.cumulant - (z[j].real - path.apex) * k
            if not size < 4.0:
                return _LONGEST + 2  # it grows: the contour bends the wrong way
            if size + 0.5 * power * math.log(norm(z[j])) < negligible:
                return start + j
    return _LONGEST + 1


@routine
def _add_nodes(
    at: Slice, request: Request, path: Contour, k: float, y: Floats, sums: Floats
) -> None:
    """Add the integrand at each y, relative to its size at the apex, to sums[0].

    sums[1] gets the absolute values, from which rounding error is estimated.
    """
    z, terms = np.empty(len(y), np.complex128), np.empty(len(y), np.complex128)
    cumulants, factors = np.empty(len(y), np.complex128), np.empty(len(y), np.complex128)
    for j in range(len(y)):
        z[j], terms[j] = _locate(path, y[j])
    cumulant(at, z, cumulants)
    for j in range(len(y)):
        size = cexp(cumulants[j] - path.cumulant - scaled(z[j] - path.apex, k))
        terms[j] *= size * payoff_factor(request.payoff, z[j])
    if y[0] == 0.0:
        terms[0] = scaled(terms[0], 0.5)
    for r, greek in enumerate(request.greeks):
        multipliers(at, greek, z, cumulants, factors)
        total, size_total = 0.0, 0.0
        for j in range(len(y)):
            term = (terms[j] * factors[j]).real
            total, size_total = total + term, size_total + abs(term)
        sums[0, r] += total
        sums[1, r] += size_total


@routine
def _refine(
    at: Slice, request: Request, path: Contour, k: float, length: int, allowed: Floats
) -> Floats:
    """Halve the step until the integrals settle.

    Row 0 holds the integrals, relative to the integrand's size at the apex, and row 1 each one's
    estimated error as a multiple of what is allowed.
    """
    greeks = len(request.greeks)
    sums, found = np.zeros((2, greeks)), np.zeros((2, greeks))
    step, count, agreements = _FIRST_STEP, int(length / _FIRST_STEP), 0
    # A contour that cannot bend may oscillate and never settle, and a model written in Python is
    # slow to evaluate, so it gets fewer halvings.
    for halving in range((_HALVINGS if at.model.bendable else _HALVINGS // 2) + 1):
        y = np.empty(count)
        for j in range(count):
            y[j] = (2 * j + 1) * step if halving else j * step
        _add_nodes(at, request, path, k, y, sums)
        settled = halving > 0
        for r in range(greeks):
            value = sums[0, r] * step / math.pi
            change, noise = abs(value - found[0, r]), EPSILON * sums[1, r] * step
            limit = max(allowed[r], request.tol * abs(value), TINY)
            found[0, r], found[1, r] = value, (change + noise) / limit
            settled = settled and (found[1, r] <= 1.0 or change <= noise)
        if math.isnan(found[1, 0]):
            return found
        # Slow convergence, or a model with an envelope, is a sign of oscillation. Two results can
        # then agree by chance, so ask for more agreements in a row.
        agreements = agreements + 1 if settled else 0
        if agreements > (halving > _QUICK_HALVINGS) + (at.model.envelope != 0):
            return found
        step, count = 0.5 * step, 2 * count if halving else count
    for r in range(greeks):
        found[1, r] = max(found[1, r], 2.0)
    return found


@routine
def _allowances(at: Slice, request: Request, unit: float) -> Floats:
    """The absolute error allowed in each Greek.

    It is larger where a narrow distribution makes the Greek so.
    """
    allowed = np.zeros(len(request.greeks))
    width = min(math.sqrt(at.variance), 1.0)
    for r, greek in enumerate(request.greeks):
        if not request.relative:
            allowed[r] = (
                request.tol * unit / width ** float(max(order(request.payoff, greek) - 1, 0))
            )
            if DECAY <= greek <= VEGA:
                allowed[r] *= width * width / at.t if greek == DECAY else width
    return allowed


@routine
def integrate_bent(at: Slice, request: Request, apexes: Apexes, k: float, side: float) -> Floats:
    """Row 0 holds the Greeks for one strike, and row 1 each one's error over its tolerance."""
    upright = _upright_contour(apexes, k)
    apex, power = upright.apex, highest_order(request) - 1
    log_size = upright.cumulant + (1.0 - apex) * k
    log_unit = min(min(k, 0.0) - log_size, 600.0)
    allowed = _allowances(at, request, math.exp(log_unit))
    negligible = math.log(request.tol) - 6.0
    negligible += power * math.log(upright.scale) - 6.0 if request.relative else log_unit
    best, worst = np.empty((2, len(allowed))), math.inf
    best[0, :], best[1, :] = math.nan, math.inf
    angles = _ANGLES if at.model.bendable else _ANGLES[-1:]
    if log_size < _UNDERFLOW:
        best[:], angles = 0.0, _ANGLES[:0]
    for angle in angles:
        sine, cosine = math.sin(angle), math.cos(angle)
        path = Contour(apex, upright.cumulant, upright.scale, sine, cosine)
        mirror = Contour(apex, upright.cumulant, upright.scale, -sine, cosine)
        length, other = (
            _length(at, path, k, power, negligible),
            _length(at, mirror, k, power, negligible),
        )
        if other < length:
            path, length = mirror, other
        if length > _LONGEST + 1:
            continue
        found = _refine(at, request, path, k, length, allowed)
        error = 0.0
        for r in range(len(allowed)):
            error = max(error, found[1, r]) if found[1, r] < math.inf else math.inf
        if error < worst:
            best, worst = found, error
        if worst <= 1.0:
            break
    for r, greek in enumerate(request.greeks):
        best[0, r] *= math.exp(log_size) * (1.0 if request.payoff == VANILLA else side)
        # The integral is a call if the apex is right of both poles, and a put if left. Add the
        # residue of each pole that the apex is on the wrong side of.
        cash, asset = in_the_money(request.payoff, greek, math.exp(k), side)
        best[0, r] += cash * (side * apex < 0.0) + asset * (side * (apex - 1.0) < 0.0)
    return best
