"""A short table, as text and as HTML."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

SHOWN_ROWS = 20


def number(value: float) -> str:
    return f"{value:.4g}"


@dataclass(frozen=True)
class Summary:
    """A title, some facts and a table whose second column is numeric."""

    title: str
    facts: list[tuple[str, str]]
    header: tuple[str, ...]
    rows: Sequence[tuple[Any, ...]]
    total: int | None = None
    """The number of rows, if `rows` holds only the first."""

    def _shown(self, most: int | None) -> tuple[list[tuple[str, ...]], str]:
        rows = [tuple(map(_one_line, row)) for row in self.rows[:most]]
        hidden = (self.total or len(self.rows)) - len(rows)
        return rows, f"... and {hidden} more" if hidden else ""

    def text(self, most: int | None = SHOWN_ROWS) -> str:
        rows, footer = self._shown(most)
        indent = max(len(label) for label, _ in self.facts)
        lines = [self.title, *(f"  {label:<{indent}}  {fact}" for label, fact in self.facts)]
        if rows:
            widths = [max(map(len, column)) for column in zip(self.header, *rows, strict=True)]
            lines.append("")
            for row in (self.header, *rows):
                cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
                cells[1] = row[1].rjust(widths[1])
                lines.append(("  " + "  ".join(cells)).rstrip())
        return "\n".join([*lines, f"  {footer}"] if footer else lines)

    def html(self) -> str:
        rows, footer = self._shown(SHOWN_ROWS)
        facts = "".join(_html_row(fact, "td", numeric=None) for fact in self.facts)
        body = "".join(_html_row(row, "td") for row in rows)
        table = f"<table><thead>{_html_row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        # The classes keep notebooks from reading dollar signs in names as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(self.title)}</strong>'
            f"<table>{facts}</table>{table if rows else ''}{footer}</div>"
        )


def _one_line(cell: Any) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(cell))


def _html_row(cells: tuple[str, ...], tag: str, numeric: int | None = 1) -> str:
    sides = ("right" if place == numeric else "left" for place in range(len(cells)))
    html = (
        f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
        for side, cell in zip(sides, cells, strict=True)
    )
    return f"<tr>{''.join(html)}</tr>"


class Displayed(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
