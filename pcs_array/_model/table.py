"""A short table, as text and as HTML."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

SHOWN_ROWS = 20
_WIDTH = 100
# No colours, so that the page's theme holds. Notebooks would centre the tables under the title.
_TABLE = '<table style="margin:0.4em 0;border-collapse:collapse">'
_CELL = "padding:0.2em 0.6em;vertical-align:top"
_LONGEST_WORD = 24


def number(value: float) -> str:
    return f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Summary:
    """A title, some facts and a table."""

    title: str
    facts: list[tuple[str, str]]
    header: tuple[str, ...]
    rows: Sequence[tuple[Any, ...]]
    total: int | None = None
    """The number of rows, if `rows` holds only the first."""
    numeric: tuple[int, ...] = (1,)
    counts: Sequence[int] | None = None
    """How many items each row stands for, if not one."""

    def _shown(self, most: int | None) -> tuple[list[tuple[str, ...]], str]:
        """Return the first rows as text, and a footer that counts the rest."""
        rows = [tuple(map(_one_line, row)) for row in self.rows[:most]]
        if self.counts is None:
            hidden = (self.total or len(self.rows)) - len(rows)
        else:
            hidden = sum(self.counts[len(rows) :])
        footer = f"... and {hidden} more" if hidden else ""
        return rows, footer

    def text(self, most: int | None = SHOWN_ROWS) -> str:
        rows, footer = self._shown(most)
        lines = [self.title, *self._fact_lines()]
        if rows:
            lines += ["", *self._table_lines(rows)]
        if footer:
            lines.append(f"  {footer}")
        return "\n".join(lines)

    def _fact_lines(self) -> list[str]:
        indent = max(len(label) for label, _ in self.facts)
        lines = []
        for label, fact in self.facts:
            lead = f"  {label:<{indent}}  "
            lines += textwrap.wrap(
                _one_line(fact), _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)
            )
        return lines

    def _table_lines(self, rows: list[tuple[str, ...]]) -> list[str]:
        table = [self.header, *rows]
        widths = _fitting_widths(table)
        lines = []
        for row in table:
            line = ""
            for place, (cell, width) in enumerate(zip(row, widths, strict=True)):
                justify = str.rjust if place in self.numeric else str.ljust
                line += "  " + justify(shortened(cell, width), width)
            lines.append(line.rstrip())
        return lines

    def html(self) -> str:
        rows, footer = self._shown(SHOWN_ROWS)
        facts = "".join(_html_row(fact, "td", ()) for fact in self.facts)
        body = "".join(_html_row(row, "td", self.numeric) for row in rows)
        head = _html_row(self.header, "th", self.numeric)
        table = f"{_TABLE}<thead>{head}</thead><tbody>{body}</tbody></table>" if rows else ""
        # The classes keep notebooks from reading dollar signs in names as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(self.title)}</strong>'
            f"{_TABLE}{facts}</table>{table}{footer}</div>"
        )


def _fitting_widths(table: list[tuple[str, ...]]) -> list[int]:
    """Narrow the widest columns until the table fits the page."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    while sum(widths) + 2 * len(widths) > _WIDTH:
        widest = widths.index(max(widths))
        widths[widest] -= 1
    return widths


def shortened(text: str, width: int) -> str:
    """Cut out the middle, as names that are alike tend to differ at one end."""
    if len(text) <= width:
        return text
    tail = (width - 3) // 2
    head = width - 3 - tail
    return f"{text[:head]}...{text[len(text) - tail :]}"


def _one_line(cell: Any) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(cell))


def _wrapping(cell: str) -> str:
    """Keep a short cell whole. Let a long name break, or it would push others off the page."""
    if len(cell) <= _LONGEST_WORD:
        return ";white-space:nowrap"
    longest = max(map(len, cell.split()), default=0)
    return ";overflow-wrap:anywhere;min-width:12em" if longest > _LONGEST_WORD else ""


def _html_row(cells: tuple[str, ...], tag: str, numeric: tuple[int, ...]) -> str:
    html = ""
    for place, cell in enumerate(cells):
        side = "right" if place in numeric else "left"
        style = f"text-align:{side};{_CELL}{_wrapping(cell)}"
        html += f'<{tag} style="{style}">{escape(cell)}</{tag}>'
    return f"<tr>{html}</tr>"


class Displayed(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
