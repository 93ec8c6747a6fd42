"""A swap's price and Greeks, by differences. Fixings, today's among them, stay where they are."""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.swaps import Swap
from fasthedge.models.base import transform_of
from fasthedge.models.bumps import with_raised_vol
from fasthedge.pricing.methods import FiniteDifference, Fourier
from fasthedge.pricing.select import needs_grid
from fasthedge.pricing.swaps.moments import jump_variation
from fasthedge.pricing.swaps.strikes import Progress, alike, floating_leg
from fasthedge.pricing.swaps.variance import has_corridor
from fasthedge.pricing.valuation import Valuation, evaluate
from fasthedge_kernels.black import DECAY, DELTA, GAMMA, HEDGE, VALUE, VEGA

_SPOT_STEP = 1e-4  # relative
_VOL_STEP = 1e-4
_TIME_STEP = 1e-3  # of the time to the next sampling date


@evaluate.register
def _swap(swap: Swap, job: Valuation) -> Array:
    suits = FiniteDifference if needs_grid(job.model) else FiniteDifference | Fourier
    if job.method is not None and not isinstance(job.method, suits):
        raise InputError(f"method must suit {job.model!r} for a swap, got {job.method!r}")
    shape = np.broadcast(swap.expiry, swap.strike, job.time, job.spot, job.variance).shape
    found = np.empty((len(job.rows), *shape))
    for mask, one, part, progress in alike(swap, job):
        found[:, mask] = _Leg(one, part, progress).rows()
    for r, row in enumerate(job.rows):
        found[r] -= swap.strike * (row == VALUE)
    return swap.notional * job.discount(swap.expiry) * found


class _Leg:
    """The undiscounted floating leg around some states."""

    def __init__(self, swap: Swap, job: Valuation, progress: Progress) -> None:
        self.swap, self.job, self.progress = swap, job, progress

    def moved(self, **changes: object) -> Array:
        return floating_leg(self.swap, self.job._replace(**changes), self.progress)  # type: ignore[arg-type]

    def rows(self) -> Array:
        job = self.job
        if job.rows == (VALUE,) or job.time >= self.swap.expiry - SAME_TIME:
            value = self.moved()
            return np.array([value * (row == VALUE) for row in job.rows])
        down, value, up = self._around()
        delta = (up - down) / (2.0 * _SPOT_STEP)
        rules = {
            VALUE: lambda: value,
            DELTA: lambda: delta,
            GAMMA: lambda: (up - 2.0 * value + down) / _SPOT_STEP**2,
            DECAY: lambda: self._decay(value),
            VEGA: self._vega,
            HEDGE: lambda: delta + self._covariance(value),
        }
        return np.array([rules[row]() for row in job.rows])

    def _around(self) -> Array:
        """In one call, so that all three share their nodes and their errors."""
        job = self.job
        spots = np.outer(job.spot, 1.0 + _SPOT_STEP * np.array([-1.0, 0.0, 1.0])).ravel()
        progress = Progress(*(np.repeat(x, 3) if np.ndim(x) else x for x in self.progress))
        wider = job._replace(spot=spots, variance=np.repeat(job.variance, 3))
        return floating_leg(self.swap, wider, progress).reshape(-1, 3).T

    def _decay(self, value: Array) -> Array:
        swap, job = self.swap, self.job
        end = swap.expiry if swap.sampling is None else swap._fixings(job.time)[0]
        step = _TIME_STEP * (end - job.time)
        near, far = (
            self.moved(time=time, spot=job.forward(time))
            for time in (job.time + step, job.time + 2.0 * step)
        )
        return (3.0 * value - 4.0 * near + far) / (2.0 * step)

    def _vega(self) -> Array:
        job = self.job
        if job.dynamics.variance:
            down, up = (
                self.moved(variance=(np.sqrt(job.variance) + step) ** 2)
                for step in (-_VOL_STEP, _VOL_STEP)
            )
            return (up - down) / (2.0 * _VOL_STEP)
        # Upwards only, because a vol may be zero.
        level, near, far = (
            self.moved(model=with_raised_vol(job.model, n * _VOL_STEP)) for n in (0.0, 1.0, 2.0)
        )
        return (4.0 * near - 3.0 * level - far) / (2.0 * _VOL_STEP)

    def _covariance(self, value: Array) -> Array:
        """What the minimum-variance holding adds to the delta: moves in the variance, and jumps."""
        swap, job, model = self.swap, self.job, self.job.model
        if job.dynamics.local_vol is not None:
            return np.zeros_like(value)
        covariance, spot_variance = np.zeros_like(value), job.variance
        generator = job.dynamics.generator
        if generator is not None and generator.variance is not None:
            step = 1e-3 * (job.variance + 0.01)
            slope = (self.moved(variance=job.variance + step) - value) / step
            leverage = generator.leverage.at(job.time, job.spot)
            covariance = generator.variance.rho * generator.variance.sigma * slope / leverage
            rate, mean, std = generator.normal_jumps
            if not rate:
                return covariance
            jump = math.expm1(2.0 * (mean + std**2)) - 2.0 * math.expm1(mean + 0.5 * std**2)
            covariance, spot_variance = covariance * job.variance, spot_variance + rate * jump
        elif model.moment_range(1.0)[1] > 2.0:
            spot_variance = transform_of(model).cumulant(2.0, 1.0).real
        if has_corridor(swap) or swap._is_root or not np.all(spot_variance):
            raise InputError(
                f"strategy must not be a minimum-variance hedge of {swap!r} under {model!r}, for "
                f"which the covariance of jumps is not available; use DeltaHedge or Replication"
            )
        power = swap._power
        squares = jump_variation(model, power + 1) - jump_variation(model, power)
        weight = job.spot**power / self.progress.base / swap._life
        return (covariance + weight * squares) / spot_variance
