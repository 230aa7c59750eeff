"""What `assess` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._core import checks
from .._core.backend import Array, to_host
from .._core.extras import import_extra
from .._families import FAMILIES
from .diagnostics import Diagnostics, HeldOutRows, Wanted, diagnose
from .table import Displayed, Summary

FrameOf: TypeAlias = Literal["score", "row", "class"]

# The confusion table of more classes than this is not printed.
_PRINTED_CLASSES = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Displayed):
    """The outcome of `assess`.

    With several repeats, the attributes that have a value for each row describe the first repeat.

    Attributes
    ----------
    predictions : array, shape (n,) or (n, classes)
        What `Model.predict` gives for each row, from the model that did not see it; NaN for a
        row that was never held out. A Cox log risk is relative to the average row under the same
        model, or to the average row of the stratum, so that the log risks of different folds can be
        compared.
    scores, standard_errors, null_scores : dict
        Three dicts, by the name of the score: the scores of the predictions, the standard errors of
        those scores, and the scores of the null model, which has only the intercept, the offset and
        the kept columns. Each is a mean over the repeats. See the notes of `assess`.
    observed, weights : ndarray
        The outcomes and the rows' weights. A class is given as an index into `classes`. A survival
        outcome has four columns: the time, the event, the entry time and the number of the stratum.
    family : str
    classes : tuple or None
    method : str
        What was assessed, in words.
    folds : int
        The number of outer folds.
    fold : ndarray of int, shape (n,)
        The fold that held each row out, or -1.
    fold_scores : dict of ndarray
        What each fold contributes to each score: the jackknife's pseudo-values, for `compare`.
    training_rows : float
        The mean number of rows that a fold trained on.
    standardized : ndarray or None
        The values that the AUC or the concordance ranks in place of `predictions`, if the folds are
        too small to rank rows within each fold. Each model's linear predictor is centred and scaled
        by its mean and standard deviation over all rows.
    repeats : tuple of Assessment
        The assessment of each repeat, if there were several repeats.
    groups : ndarray of int, or None
        A number for each row's group, if `groups` was passed; -1 for a row never held out.
    """

    predictions: Array
    scores: dict[str, float]
    standard_errors: dict[str, float]
    null_scores: dict[str, float]
    observed: np.ndarray
    weights: np.ndarray
    family: str
    classes: tuple[Any, ...] | None
    folds: int
    fold: np.ndarray
    standardized: np.ndarray | None
    method: str = ""
    fold_scores: dict[str, np.ndarray] = field(default_factory=dict)
    training_rows: float = np.nan
    repeats: tuple[Assessment, ...] = ()
    groups: np.ndarray | None = None

    @property
    def confusion(self) -> np.ndarray:
        """The summed weights of the rows by observed and by predicted class, in shape (K, K).

        Without weights these are counts. With several repeats they are means.
        """
        if self.classes is None:
            raise ValueError(
                f"A confusion table needs classes, and family={self.family!r} has none. "
                "Use plot_assessment."
            )
        table = np.zeros((len(self.classes), len(self.classes)))
        for own in each_repeat(self):
            held = own.fold >= 0
            np.add.at(
                table, (own.observed[held].astype(int), own._likeliest()[held]), own.weights[held]
            )
        return table / len(each_repeat(self))

    def diagnostics(
        self,
        threshold: float | None = None,
        *,
        specificity: float | None = None,
        prevalence: float | None = None,
        level: float = 0.95,
    ) -> Diagnostics:
        """Give a binomial model's sensitivity, specificity and predictive values, with intervals.

        The positive class is the second of `classes`.

        Parameters
        ----------
        threshold : float, optional
            A row is called positive if its held-out probability is above this. The default is 0.5.
        specificity : float, optional
            Instead of `threshold`: take the lowest threshold that reaches this specificity.
        prevalence : float, optional
            The share of positive cases in the population where the test will be used. The
            predictive values depend on the prevalence. The default is the share of positive rows in
            the data, which is wrong for a case-control study.
        level : float
            The nominal coverage of the intervals.

        Returns
        -------
        Diagnostics

        Notes
        -----
        The intervals come from a Bayesian bootstrap of the rows, or of their `groups`. For
        unweighted rows at a given threshold they are Jeffreys' intervals. With `specificity`, they
        also allow for the threshold being estimated. They take the held-out predictions as given,
        and so leave out how much the models would change with other training rows.
        """
        if self.family != "binomial" or self.classes is None:
            raise ValueError(
                f"diagnostics needs family='binomial', but this assessment is {self.family!r}. "
                "To judge one class against the rest, assess y == label with family='binomial'."
            )
        if threshold is not None and specificity is not None:
            raise ValueError("threshold and specificity each set the threshold. Pass only one.")
        if threshold is None and specificity is None:
            threshold = 0.5
        wanted = Wanted(
            threshold=_share("threshold", threshold),
            specificity=_share("specificity", specificity),
            prevalence=_share("prevalence", prevalence),
            level=checks.between("level", level, 0, 1),
        )
        return diagnose(_held_out_rows(self), wanted, positive=self.classes[1])

    def to_frame(self, by: FrameOf = "score") -> Any:
        """Return a pandas frame.

        Parameters
        ----------
        by : {"score", "row", "class"}
            "score" gives the scores of the printed summary. "row" gives the fold, the outcome and
            the prediction of each held-out row, in each repeat. "class" gives the confusion table.
        """
        pandas = import_extra("pandas", "notebook", "to_frame")
        if checks.one_of("by", by, get_args(FrameOf)) == "class":
            return pandas.DataFrame(
                self.confusion,
                index=pandas.Index(self.classes, name="observed"),
                columns=pandas.Index(self.classes, name="predicted"),
            )
        if by == "row":
            parts = [
                {"repeat": place, **own._by_row()} for place, own in enumerate(each_repeat(self))
            ]
            frame = pandas.concat(map(pandas.DataFrame, parts)).rename_axis("row")
            return frame[frame["fold"] >= 0]
        table = {
            "value": self.scores,
            "standard_error": self.standard_errors,
            "null_model": self.null_scores,
        }
        return pandas.DataFrame(table).rename_axis("score")

    def _likeliest(self) -> np.ndarray:
        probability = to_host(self.predictions)
        return 1 * (probability > 0.5) if probability.ndim == 1 else probability.argmax(axis=1)

    def _by_row(self) -> dict[str, Any]:
        predictions = to_host(self.predictions)
        table: dict[str, Any] = {"fold": self.fold, "weight": self.weights}
        if self.classes is not None:
            labels = np.array(self.classes)
            table["observed"] = labels[np.nan_to_num(self.observed).astype(int)]
            table["predicted"] = labels[self._likeliest()]
            if predictions.ndim == 1:
                return table | {"probability": predictions}
            return table | {
                f"probability {label}": predictions[:, k] for k, label in enumerate(labels)
            }
        if FAMILIES[self.family].has_intercept:
            return table | {"observed": self.observed, "predicted": predictions}
        return table | {
            "time": self.observed[:, 0],
            "event": self.observed[:, 1] > 0,
            "log_risk": predictions,
        }

    def _summary(self) -> Summary:
        rows = [
            (
                name,
                f"{value:.3g}",
                f"{self.standard_errors[name]:.2g}",
                f"{self.null_scores[name]:.3g}",
            )
            for name, value in self.scores.items()
        ]
        return Summary(
            title=f"PCS assessment ({self.family})",
            facts=[
                ("assessed", self.method),
                ("held out", folds_in_words(self)),
                *self._confused(),
            ],
            header=("score", "model", "s.e.", "null model"),
            rows=rows,
            numeric=(1, 2, 3),
        )

    def _confused(self) -> list[tuple[str, str]]:
        if self.classes is None or len(self.classes) > _PRINTED_CLASSES:
            return []
        facts = []
        for label, counts in zip(self.classes, self.confusion, strict=True):
            taken = zip(self.classes, counts.round(1), strict=True)
            parts = [f"{count:g} as {other!r}" for other, count in taken if count]
            facts.append(
                (f"class {label!r}", f"predicted {', '.join(parts)}" if parts else "no rows")
            )
        return facts


def _share(name: str, value: float | None) -> float | None:
    return None if value is None else checks.between(name, value, 0, 1)


def _held_out_rows(report: Assessment) -> HeldOutRows:
    held = np.flatnonzero(report.fold >= 0)
    if len(np.unique(report.observed[held])) < 2:
        raise ValueError(
            "The held-out rows are all of one class, so they cannot judge a threshold. "
            "Assess with an outer_cv that holds out rows of both."
        )
    probability = np.concatenate([to_host(own.predictions)[held] for own in each_repeat(report)])
    order = np.argsort(probability, kind="stable")
    rows = held[order % len(held)]
    return HeldOutRows(
        probability=probability[order].astype(float),
        is_positive=report.observed[rows] == 1,
        weights=report.weights[rows],
        unit=rows if report.groups is None else report.groups[rows],
    )


def each_repeat(report: Assessment) -> tuple[Assessment, ...]:
    return report.repeats or (report,)


def folds_in_words(report: Assessment) -> str:
    words = f"{np.count_nonzero(report.weights)} rows, in {report.folds} folds"
    return f"{words}, {len(report.repeats)} times" if report.repeats else words


def over_repeats(reports: list[Assessment]) -> Assessment:
    """Average them. Repeats see the same rows, so they do not shrink the standard errors."""
    if len(reports) == 1:
        return reports[0]

    def mean(tables: list[dict[str, float]]) -> dict[str, float]:
        return {name: float(np.mean([own[name] for own in tables])) for name in tables[0]}

    return replace(
        reports[0],
        scores=mean([own.scores for own in reports]),
        standard_errors=mean([own.standard_errors for own in reports]),
        null_scores=mean([own.null_scores for own in reports]),
        repeats=tuple(reports),
    )
