"""Contracts that are quoted more than once: a sign that the reader has missed a column."""

from __future__ import annotations

import numpy as np

from fasthedge._lazy import pd
from fasthedge.data.cells import sample, to_words
from fasthedge.data.dates import to_dates
from fasthedge.data.layouts.account import Account
from fasthedge.data.layouts.contents import Column
from fasthedge.data.rows import Rows
from fasthedge.errors import InputError, warn

_MANY = 0.1  # of the quotes: fewer repeats than this are stray rows, and not a second series


def check_repeats(quotes: Rows, missing: list[str], account: Account) -> None:
    """Refuse to merge several series, where the source's rows lack the `missing` meanings.

    `quotes` are two-sided. Without roots, other repeats are kept, with a warning.
    """
    frame = quotes.only("strike", "bid", "ask", "table", "row").to_frame()
    distinct = frame.assign(contract=quotes.contracts()).drop_duplicates(["contract", "bid", "ask"])
    repeated = distinct[distinct.duplicated("contract", keep=False)]
    if repeated.empty:
        return
    first = repeated[repeated["contract"] == repeated["contract"].iloc[0]]
    what = (
        f"{len(repeated) - repeated['contract'].nunique()} quotes share expiry, strike and kind "
        f"with another, such as the bids {first['bid'].iloc[0]:g} and {first['bid'].iloc[1]:g} at "
        f"strike {first['strike'].iloc[0]:g}"
    )
    tables = [account.layouts[i].table.name for i in first["table"].unique()]
    telling = _telling_columns(repeated, account) if len(tables) == 1 else []
    if not (len(tables) > 1 or any(map(holds_dates, telling))):
        missing = [meaning for meaning in missing if meaning != "as_of"]
    where = f"; they differ in {[column.name for column in telling[:5]]}" if telling else ""
    if len(tables) > 1:
        where = f"; they come from {tables[0]} and {tables[1]}, which can be read one at a time"
    has_roots = "root" in quotes
    if len(repeated) > _MANY * len(distinct) and missing:
        names = " or ".join(f"columns={{'{meaning}': ...}}" for meaning in missing)
    elif len(repeated) > 0.5 * len(distinct) and has_roots:
        names = "columns={'root': ...} or columns={'as_of': ...}"
    else:
        if not has_roots:
            advice = "name what tells them apart with columns={'root': ...}"
            warn(f"{what}, and are kept as separate contracts{where}; {advice}", UserWarning)
        return
    raise InputError(
        f"source must quote each contract once, but {what}{where}; name what tells them apart "
        f"with {names}{account.unused_columns()}"
    )


def _telling_columns(repeated: pd.DataFrame, account: Account) -> list[Column]:
    """The unused columns with few values that tell the repeats apart, the fewest first."""
    rows = repeated[repeated["table"] == repeated["table"].iloc[0]]
    found = []
    for column in account.layouts[rows["table"].iloc[0]].unused:
        marked = rows[["contract"]].assign(mark=to_words(column.cells[rows["row"].to_numpy()]))
        if (count := marked["mark"].nunique()) <= len(rows) / 2 and not marked.duplicated().any():
            found.append((count, column))
    return [column for _, column in sorted(found, key=lambda pair: pair[0])]


def holds_dates(column: Column) -> bool:
    """Whether a column's cells are dates. Numbers count only if they are written as YYYYMMDD."""
    texts = to_words(sample(column.cells))
    texts = texts[texts != ""]
    written = [not text.replace(".", "", 1).isdigit() or len(text) == 8 for text in texts]
    return bool(texts.size and all(written) and not np.isnat(to_dates(texts, False)).any())
