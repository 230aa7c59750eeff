"""Training and held-out rows, as row weights. Drawn on the host, so all backends share them."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.types import CrossValidation, PerRow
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


def read_groups(problem: Problem, groups: PerRow | None) -> np.ndarray | None:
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
    cv: CrossValidation,
    rng: np.random.Generator,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
    *,
    subset: bool = False,
    subject: str = "",
) -> Folds:
    """Return the folds of the weighted rows that can tune a model, and warn of the others.

    `subject` names the response, if there are several.
    """
    train, test = draw_folds(problem, cv, rng, weights, groups, subset=subset)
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
    cv: CrossValidation,
    rng: np.random.Generator,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
    *,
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
        _rename_option(error, name)
        raise


def _rename_option(error: Exception, name: str) -> None:
    """Make an error about `cv` speak of the option `name`."""
    error.args = tuple(
        re.sub(r"\bcv\b", name, part) if isinstance(part, str) else part for part in error.args
    )


def _read(
    problem: Problem,
    cv: Any,
    rng: np.random.Generator,
    used: np.ndarray,
    groups: np.ndarray | None,
    subset: bool,
) -> Folds:
    """Return how often each row is among each fold's training rows, and its held-out ones."""
    if isinstance(cv, numbers.Real):
        return _from_count(problem, checks.integer("cv", cv, 2), rng, used, groups)
    is_array = hasattr(cv, "shape")
    is_text = isinstance(cv, str | bytes)
    if hasattr(cv, "split") and not is_text and not is_array:
        train, test = _from_splitter(problem, cv, used, groups, subset)
    elif is_text or not (is_array or isinstance(cv, Iterable)):
        raise TypeError(f"cv must be {_CV_FORMS}; got {cv!r}.")
    else:
        train, test = _from_listing(problem, cv if is_array else list(cv))
    if groups is not None:
        _refuse_split_groups(train * used, test * used, groups)
    return train, test


def _from_count(
    problem: Problem,
    count: int,
    rng: np.random.Generator,
    used: np.ndarray,
    groups: np.ndarray | None,
) -> Folds:
    if groups is None:
        labels = _deal(problem, count, rng, used)
    else:
        labels = _deal_groups(problem, count, rng, used, groups)
    return _from_labels(problem, labels)


def _from_splitter(
    problem: Problem, splitter: Any, used: np.ndarray, groups: np.ndarray | None, subset: bool
) -> Folds:
    """Show the splitter the rows in the caller's order, with their strata in place of X and y."""
    seen = np.sort(problem.rows[used]) if subset else np.arange(problem.given.shape[0])
    strata = _in_callers_order(problem, problem.response.labels)
    shown = [strata[seen, None], strata[seen]]
    if groups is not None:
        shown.append(_in_callers_order(problem, groups)[seen])
    try:
        pairs = [(seen[train], seen[test]) for train, test in splitter.split(*shown)]
    except ValueError as error:
        if not subset:
            raise
        raise ValueError(
            f"cv cannot split the training rows of an outer fold, {_extent(used, groups)}: {error} "
            "Pass a number of folds, or a splitter with fewer folds."
        ) from error
    return _from_pairs(problem, pairs)


def _in_callers_order(problem: Problem, labels: np.ndarray) -> np.ndarray:
    """Return a label for each of the caller's rows. Those of weight 0 get 0."""
    placed = np.zeros(problem.given.shape[0], dtype=int)
    placed[problem.rows] = labels
    return placed


def _refuse_split_groups(train: np.ndarray, test: np.ndarray, groups: np.ndarray) -> None:
    for seen, held in zip(train, test, strict=True):
        if np.isin(groups[held > 0], groups[seen > 0]).any():
            raise ValueError(
                "cv puts rows of one of the groups in both the training and the held-out rows of "
                "a fold, which would leak information. Pass a number of folds, or a splitter that "
                "takes groups."
            )


def _extent(used: np.ndarray, groups: np.ndarray | None) -> str:
    """Say how much of the caller's data the used rows are."""
    if groups is None:
        return f"{np.count_nonzero(used)} of the {len(used)} rows"
    return f"{len(np.unique(groups[used]))} of the {groups.max() + 1} groups"


def _deal_groups(
    problem: Problem, count: int, rng: np.random.Generator, used: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Deal whole groups out to folds. If the used rows have fewer than `count`, each is a fold."""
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
    labels = np.zeros(len(used), dtype=int)
    labels[used] = _balanced_folds(sizes, count, rng)[own]
    return labels


def _balanced_folds(sizes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Give each group, largest first, to the fold that has the least of its strata so far."""
    shuffled = rng.permutation(len(sizes))
    largest_first = shuffled[np.argsort(-sizes.sum(axis=1)[shuffled], kind="stable")]
    shares = sizes / np.maximum(sizes.sum(axis=0), 1)
    loads = np.zeros((count, sizes.shape[1]))
    folds = np.zeros(len(sizes), dtype=int)
    for group in largest_first:
        # Rounding lets equal overlaps tie, and a tie goes to the emptiest fold.
        overlap = (loads @ shares[group]).round(12)
        fold = np.lexsort((loads.sum(axis=1), overlap))[0]
        folds[group] = fold
        loads[fold] += shares[group]
    return folds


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


def _numbered(labels: np.ndarray) -> np.ndarray:
    """Turn the caller's fold labels into numbers from 0."""
    try:
        folds, labels = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise TypeError("cv mixes fold labels of several types. Give them one type.") from error
    if len(folds) < 2:
        raise ValueError("cv puts every row in one fold. Use at least two different labels.")
    return labels


def _from_labels(problem: Problem, labels: np.ndarray) -> Folds:
    """Hold out each fold in turn, given each row's fold as a number from 0."""
    count = int(labels.max()) + 1
    _check_room(problem, count)
    test = labels == np.arange(count)[:, None]
    return ~test, test


def _check_room(problem: Problem, folds: int) -> None:
    problem.source.workspace.require(
        f"cv with {folds} folds", "use fewer folds", scratch=2 * WORD * folds * len(problem.rows)
    )


def _from_listing(problem: Problem, cv: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(cv, list) and (not cv or isinstance(cv[0], tuple | list)):
        return _from_pairs(problem, cv)
    labels = problem.given.labels(cv, "cv")[problem.rows]
    return _from_labels(problem, _numbered(labels))


def _from_pairs(problem: Problem, pairs: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    if not pairs or any(not isinstance(pair, tuple | list) or len(pair) != 2 for pair in pairs):
        raise ValueError(f"cv must be {_CV_FORMS}, and must not be empty or a spent generator.")
    _check_room(problem, len(pairs))
    counts = np.array([[_row_counts(problem, part) for part in pair] for pair in pairs])
    train = counts[:, 0]
    test = counts[:, 1]
    shared = np.argwhere(train * test)
    if shared.size:
        fold, row = shared[0]
        raise ValueError(
            f"Fold {fold} of cv has row {problem.rows[row]} in both train and test, which would "
            "leak information. Remove the overlap."
        )
    return train, test


def _row_counts(problem: Problem, part: Any) -> np.ndarray:
    n = problem.given.shape[0]
    rows = untangle(part, "cv")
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
            "Choose other folds, or pass one number each for lambda1 and lambda2."
        )
    held_out = test[usable].sum(axis=0)
    if not response.can_judge(held_out):
        raise UnusableFoldsError(
            "The usable folds of cv cannot judge a model: their held-out rows have "
            f"{response.shortage(held_out[None])}. Spread the rare outcome over two folds or more, "
            "or pass one number each for lambda1 and lambda2."
        )
    return usable
