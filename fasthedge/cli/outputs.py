"""A command's results: printed as they come, timed by stage, and written all together."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fasthedge import storage
from fasthedge._files import writable, write_together
from fasthedge._lazy import pd
from fasthedge.cli.arguments import flag_for, given_flags
from fasthedge.errors import InputError
from fasthedge.reports.canvas import plotting
from fasthedge.reports.page import Section, as_html, as_text, printable

_KINDS = ("csv", "json", "html", "save", "save_plan")
_FORMULA_STARTS = ("=", "+", "-", "@")


def add_to(parser: argparse.ArgumentParser, table: str, objects: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output", "All of these are written, or none.")
    add = group.add_argument
    add("--csv", metavar="FILE", help=table)
    add("--json", metavar="FILE", help="every result")
    add("--html", metavar="FILE", help="a report with plots, in one file; needs the plot extra")
    add("--save", metavar="FILE", help=f"{objects}, for fasthedge.load or a later command")
    return group


def output_paths(arguments: argparse.Namespace, inputs: Sequence[str | None]) -> dict[str, Path]:
    """By kind. Raises if one cannot be written, or would replace an input or another output."""
    paths, taken = {}, {_identity(path): "an input" for path in inputs if path}
    for kind, given in given_flags(arguments, *_KINDS).items():
        flag = flag_for(kind)
        paths[kind] = writable(flag, given)
        if (other := taken.setdefault(_identity(given), flag)) != flag:
            raise InputError(f"{flag} must not be the same file as {other}, got '{given}'")
    return paths


class Outputs:
    """Making one checks the output paths, so that a long run cannot end with nowhere to write.

    Attributes:
        facts: the content of the JSON file.
        seconds: the time of each stage.
    """

    def __init__(self, arguments: argparse.Namespace, inputs: Sequence[str | None]) -> None:
        self.paths = output_paths(arguments, inputs)
        if "html" in self.paths:
            try:
                plotting("figure")
            except ImportError as error:
                raise InputError(f"--html cannot be written: {error}") from error
        self.facts: dict[str, Any] = {}
        self._sections: list[Section] = []
        self.seconds: dict[str, float] = {}
        self._warnings: list[str] = []

    @contextmanager
    def stage(self, name: str | None = None) -> Iterator[None]:
        """Time some work if it is named, and keep its warnings for the files too."""
        start, show = time.perf_counter(), warnings.showwarning

        def keep(message: Any, *rest: Any) -> None:
            if str(message) not in self._warnings:
                self._warnings.append(str(message))
                show(message, *rest)

        with warnings.catch_warnings():
            warnings.showwarning = keep  # type: ignore[assignment]
            yield
        if name is not None:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def show(self, section: Section) -> None:
        """Print a section, and keep it for the report."""
        self._sections.append(section)
        _print(as_text(section))

    def finish(
        self, title: str, table: pd.DataFrame, objects: dict[str, object], plan: object = None
    ) -> None:
        """Write the files that were asked for, and print the times."""
        texts = {}
        if "html" in self.paths:
            with self.stage("report"):
                texts["html"] = as_html(title, self._page())
        if "json" in self.paths:
            described = storage.document(objects)["object"]["items"]
            head = {"format": "fasthedge-report", "version": 1, "title": title}
            tail = {"warnings": self._warnings, "seconds": self.seconds}
            content = _without_nan(head | self.facts | described | tail)
            texts["json"] = json.dumps(content, indent=2, allow_nan=False) + "\n"
        if "csv" in self.paths:
            texts["csv"] = _as_csv(table)
        if "save" in self.paths:
            texts["save"] = storage.encoded(objects).decode()
        if "save_plan" in self.paths:
            texts["save_plan"] = storage.encoded(plan).decode()
        write_together({self.paths[kind]: text.encode() for kind, text in texts.items()})
        _print(as_text(self._times()))
        for path in self.paths.values():
            _print(f"Wrote {printable(path)}")

    def _page(self) -> Iterator[Section]:
        # Lazily, since drawing the earlier sections' plots may add a warning.
        yield from self._sections
        if self._warnings:
            yield Section("Warnings", self._warnings)
        yield self._times()

    def _times(self) -> Section:
        stages = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in self.seconds.items())
        return Section("Time", [stages])


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """A table's rows for the JSON output."""
    dates = {name: table[name].dt.strftime("%Y-%m-%d") for name in table.select_dtypes("datetime")}
    return table.assign(**dates).to_dict("records")  # type: ignore[arg-type]


def cash(amount: float, scale: float) -> str:
    """An amount, with the decimals that give four figures to one of size `scale`."""
    decimals = min(max(3 - math.floor(math.log10(abs(scale) or 1.0)), 0), 12)
    return f"{amount:z,.{decimals}f}"


def rounded(amount: float, precision: float) -> str:
    """An amount, to the largest power of ten within `precision`."""
    decimals = min(-math.floor(math.log10(precision or 1.0)), 12)
    return f"{round(amount, decimals):z,.{max(decimals, 0)}f}"


def in_years(time: float) -> str:
    """A time, with its unit."""
    return f"{time:.3g} years" if f"{time:.3g}" != "1" else "1 year"


def _identity(path: str) -> object:
    try:
        status = os.stat(os.path.expanduser(path))
    except (OSError, ValueError):
        return os.path.realpath(os.path.expanduser(path))
    return status.st_dev, status.st_ino


def _as_csv(table: pd.DataFrame) -> str:
    words = {str(name): table[name].map(_inert) for name in table if table[name].dtype.kind == "O"}
    return table.assign(**words).to_csv(
        index=False, lineterminator="\n", float_format="{:z.15g}".format
    )


def _inert(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts as a formula does, even in quotes."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _without_nan(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_nan(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_without_nan(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def _print(text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
