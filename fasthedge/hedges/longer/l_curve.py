"""The L-curve: what each penalty costs in error and saves in positions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import Array
from fasthedge._frozen import Frozen
from fasthedge._lazy import pd
from fasthedge._types import FloatArray
from fasthedge.errors import warn

_POINTS_A_DECADE = 4
# Multiples of the target's own gross position: a hedge warns above the first, and the default
# corner must lie between the other two.
_EXPLODED, _BEGUN, _AFFORDABLE = 20.0, 0.5, 5.0


@dataclass(frozen=True, eq=False, repr=False)
class LCurve(Frozen):
    """The two norms of a regularised hedge, error² + penalty × size², over many penalties.

    Mayer, Packham and Schmidt, "Static Hedging under Maturity Mismatch", section 6.2.

    Attributes:
        penalties: increasing, shaped (points,).
        errors: the norm of what the hedge misses, at each penalty.
        sizes: the norm of the amounts that is penalised, at each penalty.
        corner: the penalty at the curve's corner on log scales, which is the default.

    Example:
        >>> import fasthedge as fh
        >>> curve = fh.l_curve(fh.Call(100.0, 0.5), fh.BlackScholes(0.2), fh.Market(100.0))
        >>> table = curve.to_frame()  # a larger penalty buys smaller positions with a larger error
        >>> (table.iloc[-1] > table.iloc[0]).to_dict()
        {'error': True, 'size': False}
    """

    penalties: FloatArray
    errors: FloatArray
    sizes: FloatArray
    corner: float

    def __repr__(self) -> str:
        first, last = self.penalties[[0, -1]]
        return f"LCurve(penalties from {first:.3g} to {last:.3g}, corner={self.corner:.3g})"

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table.

        Returns:
            The columns `error` and `size`, indexed by penalty.
        """
        index = pd.Index(self.penalties, name="penalty")
        return pd.DataFrame({"error": self.errors, "size": self.sizes}, index=index)


def ladder(lowest: float, highest: float) -> Array:
    """Penalties that are evenly spaced in logs and cover a range."""
    ends = _POINTS_A_DECADE * np.log10([lowest, highest])
    return 10.0 ** (np.arange(math.floor(ends[0]), math.ceil(ends[1]) + 1) / _POINTS_A_DECADE)


def diagonal_norms(
    penalties: Array, gains: Array, powers: Array, unreachable: float
) -> tuple[Array, Array]:
    """Errors and sizes of a system that a decomposition has made diagonal.

    `gains` are its squared singular values, `powers` the target's squared coefficients, and
    `unreachable` the squared error that no amounts can remove.
    """
    errors, sizes = np.empty((2, len(penalties)))
    for n, penalty in enumerate(penalties):
        shrunk = powers / (gains + penalty) ** 2
        errors[n], sizes[n] = penalty**2 * shrunk.sum() + unreachable, shrunk @ gains
    return np.sqrt(errors), np.sqrt(sizes)


def with_corner(
    penalties: Array, errors: Array, sizes: Array, grosses: Iterable[float], own: float
) -> LCurve:
    """The curve with its corner. `grosses` runs from the highest penalty down.

    `own` is the target's own gross position. The corner is the point farthest below the chord of
    the part of the curve where positions have not exploded. Unlike the point of most curvature, it
    ignores small wiggles and the scale of either axis.
    """
    seen: list[float] = []
    for gross in grosses:
        seen.insert(0, gross)
        if gross > _EXPLODED * own:
            break
    held, index = np.array(seen), len(penalties) - len(seen)
    x, y = np.log(np.maximum([errors, sizes], 1e-150))[:, index:]
    below = (x[0] - x) * (y[0] - y[-1]) + (y[0] - y) * (x[-1] - x[0])
    allowed = affordable(held, own)
    # At high penalties the curve can dip for a hedge that holds almost nothing, so exclude those.
    begun = held >= min(_BEGUN * own, held[allowed].max())
    corner = index + np.argmax(np.where(allowed & begun, below, -np.inf))
    return LCurve(penalties, errors, sizes, float(penalties[corner]))


def affordable(gross: Array, own: float) -> np.ndarray:
    """Which gross positions a default may hold, given the target's own. The least always may."""
    return gross <= max(_AFFORDABLE * own, gross.min())


def check_gross(gross: float, own: float, penalty: float | None) -> bool:
    """Warn if a hedge holds far more options than the target's `own` gross position.

    Returns whether it warned. A `penalty` of None means a band-limited hedge.
    """
    if exploded := gross > _EXPLODED * own > 0.0:
        cure = "lower the bandwidth" if penalty is None else f"raise the penalty from {penalty:.3g}"
        warn(
            f"the positions explode: the gross position is {gross:.4g} options, {gross / own:.3g} "
            f"times what the target itself amounts to; {cure}, or leave it out"
        )
    return bool(exploded)
