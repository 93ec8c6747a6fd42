"""What one deal of a book may hold, valued on the paths that all the deals share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.hedges.optimal.limits import Limits


class CoverLegs(NamedTuple):
    """Amounts that cannot lose. They are charged their `surplus` of value, and add no risk."""

    amounts: Array
    exit: float
    surplus: float


@dataclass(frozen=True, eq=False)
class DealLegs:
    """The options and then the forwards that one deal may hold, on the paths of the whole book.

    Attributes:
        numbers: which candidates the options are.
        values: of one unit of each leg at the deal's close-out, shaped (legs, paths). They are
            discounted, less their means, and in single precision to save memory.
        owed: the same for the deal.
        closing: what one unit of each leg is expected to cost after today.
        alone: the amounts that hedge the deal by itself.
        limits: of the options.
    """

    numbers: Array
    values: Array
    owed: Array
    closing: Array
    alone: Array
    limits: Limits
    cover: CoverLegs | None

    def losses(self, amounts: Array | None) -> Array:
        """By path. None stands for the cover."""
        if amounts is None:
            return np.zeros(len(self.owed))
        held = np.flatnonzero(amounts)
        return self.owed - amounts[held] @ self.values[held]

    def options(self, amounts: Array | None) -> Array:
        """The amounts of the options alone."""
        if amounts is None:
            assert self.cover is not None
            return self.cover.amounts
        return amounts[: len(self.numbers)]

    def own_costs(self, amounts: Array | None) -> tuple[float, float]:
        """The spreads after today, and a cover's surplus."""
        if amounts is None:
            assert self.cover is not None
            return self.cover.exit, self.cover.surplus
        return float(self.closing @ np.abs(amounts)), 0.0
