"""Elementary functions without branches or library calls, so that loops over them vectorise.

Each is accurate to a few units in the last place, and passes NaN on.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fasthedge_kernels.jit import inline

EPSILON = float(np.finfo(np.float64).eps)

# Adding this to a float rounds it to a whole number, and leaves that number in the sum's low bits.
SHIFTER = 1.5 * 2.0**52
# ln 2 in two parts; the first is short enough to be multiplied by an exponent exactly.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Shorten a power series to `terms` terms with least loss on [low, high] (Lanczos).

    The highest power is removed by subtracting the Chebyshev polynomial with the same leading
    term, which is the smallest such polynomial on the interval, and so on down.
    """
    left = np.array(series)
    for degree in range(len(series) - 1, terms - 1, -1):
        shares = np.cos((np.arange(degree) + 0.5) * (0.5 * math.pi / degree)) ** 2
        left = left[:-1] - left[-1] * np.poly(low + (high - low) * shares)[:0:-1]
    return tuple(left.tolist())


# The largest arguments after range reduction, and the shortest series that are exact to rounding up
# to them.
_REST, _ANGLE = 0.5 * math.log(2.0), math.pi / 4
_RATIO, _TANGENT = (math.sqrt(2.0) - 1.0) / (math.sqrt(2.0) + 1.0), math.tan(math.pi / 8)
_EXP = _economised([1 / math.factorial(n) for n in range(1, 15)], -_REST, _REST, 11)
_ATANH = _economised([2 / (2 * n + 1) for n in range(12)], 0.0, _RATIO**2, 8)
_ATAN = _economised([(-1) ** n / (2 * n + 1) for n in range(22)], 0.0, _TANGENT**2, 12)
SINE = _economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(10)], 0.0, _ANGLE**2, 7)
COSINE = _economised([(-1) ** n / math.factorial(2 * n) for n in range(10)], 0.0, _ANGLE**2, 8)
_EXPREL = tuple(1 / math.factorial(n) for n in range(12, 0, -1))  # the highest power first

# The Chebyshev interpolant of (1 + 2x) erfcx(x) in powers of (x - 4) / (x + 4).
_ERFCX = (
    1.2329951186255526,
    -0.1396211168405625,
    0.015379652102610162,
    0.0680970542546862,
    -0.10103906603585294,
    0.09373283499865172,
    -0.06633036582050367,
    0.0371675155318432,
    -0.01619773397992426,
    0.005031970032548695,
    -0.0007577737141838885,
    -0.00019925700412184812,
    0.00015062311785162067,
    -2.4398117942079984e-05,
    -1.1225140354449629e-05,
    5.707239573693316e-06,
    2.9805960553224094e-07,
    -8.218020654813745e-07,
    7.111912428013234e-08,
    1.068344292674979e-07,
    -1.635738398213717e-08,
    -1.2544825403877473e-08,
    1.5712153638342643e-09,
    9.655408225523027e-10,
)


@intrinsic
def to_bits(_typing: Any, _value: Any) -> Any:
    """The bits of a float, as a signed integer."""
    return types.int64(types.float64), lambda _c, builder, _s, values: builder.bitcast(
        values[0], ir.IntType(64)
    )


@intrinsic
def from_bits(_typing: Any, bits: Any) -> Any:
    """The float that has the bits of a 64-bit integer."""
    return types.float64(bits), lambda _c, builder, _s, values: builder.bitcast(
        values[0], ir.DoubleType()
    )


@intrinsic
def polynomial(_typing: Any, _x: Any, coefficients: Any) -> Any:
    """c[0] + c[1] x + ..., unrolled. Even and odd powers form two chains, to halve the latency."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        x, square = values[0], builder.fmul(values[0], values[0])
        terms = [builder.extract_value(values[1], n) for n in range(len(coefficients))]
        chains = []
        for chain in (terms[1::2], terms[0::2]):
            total = chain[-1]
            for term in chain[-2::-1]:
                total = multiply_add(total, square, term)
            chains.append(total)
        return multiply_add(chains[0], x, chains[1])

    return types.float64(types.float64, coefficients), generate


@intrinsic
def fused(_typing: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a × b + c as one fused multiply-add, for where the compiler might fuse another product."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), values
        )

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def select(_typing: Any, _condition: Any, if_true: Any, _if_false: Any) -> Any:
    """A choice without a branch. The result has the type of `if_true`."""
    kind = types.unliteral(if_true)
    return kind(types.boolean, kind, kind), lambda _c, builder, _s, values: builder.select(*values)


@inline
def clamp(x: float, low: float, high: float) -> float:
    x = select(x < low, low, x)
    return select(x > high, high, x)


@inline
def exp(x: float) -> float:
    """e ** x. Zero below -708, and infinite above 709.4."""
    bounded = clamp(x, -708.0, 710.0)
    shifted = bounded * (1 / math.log(2.0)) + SHIFTER
    power = shifted - SHIFTER
    rest = bounded - power * _LN2_HIGH - power * _LN2_LOW
    scale = from_bits((to_bits(shifted) + 1023) << 52)
    return select(x < -708.0, 0.0, (1.0 + rest * polynomial(rest, _EXP)) * scale)


@inline
def log_normal_number(x: float) -> float:
    """The logarithm of a number known to be positive, finite and not subnormal."""
    power, ratio = reduced_for_log(x)
    return log_of_reduced(power, ratio)


@inline
def reduced_for_log(x: float) -> tuple[float, float]:
    """A whole p and a small r for which x = 2 ** p × (1 + r) / (1 - r)."""
    offset = to_bits(x) - _SQRT_HALF_BITS
    mantissa = from_bits((offset & (2**52 - 1)) + _SQRT_HALF_BITS)
    # AVX2 cannot convert 64-bit integers, so the exponent becomes a float through its bits.
    biased = np.uint64(offset + (1023 << 52)) >> np.uint64(52)
    power = from_bits(biased | np.uint64(_TWO_52_BITS)) - (2.0**52 + 1023.0)
    return power, (mantissa - 1.0) / (mantissa + 1.0)


@inline
def log_of_reduced(power: float, ratio: float) -> float:
    return power * math.log(2.0) + ratio * polynomial(ratio * ratio, _ATANH)


@inline
def log(x: float) -> float:
    """The logarithm of x ≥ 0. Zero and subnormal numbers give about -709."""
    return select(x < math.inf, log_normal_number(x), x)


@inline
def sincos_turns(turns: float) -> tuple[float, float]:
    """The sine and cosine of 2π × turns."""
    quarters = 4.0 * (turns - np.rint(turns))
    shifted = quarters + SHIFTER
    angle = (quarters - (shifted - SHIFTER)) * (math.pi / 2)
    sine, cosine = angle * polynomial(angle * angle, SINE), polynomial(angle * angle, COSINE)
    quadrant = to_bits(shifted)
    odd = (quadrant & 1) != 0
    return (
        from_bits(to_bits(select(odd, cosine, sine)) ^ ((quadrant & 2) << 62)),
        from_bits(to_bits(select(odd, sine, cosine)) ^ (((quadrant + 1) & 2) << 62)),
    )


@inline
def atan2(y: float, x: float) -> float:
    """The angle of the point (x, y), in [-π, π]."""
    steep = abs(y) > abs(x)
    small, large = select(steep, abs(x), abs(y)), select(steep, abs(y), abs(x))
    wide = small > _TANGENT * large
    below = select(wide, small + large, large)
    ratio = select(wide, small - large, small) / select(below == 0.0, 1.0, below)
    angle = ratio * polynomial(ratio * ratio, _ATAN) + select(wide, math.pi / 4, 0.0)
    angle = select(steep, math.pi / 2 - angle, angle)
    return math.copysign(select(x < 0.0, math.pi - angle, angle), y)


@inline
def erfcx(x: float) -> float:
    """exp(x²) erfc(x), for finite x ≥ 0."""
    return polynomial((x - 4.0) / (x + 4.0), _ERFCX) / (1.0 + 2.0 * x)


@inline
def normal_pdf(x: float) -> float:
    return exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


@inline
def normal_cdf(x: float) -> float:
    tail = 0.5 * exp(-0.5 * x * x) * erfcx(clamp(abs(x), 0.0, 40.0) * math.sqrt(0.5))
    return select(x > 0.0, 1.0 - tail, tail)


@inline
def norm(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inline
def scaled(z: complex, factor: float) -> complex:
    """z × factor, without promoting the factor to a complex number."""
    return complex(z.real * factor, z.imag * factor)


@inline
def cselect(condition: bool, if_true: complex, if_false: complex) -> complex:
    return complex(
        select(condition, if_true.real, if_false.real),
        select(condition, if_true.imag, if_false.imag),
    )


@inline
def reciprocal(z: complex) -> complex:
    """1 / z, for |z| between 1e-150 and 1e150."""
    return scaled(complex(z.real, -z.imag), 1.0 / norm(z))


@inline
def cexp(z: complex) -> complex:
    sine, cosine = sincos_turns(z.imag * (0.5 / math.pi))
    return scaled(complex(cosine, sine), exp(z.real))


@inline
def clog(z: complex) -> complex:
    """The principal logarithm, to a small absolute error."""
    return complex(0.5 * log(norm(z)), atan2(z.imag, z.real))


@inline
def clog1p(z: complex, one_plus: complex) -> complex:
    """ln(1 + z), to a small relative error. `one_plus` is the caller's most accurate 1 + z."""
    small = norm(z) < 0.1
    excess = z.real * (2.0 + z.real) + z.imag * z.imag
    square = select(small, 1.0 + excess, norm(one_plus))
    lost = select(small, (excess - (square - 1.0)) * (2.0 - square), 0.0)
    imaginary = select(small, z.imag, one_plus.imag)
    return complex(0.5 * (log(square) + lost), atan2(imaginary, one_plus.real))


@inline
def csqrt(z: complex) -> complex:
    """The principal square root."""
    large = math.sqrt(0.5 * (math.sqrt(norm(z)) + abs(z.real)))
    small = 0.5 * abs(z.imag) / select(large == 0.0, 1.0, large)
    right = z.real >= 0.0
    return complex(select(right, large, small), math.copysign(select(right, small, large), z.imag))


@inline
def cexprel(z: complex, exponential: complex) -> complex:
    """(e ** z - 1) / z, given e ** z, without cancellation near zero."""
    # With real coefficients, Horner's rule can run in real numbers (Knuth, "Seminumerical
    # Algorithms", section 4.6.4).
    twice, size = 2.0 * z.real, norm(z)
    a = b = 0.0
    for coefficient in _EXPREL:
        a, b = b + twice * a, coefficient - size * a
    series = complex(a * z.real + b, a * z.imag)
    return cselect(size < 0.06, series, (exponential - 1.0) * reciprocal(z))
