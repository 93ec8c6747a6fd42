"""A report's content, and its two forms: text for a terminal, and one self-contained web page."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Collection, Iterable, Sequence
from html import escape
from typing import NamedTuple

from fasthedge.reports.canvas import plotting

# Should any text ever slip through unescaped, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; line-height: 1.25; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 2px solid #1f77b4; }
h1, p { overflow-wrap: anywhere; }
p { margin: .4rem 0; }
dl { display: grid; gap: .8rem; margin: 1rem 0;
     grid-template-columns: repeat(auto-fit, minmax(min(15rem, 100%), 1fr)); }
dl div { padding: .7rem 1rem; background: #f1f4f8; border-left: 4px solid #1f77b4; }
dt { font-weight: 600; }
dd { margin: 0; color: #4a5565; }
dd b { display: block; font-size: 1.35rem; line-height: 1.35; color: #1c2430; }
.table { overflow-x: auto; margin: .8rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .8rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #1c2430; }
tbody tr:nth-child(even) { background: #f1f4f8; }
.text { text-align: left; }
.plots { display: grid; gap: 1rem; margin-top: 1rem;
         grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); }
img { width: 100%; }
@media print { .table, img { break-inside: avoid; } h2 { break-after: avoid; } }
"""


class Table(NamedTuple):
    """Cells already formatted. The columns named in `text` align left, and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text: Collection[str] = ()


class Figure(NamedTuple):
    """One answer: what it is, its value, and a few words on it."""

    label: str
    value: str
    remark: str


class Headline(NamedTuple):
    """The few figures that a reader came for."""

    figures: Sequence[Figure]


Block = str | Table | Headline


class Picture(NamedTuple):
    """What a plot shows, and a function that draws it when given `ax=`."""

    description: str
    draw: Callable[..., object]


class Section(NamedTuple):
    """A heading over paragraphs and tables, and the pictures that only a page can show."""

    title: str
    blocks: Sequence[Block]
    pictures: Sequence[Picture] = ()


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def as_text(section: Section) -> str:
    """A section for a terminal."""
    parts = [f"\n{printable(section.title)}\n{'-' * len(section.title)}"]
    for block in section.blocks:
        if isinstance(block, str):
            parts.append(printable(block))
        elif isinstance(block, Table):
            left = [name in block.text for name in block.header]
            parts.append(_aligned([block.header, *block.rows], left))
        else:
            parts.append(_aligned(block.figures, left=[True] * len(Figure._fields)))
    return "\n".join(parts).replace("\n\n\n", "\n\n").rstrip()


def _aligned(cells: Sequence[Sequence[str]], left: Sequence[bool]) -> str:
    """Rows in columns, with an empty line on either side."""
    rows = [[printable(cell) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [f"{'<' if flush else '>'}{n}" for flush, n in zip(left, widths, strict=True)]
    return "\n".join(["", *("  ".join(map(format, row, specs)).rstrip() for row in rows), ""])


def as_html(title: str, sections: Iterable[Section]) -> str:
    """A page that needs no other file, no script and no network."""
    body = [f"<h1>{_safe(title)}</h1>"]
    for section in sections:
        body.append(f"<h2>{_safe(section.title)}</h2>")
        body += map(_block, section.blocks)
        if section.pictures:
            body += ['<div class="plots">', *map(_image, section.pictures), "</div>"]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_safe(title)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    start = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>"]
    return "\n".join([*start, *body, "</body>", "</html>", ""])


def _safe(text: str) -> str:
    return escape(printable(text))


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_safe(block)}</p>"
    if isinstance(block, Table):
        return _table(block)
    cards = (
        f"<div><dt>{_safe(label)}</dt><dd><b>{_safe(value)}</b>{_safe(remark)}</dd></div>"
        for label, value, remark in block.figures
    )
    return f"<dl>{''.join(cards)}</dl>"


def _table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        opened = (f'<{tag} class="text">' if n in table.text else f"<{tag}>" for n in table.header)
        pairs = zip(opened, cells, strict=True)
        return f"<tr>{''.join(f'{start}{_safe(cell)}</{tag}>' for start, cell in pairs)}</tr>"

    head, rows = line("th", table.header), "\n".join(line("td", row) for row in table.rows)
    return f'<div class="table"><table><thead>{head}</thead><tbody>\n{rows}\n</tbody></table></div>'


def _image(picture: Picture) -> str:
    # A figure made without pyplot needs no display and leaves no state behind.
    figure = plotting("figure").Figure(figsize=(6.4, 4.2), layout="constrained")
    picture.draw(ax=figure.subplots())
    figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
    data = base64.b64encode(drawn.getvalue()).decode()
    return f'<img alt="{_safe(picture.description)}" src="data:image/svg+xml;base64,{data}">'
