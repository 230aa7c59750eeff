"""The table that a model prints: its columns, strongest first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .columns import ColumnFacts, is_average, is_more_than_its_selection
from .description import describe, title_of
from .fitted import Fitted
from .records import named
from .table import Summary, number

# Of a printed group with more columns than this...
_LARGE_GROUP = 12
# ...only so many get a line of their own.
_NAMED_MEMBERS = 5


class _Line(NamedTuple):
    """A line of the printed table. A cell with nothing to say is empty."""

    column: Any
    coefficient: str = ""
    effect: str = ""
    share: str = ""
    penalty: str = ""
    group: int | str = ""
    strongest_class: Any = ""


_TITLES = _Line(
    column="column",
    coefficient="coefficient",
    effect="per s.d.",
    share="selected in",
    penalty="penalty",
    group="group",
    strongest_class="most for class",
)


def summarize(model: Fitted, whole: bool, strongest: int) -> Summary:
    """List the selected columns. If others predict too, add any among the `strongest` effects."""
    facts = ColumnFacts.of_all_in_use(model)
    total = len(facts)
    titles = _TITLES
    if is_more_than_its_selection(model):
        facts = facts.take(facts.selected | (np.arange(total) < strongest))
        lines = [_column_line(model, facts, place) for place in range(len(facts))]
        counts = [1] * len(lines)
        if is_average(model):
            titles = titles._replace(penalty="best fit's penalty")
    else:
        lines, counts = _grouped_lines(model, facts, whole)

    shown = _cells_in_use(lines)
    numeric = [place for place, cell in enumerate(shown) if 1 <= cell <= 3]
    return Summary(
        title=title_of(model),
        facts=describe(model),
        header=tuple(str(titles[cell]) for cell in shown),
        rows=[tuple(line[cell] for cell in shown) for line in lines],
        numeric=tuple(numeric),
        counts=[*counts, total - sum(counts)],
    )


def _grouped_lines(model: Fitted, facts: ColumnFacts, whole: bool) -> tuple[list[_Line], list[int]]:
    """Keep each group together, at the place of its strongest. Also count each line's columns."""
    lines = []
    counts = []
    for members in grouped_places(facts.group):
        cut = len(members) if whole or len(members) <= _LARGE_GROUP else _NAMED_MEMBERS
        lines += [_column_line(model, facts, place) for place in members[:cut]]
        counts += [1] * cut
        if others := members[cut:]:
            lines.append(_rest_of_group(facts.take(np.array(others))))
            counts.append(len(others))
    return lines, counts


def grouped_places(group: np.ndarray) -> Iterator[list[int]]:
    """Yield the places of each group when its first is reached, and the other places singly."""
    seen = set()
    for place, own in enumerate(group.tolist()):
        if own < 0:
            yield [place]
        elif own not in seen:
            seen.add(own)
            yield np.flatnonzero(group == own).tolist()


def _column_line(model: Fitted, facts: ColumnFacts, place: int) -> _Line:
    """Describe one column. Of several classes, show the one that it affects most."""
    coef = facts.coefficient[place]
    effect = facts.effect[place]
    share = facts.share[place]
    group = int(facts.group[place])
    strongest_class = ""
    if model.classes is not None and effect.ndim == 1:
        strongest = np.abs(coef).argmax()
        coef = coef[strongest]
        effect = effect[strongest]
        strongest_class = model.classes[strongest]
    return _Line(
        column=named(facts.column[place : place + 1], model.feature_names)[0],
        coefficient=number(coef),
        effect="" if np.isnan(effect) else number(effect),
        share="" if np.isnan(share) else f"{share:.0%}",
        penalty=facts.penalty[place],
        group=group if group >= 0 else "",
        strongest_class=strongest_class,
    )


def _rest_of_group(rest: ColumnFacts) -> _Line:
    signs = ""
    if rest.coefficient.ndim == 1:
        positive = int(np.count_nonzero(rest.coefficient > 0))
        signs = f" ({positive} +, {len(rest) - positive} -)"
    bound = np.abs(rest.effect).max()
    return _Line(
        column=f"{len(rest)} more{signs}",
        effect="" if np.isnan(bound) else f"up to {bound:.3g}",
        penalty="ridge",
        group=int(rest.group[0]),
    )


def _cells_in_use(lines: list[_Line]) -> list[int]:
    """Return the places of the name, the coefficient, and the cells that some line fills."""
    optional = range(2, len(_TITLES))
    filled = [cell for cell in optional if any(line[cell] != "" for line in lines)]
    return [0, 1, *filled]
