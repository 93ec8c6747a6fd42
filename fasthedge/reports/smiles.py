"""The plot of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fasthedge._checks import Array, instance, numbers
from fasthedge.calibration import Calibration
from fasthedge.data.dates import DAYS_A_YEAR
from fasthedge.errors import InputError
from fasthedge.reports.canvas import axes, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_MOST_EXPIRIES = 5


def smile(fit: Calibration, *, expiries: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw the implied vols of the fitted mids as dots and the model's as lines; return the axes.

    `expiries` are in years, to half a day. By default up to five, from the first to the last.
    """
    quotes = instance("fit", fit, Calibration, "the result of calibrate(...)").quotes
    quotes = quotes.dropna(subset="vol_error").sort_values("strike")
    shown = _shown(np.unique(quotes["expiry"]), expiries)
    ax = axes(ax)
    for expiry in shown:
        rows = quotes[quotes["expiry"] == expiry]
        label = f"{expiry:.3g} y"
        (line,) = ax.plot(rows["strike"], rows["model_vol"], linewidth=1.2, label=label)
        size = 6 if len(rows) < 40 else 2.5
        ax.plot(rows["strike"], rows["mid_vol"], ".", markersize=size, color=line.get_color())
    ax.yaxis.set_major_formatter(lambda vol, _: f"{100 * vol:g}%")
    title = f"{type(fit.model).__name__} (lines) and quotes: RMSE {fit.vol_rmse:.2f} vol points"
    return finished(ax, title, "Strike", "Implied volatility")


def _shown(fitted: Array, wanted: ArrayLike | None) -> Array:
    if wanted is None:
        # Smiles change with the log of the expiry, and chains are mostly short-dated.
        times = fitted
        if len(fitted) > _MOST_EXPIRIES:
            times = np.geomspace(fitted[0], fitted[-1], _MOST_EXPIRIES)
    else:
        times = np.ravel(numbers("expiries", wanted))
    nearest = fitted[np.abs(times[:, None] - fitted).argmin(axis=1)]
    if wanted is not None and np.abs(nearest - times).max(initial=0.0) > 0.5 / DAYS_A_YEAR:
        raise InputError(
            f"expiries must be among those fitted, {fitted.round(4).tolist()}, got {wanted!r}"
        )
    return np.unique(nearest)
