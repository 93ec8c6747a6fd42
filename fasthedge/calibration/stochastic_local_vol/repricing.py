"""How closely a fitted model reprices its local vol's options, from a separate solve."""

from typing import NamedTuple

import numpy as np

from fasthedge.calibration.targets import widths_of
from fasthedge.market import Market
from fasthedge.models.base import Model
from fasthedge.models.leverage import Leverage
from fasthedge.pricing import forward_density, forward_equation
from fasthedge.pricing.methods import richardson

_D1 = np.array([1.2816, 0.6745, 0.0, -0.6745, -1.2816])  # calls of 90, 75, 50, 25 and 10 delta
_MONTH, _EXPIRIES = 1.0 / 12.0, 6
# strikes, in deviations, among which those deltas are sought
_SEARCHED = np.linspace(-5.0, 4.0, 46)


class Miss(NamedTuple):
    """The model's implied vol less the local vol's, for one option."""

    vol: float
    expiry: float
    strike: float


class Repricing:
    """Options of 10 to 90 delta, from one month to the horizon, and their vols under `vol`."""

    def __init__(self, vol: Leverage, market: Market, horizon: float) -> None:
        self.market = market
        expiries = np.unique(np.geomspace(min(_MONTH, horizon), horizon, _EXPIRIES))
        edges = np.append(0.0, expiries)
        deviations = np.sqrt(vol.accrued(edges, market.forward(expiries)[:, None]).cumsum())
        logs = deviations[:, None] * _SEARCHED
        times = np.repeat(expiries, len(_SEARCHED))
        values = forward_equation.out_of_the_money(vol, market, np.exp(logs).ravel(), times).values
        widths = widths_of(logs.ravel(), values).reshape(logs.shape)
        # a strike with no implied vol has no delta
        with np.errstate(divide="ignore", invalid="ignore"):
            d1 = np.where(widths > 0.0, 0.5 * widths - logs / widths, np.inf)
        nearest = np.abs(d1[:, None] - _D1[:, None]).argmin(axis=2)
        chosen = (nearest + len(_SEARCHED) * np.arange(len(expiries))[:, None]).ravel()
        self.logs, self.expiry, self.widths = (a.ravel()[chosen] for a in (logs, times, widths))

    def worst(self, model: Model, refine: int) -> Miss:
        """The largest miss. Prices are extrapolated from the grids `refine` and `refine // 2`."""
        moneyness = np.exp(self.logs)
        coarse, fine = (
            forward_density.calls(model, self.market, moneyness, self.expiry, each)
            for each in (refine // 2, refine)
        )
        values = forward_equation.time_value(richardson(coarse, fine), moneyness)
        misses = (widths_of(self.logs, values) - self.widths) / np.sqrt(self.expiry)
        at = int(np.argmax(np.nan_to_num(np.abs(misses), nan=np.inf)))
        expiry = float(self.expiry[at])
        return Miss(float(misses[at]), expiry, moneyness[at] * self.market.forward(expiry))
