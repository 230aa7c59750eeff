"""`selection_frequencies`: how often each column is selected when the rows are resampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import Array, to_host
from .._model.records import Names, named
from .._model.table import Displayed, Summary
from .._problem.problem import Problem
from .._problem.splits import random_generator, stratified_order
from .._tuning.pipeline import fit_models
from .call import Call, Shortfalls, open_call
from .fit import with_defaults


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionFrequencies(Displayed):
    """The outcome of `selection_frequencies`.

    Attributes
    ----------
    frequency : array, shape (p,)
        The share of resamples in which each column had a non-zero coefficient.
    rows : array of int, shape (resamples, size)
        The rows of each resample.
    feature_names : tuple or None
        X's column names.
    """

    frequency: Array
    rows: Array
    feature_names: Names

    def top(self, count: int | None = None) -> dict[Any, float]:
        """Return the `count` most selected columns, or all that ever were, by name."""
        frequency = to_host(self.frequency)
        order = np.argsort(-frequency, kind="stable")[: np.count_nonzero(frequency)][:count]
        return dict(zip(named(order, self.feature_names), frequency[order].tolist(), strict=True))

    def _summary(self) -> Summary:
        rows = [(name, f"{share:.2f}") for name, share in self.top().items()]
        facts = [("resamples", "{} of {} rows".format(*self.rows.shape))]
        return Summary("PCS selection frequencies", facts, ("column", "frequency"), rows)


def selection_frequencies(
    X: Any, y: Any, *, resamples: int = 100, size: float = 0.75, **options: Any
) -> SelectionFrequencies:
    """Screen, tune and fit on many subsamples, in batches, and count what is selected.

    Parameters
    ----------
    X, y
        As for `fit`.
    resamples : int
        The number of subsamples. They are drawn without replacement, and keep the shares of the
        classes or events.
    size : float or int
        The rows in each: a share if below 1, otherwise a count.
    **options
        Any option of `fit` except a validation set. `seed` also draws the subsamples.

    Returns
    -------
    SelectionFrequencies
    """
    shortfalls = Shortfalls()
    with open_call(
        X, y, with_defaults("selection_frequencies", options, "resamples", "size")
    ) as call:
        rng, source = random_generator(call.given["seed"]), call.problem.source
        drawn = _draw(call.problem, checks.integer("resamples", resamples, 1), size, rng)
        counts = _count(call, drawn, rng, shortfalls)
    shortfalls.warn()
    home = source.context.home
    return SelectionFrequencies(
        frequency=home.asarray(counts / len(drawn)),
        rows=home.asarray(np.sort(call.problem.rows[drawn], axis=1)),
        feature_names=source.context.names,
    )


def _draw(problem: Problem, resamples: int, size: Any, rng: np.random.Generator) -> np.ndarray:
    """Take evenly spaced rows from a stratified shuffle, so that every stratum keeps its share."""
    n, size = len(problem.rows), checks.between("size", size, 0)
    count = round(size * n) if size < 1 else checks.integer("size", size, 1)
    if not 2 <= count <= n:
        raise ValueError(f"size asks for {count} of the {n} rows. Ask for between 2 and {n}.")
    places = (np.arange(count) + rng.random((resamples, 1))) * n / count
    every_row = np.ones(n, dtype=bool)
    return np.array([stratified_order(problem, rng, every_row)[own] for own in places.astype(int)])


def _count(
    call: Call, drawn: np.ndarray, rng: np.random.Generator, shortfalls: Shortfalls
) -> np.ndarray:
    problem = call.problem
    wholes = np.zeros((len(drawn), len(problem.rows)))
    np.put_along_axis(wholes, drawn, problem.weights[drawn], axis=1)
    if not problem.response.informative(wholes).all():
        raise ValueError(f"A resample has {problem.response.degenerate}. Use a larger size.")
    # Each resample gets its own stream, so that the folds do not depend on the batching.
    streams, counts = rng.spawn(len(drawn)), np.zeros(problem.source.shape[1])
    rules = ("min" if call.options.tuning.rule == "average" else call.options.tuning.rule,)
    outcomes = fit_models(
        problem, wholes, lambda k: call.folds(wholes[k], streams[k]), call.options, rules
    )
    with problem.source.workspace.progress.task("Resampling", len(drawn)) as advance:
        for outcome in outcomes:
            (fits,) = shortfalls.note(outcome).fits
            chosen = to_host(fits.coef[:, -1, :] != 0).reshape(
                len(fits.choices), -1, problem.response.outputs
            )
            counts[fits.design.columns] += chosen[:, 1 : fits.design.width].any(axis=2).sum(axis=0)
            advance(len(fits.choices))
    return counts
