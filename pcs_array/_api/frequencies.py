"""`selection_frequencies`: how often each column is selected when the rows are resampled."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.backend import Array, to_host
from .._core.seeds import random_generator
from .._core.types import (
    Matrix,
    Target,
)
from .._model.records import Names, named
from .._model.table import Displayed, Summary
from .._problem.folds import Folds, strata_by_group, stratified_order
from .._problem.problem import Problem
from .._tuning.final import Fits
from .arguments import Keywords
from .call import Call, Shortfalls, open_call
from .fit import with_defaults
from .subsets import Subsets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionFrequencies(Displayed):
    """The outcome of `selection_frequencies`.

    Attributes
    ----------
    frequency : array, shape (p,)
        The share of resamples in which each column was selected. Under the rule "average", only the
        best single fit of each resample counts.
    rows : array of int, shape (resamples, size)
        The rows of each resample. With `groups` the resamples may differ in size. `rows` is then a
        NumPy array of shape (resamples,), and each item is the array of one resample's rows.
    feature_names : tuple or None
        X's column names.
    """

    frequency: Array
    rows: Array
    feature_names: Names

    def top(self, count: int | None = None) -> dict[Any, float]:
        """Return the frequencies of the `count` most often selected columns, by name.

        By default the result has every column that was selected at least once.
        """
        frequency = to_host(self.frequency)
        ranked = np.argsort(-frequency, kind="stable")
        ever_selected = ranked[: np.count_nonzero(frequency)]
        columns = ever_selected[:count]
        names = named(columns, self.feature_names)
        return dict(zip(names, frequency[columns].tolist(), strict=True))

    def _summary(self) -> Summary:
        rows = [(name, f"{share:.2f}") for name, share in self.top().items()]
        facts = [("resamples", f"{self.rows.shape[0]} of {self._size()} rows")]
        return Summary(
            title="PCS selection frequencies",
            facts=facts,
            header=("column", "frequency"),
            rows=rows,
        )

    def _size(self) -> str:
        if self.rows.ndim == 2:
            return str(self.rows.shape[1])
        sizes = [own.shape[0] for own in self.rows]
        return f"{min(sizes)} to {max(sizes)}"


def selection_frequencies(
    X: Matrix, y: Target, *, resamples: int = 100, size: float = 0.75, **options: Unpack[Keywords]
) -> SelectionFrequencies:
    """Screen, tune and fit on many subsamples, and count how often each column is selected.

    Parameters
    ----------
    X, y
        As for `fit`.
    resamples : int
        The number of subsamples. They are drawn without replacement, and keep the shares of the
        classes or events.
    size : float or int
        The size of each subsample: a share of the rows if below 1, and otherwise a number of rows.
    **options
        Any option of `fit` except a validation set. `seed` also draws the subsamples. With
        `groups`, a subsample consists of whole groups. For example, if `size` asks for 75% of the
        rows, each subsample has 75% of the groups.

    Returns
    -------
    SelectionFrequencies
    """
    arguments = with_defaults("selection_frequencies", options, own=["resamples", "size"])
    shortfalls = Shortfalls()
    with open_call(X, y, arguments) as call:
        source = call.problem.source
        rng = random_generator(arguments.seed)
        resamples = checks.integer("resamples", resamples, 1)
        drawn = _draw(call, resamples, size, rng)
        counts = _count(call, drawn, rng, shortfalls)
    shortfalls.warn()
    home = source.context.home
    return SelectionFrequencies(
        frequency=home.asarray(counts / len(drawn)),
        rows=_callers_rows(call.problem, drawn),
        feature_names=source.context.names,
    )


def _draw(call: Call, resamples: int, size: float, rng: np.random.Generator) -> np.ndarray:
    """Mark the rows (resamples, n) of each resample.

    They are evenly spaced in a stratified shuffle, so that every stratum keeps its share.
    """
    problem = call.problem
    groups = call.groups
    n = len(problem.rows)
    units = n if groups is None else int(groups.max()) + 1
    count = _units_to_draw(_rows_to_draw(size, n), n, units)
    starts = rng.random((resamples, 1))
    places = (np.arange(count) + starts) * units / count
    drawn = np.zeros((resamples, units), dtype=bool)
    for marks, own in zip(drawn, places.astype(int), strict=True):
        order = _shuffled(problem, groups, rng)
        marks[order[own]] = True
    return drawn if groups is None else drawn[:, groups]


def _rows_to_draw(size: float, n: int) -> int:
    size = checks.between("size", size, 0)
    count = round(size * n) if size < 1 else checks.integer("size", size, 1)
    if not 2 <= count <= n:
        raise ValueError(f"size asks for {count} of the {n} rows. Ask for between 2 and {n}.")
    return count


def _units_to_draw(rows: int, n: int, units: int) -> int:
    """Return the same share of the `units`, which are groups or rows, as `rows` is of n."""
    if units < 2:
        raise ValueError(
            "groups has one label only, so no group can be left out. Use finer groups."
        )
    if rows == n:
        return units
    # Rounding must not turn a subsample into all the groups, or none.
    count = round(rows * units / n)
    return min(max(count, 1), units - 1)


def _shuffled(problem: Problem, groups: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Shuffle the rows, or the groups, within strata. A group is in the one it holds most of."""
    if groups is None:
        return stratified_order(problem, rng, np.ones(len(problem.rows), dtype=bool))
    sizes = strata_by_group(groups, problem.response.labels)
    shares = sizes / np.maximum(sizes.sum(axis=0), 1)
    stratum = shares.argmax(axis=1)
    order = rng.permutation(len(sizes))
    return order[np.argsort(stratum[order], kind="stable")]


def _callers_rows(problem: Problem, drawn: np.ndarray) -> Array:
    home = problem.source.context.home
    rows = [np.sort(problem.rows[marks]) for marks in drawn]
    if len({len(own) for own in rows}) == 1:
        return home.asarray(np.array(rows))
    return np.fromiter((home.asarray(own) for own in rows), dtype=object)


def _count(
    call: Call, drawn: np.ndarray, rng: np.random.Generator, shortfalls: Shortfalls
) -> np.ndarray:
    """Count the resamples that select each column."""
    problem = call.problem
    wholes = drawn * problem.weights
    subsets = Subsets(call, wholes=wholes, noun="resamples")
    _refuse_barren(call, subsets)
    # Each resample gets its own stream, so that the folds do not depend on the batching.
    streams = rng.spawn(len(drawn))

    def folds_of(own: Call, resample: int) -> list[Folds]:
        return own.folds(wholes[resample], streams[resample])

    rule = call.options.tuning.rule
    if rule == "average":
        rule = "min"
    counts = np.zeros(problem.source.shape[1])
    with problem.source.workspace.progress.task("Resampling", len(drawn)) as advance:
        for batch, outcome in subsets.fit(folds_of, (rule,)):
            shortfalls.note(outcome)
            fits = outcome.fits
            counts[fits.design.columns] += _selected(fits, len(batch)).sum(axis=0)
            advance(len(batch))
    subsets.warn()
    _warn_lacking_classes(problem, wholes)
    return counts


def _selected(fits: Fits, models: int) -> np.ndarray:
    """Mark the design's columns (models, columns) that have a coefficient for some output."""
    nonzero = to_host(fits.chosen != 0)
    by_output = nonzero.reshape(models, -1, fits.design.outputs)
    return np.count_nonzero(by_output[:, 1 : fits.design.width], axis=2) > 0


def _refuse_barren(call: Call, subsets: Subsets) -> None:
    if not subsets.barren:
        return
    shortage = call.problem.response.shortage(subsets.wholes[subsets.barren[:1]])
    remedy = "Use a larger size" if call.groups is None else "Use a larger size, or finer groups"
    raise ValueError(f"A resample has {shortage}. {remedy}.")


def _warn_lacking_classes(problem: Problem, wholes: np.ndarray) -> None:
    lacking = ~problem.response.informative(wholes)
    if lacking.any():
        warn(
            f"{np.count_nonzero(lacking)} of the {len(wholes)} resamples have "
            f"{problem.response.shortage(wholes[lacking])}. Those resamples were fitted on the "
            "other classes."
        )
