"""What the plots share. matplotlib is imported only when something is drawn."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from fasthedge._checks import instance
from fasthedge._lazy import mpl_axes


def plotting(module: str) -> Any:
    """One of matplotlib's modules, or an error that says how to install it."""
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError('plots need matplotlib: pip install ".[plot]"') from error
    return import_module(f"matplotlib.{module}")


def axes(ax: mpl_axes.Axes | None) -> mpl_axes.Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        return plotting("pyplot").subplots(layout="constrained")[1]
    return instance("ax", ax, plotting("axes").Axes, "one matplotlib Axes")


def literal(name: object) -> str:
    """A label that matplotlib neither reads as mathematics nor hides from the legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def in_full(value: float, _: object = None) -> str:
    """A tick's label with its thousands marked, in place of an exponent in the corner."""
    return f"{round(value, 12):z,.10g}".replace("-", "−")


def finished(ax: mpl_axes.Axes, title: str, xlabel: str, ylabel: str) -> mpl_axes.Axes:
    """The axes with their labels, a grid and a legend."""
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
