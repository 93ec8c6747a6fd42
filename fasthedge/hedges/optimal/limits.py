"""The limits on a hedge's options."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fasthedge._checks import NON_NEGATIVE, POSITIVE, Array, Range, count, instance, number
from fasthedge.errors import InputError
from fasthedge.hedges.optimal.candidates import Candidates
from fasthedge.instruments.base import Instrument

# Keeps a sum within its limit in whatever order it is added up.
_MARGIN = 1.0 - 1e-13


class Limits(NamedTuple):
    """`low` and `high` bound each option's amount. A `lot` of zero allows any amount."""

    legs: int
    gross: float
    lot: float
    low: Array
    high: Array

    def of(self, numbers: Array) -> "Limits":
        """The same limits, for some of the options."""
        return self._replace(low=self.low[numbers], high=self.high[numbers])

    def capped(self, sizes: Array) -> "Limits":
        """The same limits, with each option's absolute amount also at most its size."""
        return self._replace(low=np.maximum(self.low, -sizes), high=np.minimum(self.high, sizes))

    def unbounded(self) -> "Limits":
        """The same limits, but for those on single options."""
        return self._replace(
            low=np.full_like(self.low, -math.inf), high=np.full_like(self.high, math.inf)
        )

    def allow(self, amounts: Array) -> bool:
        """Whether these amounts keep every limit."""
        sizes = np.abs(amounts)
        lots = sizes / self.lot if self.lot else np.zeros(0)
        return bool(
            np.count_nonzero(amounts) <= self.legs
            and sizes.sum() <= self.gross
            and np.all((self.low <= amounts) & (amounts <= self.high))
            and np.allclose(lots, np.rint(lots), rtol=1e-12, atol=0.0)
        )

    def enforce(self, amounts: Array) -> Array:
        """Remove what a solver's tolerance has left beyond the limits."""
        amounts = np.clip(amounts, self.low, self.high)
        gross = np.abs(amounts).sum()
        return amounts * (_MARGIN * self.gross / gross) if gross > _MARGIN * self.gross else amounts

    def whole(self, amount: Array | float) -> Array:
        """The number of lots that fit in an amount, forgiving its rounding."""
        return np.floor(np.divide(amount, self.lot) * (1.0 + 1e-14))

    def from_lots(self, lots: Array) -> Array:
        """Amounts from numbers of lots. Three lots of 0.1 stay within a limit of 0.3."""
        return self.enforce(lots * self.lot) if self.lot % 2.0**-20 else lots * self.lot


def as_limits(
    candidates: Candidates, max_legs: object, max_gross: object, lot: object, leg_bounds: object
) -> Limits:
    """Check the arguments that limit a hedge."""
    low, high = np.full(len(candidates), -math.inf), np.full(len(candidates), math.inf)
    if isinstance(leg_bounds, Mapping):
        for held, pair in leg_bounds.items():
            found = candidates.find(instance("leg_bounds", held, Instrument, "keyed by instrument"))
            if not len(found):
                raise InputError(f"leg_bounds must name options among instruments, got {held!r}")
            low[found], high[found] = _pair(pair)
    elif leg_bounds is not None:
        low[:], high[:] = _pair(leg_bounds)
    limits = Limits(
        len(candidates) if max_legs is None else count("max_legs", max_legs, least=0),
        math.inf if max_gross is None else number("max_gross", max_gross, NON_NEGATIVE),
        0.0 if lot is None else number("lot", lot, POSITIVE),
        low,
        high,
    )
    if limits.lot and limits.gross and not limits.whole(limits.gross):
        raise InputError(f"max_gross must be at least one lot of {lot!r}, got {max_gross!r}")
    return limits


def _pair(value: object) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(
            f"leg_bounds must be a pair (low, high), or a dict of pairs by instrument, "
            f"got {value!r}"
        )
    low, high = value
    return (
        -math.inf if low in (None, -math.inf) else number("leg_bounds[0]", low, Range(high=0.0)),
        math.inf if high in (None, math.inf) else number("leg_bounds[1]", high, NON_NEGATIVE),
    )
