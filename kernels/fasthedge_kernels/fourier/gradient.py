"""Vanillas and their derivatives by a model's parameters, from one pass up the vertical line.

A derivative's integrand is the price's times ∂K(z). That vanishes at z = 0 and 1, where the poles
are, so it needs no control variate.
"""

import math

import numpy as np

from fasthedge_kernels.black import VANILLA, black_greeks
from fasthedge_kernels.elementary import EPSILON, cexp, exp, scaled, sincos_turns
from fasthedge_kernels.fourier.flat import Rule, plan_rule, probe_moments
from fasthedge_kernels.fourier.transform import Request, Slice, Transform, payoff_factor, slice_at
from fasthedge_kernels.jit import Complexes, Floats, call, kernel, routine

ROW = 64
"""A gradient's formula gets at most this many z, and writes rows this far apart.

A loop that writes several complex rows vectorises only if their distance is a constant.
"""

# With more nodes, finite differences of prices along bent contours are faster.
_MOST_NODES = 2**14
_LANES = 4


@routine
def _terms(at: Slice, formula: int, rule: Rule, rows: int) -> Complexes:
    """At each node, the price's integrand less Black's, and under it each derivative's."""
    terms, block = np.empty((rows, rule.nodes), np.complex128), np.empty((rows, ROW), np.complex128)
    z, weight, model = np.empty_like(block[0]), np.empty_like(block[0]), np.empty_like(block[0])
    for first in range(0, rule.nodes, ROW):
        count = min(ROW, rule.nodes - first)
        for j in range(count):
            z[j] = complex(rule.tilt, (first + j + 0.5) * rule.step)
            weight[j] = scaled(payoff_factor(VANILLA, z[j]), rule.step / math.pi)
        call(formula, (at.model.params, at.t, at.v, z, block, count))
        for j in range(count):
            model[j] = weight[j] * cexp(block[0, j])
        row = terms[0, first:]
        for j in range(count):
            row[j] = model[j] - weight[j] * cexp(scaled(z[j] * (z[j] - 1.0), 0.5 * at.variance))
        for r in range(1, rows):
            row = terms[r, first:]
            for j in range(count):
                row[j] = model[j] * block[r, j]
    return terms


@routine
def _sums(terms: Complexes, rule: Rule, k: Floats) -> Floats:
    """The real part of Σ terms[r, j] exp((1 - z[j]) k), with spare columns to fill whole vectors.

    All rows share the exponentials, so this takes half the products of Horner's rule row by row.
    """
    count = _LANES * ((len(k) + _LANES - 1) // _LANES)
    sums, work = np.zeros((len(terms), count)), np.zeros((12, count))
    # x + i y holds the exponentials at four consecutive nodes and then the next one's. cosine + i
    # sine is the ratio between neighbours.
    x, y, cosine, sine = work[0:5], work[5:10], work[10], work[11]
    for i in range(len(k)):
        s, c = sincos_turns(k[i] * rule.step * (-0.25 / math.pi))
        size = exp((1.0 - rule.tilt) * k[i])
        x[4, i], y[4, i], cosine[i], sine[i] = size * c, size * s, (c - s) * (c + s), 2.0 * s * c
    for j in range(0, rule.nodes, 4):
        for i in range(count):
            power, factor = complex(x[4, i], y[4, i]), complex(cosine[i], sine[i])
            for n in range(4):
                x[n, i], y[n, i] = power.real, power.imag
                power *= factor
            x[4, i], y[4, i] = power.real, power.imag
        for r in range(len(terms)):
            four = terms[r, j], terms[r, j + 1], terms[r, j + 2], terms[r, j + 3]
            for i in range(count):
                total = sums[r, i]
                for n in range(4):
                    total = total + four[n].real * x[n, i] - four[n].imag * y[n, i]
                sums[r, i] = total
    return sums


@kernel
def invert_gradient(
    model: Transform, formula: int, request: Request, options: Floats, out: Floats
) -> bool:
    """Fill out[0] with what `invert` gives for vanillas, and the other rows with its derivatives.

    `formula` is the address of a model's `Gradient`. Returns False if the flat contour cannot meet
    the tolerance at some expiry.
    """
    k, side, t, v = options[0], options[1], options[2], options[3]
    start = 0
    while start < len(k):
        end, low, high = start, math.inf, -math.inf
        while end < len(k) and t[end] == t[start] and v[end] == v[start]:
            end, low, high = end + 1, min(low, k[end]), max(high, k[end])
        at = slice_at(model, t[start], v[start], request.greeks)
        if not at.variance > EPSILON:
            return False
        rule = plan_rule(at, probe_moments(at), request, low, high, _MOST_NODES)
        if not rule.nodes:
            return False
        strikes = k[start:end]
        sums = _sums(_terms(at, formula, rule, len(out)), rule, strikes)
        control = black_greeks(VANILLA, request.greeks, strikes, side[start:end], at.variance, at.t)
        for i in range(end - start):
            sums[0, i] += control[0, i]
        for r in range(len(out)):
            for i in range(end - start):
                out[r, start + i] = sums[r, i]
        start = end
    return True
