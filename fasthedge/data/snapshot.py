"""Narrowing a source to one underlying on one date, and putting its expiries in years."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from fasthedge._checks import POSITIVE, number
from fasthedge.data.dates import DAYS_A_YEAR, NO_DATE, date_argument, years_between
from fasthedge.data.layout import Layout
from fasthedge.data.tables import Cells
from fasthedge.data.titles import title_dates
from fasthedge.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_EXPIRY = 100


def one_underlying(frame: pd.DataFrame, underlying: str | None) -> pd.DataFrame:
    """The rows of the underlying asked for, or of the only one."""
    column = "underlying" if "underlying" in frame else "root"
    names = sorted(set(frame[column].dropna().unique()) - {""}) if column in frame else []
    if underlying is not None:
        if str(underlying).upper() not in names:
            raise InputError(f"underlying must be one of {names[:20]}, got {underlying!r}")
        return frame[frame[column] == str(underlying).upper()]
    # Roots of one underlying extend each other, as SPXW does SPX.
    unrelated = "symbol" in frame and len({name[:3] for name in names if name.isalpha()}) > 1
    if len(names) > 1 and (column == "underlying" or unrelated):
        raise InputError(
            f"source must hold one underlying, got {names[:20]}; choose with underlying="
        )
    return frame


def one_date(
    frame: pd.DataFrame, layouts: list[Layout], as_of: Any, notes: list[str]
) -> tuple[pd.DataFrame, np.datetime64]:
    """The rows of one quote date, and that date: NaT if nothing gives it."""
    column = _dates(frame, "as_of")
    dates = np.unique(column[~np.isnat(column)])
    if as_of is not None:
        day = date_argument("as_of", as_of, layouts[0].dayfirst)
        if len(dates) <= 1:
            return frame, day
        if day not in dates:
            raise InputError(
                f"as_of must be one of the source's {len(dates)} dates, from {dates[0]} to "
                f"{dates[-1]}, got {as_of!r}"
            )
        return frame[column == day], day
    if not len(dates):
        if not np.isnat(day := _date_from_years(frame)):
            return frame, day
        titles = (title_dates(each.table, each.dayfirst, expiry=False) for each in layouts)
        dates = np.array(sorted(set().union(*titles)), "datetime64[D]")
        if len(dates) == 1 and not np.is_busday(dates[0]):
            friday = np.busday_offset(dates[0], 0, roll="backward")
            notes.append(f"The title's date, {dates[0]}, is a weekend: the quotes are Friday's.")
            return frame, friday
    if len(dates) > 1:
        raise InputError(
            f"source must hold one quote date, got {len(dates)} from {dates[0]} to {dates[-1]}; "
            f"choose with as_of="
        )
    return frame, dates[0] if len(dates) else NO_DATE


def _date_from_years(frame: pd.DataFrame) -> np.datetime64:
    """The day from which a source that has both dates and year fractions counts."""
    dates, years = _dates(frame, "expiry_date"), _years(frame)
    rows = np.flatnonzero(~np.isnat(dates) & (abs(years) < _LONGEST_EXPIRY))
    if not rows.size:
        return NO_DATE
    nearest = rows[years[rows].argmin()]
    day = dates[nearest] - round(years[nearest] * DAYS_A_YEAR)
    return day if _agree(years[rows], years_between(day, dates[rows])) else NO_DATE


def with_expiries(
    frame: pd.DataFrame, layouts: list[Layout], expiry: Any, as_of: np.datetime64
) -> pd.DataFrame:
    """The quotes with `expiry` in years. A given expiry fills in for the source's, or selects."""
    dates, years = _dates(frame, "expiry_date"), _years(frame)
    unnamed = np.isnat(dates) & np.isnan(years)
    if unnamed.all() and expiry is None:
        titles = (title_dates(each.table, each.dayfirst, expiry=True) for each in layouts)
        if len(named := set().union(*titles)) != 1:
            raise InputError("the source does not name its expiry; pass expiry=, a date or years")
        expiry = named.pop()
    in_years = isinstance(expiry, Real) and not float(expiry) > _LONGEST_EXPIRY
    if in_years:
        expiry = number("expiry", expiry, POSITIVE)
        years = np.where(unnamed, expiry, years)
    elif expiry is not None:
        expiry = date_argument("expiry", expiry, layouts[0].dayfirst)
        dates = np.where(unnamed, expiry, dates)
    dated = ~np.isnat(dates)
    if dated.any():
        if np.isnat(as_of):
            raise InputError(
                "the source has expiry dates but no quote date to count from; pass as_of="
            )
        counted = years_between(as_of, dates)
        # The source's own fractions know the time of day, and its vols were implied with them.
        if "expiry" not in frame or not _agree(years[dated], counted[dated]):
            years = np.where(dated, counted, years)
        frame = frame.assign(expiry_date=dates)
    else:
        frame = frame.drop(columns="expiry_date", errors="ignore")
    frame = frame.assign(expiry=years)
    if expiry is None:
        return frame
    chosen = abs(years - expiry) <= 0.5 / DAYS_A_YEAR if in_years else dates == expiry
    if not chosen.any():
        raise InputError(f"expiry must be one that the source lists, or left out, got {expiry}")
    return frame[chosen]


def _agree(stated: Cells, counted: Cells) -> bool:
    """Whether two year fractions differ only by a day-count convention."""
    return bool((abs(stated - counted) <= 1.5 / DAYS_A_YEAR + 0.02 * abs(counted)).all())


def _dates(frame: pd.DataFrame, name: str) -> Cells:
    if name not in frame:
        return np.full(len(frame), NO_DATE)
    return frame[name].to_numpy().astype("datetime64[D]")


def _years(frame: pd.DataFrame) -> Cells:
    name = "expiry" if "expiry" in frame else "days"
    return frame[name].to_numpy() if name in frame else np.full(len(frame), math.nan)
