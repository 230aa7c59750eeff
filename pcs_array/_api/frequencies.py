"""`selection_frequencies`: how often each column is selected when the rows are resampled."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.alerts import warn_unconverged
from .._core.backend import Array, to_host
from .._inputs.matrix import open_matrix
from .._inputs.options import (
    FitOptions,
    read_screen_options,
    read_solver_options,
    read_tuning_options,
)
from .._model.records import Names, named
from .._model.table import Displayed, Summary
from .._problem.problem import Problem, read_problem
from .._problem.splits import random_generator, read_folds, stratified_order
from .._tuning.pipeline import fit_models
from .fit import fit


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
    given = _with_defaults(options)

    def pick(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    source = open_matrix(X, **pick("device", "memory_budget", "progress"))
    screen_options = read_screen_options(
        source,
        **pick("correlation", "calibrated", "screening", "screen_size", "alpha", "delta", "paired"),
    )
    tuning = read_tuning_options(**pick("lambda1", "lambda2", "lambda3", "rule", "screening"))
    solver, rng = (
        read_solver_options(**pick("solver", "tol", "max_iter")),
        random_generator(given["seed"]),
    )
    with source.backend.activate(source.shape):
        problem = read_problem(
            source,
            X,
            y,
            **pick("family", "ties", "keep", "sample_weight", "offset", "fit_intercept"),
        )
        drawn = _draw(problem, checks.integer("resamples", resamples, 1), size, rng)
        checked = FitOptions(screen_options, tuning, solver)
        counts, solved = _count(problem, drawn, given["cv"], rng, checked)
    if not solved:
        warn_unconverged()
    home = source.context.home
    return SelectionFrequencies(
        frequency=home.asarray(counts / len(drawn)),
        rows=home.asarray(np.sort(problem.rows[drawn], axis=1)),
        feature_names=source.context.names,
    )


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(fit).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and not name.startswith("validation")
    }
    if unknown := sorted(options.keys() - defaults.keys()):
        raise TypeError(
            f"selection_frequencies has no option {unknown[0]!r}."
            + checks.suggestion(unknown[0], [*defaults, "resamples", "size"])
        )
    # Every resample reads the folds anew, which would use up a generator.
    if isinstance(options.get("cv"), Iterator):
        options = options | {"cv": list(options["cv"])}
    return defaults | options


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
    problem: Problem, drawn: np.ndarray, cv: Any, rng: np.random.Generator, options: FitOptions
) -> tuple[np.ndarray, bool]:
    wholes = np.zeros((len(drawn), len(problem.rows)))
    np.put_along_axis(wholes, drawn, problem.weights[drawn], axis=1)
    if not problem.response.informative(wholes).all():
        raise ValueError(f"A resample has {problem.response.degenerate}. Use a larger size.")
    # Each resample gets its own stream, so that the folds do not depend on the batching.
    streams = rng.spawn(len(drawn))

    def folds(model: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return (
            [] if options.tuning.fixed else [read_folds(problem, cv, streams[model], wholes[model])]
        )

    counts, solved = np.zeros(problem.source.shape[1]), True
    with problem.source.workspace.progress.task("Resampling", len(drawn)) as advance:
        for found in fit_models(problem, wholes, folds, options):
            counts[found.design.columns] += to_host(found.coef[1 : found.design.width] != 0)
            solved &= found.solved and not len(found.infinite)
            advance(1)
    return counts, solved
