"""Opening a source, unpacking it within a limit, and telling its format by its first bytes."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import reprlib
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from fasthedge._lazy import pd
from fasthedge.data.sources.table import IsHeader, SourceTable, from_frame
from fasthedge.data.sources.text import decode, from_text
from fasthedge.data.sources.workbook import from_workbook, is_workbook
from fasthedge.errors import InputError

MAX_BYTES = 200_000_000
_MOST_LAYERS = 3  # of archives within archives
_CHUNK = 1 << 20
_PARQUET_ROWS = 1024  # decoded at a time, since one repeated text can stand for any number of bytes
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_ARCHIVE_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(r'(?:\s*(?://|```).*\n)?\s*(\{\s*["}]|\[\s*[\[{\]])')
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^./]|$)")


def read_tables(
    source: Any,
    is_header: IsHeader,
    max_bytes: int,
    records: Callable[[Any], list[dict[str, Any]]] | None = None,
    as_written: bool = False,
) -> list[SourceTable]:
    """A table for each file, sheet or DataFrame in `source`.

    `records` finds the rows in parsed JSON. Without it, JSON is not accepted. With `as_written`,
    a text file's cells all stay text, and its table has `lines`.
    """
    kinds = str | bytes | os.PathLike | pd.DataFrame | Mapping
    single = (
        isinstance(source, kinds) or hasattr(source, "read") or not isinstance(source, Iterable)
    )
    items = [source] if single else list(source)
    if not single and items and all(isinstance(item, Mapping) for item in items):
        items = [{"rows": items}]
    tables = []
    for item in items:
        reader = _Reader(is_header, max_bytes, records, as_written)
        if isinstance(item, pd.DataFrame):
            found = [from_frame("the DataFrame", item, is_header)]
        elif isinstance(item, Mapping):
            found = [reader.document("the dict", item)]
        else:
            found = reader.file(*_load(item, max_bytes))
        if not any(table.header for table in found):
            start = [row for table in found for row in table.titles][:3]
            skipped = "".join(f" ({t.name} was skipped: {t.skipped})" for t in found if t.skipped)
            raise InputError(
                f"source must have a header row that names its columns, but none was recognised "
                f"in {found[0].name}, which starts {str(start)[:300]}{skipped[:600]}; name them "
                f"with columns="
            )
        tables += found
    if not tables:
        raise InputError(f"source must hold at least one file or DataFrame, got {source!r}")
    return tables


def _load(source: Any, max_bytes: int) -> tuple[str, bytes]:
    if not hasattr(source, "read") and not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source must be a path, several paths or a DataFrame, got {reprlib.repr(source)}"
        )
    name = str(getattr(source, "name", "the stream") if hasattr(source, "read") else source)
    try:
        if hasattr(source, "read"):
            return name, _read(name, source, max_bytes)
        path = Path(source).expanduser()
        _check_size(name, path.stat().st_size, max_bytes)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            return name, file.read() if path.is_file() else _read(name, file, max_bytes)
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"source must be a readable file, got {name[:300]!r}: {cause}") from error


def _read(name: str, stream: Any, max_bytes: int, used: int = 0) -> bytes:
    """All of a stream, stopping as soon as it and the bytes `used` pass the limit."""
    chunks = []
    while chunk := stream.read(min(_CHUNK, max_bytes + 1)):
        chunks.append(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        used += len(chunks[-1])
        _check_size(name, used, max_bytes, "at least ")
    return b"".join(chunks)


def _check_size(name: str, size: int, max_bytes: int, about: str = "") -> None:
    if size > max_bytes:
        raise InputError(
            f"source must be within the size limit of {max_bytes:,} bytes, but {name} has "
            f"{about}{size:,}; split it, or raise max_bytes="
        )


class _Reader:
    """Reads one file. All that it unpacks to, in every layer and member, shares the one limit."""

    def __init__(self, is_header: IsHeader, max_bytes: int, records: Any, as_written: bool) -> None:
        self._is_header, self._max_bytes, self._records = is_header, max_bytes, records
        self._unpacked, self._has_members, self._as_written = 0, False, as_written

    def file(self, name: str, content: bytes, layer: int = 0) -> list[SourceTable]:
        if not content:
            raise InputError(f"source must hold a table, but {name} is empty")
        if layer > _MOST_LAYERS:
            raise InputError(
                f"source must nest at most {_MOST_LAYERS} archives, but {name} has more"
            )
        opener = next((f for mark, f in _COMPRESSED.items() if content.startswith(mark)), None)
        if opener or content.startswith(b"PK\x03\x04"):
            try:
                if opener is None:
                    return self._zip(name, content, layer)
                stream = opener(io.BytesIO(content))
                inner = _read(f"{name}, unpacked,", stream, self._max_bytes, self._unpacked)
            except InputError:
                raise
            except (*_ARCHIVE_FAULTS, ValueError) as error:
                kind = "compressed file" if opener else ".xlsx workbook or zip file"
                raise InputError(f"source must be a sound {kind}, but {name}: {error}") from error
            self._unpacked += len(inner)
            return self.file(name, inner, layer + 1)
        if content.startswith(b"PAR1"):
            return [self._parquet(name, content)]
        if content.startswith(_OLD_OFFICE):
            raise InputError(
                f"source must be an .xlsx workbook, but {name} is an old .xls one or has a "
                f"password; save it as .xlsx without one, or as CSV"
            )
        text = decode(name, content)
        if _JSON.match(text):
            return [self.document(name, _parsed(name, text), optional=self._has_members)]
        return [from_text(name, text, self._is_header, self._as_written)]

    def _spend(self, name: str, size: int) -> None:
        self._unpacked += size
        _check_size(f"{name}, unpacked,", self._unpacked, self._max_bytes, "at least ")

    def _zip(self, name: str, content: bytes, layer: int) -> list[SourceTable]:
        archive = zipfile.ZipFile(io.BytesIO(content))
        # zipfile never returns more than a member declares, so the sum is a true bound.
        self._spend(name, sum(member.file_size for member in archive.infolist()))
        if is_workbook(archive):
            return from_workbook(name, content, archive, self._is_header)
        members = [m for m in archive.infolist() if not _SYSTEM_FILE.search(m.filename)]
        if not members:
            raise InputError(f"source must hold a table, but {name} is empty")
        tables = []
        self._has_members |= len(members) > 1
        for member in members:
            title = f"{name}/{member.filename}"
            if len(members) > 1 and (not member.file_size or title.endswith((".pdf", ".png"))):
                tables.append(SourceTable(title, [], [], [], skipped="it is not a table"))
                continue
            with archive.open(member) as stream:
                tables += self.file(title, _read(title, stream, self._max_bytes), layer + 1)
        return tables

    def _parquet(self, name: str, content: bytes) -> SourceTable:
        try:
            import pyarrow as arrow
            from pyarrow.parquet import ParquetFile
        except ImportError as error:
            raise ImportError("reading Parquet needs: pip install '.[parquet]'") from error
        try:
            file, batches = ParquetFile(io.BytesIO(content)), []
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            stored = sum(group.total_byte_size for group in groups)
            _check_size(f"{name}, unpacked,", stored, self._max_bytes, "at least ")
            for batch in file.iter_batches(_PARQUET_ROWS, use_threads=False):
                self._spend(name, batch.nbytes)
                batches.append(batch)
            frame = arrow.Table.from_batches(batches, file.schema_arrow).to_pandas()
        except (InputError, MemoryError):
            raise
        except Exception as error:  # damaged metadata fails in pandas in many ways
            raise InputError(f"source must be a sound Parquet file, but {name}: {error}") from error
        return from_frame(name, frame, self._is_header)

    def document(self, name: str, parsed: Any, *, optional: bool = False) -> SourceTable:
        if self._records is None:
            raise InputError(f"source must be delimited text or a workbook, but {name} is JSON")
        rows = self._records(parsed)
        if not rows and optional:
            return SourceTable(name, [], [], [], skipped="no quotes were recognised in it")
        if not rows:
            raise InputError(
                f"source must hold objects with a strike or an option's symbol, and a bid and an "
                f"ask or a price, but none was recognised in {name}, which starts "
                f"{_OUTLINE.repr(parsed)[:400]}; name their fields with columns="
            )
        return from_frame(name, pd.DataFrame(rows, dtype=object), self._is_header)


_OUTLINE = reprlib.Repr()
_OUTLINE.maxdict, _OUTLINE.maxlist = 12, 1


def _parsed(name: str, text: str) -> Any:
    """One JSON document, or a list of those that follow each other line by line."""
    decoder, documents, position = json.JSONDecoder(parse_int=float), [], 0
    gap = re.compile(r"\s*")
    try:
        while (position := gap.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except RecursionError:
        raise InputError(f"source must not nest as deeply as the JSON in {name} does") from None
    except ValueError as error:
        raise InputError(f"source must be sound JSON, but in {name}: {error}") from None
    return documents[0] if len(documents) == 1 else documents
