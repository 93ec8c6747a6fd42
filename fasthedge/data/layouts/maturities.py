"""Each quote's time to expiry, in years."""

import re
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np

from fasthedge._checks import POSITIVE, number
from fasthedge.data.cells import Cells
from fasthedge.data.dates import date_argument, find_date, to_dates, years_between
from fasthedge.data.expiries import mornings_apart, years_after
from fasthedge.data.layouts.account import Account
from fasthedge.data.layouts.layout import Layout
from fasthedge.data.layouts.quote_time import ROUNDING, QuoteTime, agree
from fasthedge.data.layouts.repeats import holds_dates
from fasthedge.data.layouts.titles import title_dates
from fasthedge.data.rows import LONGEST_EXPIRY, Rows
from fasthedge.data.venues import years_before_close
from fasthedge.errors import InputError


def with_expiries(quotes: Rows, expiry: Any, quoted: QuoteTime, account: Account) -> Rows:
    """The quotes with `expiry` in years. A given expiry fills in for the source's, or selects.

    `expiry_given` marks the rows of tables that did not name their own.
    """
    dates, years = quotes.expiry_dates(), quotes.stated_years()
    # A row whose expiry is missing or damaged is not given one, if its neighbours have theirs.
    named = ~np.isnat(dates) | ~np.isnan(years)
    unnamed = ~np.isin(quotes["table"], quotes["table"][named])
    if isinstance(expiry, Real) and not float(expiry) > LONGEST_EXPIRY:
        expiry = number("expiry", expiry, POSITIVE)
    elif expiry is not None:
        expiry = date_argument("expiry", expiry, account.layouts[0].dayfirst)
    for table in np.unique(quotes["table"][unnamed]):
        rows = quotes["table"] == table
        _require_no_hidden_expiries(account, table, quoted.day)
        # The argument overrides the title of a single table, and selects among those of several.
        titled = _title_expiry(account, table) if expiry is None or not rows.all() else None
        if titled is None and not rows.all():
            titled = _named_expiry(account.layouts[table], quoted.day)
        if titled is not None:
            dates[rows] = titled
        elif expiry is not None:
            (years if isinstance(expiry, float) else dates)[rows] = expiry
        elif unnamed.all():
            raise InputError(
                f"the source does not name its expiry; if it has only one, pass expiry=, a date or "
                f"years, and otherwise name its column with columns={{'expiry': ...}}"
                f"{account.offending_cells()}{account.unused_columns()}"
            )
    if np.isnat(quoted.day) and not np.isnat(dates).all():
        raise InputError(
            f"the source has expiry dates but no quote date to count from; pass as_of="
            f"{account.offending_cells()}{account.unused_columns()}"
        )
    quotes = quotes.assign(expiry_given=unnamed, expiry_date=dates)
    quotes["expiry"] = _years(quotes, dates, years, quoted)
    quotes["expiry"] = mornings_apart(quotes)
    if expiry is not None:
        gaps = years_after(expiry, quotes, quoted.day)
        if not (gaps == 0.0).any():
            listed = np.unique(quotes["expiry"].round(4) if np.isnat(dates).all() else dates)
            raise InputError(
                f"expiry must be one that the source lists, {', '.join(map(str, listed[:20]))}, "
                f"or left out, got {expiry}"
            )
        quotes["expiry"] = np.where(np.isnan(gaps), np.nan, quotes["expiry"])
        quotes = account.without(quotes, np.abs(gaps) > 0.0, "another expiry")
    if np.isnat(dates).all():
        del quotes["expiry_date"]
    return quotes


def _years(quotes: Rows, dates: Cells, stated: Cells, quoted: QuoteTime) -> Cells:
    dated = ~np.isnat(dates)
    if not dated.any():
        return stated
    counted = years_between(quoted.day, dates)
    hours = quoted.to_close - years_before_close(quotes, dates)
    if "expiry" not in quotes or not agree(stated[dated], counted[dated]):
        return np.where(dated, counted + hours, stated)
    # The source's vols were implied with its own fractions, and these may know the time of day.
    if quotes["named_vol"].any() or (abs(stated - counted)[dated] >= ROUNDING).any():
        return stated
    return np.where(dated & (hours != 0.0), counted + hours, stated)


def _title_expiry(account: Account, table: int) -> np.datetime64 | None:
    """The one expiry that a table's titles name, or else a cover sheet's."""
    covers = [layout for layout in account.layouts if not layout.table.header]
    for layouts in ([account.layouts[table]], covers):
        try:
            found = [m for s in layouts for m in title_dates(s.table, s.dayfirst, expiry=True)]
        except InputError:  # the user can still say
            return None
        if len(dates := {moment.clock.astype("datetime64[D]") for moment in found}) == 1:
            return dates.pop()
    return None


def _named_expiry(layout: Layout, today: np.datetime64) -> np.datetime64 | None:
    """A later date in the name of one sheet or file among several."""
    name = layout.table.sheet or PurePath(layout.table.name).stem
    try:
        dates = {find_date(part, layout.dayfirst) for part in (name, *re.split("[_ ]", name))}
    except InputError:
        return None
    later = [date for date in dates if date > today]
    return later[0] if len(later) == 1 else None


def _require_no_hidden_expiries(account: Account, table: int, today: np.datetime64) -> None:
    """Refuse to give one expiry to rows that an unknown column gives several."""
    layout = account.layouts[table]
    for column in filter(holds_dates, layout.unused):
        dates = np.unique(to_dates(column.cells, bool(layout.dayfirst)))
        dates = dates[~np.isnat(dates)]
        if len(dates) > 1 and dates[-1] > today and dates[0] >= today:
            raise InputError(
                f"the source does not name its expiry, but column {column.name!r} holds "
                f"{len(dates)} later dates, from {dates[0]}; pass "
                f"columns={{'expiry': {column.name!r}}}, or remove it if they are not expiries"
            )
