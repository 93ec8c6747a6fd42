"""Adds up the deals of a book path by path, and finds each one's share of the book's risk."""

import numpy as np

from fasthedge._checks import Array
from fasthedge.backtesting.results import Columns
from fasthedge.backtesting.statistics import Moments

# A deal's results are kept as sums over this many batches of paths. The covariance of batch sums
# is exact while a batch is one path, and then errs by 1 / √batches of the two deviations' product.
_BATCHES = 2**14


class BookTotals:
    """The book's results on a range of paths. Its close-out is the first event of any deal."""

    def __init__(self, paths: range) -> None:
        self.paths = paths
        self.columns: Columns = {}
        self._first = {"time": np.full(len(paths), np.inf), "spot": np.empty(len(paths))}
        self._first["crossed"] = np.zeros(len(paths), bool)

    def add(self, paths: range, deal: Columns) -> None:
        """One deal's results on some of the paths."""
        at = slice(paths.start - self.paths.start, paths.stop - self.paths.start)
        for key, column in deal.items():
            if key[0] != "close":
                if key not in self.columns:
                    self.columns[key] = np.zeros(len(self.paths))
                self.columns[key][at] += column
        time, crossed = self._first["time"][at], self._first["crossed"][at]
        own = deal["close", "time"]
        # An event beats a horizon. Of two events the earlier counts, and of two horizons the later.
        wins = np.where(
            deal["close", "crossed"],
            ~crossed | (own < time),
            ~crossed & ((own > time) | np.isinf(time)),
        )
        for what, column in self._first.items():
            np.copyto(column[at], deal["close", what], where=wins)

    @property
    def closes(self) -> Columns:
        return {("close", what): column for what, column in self._first.items()}


class DealTally:
    """What is kept of one deal's results, in memory that does not grow with the paths."""

    def __init__(self, paths: int) -> None:
        self.paths, self.unwound = paths, 0
        self.moments: dict[tuple[str, str], Moments] = {}
        self._sums: Columns = {}

    def add(self, paths: range, deal: Columns) -> None:
        """Its results on some of the paths."""
        self.unwound += int(deal["close", "crossed"].sum())
        size = min(self.paths, _BATCHES)
        batch = np.arange(paths.start, paths.stop) % size
        for key, column in deal.items():
            if key[0] != "close":
                new = Moments.of(column)
                self.moments[key] = self.moments[key].merge(new) if key in self.moments else new
                self._sums[key] = self._sums.get(key, 0.0) + np.bincount(batch, column, size)

    def deviations(self, key: tuple[str, str]) -> Array:
        """Each batch's sum, less its expected value."""
        sums = self._sums[key]
        counts = self.paths // len(sums) + (np.arange(len(sums)) < self.paths % len(sums))
        return sums - counts * self.moments[key].mean


def risk_shares(tallies: list[DealTally]) -> list[dict[tuple[str, str], float]]:
    """Each deal's covariance with the book over the book's variance, for each column.

    They add up to 1. A book whose result does not vary is shared equally.
    """
    shares: list[dict[tuple[str, str], float]] = [{} for _ in tallies]
    for key in tallies[0].moments:
        book: Array = sum(tally.deviations(key) for tally in tallies)  # type: ignore[assignment]
        variance = book @ book
        for own, tally in zip(shares, tallies, strict=True):
            own[key] = float(
                tally.deviations(key) @ book / variance if variance else 1 / len(shares)
            )
    return shares
