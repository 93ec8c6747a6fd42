"""Files, workbooks and DataFrames as tables of raw cells. The one place that opens and decodes."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, repeat
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fasthedge.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 200_000_000
_TITLE_ROWS, _START = 100, 50_000  # how far to look for the header, in rows and characters
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is a prefix of it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Cells: TypeAlias = NDArray[Any]
Wanted: TypeAlias = Callable[[list[str]], list[int]]
"""Maps a row to the positions of its useful columns, or to nothing if it is not the header."""


class Table(NamedTuple):
    """The useful columns of one file or sheet. Without a header, all of it is `titles`."""

    name: str
    titles: list[list[Any]]
    header: list[str]
    columns: list[Cells]
    delimiter: str = ","


def read_tables(source: Any, wanted: Wanted, max_bytes: int) -> list[Table]:
    """A table for each file, sheet or DataFrame in `source`."""
    import pandas as pd

    single = isinstance(source, str | bytes | os.PathLike | pd.DataFrame) or hasattr(source, "read")
    tables = []
    for item in [source] if single or not isinstance(source, Iterable) else source:
        if isinstance(item, pd.DataFrame):
            found = [_from_frame(item, wanted)]
        else:
            name, content = _load(item, max_bytes)
            if content.startswith(b"PK\x03\x04"):
                found = _from_workbook(name, content, wanted, max_bytes)
            else:
                found = [_from_text(name, _decode(name, content), wanted)]
        if not any(table.header for table in found):
            start = [row for table in found for row in table.titles][:3]
            raise InputError(
                f"source must have a header row that names its columns, but none was recognised "
                f"in {found[0].name}, which starts {str(start)[:300]}; name them with columns="
            )
        tables += found
    if not tables:
        raise InputError(f"source must hold at least one file or DataFrame, got {source!r}")
    return tables


def _load(source: Any, max_bytes: int) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        name, content = str(getattr(source, "name", "the stream")), source.read(max_bytes + 1)
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            path = Path(name).expanduser()
            _check_size(name, path.stat().st_size, max_bytes)
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                content = file.read() if path.is_file() else file.read(max_bytes + 1)
        except OSError as error:
            raise InputError(
                f"source must be a readable file, got {name[:300]!r}: {error.strerror}"
            ) from error
    else:
        raise InputError(
            f"source must be a path, several paths or a DataFrame, got {reprlib.repr(source)}"
        )
    _check_size(name, len(content), max_bytes)
    if not content:
        raise InputError(f"source must hold a table, but {name} is empty")
    return name, content.encode() if isinstance(content, str) else content


def _check_size(name: str, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"source must be within the size limit of {max_bytes:,} bytes, but {name} has "
            f"{size:,}; split it, or raise max_bytes="
        )


def _decode(name: str, content: bytes) -> str:
    encoding = next((label for mark, label in _MARKS if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on ASCII, which is all that numbers and symbols use.
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if text.count("\0") > len(text) / 5 or len(_CONTROL.findall(text[:4000])) > 8:
        raise InputError(
            f"source must be delimited text or an .xlsx workbook, but {name} is neither; "
            f"unpack it, or save it as CSV"
        )
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _from_text(name: str, text: str, wanted: Wanted) -> Table:
    def rows(text: str, delimiter: str) -> Iterator[list[str]]:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def finds_header(delimiter: str) -> bool:
        start = islice(rows(text[:_START], delimiter), _TITLE_ROWS)
        return bool(_from_rows(name, start, wanted, "").header)

    try:
        delimiter = next(filter(finds_header, ",;\t| "), ",")
        plain = _from_plain_csv(name, text, wanted) if delimiter == "," else None
        return plain or _from_rows(name, rows(text, delimiter), wanted, delimiter)
    except csv.Error as error:
        raise InputError(f"source must be delimited text, but in {name}: {error}") from error


def _from_plain_csv(name: str, text: str, wanted: Wanted) -> Table | None:
    """pandas's parser, at three times the speed, if the body is a plain unquoted rectangle."""
    import pandas as pd

    start, top = io.StringIO(text[:_START], newline=""), []
    for row in islice(csv.reader(start, skipinitialspace=True), _TITLE_ROWS):
        top.append(row)
        if keep := wanted(row):
            break
    else:
        return None
    body, table = text[start.tell() :], _from_rows(name, iter(top), wanted, ",")
    if '"' in body:
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()), header=None, skipinitialspace=True, low_memory=False
        )
    except ValueError:
        return None
    firsts = map(str, frame[0].dropna().unique())
    if frame.shape[1] != len(row) or any(c == row[0] or _TOTAL.fullmatch(c) for c in firsts):
        return None
    return table._replace(columns=[np.asarray(frame[i].array) for i in keep])


def _from_workbook(name: str, content: bytes, wanted: Wanted, max_bytes: int) -> list[Table]:
    import zipfile
    import zlib

    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("reading a workbook needs: pip install '.[excel]'") from error
    try:
        # zipfile never unpacks more than a member declares, so the sum is a true bound.
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _check_size(f"{name}, unpacked,", unpacked, max_bytes)
        tables = []
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True):
            sheet.reset_dimensions()  # some writers record a wrong extent
            rows = sheet.iter_rows(values_only=True)
            tables.append(_from_rows(f"{name}, sheet {sheet.title}", rows, wanted, ""))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(f"source must be a sound .xlsx workbook, but {name}: {error}") from error
    return tables


def _from_frame(frame: pd.DataFrame, wanted: Wanted) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    if keep := wanted(header):
        columns = [frame.iloc[:, i].to_numpy() for i in keep]
        return Table("the DataFrame", [], [header[i] for i in keep], columns)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _from_rows("the DataFrame", iter([header, *cells]), wanted, "")


def _from_rows(name: str, rows: Iterator[Sequence[Any]], wanted: Wanted, delimiter: str) -> Table:
    titles: list[list[Any]] = []
    for row in islice(rows, _TITLE_ROWS):
        header = ["" if cell is None else str(cell).strip() for cell in row]
        if keep := wanted(header):
            break
        if titles and not all(header):  # a name that spans two header rows is in the upper one
            above = chain(titles[-1], repeat(None))
            header = [own or str(upper or "") for own, upper in zip(header, above, strict=False)]
            if keep := wanted(header):
                break
        titles.append(list(row))
    else:
        return Table(name, [row for row in titles if any(row)], [], [])
    pick = itemgetter(*keep, keep[0])  # the extra one makes it a tuple even for one column
    width, names = len(header), pick(row)
    body: list[Any] = []
    for line, row in enumerate(rows, start=len(titles) + 2):
        if len(row) < width:
            row = [*row, *[None] * (width - len(row))]
        elif delimiter and len(row) > width and any(map(str.strip, row[width:])):
            raise InputError(
                f"each row must fit the header's {width} columns, but line {line} of {name} has "
                f"{len(row)}; quote any value that holds a {delimiter!r}"
            )
        cells = pick(row)
        # Files that were joined repeat their header.
        if any(cells) and cells != names and not _TOTAL.fullmatch(str(row[0])):
            body += cells
    grid = np.fromiter(body, object, len(body)).reshape(-1, len(names))
    titles = [row for row in titles if any(row)]
    return Table(name, titles, [header[i] for i in keep], list(grid.T[:-1]), delimiter or ",")
