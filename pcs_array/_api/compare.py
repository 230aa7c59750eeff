"""`compare`: whether methods that were assessed on the same folds really differ."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtr, stdtrit

from .._core import checks
from .._core.extras import import_extra
from .._model.assessment import Assessment, each_repeat, folds_in_words
from .._model.metrics import LOSSES
from .._model.table import Displayed, Summary

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True, kw_only=True)
class Difference:
    """The difference in one score between two methods: `second` minus `first`.

    Attributes
    ----------
    first, second
        The methods' names.
    score : str
    difference, standard_error : float
    lower, upper : float
        The ends of the confidence interval for the difference.
    pvalue : float
        Two-sided, and not adjusted for the other comparisons. NaN if a score is not finite.
    better
        The name of the better method if the interval excludes 0, and otherwise None.
    """

    first: Any
    second: Any
    score: str
    difference: float
    standard_error: float
    lower: float
    upper: float
    pvalue: float
    better: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Displayed):
    """The outcome of `compare`.

    Attributes
    ----------
    differences : tuple of Difference
        One entry for each pair of methods and each score. The entries for the family's main score,
        such as R² or the AUC, come first.
    reports : dict
        The assessments, by name.
    level : float
        The confidence level of the intervals.
    """

    differences: tuple[Difference, ...]
    reports: dict[Any, Assessment]
    level: float

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each `Difference`."""
        pandas = import_extra("pandas", "notebook", "to_frame")
        return pandas.DataFrame(map(asdict, self.differences))

    def _summary(self) -> Summary:
        first = next(iter(self.reports.values()))
        headline = self.differences[0].score
        facts = [
            (str(name), f"{headline} {report.scores[headline]:.3g}; {report.method}")
            for name, report in self.reports.items()
        ]
        caution = (
            "allow for overlapping training sets, but are not adjusted for multiple comparisons"
        )
        rows = [
            (
                f"{own.second} - {own.first}",
                own.score,
                f"{own.difference:+.3g}",
                f"{own.lower:+.3g} to {own.upper:+.3g}",
                f"{own.pvalue:.2g}",
                "cannot tell" if own.better is None else own.better,
            )
            for own in self.differences
        ]
        return Summary(
            title=f"PCS comparison ({first.family})",
            facts=[*facts, ("held out", folds_in_words(first)), ("intervals", caution)],
            header=(
                "methods",
                "score",
                "difference",
                f"{100 * self.level:g}% interval",
                "p",
                "better",
            ),
            rows=rows,
            numeric=(2, 3, 4),
        )


def compare(reports: Mapping[Name, Assessment], *, level: float = 0.95) -> Comparison:
    """Compare methods by their paired differences on the same outer folds.

    The training sets of the folds overlap, so the differences in the folds are correlated, and a
    plain paired t test is significant too often. This function uses the corrected t test of Nadeau
    and Bengio (2003), which is approximate. More `repeats` in `assess` narrow the intervals, but
    only down to a limit that depends on the number of rows.

    Parameters
    ----------
    reports : dict of Assessment
        Two or more results of `assess`, each under a name of your choice. They must share y, the
        row weights and the outer folds: give `assess` the same `outer_cv`, `repeats`, `groups` and
        `seed` or `outer_seed`. X may differ.
    level : float
        The confidence level of the intervals.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> reports = {size: pcs.assess(data.X, data.y, screen_size=size) for size in (1, 20)}
    >>> pcs.compare(reports).differences[0].better
    20
    """
    level = checks.between("level", level, 0, 1)
    _require_paired(reports)
    differences = [
        _difference(reports, first, second, score, level)
        for score in next(iter(reports.values())).scores
        for first, second in combinations(reports, 2)
    ]
    return Comparison(differences=tuple(differences), reports=dict(reports), level=level)


def _require_paired(reports: Mapping[Name, Assessment]) -> None:
    if not isinstance(reports, Mapping) or not all(
        isinstance(own, Assessment) for own in reports.values()
    ):
        raise TypeError(
            "reports must be a dict of results of pcs.assess, such as {'sis': one, ...}."
        )
    if len(reports) < 2:
        raise ValueError(
            f"reports has {len(reports)} to compare. Pass at least two results of pcs.assess."
        )
    (name, first), *others = reports.items()
    for other_name, other in others:
        both = f"reports {name!r} and {other_name!r}"
        if not np.array_equal(_folds(first), _folds(other)):
            raise ValueError(
                f"{both} are on different folds, so they cannot be paired. Assess both with the "
                "same rows, outer_cv, repeats, groups, and seed or outer_seed."
            )
        same_y = np.array_equal(first.observed, other.observed, equal_nan=True)
        if (
            first.family != other.family
            or not same_y
            or not np.allclose(first.weights, other.weights)
        ):
            raise ValueError(
                f"{both} score different things. Give both the same y, family, strata and "
                "sample_weight."
            )
    if first.folds < 2:
        raise ValueError(
            "reports have a single outer fold, so no standard error can be estimated. Assess with "
            "at least two folds in outer_cv."
        )


def _folds(report: Assessment) -> np.ndarray:
    return np.array([own.fold for own in each_repeat(report)])


def _by_fold(report: Assessment, score: str) -> np.ndarray:
    return np.concatenate([own.fold_scores[score] for own in each_repeat(report)])


def _difference(
    reports: Mapping[Name, Assessment], first: Name, second: Name, score: str, level: float
) -> Difference:
    one = reports[first]
    other = reports[second]
    difference = other.scores[score] - one.scores[score]
    held_out = np.count_nonzero(one.weights) / one.folds
    with np.errstate(all="ignore"):
        by_fold = _by_fold(other, score) - _by_fold(one, score)
        error = np.sqrt(by_fold.var(ddof=1) * (1 / len(by_fold) + held_out / one.training_rows))
        # Fits that are the same but for their tolerance must not differ.
        error = np.maximum(error, 1e-6 * abs(one.scores[score]))
        t = abs(difference) / error if difference else 0.0
    freedom = len(by_fold) - 1
    margin = float(stdtrit(freedom, (1 + level) / 2) * error)
    winner = first if (difference > 0) == (score in LOSSES) else second
    return Difference(
        first=first,
        second=second,
        score=score,
        difference=difference,
        standard_error=float(error),
        lower=difference - margin,
        upper=difference + margin,
        pvalue=float(2 * stdtr(freedom, -t)),
        better=winner if abs(difference) > margin else None,
    )
