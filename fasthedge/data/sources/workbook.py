"""The sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fasthedge.data.cells import UNCALCULATED, Percentage
from fasthedge.data.sources.table import IsHeader, SourceTable, from_rows
from fasthedge.errors import InputError

_STRICT = b"purl.oclc.org/ooxml"
_FORMULA_WITHOUT_VALUE = re.compile(rb"(</f>|<f\b[^>]*/>)\s*(<v\s*/>|<v></v>)?\s*</c>")
_SHOWS_PERCENT = re.compile(r'(?:[^"\\%]|"[^"]*"|\\.)*%')  # a sign in quotes is only a label


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(member.startswith("xl/") or member == "mimetype" for member in archive.namelist())


def from_workbook(
    name: str, content: bytes, archive: zipfile.ZipFile, is_header: IsHeader
) -> list[SourceTable]:
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("reading a workbook needs: pip install '.[excel]'") from error

    def sheets(*, values: bool) -> list[Any]:
        return openpyxl.load_workbook(io.BytesIO(content), True, data_only=values).worksheets

    tables = []
    try:
        _require_ordinary(name, archive)
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            found = sheets(values=True)
            uncalculated = any(map(_FORMULA_WITHOUT_VALUE.search, parts))
            written = sheets(values=False) if uncalculated else [None] * len(found)
            for sheet, formulas in zip(found, written, strict=True):
                title = f"{name}, sheet {sheet.title}"
                table = SourceTable(title, [], [], [], skipped="it is hidden")
                if sheet.sheet_state == "visible":
                    table = from_rows(title, _rows(sheet, formulas), is_header, "")
                tables.append(table._replace(sheet=sheet.title))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no class of its own for a damaged file
        raise InputError(f"source must be a sound .xlsx workbook, but {name}: {error}") from error
    if not tables:
        raise InputError(f"source must be a workbook with a sheet, but {name} has none")
    return tables


def _require_ordinary(name: str, archive: zipfile.ZipFile) -> None:
    members, kind = archive.namelist(), ""
    if "mimetype" in members:
        kind = "an OpenDocument file"
    elif "xl/workbook.bin" in members:
        kind = "a binary (.xlsb) workbook"
    elif _STRICT in archive.read("xl/workbook.xml"):
        kind = "a Strict Open XML workbook"
    if kind:
        raise InputError(
            f"source must be an ordinary .xlsx workbook, but {name} is {kind}; save it as "
            f"'Excel Workbook' or as CSV"
        )


def _rows(sheet: Any, formulas: Any) -> Iterator[list[Any]]:
    """The values as shown. `formulas` is the same sheet as it was typed, or None."""
    sheet.reset_dimensions()  # some writers record a wrong extent
    rows = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
    if formulas is None:
        return rows
    formulas.reset_dimensions()
    return (
        [
            UNCALCULATED if value is None and typed.data_type == "f" else value
            for value, typed in zip(row, written, strict=True)
        ]
        for row, written in zip(rows, formulas.iter_rows(), strict=True)
    )


def _shown(cell: Any) -> Any:
    if type(cell.value) in (int, float) and _SHOWS_PERCENT.match(cell.number_format):
        return Percentage(cell.value)
    return cell.value
