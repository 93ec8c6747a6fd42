"""Heston's variance under a leverage that is a table over time and spot."""

from dataclasses import dataclass, field
from functools import partial

from fasthedge._checks import Range, instance
from fasthedge._frozen import storable
from fasthedge.models.base import dynamics_of, ranged
from fasthedge.models.dynamics import Dynamics
from fasthedge.models.generator import Generator, Part, Variance
from fasthedge.models.heston import SquareRootVariance
from fasthedge.models.leveraged_step import leveraged_step
from fasthedge.models.local_vol import LocalVol

MIXING, USUAL_MIXING = Range(0.0, 1.0), 0.8


@storable
@dataclass(frozen=True, eq=False)
class StochasticLocalVol(SquareRootVariance):
    """Heston's variance under a leverage that is a table over time and spot.

    ::

        dS / S = leverage(t, S) √v dW
        dv = kappa (theta - v) dt + mixing × sigma √v dZ

    `calibrate` and `stochastic_local_vol` find the `leverage` with which it prices Europeans as a
    local vol does. `mixing` then moves the prices of path-dependent claims alone: from the local
    vol's at 0, towards Heston's at 1. Changing a field afterwards does not refit the leverage.

    Args:
        v0, kappa, theta, sigma, rho: as in `Heston`.
        mixing: from 0 to 1.
        leverage: a table, read with `leverage.vol(time, spot)`.

    Example:
        >>> import fasthedge as fh
        >>> twice = fh.LocalVol([0.0], [100.0], [[2.0]])
        >>> model = fh.StochasticLocalVol(0.01, 1.0, 0.01, 0.5, -0.7, mixing=0.8, leverage=twice)
        >>> model.leverage.vol(0.5, 90.0)
        2.0
    """

    mixing: float = ranged(MIXING, USUAL_MIXING)
    leverage: LocalVol = field()  # type: ignore[misc]  # `ranged` gives no default

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("leverage", self.leverage, LocalVol, "a table, as LocalVol(times, spots, values)")

    def _describe(self) -> Dynamics:
        variance = Variance(self.v0, self.kappa, self.theta, self.mixing * self.sigma, self.rho)
        leverage = dynamics_of(self.leverage).local_vol
        assert leverage is not None
        step = partial(leveraged_step, leverage, variance)
        parts = Part.LEVERAGE, Part.VARIANCE
        return Dynamics(generator=Generator(leverage, variance), step=step, written_for=parts)
