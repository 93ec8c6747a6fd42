"""What a root says of its contracts: where they trade, when they settle, and their exercise."""

import re
from typing import NamedTuple

import numpy as np

from fasthedge._lazy import pd
from fasthedge.data.cells import Cells, map_distinct
from fasthedge.data.dates import DAYS_A_YEAR
from fasthedge.data.moments import Moment, has_time
from fasthedge.data.rows import Rows

HOUR = 1.0 / (24.0 * DAYS_A_YEAR)
"""In years."""
SESSION = 6.5 * HOUR  # from New York's opening prices at 9:30 to its close at 16:00

# Cash-settled US index options, by index: the roots settled on opening prices, and on closing ones.
_US_INDICES = {
    "SPX": ("SPX", "SPXW SPXQ SPXPM"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "VIX": ("VIX VIXW", ""),
    "DJX": ("DJX", "DJXW"),
    "XSP": ("XSPAM", "XSP"),
    "MNX": ("MNX", ""),
    "RUI": ("RUI", ""),
    "RLG": ("RLG", ""),
    "RLV": ("RLV", ""),
    "BVZ": ("BVZ", ""),
    "SOX": ("SOX", ""),
    "OSX": ("OSX", ""),
    "HGX": ("HGX", ""),
    "XND": ("", "XND"),
    "NQX": ("", "NQX"),
    "MRUT": ("", "MRUT"),
    "XEO": ("", "XEO"),
    "NANOS": ("", "NANOS"),
    "SPESG": ("", "SPESG"),
    "MXEA": ("", "MXEA"),
    "MXEF": ("", "MXEF"),
}
# Other underlyings that a plain ticker names, and whose options are European.
_OTHER_INDICES = re.compile(
    "SPES|SP|DJIA?|DAX|GDAXI|ODAX|OESX|ESTX|STOXX|SMI|OSMI|CAC|FCHI|AEX|UKX|FTSE|IBEX|MIB|OMX|OMXS|"
    "WIG|NKY|TOPIX|TPX|HSI|HSCEI|HHI|MHI|KOSPI|TXO|TAIEX|XJO|IBOV|IBX|SXO|XAU|XAG|BKX|UTY|CBTX|MBTX"
)
_MORNING_ROOTS = {root for morning, _ in _US_INDICES.values() for root in morning.split()}
_INDEX_OF_ROOT = {
    root: index for index, roots in _US_INDICES.items() for root in " ".join(roots).split()
}
# How a column of settlement times says "morning".
_MORNING_WORDS = {"AM", "A", "A.M", "1", "1.0", "TRUE", "OPEN", "MORNING"}
_INDIAN_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX", "BANKEX"}
_COINS = {"BTC", "ETH", "SOL", "XRP", "BNB"}
_US_UTC_OFFSETS = (-8.0, -4.0)


class Venue(NamedTuple):
    """A time zone (None if unknown), and the hour there at which options settle.

    Quotes stamped later are the close's, unless the venue trades `around_the_clock`.
    """

    zone: str | None = None
    close: float = 16.0
    around_the_clock: bool = False

    def local(self, moment: Moment) -> Cells:
        """The venue's own clock. A time without a zone is taken to be on it already."""
        clock, offset = np.atleast_1d(moment.clock).copy(), np.atleast_1d(moment.utc_offset)
        zoned = np.isfinite(offset) & has_time(clock)
        if self.zone is None:
            # UTC says nothing of how far off an unknown venue's close is.
            return np.where(offset == 0.0, clock.astype("datetime64[D]"), clock)
        if zoned.any():
            utc = clock[zoned] - (3600 * offset[zoned]).astype("timedelta64[s]")
            there = pd.DatetimeIndex(utc, tz="UTC").tz_convert(self.zone).tz_localize(None)
            clock[zoned] = there.to_numpy()
        return clock

    def time_to_close(self, clock: np.datetime64) -> float:
        """In years, from a local time; 0 from a bare date."""
        if not has_time(clock):
            return 0.0
        hours = self.close - (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "h")
        return float(hours if self.around_the_clock else max(hours, 0.0)) * HOUR


NEW_YORK = Venue("America/New_York")


def underlying_of(name: str) -> str:
    """The ticker behind a root or a vendor's name: SPX for SPXW or ^SPX, and XYZ for XYZ1."""
    name = name.lstrip("^$._").removeprefix("I:").removesuffix(".X")
    return _INDEX_OF_ROOT.get(name) or re.sub(r"^([A-Z]{1,5})\d$", r"\1", name)


def evening_root(root: str) -> str:
    """The root of an index's weekly options. Other underlyings have only the one."""
    return (_US_INDICES.get(root, ("", ""))[1].split() or [root])[0]


def exercise_of(name: str, market: str) -> str | None:
    """The style of the options on a ticker or root, in the market that their symbols show."""
    ticker = underlying_of(name)
    if ticker == "OEX":  # the one American index
        return "american"
    if (
        ticker in _US_INDICES
        or market in ("index", "coin")
        or name.startswith(("^", "$", ".", "I:"))
    ):
        return "european"
    if market != "US" and (ticker in _INDIAN_INDICES | _COINS or _OTHER_INDICES.fullmatch(ticker)):
        return "european"
    return "american" if market or re.fullmatch("[A-Z]{1,5}([./][A-Z])?", ticker) else None


def venue_of(tickers: set[str], market: str, utc_offset: float) -> Venue:
    """From the tickers, the market that the symbols show, or else the zone of the quotes' time."""
    if tickers & _INDIAN_INDICES:
        return Venue("Asia/Kolkata", 15.5)
    if market == "coin" or (market != "US" and tickers & _COINS):
        return Venue("UTC", 8.0, around_the_clock=True)
    in_us_zone = _US_UTC_OFFSETS[0] <= utc_offset <= _US_UTC_OFFSETS[1]
    return NEW_YORK if market == "US" or in_us_zone or tickers & set(_US_INDICES) else Venue()


def settles_in_the_morning(quotes: Rows) -> Cells:
    """By a column that says so, or else by the root."""
    morning = map_distinct(quotes.column("root"), _MORNING_ROOTS.__contains__, False, bool)
    if "settlement" in quotes:
        words = quotes["settlement"]
        stated = map_distinct(words, lambda word: word != "", False, bool)
        morning[stated] = map_distinct(words[stated], _MORNING_WORDS.__contains__, False, bool)
    return morning


def years_before_close(quotes: Rows, dates: Cells) -> Cells:
    """How long before the close of its expiry date each contract settles.

    Until 2015, US monthly options were dated the Saturday after the Friday on which they settled.
    """
    saturday = np.is_busday(dates, weekmask="Sat")
    return np.where(settles_in_the_morning(quotes), SESSION + saturday / DAYS_A_YEAR, 0.0)
