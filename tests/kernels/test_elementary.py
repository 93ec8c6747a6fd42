import math

import mpmath
import numba
import numpy as np
import pytest

from fasthedge_kernels import elementary as e

RNG = np.random.default_rng(1)
WIDE = np.exp(RNG.uniform(-700, 700, 300))
POINTS = np.exp(RNG.uniform(-20, 3, 400) + 1j * RNG.uniform(-math.pi, math.pi, 400))


@numba.njit(fastmath={"contract", "nsz"}, error_model="numpy")
def real_functions(x):
    sine, cosine = e.sincos_turns(x)
    return e.exp(x), e.log(x), sine, cosine, e.erfcx(x), e.normal_cdf(x)


@numba.njit(fastmath={"contract", "nsz"}, error_model="numpy")
def complex_functions(z):
    return (
        e.cexp(z),
        e.clog(z),
        e.clog1p(z, 1 + z),
        e.csqrt(z),
        e.cexprel(z, e.cexp(z)),
        e.reciprocal(z),
    )


def worst_ulps(found, exact, points):
    with mpmath.workdps(40):
        pairs = ((found(x), exact(mpmath.mpmathify(x))) for x in points.tolist())
        return max(float(abs(ours - true) / abs(true)) for ours, true in pairs) / e.EPSILON


@pytest.mark.parametrize(
    ("index", "exact", "points", "ulps"),
    [
        (0, mpmath.exp, np.append(RNG.uniform(-708, 709, 300), RNG.normal(size=300)), 2),
        (1, mpmath.log, np.append(WIDE, 1 + RNG.uniform(-0.5, 1, 300)), 3),
        (2, lambda x: mpmath.sinpi(2 * x), RNG.uniform(-50, 50, 500), 3),
        (3, lambda x: mpmath.cospi(2 * x), RNG.uniform(-1e6, 1e6, 500), 3),
        (4, lambda x: mpmath.exp(x * x) * mpmath.erfc(x), np.exp(RNG.uniform(-8, 8, 500)), 4),
        # exp(-x² / 2) magnifies the rounding of x², by up to 32 here.
        (5, mpmath.ncdf, RNG.uniform(-8, 8, 500), 24),
    ],
)
def test_real_functions_match_mpmath(index, exact, points, ulps):
    assert worst_ulps(lambda x: real_functions(x)[index], exact, points) <= ulps


@pytest.mark.parametrize(
    ("index", "exact", "ulps"),
    [
        (0, mpmath.exp, 24),  # an angle of up to 20 is rounded once
        (1, mpmath.log, 8),
        (2, mpmath.log1p, 8),
        (3, mpmath.sqrt, 3),
        (4, lambda z: mpmath.expm1(z) / z, 24),
        (5, lambda z: 1 / z, 3),
    ],
)
def test_complex_functions_match_mpmath(index, exact, ulps):
    assert worst_ulps(lambda z: complex_functions(z)[index], exact, POINTS) <= ulps


def test_nan_is_passed_on():
    assert np.isnan(real_functions(math.nan)).all()
    assert np.isnan(complex_functions(complex(math.nan, 1.0))).all()


def test_limits():
    assert real_functions(-1e9)[0] == real_functions(-1e9)[5] == 0.0
    assert real_functions(1e9)[0] == real_functions(math.inf)[1] == math.inf
    assert complex_functions(0j)[3:5] == (0.0, 1.0)
