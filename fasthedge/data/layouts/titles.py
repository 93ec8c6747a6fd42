"""The ticker, the spot and the dates that title rows, or a workbook's cover sheet, state."""

import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from fasthedge.data.cells import to_number
from fasthedge.data.dates import NO_DATE, day_comes_first, find_date
from fasthedge.data.layouts.columns import label, words
from fasthedge.data.moments import Moment, to_moment
from fasthedge.data.sources.table import SourceTable
from fasthedge.errors import InputError

_EXPIRY = re.compile(r"\b(?:expir|maturit|verfall)", re.IGNORECASE)
# When a report was made says nothing of when its quotes were taken.
_FILE_STAMP = re.compile(r"\b(?:export|generated|created|printed|modified)", re.IGNORECASE)
_OTHER_DATE = re.compile(r"\b(?:ex.?div|div|earning|52.?(?:w|high|low))", re.IGNORECASE)
_TICKER = r"[$^]?[A-Z]{1,6}(?:[./][A-Z])?"
_TICKER_IN_TEXT = re.compile(
    rf"(?i:\b(?:quotes?|chain|options) for ({_TICKER})(?: on\b|$))|^({_TICKER}) \("
)


def _labelled(rows: list[list[Any]]) -> Iterator[tuple[str, Any]]:
    """Each text with what may be its value: after a colon, to its right, or below it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for i, cell in enumerate(row):
            if isinstance(cell, str):
                name, _, rest = cell.partition(":")
                yield from ((name, value) for value in (rest, *row[i + 1 : i + 2]))
                yield from ((name, value) for value in below[i : i + 1] if not rest.strip())


def title_ticker(table: SourceTable) -> str:
    """The underlying's, from "quote for SPY on", "SPY (SPDR S&P 500)" or a labelled cell."""
    for name, value in _labelled(table.titles):
        named = words(name) in (["symbol"], ["ticker"], ["underlying"]) and value is not None
        if named and re.fullmatch(_TICKER, text := str(value).strip()) and not label(text):
            return text
    for row in table.titles:
        if found := _TICKER_IN_TEXT.search(" ".join(str(cell) for cell in row if cell)[:1000]):
            return (found[1] or found[2]).upper()
    return ""


def sheet_dates(tables: list[SourceTable], dayfirst: bool | None) -> list[np.datetime64]:
    """The date in each sheet's name, such as 2025-03-14 or 14032025, if several have one."""
    names = [re.sub(r"^(\d\d)(\d\d)(20\d\d)$", r"\1/\2/\3", table.sheet) for table in tables]
    try:
        order = day_comes_first([names])
        found = [find_date(name, dayfirst if order is None else order) for name in names]
    except InputError:
        found = []
    return found if sum(not np.isnat(day) for day in found) > 1 else [NO_DATE] * len(tables)


def title_spot(table: SourceTable, decimal: str) -> float | None:
    """A number labelled as the spot, or the one in Cboe's "name, level, change" row."""
    candidates = [
        value
        for name, value in _labelled(table.titles)
        if words(name) == ["last"]
        or ((known := label(name)) and known.meaning in ("spot", "underlying"))
    ]
    for row in table.titles:
        if len(row) > 2 and re.search(r"\(.+\)", str(row[0])):
            candidates.append(row[1])
    for value in candidates:
        for mark in (decimal, ".", ","):
            if 0 < (spot := to_number(value, mark)) < math.inf:
                return spot
    return None


def title_dates(table: SourceTable, dayfirst: bool | None, *, expiry: bool) -> list[Moment]:
    """The dates in the titles that are called an expiry, or else all the others."""
    found, rows = [], table.titles
    if not table.header:  # on a sheet of notes, only a labelled date counts
        dated = ((name, value, label(name)) for name, value in _labelled(rows))
        rows = [[n, v] for n, v, known in dated if known and known.meaning in ("as_of", "expiry")]
    for above, row in zip([[], *rows], rows, strict=False):
        # A date under or after a label such as "Ex Div.Date" is neither.
        labels = zip_longest(row, above[: len(row)] if len(above) > 1 else ())
        cells = [cell for cell, name in labels if not _OTHER_DATE.match(str(name))]
        text = _OTHER_DATE.split(", ".join(str(c) for c in cells if c is not None)[:1000])[0]
        before, *after = _EXPIRY.split(_FILE_STAMP.split(text)[0])
        found += [to_moment(f"on {part}", dayfirst) for part in (after if expiry else [before])]
    return [moment for moment in found if not np.isnat(moment.clock)]
