"""A model as the coefficients of a pricing equation: a diffusion, and Poisson jumps."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.models.base import Model
from fasthedge.models.heston import SquareRootVariance
from fasthedge.models.jump_diffusion import BlackScholes, Kou, Merton
from fasthedge.models.local_vol import LocalVol
from fasthedge.models.time_changed import TimeChanged


class Jumps(NamedTuple):
    """`rate` log jumps J a year. `above(p, k)` is E[exp(p J); J > k]."""

    rate: float
    above: Callable[[float, Values], Values]

    def moment(self, p: float) -> float:
        """E[exp(p J)]."""
        return float(self.above(p, -700.0))

    def averaging(self, y: Array, tilt: float, flat_side: float) -> Array:
        """The matrix that takes V(y) to E[exp(tilt J) V(y + J)].

        V is linear in the spot between nodes. It is flat past the end on `flat_side`, and carries
        on straight past any other.
        """
        k = y - y[:, None]
        calls = self.above(tilt + 1.0, k) - np.exp(k) * self.above(tilt, k)
        if flat_side >= 0.0:
            calls[:, 0] = self.moment(tilt + 1.0) - np.exp(k[:, 0]) * self.moment(tilt)
        if flat_side <= 0.0:
            calls[:, -1] = 0.0
        passed = -np.diff(calls) / np.diff(np.exp(k))  # the expected share of each cell
        return -np.diff(passed, prepend=self.moment(tilt), append=0.0)


class Dynamics(NamedTuple):
    """`diffusion` is a Heston or Bates model, a `LocalVol`, or a constant volatility."""

    diffusion: SquareRootVariance | LocalVol | float
    jumps: Jumps | None


def dynamics_of(model: Model) -> Dynamics | None:
    """On the model's own clock. None for a model that is not known to diffuse between jumps."""
    if isinstance(model, TimeChanged):
        return dynamics_of(model.model)
    if isinstance(model, LocalVol):
        return Dynamics(model, None)
    if isinstance(model, BlackScholes):
        return Dynamics(model.sigma, None)
    if isinstance(model, SquareRootVariance):
        return Dynamics(model, _normal_jumps(*model._jumps()))
    if isinstance(model, Merton):
        return Dynamics(model.sigma, _normal_jumps(*model._jumps()))
    if isinstance(model, Kou):
        above = partial(_exponential_above, model.p_up, model.eta_up, model.eta_down)
        return Dynamics(model.sigma, Jumps(model.jump_rate, above) if model.jump_rate else None)
    return None


def _normal_jumps(rate: float, mean: float, std: float) -> Jumps | None:
    return Jumps(rate, partial(_normal_above, mean, max(std, 1e-12))) if rate else None


def _normal_above(mean: float, std: float, p: float, k: Values) -> Values:
    from scipy.special import ndtr

    return math.exp(p * mean + 0.5 * (p * std) ** 2) * ndtr((mean - k) / std + p * std)


def _exponential_above(p_up: float, up: float, down: float, p: float, k: Values) -> Values:
    falls = (p_up - 1.0) * down / (down + p) * np.expm1((down + p) * np.minimum(k, 0.0))
    return falls + (p_up * up / (up - p) * np.exp((p - up) * np.maximum(k, 0.0)) if p_up else 0.0)
