"""The quotes to fit, in the form that the pricing kernel takes, and their weights."""

import math
from typing import Any

import numpy as np

from fasthedge._checks import NON_NEGATIVE, Array, choice, vector
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.models.base import Model
from fasthedge.pricing.fourier import invert_grouped
from fasthedge_kernels.black import VALUE, VANILLA
from fasthedge_kernels.implied import implied_widths

VOL_POINT = 0.01
# Far in the wings vega vanishes, and a weight of 1 / vega would fit nothing but rounding.
_LEAST_VEGA = 0.1


class Targets:
    """Mids by expiry, each turned by parity into the out-of-the-money option's price.

    `values` and model prices are per unit of the discounted forward, which is `unit` in cash.
    `rows` are the quotes' positions in the chain.
    """

    def __init__(self, chain: Chain, weights: Any) -> None:
        quotes = chain.quotes
        expiry, strike, bid, ask = (
            quotes[name].to_numpy(float) for name in ("expiry", "strike", "bid", "ask")
        )
        is_call = quotes["kind"].to_numpy() == "call"
        forward = chain.market.forward(expiry)
        above = strike >= forward
        if isinstance(weights, str):
            choice("weights", weights, ("auto", "spread", "vega", "price"))
            fitted = expiry > 0 if weights == "price" else informative(expiry, above, is_call)
        else:
            weights = vector("weights", weights, NON_NEGATIVE)
            if len(weights) != len(quotes):
                raise InputError(
                    f"weights must have one value for each of the {len(quotes)} quotes, "
                    f"got {len(weights)}"
                )
            fitted = weights > 0
        rows = np.flatnonzero(fitted)
        self.rows = rows = rows[expiry[rows].argsort(kind="stable")]
        self.expiry = expiry[rows]
        self.unit = chain.market.discount(self.expiry) * forward[rows]
        ratio = strike[rows] / forward[rows]
        self.intrinsic = np.where(above == is_call, 0.0, abs(strike / forward - 1.0))[rows]
        self.values = (bid + ask)[rows] / (2.0 * self.unit) - self.intrinsic
        self._options = np.array([np.log(ratio), 2.0 * above[rows] - 1.0, self.expiry, ratio])
        if rows.size:
            spread = (ask - bid)[rows] / self.unit
            scale = (
                self._weights(weights, spread)
                if isinstance(weights, str)
                else weights[rows] * self.unit
            )
            # A residual of 1 is then as bad as missing the whole premium of a typical quote.
            self.weights = scale / (np.linalg.norm(scale * self.values) or 1.0)

    def _weights(self, name: str, spread: Array) -> Array:
        if name == "price":
            return self.unit
        if name == "spread":
            if not spread.any():
                raise InputError("weights='spread' needs bids below asks, but all are equal")
            return 1.0 / np.maximum(spread, np.quantile(spread[spread > 0], 0.1))
        width = np.nan_to_num(self.vols(self.values)) * np.sqrt(self.expiry) + 1e-12
        bell = np.exp(-0.5 * (0.5 * width - self._options[0] / width) ** 2)
        vega = np.maximum(bell, _LEAST_VEGA) * np.sqrt(self.expiry / (2.0 * math.pi))
        return 1.0 / (vega if name == "vega" else np.hypot(VOL_POINT * vega, spread / 2.0))

    def prices(self, model: Model, tol: float, *, relative: bool = False) -> Array:
        """The model's values, and under them each one's error over the tolerance."""
        options = self._options.copy()
        options[2], options[3] = model._elapsed(0.0, self.expiry), model._variance
        return invert_grouped(model, VANILLA, (VALUE,), options, tol, relative)

    def vols(self, values: Array) -> Array:
        """Implied vols, and NaN for a value outside the no-arbitrage bounds."""
        k = self._options[0]
        unit, upper = np.exp(0.5 * k), np.exp(np.minimum(k, 0.0))
        inside = (values >= 0.0) & (values < upper)
        values = np.where(inside, values, 0.0)
        widths = implied_widths(-np.abs(k), values / unit, (upper - values) / unit)
        return np.where(inside, widths / np.sqrt(self.expiry), np.nan)


def informative(expiry: Array, above: Any, is_call: Any) -> Any:
    """Out-of-the-money quotes, and the others on a side of an expiry that has none of those."""
    outside = above == is_call
    wing = np.where(above, expiry, -expiry)
    return outside | ~np.isin(wing, wing[outside])
