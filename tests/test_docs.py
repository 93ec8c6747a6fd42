"""Runs the examples in the manual and in the docstrings."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import fasthedge as fh

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    return [code for skipped, code in BLOCK.findall(page.read_text("utf-8")) if not skipped]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec", dont_inherit=True), names)
    assert names["fh"] is fh


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_is_documented():
    index = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in (fh, fh.hedges, fh.data, fh.plot):
        for name in module.__all__:
            assert re.search(rf"`(\w+\.)?{name}\b", index), name
            assert getattr(module, name).__doc__, name


def test_docstring_examples():
    names = [found.name for found in pkgutil.walk_packages(fh.__path__, "fasthedge.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0
