"""One table, drawn as text or as HTML."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

Cell = str | int | float | None


class Table(NamedTuple):
    """A heading that starts with ``<`` marks a column of words, which is aligned left."""

    title: str
    note: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def text(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        sides = ["<" if heading.startswith("<") else ">" for heading in self.headings]
        layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
        lines.insert(1, ["-" * width for width in widths])
        body = [layout.format(*line).rstrip() for line in lines]
        return "\n".join([self.title, *body, *textwrap.wrap(self.note, 100)])

    def html(self) -> str:
        headings, *lines = self._lines()
        body = "\n".join(self._html_line("td", line) for line in lines)
        return (
            f"<h2>{escape(self.title)}</h2>\n<p>{escape(self.note)}</p>\n"
            f'<div class="scroll"><table>\n<thead>{self._html_line("th", headings)}</thead>\n'
            f"<tbody>\n{body}\n</tbody></table></div>"
        )

    def _lines(self) -> list[list[str]]:
        headings = [heading.removeprefix("<") for heading in self.headings]
        return [headings, *([_show(cell) for cell in row] for row in self.rows)]

    def _html_line(self, tag: str, line: list[str]) -> str:
        kinds = [' class="words"' if heading.startswith("<") else "" for heading in self.headings]
        cells = (f"<{tag}{kind}>{escape(x)}</{tag}>" for kind, x in zip(kinds, line, strict=True))
        return f"<tr>{''.join(cells)}</tr>"


def _show(cell: Cell) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:.3g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(cell))
