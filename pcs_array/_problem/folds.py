"""Training and held-out rows, as row weights. Drawn on the host, so all backends share them."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.types import (
    Seed,
)
from .._core.workspace import WORD
from .._families.base import Response
from .._inputs.vectors import untangle
from .problem import Problem

DEFAULT_FOLDS = 10
Folds = tuple[np.ndarray, np.ndarray]
"""The weights (folds, n) of the training rows, and of the held-out ones."""
_CV_FORMS = "a number of folds, a fold label for each row, or (train, test) index pairs"


class UnusableFoldsError(ValueError):
    """The folds are well formed, but these rows cannot tune a model on them."""


def check_seed(seed: Seed) -> int | np.random.Generator | None:
    if seed is None or isinstance(seed, np.random.Generator):
        return seed
    return checks.integer("seed", seed, 0)


def random_generator(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(check_seed(seed))


def draw_seed(seed: Seed) -> int:
    """Draw a number to seed with, so that several readings of the folds agree."""
    return int(random_generator(seed).integers(2**63))


def read_groups(problem: Problem, groups: Any) -> np.ndarray | None:
    """Number the groups of the problem's rows, in the order of their labels."""
    if groups is None:
        return None
    labels = problem.given.labels(groups, "groups")[problem.rows]
    try:
        return np.unique(labels, return_inverse=True)[1]
    except TypeError as error:
        raise TypeError("groups mixes labels of several types. Give them one type.") from error


def read_folds(
    problem: Problem,
    cv: Any,
    rng: np.random.Generator,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
    subset: bool = False,
    subject: str = "",
) -> Folds:
    """Return the folds of the weighted rows that can tune a model, and warn of the others.

    `subject` names the response, if there are several.
    """
    train, test = draw_folds(problem, cv, rng, weights, groups, subset)
    usable = usable_folds(problem.response, train, test)
    if not usable.all():
        tuning = f"Tuning of {subject}" if subject else "Tuning"
        warn(
            f"{tuning} skips {np.count_nonzero(~usable)} of the {len(train)} folds: their "
            f"training rows have {problem.response.shortage(train[~usable])}."
        )
    return train[usable], test[usable]


def draw_folds(
    problem: Problem,
    cv: Any,
    rng: np.random.Generator,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
    subset: bool = False,
    name: str = "cv",
) -> Folds:
    """Return the training and held-out weights of each fold that has some of both.

    With `subset`, a splitter sees only the weighted rows. `name` is the option that gave `cv`.
    """
    try:
        train, test = _read(problem, cv, rng, weights > 0, groups, subset)
        return _weighted(train * weights, test * weights)
    except (TypeError, ValueError) as error:
        error.args = tuple(
            re.sub(r"\bcv\b", name, a) if isinstance(a, str) else a for a in error.args
        )
        raise


def _read(
    problem: Problem, cv: Any, rng: np.random.Generator, used: np.ndarray,
    groups: np.ndarray | None, subset: bool,
) -> Folds:  # fmt: skip
    if isinstance(cv, numbers.Real):
        count = checks.integer("cv", cv, 2)
        labels = (
            _deal(problem, count, rng, used)
            if groups is None
            else _deal_groups(problem, count, rng, used, groups)
        )
        test = _membership(problem, labels)
        return ~test, test
    if hasattr(cv, "split") and not isinstance(cv, str | bytes) and not hasattr(cv, "shape"):
        strata, labels = np.zeros((2, problem.given.shape[0]), dtype=int)
        strata[problem.rows], labels[problem.rows] = (
            problem.response.labels,
            0 if groups is None else groups,
        )
        seen = np.sort(problem.rows[used]) if subset else np.arange(len(strata))
        given = [strata[seen, None], strata[seen], *([] if groups is None else [labels[seen]])]
        try:
            pairs = [(seen[a], seen[b]) for a, b in cv.split(*given)]
        except ValueError as error:
            if not subset:
                raise
            raise ValueError(
                f"cv cannot split the training rows of an outer fold, {_extent(used, groups)}: "
                f"{error} Pass a number of folds, or a splitter with fewer."
            ) from error
        train, test = _from_pairs(problem, pairs)
    elif isinstance(cv, str | bytes) or not (isinstance(cv, Iterable) or hasattr(cv, "shape")):
        raise TypeError(f"cv must be {_CV_FORMS}; got {cv!r}.")
    else:
        train, test = _from_listing(problem, cv if hasattr(cv, "shape") else list(cv))
    for seen, held in zip(train * used, test * used, strict=True):
        if groups is not None and np.isin(groups[held > 0], groups[seen > 0]).any():
            raise ValueError(
                "cv puts rows of one of the groups on both sides of a split, which would leak. "
                "Pass a number of folds, or a splitter that takes groups."
            )
    return train, test


def _extent(used: np.ndarray, groups: np.ndarray | None) -> str:
    """Say how much of the caller's data the used rows are."""
    if groups is None:
        return f"{np.count_nonzero(used)} of the {len(used)} rows"
    return f"{len(np.unique(groups[used]))} of the {groups.max() + 1} groups"


def _deal_groups(
    problem: Problem, count: int, rng: np.random.Generator, used: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Give each group, largest first, to the fold that has the least of its strata so far.

    If the used rows have fewer groups than `count`, each is a fold.
    """
    total = groups.max() + 1
    if total < 2:
        raise ValueError(
            "groups has one label only, so cv can hold no group out. Use finer groups."
        )
    if count > total and count != DEFAULT_FOLDS:
        raise ValueError(
            f"cv={count} asks for more folds than the {total} groups. "
            f"Pass cv={total}, which leaves one group out at a time, or use finer groups."
        )
    own = np.unique(groups[used], return_inverse=True)[1]
    sizes = strata_by_group(own, problem.response.labels[used])
    if len(sizes) < 2:
        raise UnusableFoldsError(f"cv cannot split {_extent(used, groups)}. Use finer groups.")
    order, shares = rng.permutation(len(sizes)), sizes / np.maximum(sizes.sum(axis=0), 1)
    loads, folds = np.zeros((count, sizes.shape[1])), np.zeros(len(sizes), dtype=int)
    for group in order[np.argsort(-sizes.sum(axis=1)[order], kind="stable")]:
        folds[group] = np.lexsort((loads.sum(axis=1), (loads @ shares[group]).round(12)))[0]
        loads[folds[group]] += shares[group]
    labels = np.zeros(len(used), dtype=int)
    labels[used] = folds[own]
    return labels


def strata_by_group(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Count the rows (groups, labels) that each group has of each label."""
    sizes = np.zeros((groups.max() + 1, int(labels.max()) + 1))
    np.add.at(sizes, (groups, labels.astype(int)), 1)
    return sizes


def stratified_order(problem: Problem, rng: np.random.Generator, used: np.ndarray) -> np.ndarray:
    """Shuffle the used rows within each stratum, whatever order the family keeps them in."""
    rows = np.flatnonzero(used)
    rows = rng.permutation(rows[np.argsort(problem.rows[rows])])
    # Strata go by their first rows, so that the order does not depend on how labels are spelt.
    _, first, own = np.unique(problem.response.labels[rows], return_index=True, return_inverse=True)
    return rows[np.argsort(first[own], kind="stable")]


def _deal(problem: Problem, count: int, rng: np.random.Generator, used: np.ndarray) -> np.ndarray:
    """Deal the rows out to folds like cards. Unused rows join fold 0, with no weight."""
    order = stratified_order(problem, rng, used)
    if count > len(used) and count != DEFAULT_FOLDS:
        raise ValueError(
            f"cv={count} asks for more folds than the {len(used)} rows. "
            f"Use at most {len(used)}, which leaves one row out at a time."
        )
    if len(order) < 2:
        raise UnusableFoldsError("cv cannot split a single row. Pass more rows.")
    labels = np.zeros(len(used), dtype=int)
    labels[order] = np.arange(len(order)) % count
    return labels


def _membership(problem: Problem, labels: np.ndarray) -> np.ndarray:
    try:
        folds, labels = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise TypeError("cv mixes fold labels of several types. Give them one type.") from error
    if len(folds) < 2:
        raise ValueError("cv puts every row in one fold. Use at least two different labels.")
    _check_room(problem, len(folds))
    return labels == np.arange(len(folds))[:, None]


def _check_room(problem: Problem, folds: int) -> None:
    problem.source.workspace.require(
        f"cv with {folds} folds", "use fewer folds", scratch=2 * WORD * folds * len(problem.rows)
    )


def _from_listing(problem: Problem, cv: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(cv, list) and (not cv or isinstance(cv[0], tuple | list)):
        return _from_pairs(problem, cv)
    test = _membership(problem, problem.given.labels(cv, "cv")[problem.rows])
    return ~test, test


def _from_pairs(problem: Problem, pairs: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    if not pairs or any(not isinstance(pair, tuple | list) or len(pair) != 2 for pair in pairs):
        raise ValueError(f"cv must be {_CV_FORMS}, and must not be empty or a spent generator.")
    _check_room(problem, len(pairs))
    counts = np.array([[_row_counts(problem, part) for part in pair] for pair in pairs])
    train, test = counts[:, 0], counts[:, 1]
    if (shared := np.argwhere(train * test)).size:
        fold, row = shared[0]
        raise ValueError(
            f"cv split {fold} has row {problem.rows[row]} in both train and test, which would "
            "leak. Remove the overlap."
        )
    return train, test


def _row_counts(problem: Problem, part: Any) -> np.ndarray:
    n, rows = problem.given.shape[0], untangle(part, "cv")
    if rows.dtype == bool and rows.shape == (n,):
        problem.given.check_index(part, "cv")
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError("Each train and test part of cv must be a non-empty list of row indices.")
    if rows.min() < 0 or rows.max() >= n:
        raise ValueError(f"cv has a row index out of range. Use indices from 0 to {n - 1}.")
    return np.bincount(rows.astype(np.intp), minlength=n)[problem.rows]


def _weighted(train: np.ndarray, test: np.ndarray) -> Folds:
    weighted = train.any(axis=1) & test.any(axis=1)
    if not weighted.any():
        raise UnusableFoldsError(
            "No fold of cv can be used: their rows have no weight. Choose other folds."
        )
    return train[weighted], test[weighted]


def usable_folds(response: Response, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Mark the folds that admit a model. Refuse them if together they cannot judge one."""
    usable = response.informative(train)
    if not usable.any():
        raise UnusableFoldsError(
            f"No fold of cv can be used: their training rows have {response.shortage(train)}. "
            "Choose other folds, or fix lambda1 and lambda2."
        )
    held_out = test[usable].sum(axis=0)
    if not response.can_judge(held_out):
        raise UnusableFoldsError(
            "The usable folds of cv cannot judge a model: their held-out rows have "
            f"{response.shortage(held_out[None])}. "
            "Spread the rare outcome over two folds or more, or fix lambda1 and lambda2."
        )
    return usable
