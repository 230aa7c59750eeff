"""A model's selected columns, strongest first: as a table of facts, and as it prints."""

from typing import Any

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


def column_facts(model: Fitted) -> dict[str, np.ndarray]:
    """Return an entry for each selected column. `strength` is what they are sorted by."""
    selected = to_host(model.selected)
    coef, correlation = (
        to_host(model.coef)[selected],
        to_host(model.screen.marginal_correlation)[selected],
    )
    effect = np.full(coef.shape, np.nan) if model.effects is None else to_host(model.effects)
    size = np.abs(correlation if model.effects is None else effect)
    kept, paired = (np.isin(selected, to_host(columns)) for columns in (model.keep, model.paired))
    group = np.full(model.coef.shape[0], -1)
    for place, members in enumerate(model.groups):
        group[members] = place
    unpaired = "lasso" if model.l1_ratio == 1 else "elastic net"
    facts = {
        "column": selected,
        "coefficient": coef,
        "effect": effect,
        "penalty": np.where(kept, "none (kept)", np.where(paired, "ridge", unpaired)),
        "group": group[selected],
        "correlation": correlation,
        "strength": size if size.ndim == 1 else size.max(axis=1),
    }
    order = np.argsort(-facts["strength"], kind="stable")
    return {name: values[order] for name, values in facts.items()}


def as_frame(model: Fitted) -> Any:
    pandas, facts = import_extra("pandas", "notebook", "to_frame"), column_facts(model)
    if model.effects is None:
        warn("This model was saved in format 1, which lacks the effects. Fit it again for them.")
    table: dict[str, Any] = {"name": named(facts["column"], model.feature_names)}
    for name in ("coefficient", "effect", "penalty", "group", "correlation"):
        if facts[name].ndim == 1:
            table[name] = facts[name]
        else:
            table |= {
                f"{name} {label}": facts[name][:, k] for k, label in enumerate(model.classes or ())
            }
    table["group"] = pandas.arrays.IntegerArray(facts["group"], facts["group"] < 0)
    return pandas.DataFrame(table, index=pandas.Index(facts["column"], name="column"))


def summarize(model: Fitted, whole: bool) -> Summary:
    """Keep each group together, at the place of its strongest. Unless `whole`, fold large ones."""
    rows: list[tuple[Any, ...]] = []
    facts, counts = column_facts(model), []
    names, group = named(facts["column"], model.feature_names), facts["group"]
    if facts["effect"].ndim == 1:
        shown = np.c_[facts["coefficient"], facts["effect"]]
    else:
        best = np.abs(facts["effect"]).argmax(axis=1)[:, None]
        shown = np.hstack(
            [np.take_along_axis(facts[name], best, 1) for name in ("coefficient", "effect")]
        )
    seen: set[int] = set()
    for place, own in enumerate(group.tolist()):
        members = (
            [place] if own < 0 else [] if own in seen else np.flatnonzero(group == own).tolist()
        )
        seen.add(own)
        if len(members) > _LARGE_GROUP and not whole:
            label = f"{len(members)} columns, led by {names[place]}"
            rows.append(
                (
                    label,
                    "",
                    f"<= {abs(shown[place, 1]):.3g}".replace("<= nan", ""),
                    "ridge",
                    own,
                    "",
                )
            )
            counts.append(len(members))
            continue
        for member in members:
            values = ["" if np.isnan(value) else number(value) for value in shown[member]]
            label = "" if facts["effect"].ndim == 1 else (model.classes or ())[best[member, 0]]
            rows.append(
                (names[member], *values, facts["penalty"][member], own if own >= 0 else "", label)
            )
            counts.append(1)
    titles = ("column", "coefficient", "per s.d.", "penalty", "group", "most for class")
    filled = [
        place for place in range(len(titles)) if place < 2 or any(row[place] != "" for row in rows)
    ]
    kind = model.family + ("" if model.screening == "sis" else f", {model.screening} screening")
    return Summary(
        f"PCS model ({kind}): {model.screen.n_samples} rows x {model.coef.shape[0]} columns",
        [*model.screen._facts(), ("selected", counted(len(names), "column")), *_fit_facts(model)],
        tuple(titles[place] for place in filled),
        [tuple(row[place] for place in filled) for row in rows],
        numeric=(1, 2) if 2 in filled else (1,),
        counts=counts,
    )


def _fit_facts(model: Fitted) -> list[tuple[str, str]]:
    unpaired = model.screening == "soft" or model.screened.shape[0] > model.paired.shape[0]
    null = model.tuning is not None and model.tuning.null_chosen
    applying: list[tuple[str, Any, Any]] = [
        ("lambda1", model.lambda1, unpaired),
        ("l1_ratio", model.l1_ratio, unpaired and model.l1_ratio < 1),
        ("lambda2", model.lambda2, model.paired.shape[0]),
        ("lambda3", model.lambda3, model.lambda3 is not None),
    ]
    listed = [
        f"{name} = {number(value)}" for name, value, applies in applying if applies and not null
    ]
    facts = [("penalties", ", ".join(listed))] if listed else []
    if model.background is not None:
        share = f"{model.background.share:.0%} of the fitted variation, over all columns"
        facts.append(("background", share))
    if model.tuning is not None:
        facts += model.tuning._facts()
    if model.baseline is None and isinstance(model.intercept, float):
        facts.append(("intercept", number(model.intercept)))
    if model.baseline is not None and model.baseline.strata is not None:
        facts.append(("strata", f"{len(model.baseline.strata)}, each with its own baseline"))
    if model.classes is not None and model.coef.ndim == 1:
        facts.append(("predicts", f"{model.classes[1]!r} against {model.classes[0]!r}"))
    elif model.classes is not None:
        facts.append(("classes", listing(list(model.classes))))
    if not model.converged:
        facts.append(("warning", "the solver did not converge"))
    return facts
