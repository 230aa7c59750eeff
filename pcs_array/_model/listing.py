"""A model's selected columns, strongest first: as a table of facts, and as it prints."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.alerts import warn
from .._core.backend import to_host
from .._core.extras import import_extra
from .._inputs.frames import listing
from .fitted import Fitted
from .records import named
from .table import Summary, counted, number

# A printed group with more columns than this takes one line.
_LARGE_GROUP = 12


class _Line(NamedTuple):
    """A line of the printed table. A cell with nothing to say is empty."""

    column: Any
    coefficient: str = ""
    effect: str = ""
    penalty: str = ""
    group: int | str = ""
    strongest_class: Any = ""


_TITLES = _Line(
    column="column",
    coefficient="coefficient",
    effect="per s.d.",
    penalty="penalty",
    group="group",
    strongest_class="most for class",
)


def column_facts(model: Fitted) -> dict[str, np.ndarray]:
    """Return an entry for each selected column. `strength` is what they are sorted by."""
    selected = to_host(model.selected)
    coef = to_host(model.coef)[selected]
    correlation = to_host(model.screen.marginal_correlation)[selected]
    if model.effects is None:
        effect = np.full(coef.shape, np.nan)
        size = np.abs(correlation)
    else:
        effect = to_host(model.effects)
        size = np.abs(effect)
    facts = {
        "column": selected,
        "coefficient": coef,
        "effect": effect,
        "penalty": _penalty_names(model, selected),
        "group": _group_numbers(model, selected),
        "correlation": correlation,
        "strength": size if size.ndim == 1 else size.max(axis=1),
    }
    order = np.argsort(-facts["strength"], kind="stable")
    return {name: values[order] for name, values in facts.items()}


def _penalty_names(model: Fitted, columns: np.ndarray) -> np.ndarray:
    kept = np.isin(columns, to_host(model.keep))
    paired = np.isin(columns, to_host(model.paired))
    otherwise = "lasso" if model.l1_ratio == 1 else "elastic net"
    return np.select([kept, paired], ["none (kept)", "ridge"], otherwise)


def _group_numbers(model: Fitted, columns: np.ndarray) -> np.ndarray:
    """Return each column's place in `groups`, or -1."""
    group = np.full(model.coef.shape[0], -1)
    for place, members in enumerate(model.groups):
        group[members] = place
    return group[columns]


def as_frame(model: Fitted) -> Any:
    pandas = import_extra("pandas", "notebook", "to_frame")
    facts = column_facts(model)
    if model.effects is None:
        warn("This model was saved in format 1, which lacks the effects. Fit it again for them.")
    table: dict[str, Any] = {"name": named(facts["column"], model.feature_names)}
    for name in ("coefficient", "effect", "penalty", "group", "correlation"):
        if facts[name].ndim == 1:
            table[name] = facts[name]
        else:
            for k, label in enumerate(model.classes or ()):
                table[f"{name} {label}"] = facts[name][:, k]
    table["group"] = pandas.arrays.IntegerArray(facts["group"], facts["group"] < 0)
    return pandas.DataFrame(table, index=pandas.Index(facts["column"], name="column"))


def summarize(model: Fitted, whole: bool) -> Summary:
    """Keep each group together, at the place of its strongest. Unless `whole`, fold large ones."""
    facts = column_facts(model)
    lines = []
    counts = []
    names = named(facts["column"], model.feature_names)
    for members in grouped_places(facts["group"]):
        if len(members) > _LARGE_GROUP and not whole:
            lines.append(_group_line(facts, names, members))
            counts.append(len(members))
        else:
            lines += [_column_line(facts, names, place, model.classes) for place in members]
            counts += [1] * len(members)

    shown = _cells_in_use(lines)
    header = tuple(str(_TITLES[cell]) for cell in shown)
    purpose = ", chosen to predict; for claims about columns, use pcs.discover" if names else ""
    selected = ("selected", counted(len(names), "column") + purpose)
    return Summary(
        title=_title(model),
        facts=[*model.screen._facts(), selected, *_fit_facts(model)],
        header=header,
        rows=[tuple(line[cell] for cell in shown) for line in lines],
        numeric=(1, 2) if _TITLES.effect in header else (1,),
        counts=counts,
    )


def _title(model: Fitted) -> str:
    kind: str = model.family
    if model.screening != "sis":
        kind += f", {model.screening} screening"
    return f"PCS model ({kind}): {model.screen.n_samples} rows x {model.coef.shape[0]} columns"


def grouped_places(group: np.ndarray) -> Iterator[list[int]]:
    """Yield the places of each group when its first is reached, and the other places singly."""
    seen = set()
    for place, own in enumerate(group.tolist()):
        if own < 0:
            yield [place]
        elif own not in seen:
            seen.add(own)
            yield np.flatnonzero(group == own).tolist()


def _column_line(
    facts: dict[str, np.ndarray], names: list[Any], place: int, classes: tuple[Any, ...] | None
) -> _Line:
    """Describe one column. Of several classes, show the one that it affects most."""
    coef = facts["coefficient"][place]
    effect = facts["effect"][place]
    group = int(facts["group"][place])
    strongest_class = ""
    if classes is not None and effect.ndim == 1:
        strongest = np.abs(effect).argmax()
        coef = coef[strongest]
        effect = effect[strongest]
        strongest_class = classes[strongest]
    return _Line(
        column=names[place],
        coefficient=_number_if_known(coef),
        effect=_number_if_known(effect),
        penalty=facts["penalty"][place],
        group=group if group >= 0 else "",
        strongest_class=strongest_class,
    )


def _group_line(facts: dict[str, np.ndarray], names: list[Any], members: list[int]) -> _Line:
    """Describe a whole group by its strongest column."""
    leader = members[0]
    bound = np.abs(facts["effect"][leader]).max()
    return _Line(
        column=f"{len(members)} columns, led by {names[leader]}",
        effect="" if np.isnan(bound) else f"<= {bound:.3g}",
        penalty="ridge",
        group=int(facts["group"][leader]),
    )


def _number_if_known(value: float) -> str:
    return "" if np.isnan(value) else number(value)


def _cells_in_use(lines: list[_Line]) -> list[int]:
    """Return the places of the name, the coefficient, and the cells that some line fills."""
    optional = range(2, len(_TITLES))
    filled = [cell for cell in optional if any(line[cell] != "" for line in lines)]
    return [0, 1, *filled]


def _fit_facts(model: Fitted) -> list[tuple[str, str]]:
    facts = []
    penalties = _penalties_in_effect(model)
    if penalties:
        listed = [f"{name} = {number(value)}" for name, value in penalties.items()]
        facts.append(("penalties", ", ".join(listed)))
    if model.background is not None:
        share = f"{model.background.share:.0%} of the fitted variation, over all columns"
        facts.append(("background", share))
    if model.tuning is not None:
        facts += model.tuning._facts()
    facts += _response_facts(model)
    if not model.converged:
        facts.append(("warning", "the solver did not converge"))
    return facts


def _penalties_in_effect(model: Fitted) -> dict[str, float]:
    if model.tuning is not None and model.tuning.null_chosen:
        return {}
    penalties = {}
    n_paired = model.paired.shape[0]
    if model.screening == "soft" or model.screened.shape[0] > n_paired:
        penalties["lambda1"] = model.lambda1
        if model.l1_ratio < 1:
            penalties["l1_ratio"] = model.l1_ratio
    if n_paired:
        penalties["lambda2"] = model.lambda2
    if model.lambda3 is not None:
        penalties["lambda3"] = model.lambda3
    return penalties


def _response_facts(model: Fitted) -> list[tuple[str, str]]:
    """Give whichever the model has of an intercept, strata and classes."""
    facts = []
    if model.baseline is None and isinstance(model.intercept, float):
        facts.append(("intercept", number(model.intercept)))
    if model.baseline is not None and model.baseline.strata is not None:
        facts.append(("strata", f"{len(model.baseline.strata)}, each with its own baseline"))
    if model.classes is not None and model.coef.ndim == 1:
        facts.append(("predicts", f"{model.classes[1]!r} against {model.classes[0]!r}"))
    elif model.classes is not None:
        facts.append(("classes", listing(list(model.classes))))
    return facts
