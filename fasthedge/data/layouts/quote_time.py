"""When the quotes were taken, and narrowing a source to that moment."""

import math
from typing import Any, NamedTuple

import numpy as np

from fasthedge._lazy import pd
from fasthedge.data.cells import Cells
from fasthedge.data.dates import DAYS_A_YEAR, NO_DATE, date_argument, years_between
from fasthedge.data.expiries import is_whole_days
from fasthedge.data.layouts.account import Account
from fasthedge.data.layouts.layout import Layout
from fasthedge.data.layouts.titles import sheet_dates, title_dates
from fasthedge.data.moments import Moment, has_time, to_moment
from fasthedge.data.rows import LONGEST_EXPIRY, Rows
from fasthedge.data.venues import Venue, underlying_of, venue_of, years_before_close
from fasthedge.errors import InputError, warn

ROUNDING = 5.1e-5  # of year fractions written to four decimals
_NEARBY = np.timedelta64(3, "D")  # a weekend apart


class QuoteTime(NamedTuple):
    """The quote date, NaT if nothing gives it, and the years from the quotes to its close."""

    day: np.datetime64 = NO_DATE
    to_close: float = 0.0


def one_moment(quotes: Rows, as_of: Any, account: Account) -> tuple[Rows, QuoteTime]:
    """The rows of one quote date, the latest of each contract's, and when they were quoted."""
    asked, dayfirst = Moment(), account.layouts[0].dayfirst
    if as_of is not None:
        date_argument("as_of", as_of, dayfirst)
        asked = to_moment(as_of, dayfirst)
    stamps, downloaded = _stamps(quotes, account.layouts, asked.clock)
    names = set(map(underlying_of, quotes.distinct("root") + quotes.distinct("underlying")))
    zone = np.fmin.reduce(np.append(stamps.utc_offset, asked.utc_offset))
    venue = venue_of(names, max(quotes.distinct("market"), default=""), zone)
    clocks, wanted = venue.local(stamps), venue.local(asked)[0]
    days, day = clocks.astype("datetime64[D]"), wanted.astype("datetime64[D]")
    weekend = downloaded & ~np.is_busday(days) & ~np.isnat(days) & (days != day)
    if weekend.any() and not venue.around_the_clock:
        if as_of is None:
            note = f"The title's date, {days[weekend][0]}, is a weekend: the quotes are Friday's."
            account.notes.append(note)
        clocks[weekend] = days[weekend] = np.busday_offset(days[weekend], 0, roll="backward")
    quotes = quotes.assign(as_of=clocks)
    dates = np.unique(days[~np.isnat(days)])
    if len(dates) > 1:
        if as_of is None:
            raise _several_dates(dates)
        if day not in dates:
            raise InputError(
                f"as_of must be one of the source's {len(dates)} dates, from {dates[0]} to "
                f"{dates[-1]}, got {as_of!r}"
            )
        quotes = _of_one_date(quotes, days == day, account)
    if len(dates) and (as_of is None or day in dates):
        quotes = _latest(quotes, wanted, account)
        if not has_time(wanted):
            wanted = np.fmax.reduce(quotes["as_of"])
    return quotes, _quote_time(wanted, venue, account.notes)


def _several_dates(dates: Any) -> InputError:
    return InputError(
        f"source must hold one quote date, got {len(dates)} from {dates[0]} to {dates[-1]}; "
        f"choose with as_of="
    )


def _of_one_date(quotes: Rows, chosen: Cells, account: Account) -> Rows:
    numbers = quotes.contracts()
    if not np.isin(numbers[~chosen], numbers[chosen]).any():
        warn(
            f"{np.sum(~chosen):,} of {len(chosen):,} quotes are of other dates and are in "
            f".dropped, yet none is of a contract that was kept; if those dates are of last "
            f"trades, remove their column",
            UserWarning,
        )
    return account.without(quotes, ~chosen, "another date")


def _latest(quotes: Rows, until: np.datetime64, account: Account) -> Rows:
    """Of a contract that is quoted at several times, the last quote up to the time asked for."""
    times = pd.Series(quotes["as_of"])
    if times.nunique() < 2:
        return quotes
    numbers = quotes.contracts()
    if has_time(until) and (times.groupby(numbers).nunique() > 1).any():
        later = quotes["as_of"] > until
        if later.all():
            raise InputError(
                f"as_of must not be before the source's first quote, at {times.min()}, got {until}"
            )
        quotes = account.without(quotes, later, "another time")
        times, numbers = times[~later], numbers[~later]
    earlier = np.array(times < times.groupby(numbers).transform("max"))
    if "root" in quotes and earlier.any():  # of a stream of updates, also those in the same second
        earlier[~earlier] = pd.Series(numbers[~earlier]).duplicated(keep="last")
    return account.without(quotes, earlier, "another time")


def _stamps(quotes: Rows, layouts: list[Layout], asked: np.datetime64) -> tuple[Moment, Cells]:
    """Each row's time, and whether it is only that of a download, which may be on a weekend."""
    clocks = quotes.column("as_of", NO_DATE).astype("datetime64[s]")
    offsets = quotes.column("utc_offset", math.nan).copy()
    downloaded, tables = np.zeros(quotes.count, bool), quotes["table"]
    named = sheet_dates([layout.table for layout in layouts], layouts[0].dayfirst)
    covers = [layout for layout in layouts if not layout.table.header]
    for number in np.setdiff1d(tables, tables[~np.isnat(clocks)]):
        rows = tables == number
        part = quotes if rows.all() else quotes.take(rows)
        counted, headed = _date_from_years(part), _date_from_headings(part)
        hints = [day for day in (counted, headed, asked) if not np.isnat(day)]
        title = _title([layouts[number]], hints) or _title(covers, hints)
        if not np.isnat(counted):  # the source's own count of days or years says the most
            title = title if title and title.clock.astype("datetime64[D]") == counted else None
        elif np.isnat(headed) and (named[number] < part.expiry_dates()).all():
            headed = named[number]
        downloaded[rows] = title is not None or np.isnat(counted)
        clocks[rows], offsets[rows] = title or Moment(headed if np.isnat(counted) else counted)
    return Moment(clocks, offsets), downloaded


def _title(layouts: list[Layout], hints: list[np.datetime64]) -> Moment | None:
    """The quote time in these tables' titles. Where they leave a doubt, a hint may settle it."""

    def moments(dayfirst: bool | None) -> list[Moment]:
        orders = (dayfirst if each.dayfirst is None else each.dayfirst for each in layouts)
        titles = zip(layouts, orders, strict=True)
        return [m for each, order in titles for m in title_dates(each.table, order, expiry=False)]

    try:
        found = moments(None)
        found = [moment for moment in found if has_time(moment.clock)] or found
        if len(dates := np.unique([moment.clock.astype("datetime64[D]") for moment in found])) > 1:
            raise _several_dates(dates)
    except InputError:
        if not hints:
            raise
        found = [m for m in moments(False) + moments(True) if abs(m.clock - hints[0]) < _NEARBY]
    return found[0] if found else None


def _quote_time(clock: np.datetime64, venue: Venue, notes: list[str]) -> QuoteTime:
    to_close = venue.time_to_close(clock)
    if to_close:
        zone = f"{venue.zone} time" if venue.zone else "on the exchange's clock"
        notes.append(f"Expiries count from {clock.item():%H:%M}, {zone}; as_of= sets another time.")
    return QuoteTime(clock.astype("datetime64[D]"), to_close)


def _date_from_headings(quotes: Rows) -> np.datetime64:
    """The day from which most headings count the days to their expiry."""
    if "days_in_heading" not in quotes:
        return NO_DATE
    days, dates = quotes["days_in_heading"], quotes.expiry_dates()
    rows = (np.abs(days) < LONGEST_EXPIRY * DAYS_A_YEAR) & ~np.isnat(dates)
    starts, counts = np.unique(dates[rows] - days[rows].astype(int), return_counts=True)
    return starts[counts.argmax()] if rows.any() else NO_DATE


def _date_from_years(quotes: Rows) -> np.datetime64:
    """The day from which a source that has both dates and year fractions counts."""
    # Days come first, since years may count only the business days.
    counts = quotes.assign(expiry=math.nan) if "days" in quotes else quotes
    dates, years = quotes.expiry_dates(), counts.stated_years()
    rows = np.flatnonzero(~np.isnat(dates) & np.isfinite(years))
    if not rows.size:
        return NO_DATE
    nearest = rows[years[rows].argmin()]
    to_its_close = years[nearest]
    if not is_whole_days(to_its_close, ROUNDING):
        to_its_close += years_before_close(quotes, dates)[nearest]
    day = dates[nearest] - round(to_its_close * DAYS_A_YEAR)
    return day if agree(years[rows], years_between(day, dates[rows])) else NO_DATE


def agree(stated: Cells, counted: Cells) -> bool:
    """Whether two year fractions differ only by a day-count convention."""
    return bool((abs(stated - counted) <= 1.5 / DAYS_A_YEAR + 0.02 * abs(counted)).all())
