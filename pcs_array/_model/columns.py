"""What a model says of each of its columns, strongest first."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.alerts import warn
from .._core.backend import to_host
from .._core.extras import import_extra
from .._families import FAMILIES
from .fitted import Fitted, nonzero_columns
from .records import named


@dataclass(frozen=True, kw_only=True)
class ColumnFacts:
    """Coefficients and effects are (k,), or (k, K) for K classes. An unknown value is NaN."""

    column: np.ndarray
    coefficient: np.ndarray
    effect: np.ndarray
    selected: np.ndarray
    share: np.ndarray
    """That of an average's fits which selected the column."""
    penalty: np.ndarray
    group: np.ndarray
    """A place in the model's groups, or -1."""
    correlation: np.ndarray

    def __len__(self) -> int:
        return len(self.column)

    def take(self, places: np.ndarray | slice) -> ColumnFacts:
        return replace(self, **{name: values[places] for name, values in vars(self).items()})

    @classmethod
    def of(cls, model: Fitted, columns: np.ndarray) -> ColumnFacts:
        coef = to_host(model.coef)[columns]
        selected = np.isin(columns, to_host(model.selected))
        facts = cls(
            column=columns,
            coefficient=coef,
            effect=(coef.T * standard_deviations(model)[columns]).T,
            selected=selected,
            share=_selected_shares(model)[columns],
            penalty=_penalty_names(model, columns, selected),
            group=_group_numbers(model)[columns],
            correlation=_response_correlations(model)[columns],
        )
        size = facts.correlation if model.path.sd is None else facts.effect
        return facts.take(np.argsort(-_largest_in_size(size), kind="stable"))

    @classmethod
    def of_selected(cls, model: Fitted) -> ColumnFacts:
        return cls.of(model, to_host(model.selected))

    @classmethod
    def of_all_in_use(cls, model: Fitted) -> ColumnFacts:
        return cls.of(model, to_host(nonzero_columns(model.coef)))


def is_average(model: Fitted) -> bool:
    tuning = model.tuning
    return tuning is not None and tuning.rule == "average" and not tuning.null_chosen


def is_background_alone(model: Fitted) -> bool:
    """Tell whether the model is a plain ridge regression, as ``screen_size=0`` gives."""
    return model.background is not None and model.screened.shape[0] == 0


def is_more_than_its_selection(model: Fitted) -> bool:
    """Tell whether columns that are not selected predict too."""
    return model.sparse_coef is not None


def standard_deviations(model: Fitted) -> np.ndarray:
    """Return those (p,) of the columns in use; NaN where an older file lacks them."""
    if model.background is not None:
        sd = to_host(model.background.sd).copy()
    else:
        sd = np.full(model.coef.shape[0], np.nan, to_host(model.path.coef).dtype)
    for known in (model.average, model.path):
        if known is not None and known.sd is not None:
            sd[to_host(known.columns)] = to_host(known.sd)
    return sd


def _largest_in_size(values: np.ndarray) -> np.ndarray:
    return np.abs(values) if values.ndim == 1 else np.abs(values).max(axis=1)


def _selected_shares(model: Fitted) -> np.ndarray:
    if model.average is None:
        return np.full(model.coef.shape[0], np.nan)
    shares = np.zeros(model.coef.shape[0])
    shares[to_host(model.average.columns)] = to_host(model.average.share)
    return shares


def _penalty_names(model: Fitted, columns: np.ndarray, selected: np.ndarray) -> np.ndarray:
    kept = np.isin(columns, to_host(model.keep))
    paired = np.isin(columns, to_host(model.paired))
    otherwise = "lasso" if model.l1_ratio == 1 else "elastic net"
    return np.select([kept, ~selected, paired], ["none (kept)", "", "ridge"], otherwise)


def _group_numbers(model: Fitted) -> np.ndarray:
    group = np.full(model.coef.shape[0], -1)
    for place, members in enumerate(model.groups):
        group[members] = place
    return group


def _response_correlations(model: Fitted) -> np.ndarray:
    screen = model.screen
    if screen.response_correlation is not None:
        return to_host(screen.response_correlation)
    screened_a_residual = model.lambda3 is not None and model.lambda3 < np.inf
    return to_host(screen.marginal_correlation) * (np.nan if screened_a_residual else 1)


def as_frame(model: Fitted, top: int | None) -> Any:
    pandas = import_extra("pandas", "notebook", "to_frame")
    if top is None:
        facts = ColumnFacts.of_selected(model)
    else:
        facts = ColumnFacts.of_all_in_use(model).take(slice(top))
    _warn_of_gaps(model, facts)
    table = {
        "name": named(facts.column, model.feature_names),
        **_for_each_class(model, "coefficient", facts.coefficient),
        **_for_each_class(model, "effect", facts.effect),
        "penalty": facts.penalty,
        "group": pandas.arrays.IntegerArray(facts.group, facts.group < 0),
        "correlation": facts.correlation,
    }
    if (ratio := FAMILIES[model.family].ratio_name) is not None:
        with np.errstate(over="ignore"):
            table[ratio] = np.exp(facts.coefficient)
            table[f"{ratio}_per_sd"] = np.exp(facts.effect)
    if is_more_than_its_selection(model):
        table["selected"] = facts.selected
        sparse = to_host(model.sparse_coef)[facts.column]
        table |= _for_each_class(model, "sparse_coefficient", sparse)
    if is_average(model):
        table["selected_share"] = facts.share
    return pandas.DataFrame(table, index=pandas.Index(facts.column, name="column"))


def weights_frame(model: Fitted) -> Any:
    pandas = import_extra("pandas", "notebook", "weights")
    columns = to_host(nonzero_columns(model.coef))
    table: dict[str, Any] = {}
    if (alleles := model.screen.alleles) is not None:
        table["allele"] = [alleles[column] for column in columns]
    table |= _for_each_class(model, "coefficient", to_host(model.coef)[columns])
    names = pandas.Index(named(columns, model.feature_names), name="name")
    return pandas.DataFrame(table, index=names)


def _for_each_class(model: Fitted, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    if values.ndim == 1:
        return {name: values}
    return {f"{name} {label}": values[:, k] for k, label in enumerate(model.classes or ())}


def _warn_of_gaps(model: Fitted, facts: ColumnFacts) -> None:
    gaps = {
        "the effects": np.isnan(facts.effect).any(),
        "the correlations with the response": np.isnan(facts.correlation).any(),
        "the shares of the average": is_average(model) and model.average is None,
    }
    if lacks := [what for what, is_lacking in gaps.items() if is_lacking]:
        version = 1 if model.path.sd is None else 2
        warn(
            f"This model was saved in format {version}, which lacks {' and '.join(lacks)}. Fit it "
            "again to get a complete frame."
        )
