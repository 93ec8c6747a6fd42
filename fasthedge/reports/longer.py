"""Plots for hedges with longer-dated options: the strike density and the L-curve."""

from __future__ import annotations

import numpy as np

from fasthedge._checks import instance
from fasthedge._lazy import mpl_axes
from fasthedge.hedges._shared import as_bounds
from fasthedge.hedges.longer.l_curve import LCurve
from fasthedge.hedges.longer.strike_density import StrikeDensity
from fasthedge.reports.canvas import axes, finished

_SHOWN_ABOVE_CORNER = 1e3  # sizes beyond this multiple of the corner's would make it hard to see


def strike_density(
    density: StrikeDensity,
    *,
    bounds: tuple[float, float] | None = None,
    label: str | None = None,
    ax: mpl_axes.Axes | None = None,
) -> mpl_axes.Axes:
    """Draw the calls held for each unit of strike.

    Args:
        density: from `fasthedge.strike_density`.
        bounds: the range of strikes; by default the density's own.
        label: for the legend; by default the penalty.
        ax: the axes to draw on, perhaps beside another density; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: for anything but a `StrikeDensity`.

    Example:
        >>> import fasthedge as fh
        >>> density = fh.strike_density(fh.Call(100.0, 0.5), fh.BlackScholes(0.2), fh.Market(100.0))
        >>> fh.plot.strike_density(density).get_title()
        'Strike density at expiry 1'
    """
    instance("density", density, StrikeDensity, "the result of strike_density(...)")
    low, high = density.bounds if bounds is None else as_bounds(bounds)
    strikes = np.linspace(max(low, 1e-3 * high), high, 1001)
    if label is None:
        label = "band-limited" if density.penalty is None else f"penalty {density.penalty:.2g}"
    ax = axes(ax)
    ax.plot(strikes, density(strikes), label=label)
    title = f"Strike density at expiry {density.expiry:g}"
    return finished(ax, title, "Strike", "Calls for each unit of strike")


def l_curve(
    curve: LCurve, *, label: str | None = None, ax: mpl_axes.Axes | None = None
) -> mpl_axes.Axes:
    """Draw the size of the amounts against the error, and mark the corner.

    Args:
        curve: from `fasthedge.l_curve`, or the `l_curve` of a strike density.
        label: for the legend.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: for anything but an `LCurve`.

    Example:
        >>> import fasthedge as fh
        >>> curve = fh.l_curve(fh.Call(100.0, 0.5), fh.BlackScholes(0.2), fh.Market(100.0))
        >>> fh.plot.l_curve(curve).get_xlabel()
        'Norm of the error'
    """
    instance("curve", curve, LCurve, "the result of l_curve(...), or a density's l_curve")
    corner = np.searchsorted(curve.penalties, curve.corner)
    shown = curve.sizes <= _SHOWN_ABOVE_CORNER * curve.sizes[corner]
    ax = axes(ax)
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
    return finished(ax, "L-curve", "Norm of the error", "Norm of the amounts")
