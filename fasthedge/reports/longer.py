"""Plots for hedges with longer-dated options: the strike density and the L-curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fasthedge._checks import instance
from fasthedge.hedges._l_curve import LCurve
from fasthedge.hedges._shared import as_bounds
from fasthedge.hedges._strike_density import StrikeDensity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_ABOVE_CORNER = 1e3  # times its size; further up, the curve only dwarfs the corner


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('plots need matplotlib: pip install "fasthedge[plot]"') from error
    return pyplot.subplots(layout="constrained")[1]


def strike_density(
    density: StrikeDensity,
    *,
    bounds: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the calls held for each unit of strike, between `bounds`, and return the axes.

    Draw several densities on one `ax` to compare them. The label is by default the penalty.
    """
    instance("density", density, StrikeDensity, "the result of strike_density(...)")
    low, high = density.bounds if bounds is None else as_bounds(bounds)
    strikes = np.linspace(max(low, 1e-3 * high), high, 1001)
    if label is None:
        label = "band-limited" if density.penalty is None else f"penalty {density.penalty:.2g}"
    ax = _axes(ax)
    ax.plot(strikes, density(strikes), label=label)
    ax.set(xlabel="Strike", ylabel="Calls for each unit of strike")
    ax.set_title(f"Strike density at expiry {density.expiry:g}")
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax


def l_curve(curve: LCurve, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the size of the amounts against the error, mark the corner, and return the axes."""
    instance("curve", curve, LCurve, "the result of l_curve(...), or a density's l_curve")
    corner = np.searchsorted(curve.penalties, curve.corner)
    shown = curve.sizes <= _SHOWN_ABOVE_CORNER * curve.sizes[corner]
    ax = _axes(ax)
    (line,) = ax.loglog(curve.errors[shown], curve.sizes[shown], marker=".", label=label)
    name = f"corner, penalty {curve.corner:.2g}"
    point = curve.errors[corner], curve.sizes[corner]
    ax.plot(*point, "o", markersize=11, fillstyle="none", color=line.get_color(), label=name)
    spread = curve.errors.max() / curve.errors[shown].min()
    if spread < 100.0:
        # Over so short a range, the default labels run into each other.
        from matplotlib import ticker

        subs = [1.0, 2.0, 5.0] if spread > 5.0 else np.arange(1.0, 10.0).tolist()
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=subs))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set(xlabel="Norm of the error", ylabel="Norm of the amounts", title="L-curve")
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
