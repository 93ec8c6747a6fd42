"""Heston and Bates with each path weighted by a + b v + c v², where v is its final variance.

`params` holds the seven of `cumulants.heston`, then a, b and c, and then the addresses of that
module's cumulant and envelope. X is shifted so that exp(X) keeps a mean of one.
"""

from fasthedge_kernels.cumulants.heston import riccati, unpack
from fasthedge_kernels.elementary import clog, reciprocal, scaled
from fasthedge_kernels.fourier.transform import of_z
from fasthedge_kernels.jit import Pointer, call, routine


@routine
def _log_weight(params: Pointer, t: float, v: float, z: complex) -> complex:
    """ln E[weight × exp(z X)] - K(z). Tilted by exp(z X), v is still a noncentral chi-square."""
    model = unpack(params)
    z += 1e-30j  # avoids 0 / 0 at z = 0 and z = 1
    _, b, slope = riccati(z, t, model)
    inverse = scaled(reciprocal(z * (z - 1.0)), 2.0)
    span, carried = b * inverse, scaled(slope * inverse, v)
    inflow = scaled(span, model[0] * model[1])
    mean = inflow + carried
    square = mean * mean + scaled(span * (carried + scaled(inflow, 0.5)), model[2] * model[2])
    return clog(params[7] + scaled(mean, params[8]) + scaled(square, params[9]))


@routine
def _add_weight(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    at_zero = _log_weight(params, t, v, 0.0j).real
    shift = _log_weight(params, t, v, 1.0 + 0.0j).real - at_zero
    for j in range(n):
        out[j] += _log_weight(params, t, v, z[j]) - at_zero - scaled(z[j], shift)


@of_z
def cumulant(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    call(int(params[10]), (params, t, v, z, out, n))
    _add_weight(params, t, v, z, out, n)


@of_z
def envelope(params: Pointer, t: float, v: float, z: Pointer, out: Pointer, n: int) -> None:
    call(int(params[11]), (params, t, v, z, out, n))
    _add_weight(params, t, v, z, out, n)
