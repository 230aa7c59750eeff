"""Splits that weigh whole groups of rows alike, as folds do, share one product for each group."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Weights that differ only by their normalisation agree to this many roundings.
_ROUNDINGS = 8


class RowGroups(NamedTuple):
    """Split s gives row i of group g the weight ``mixing[s, g] * base[i]``."""

    splits: np.ndarray
    rows: list[np.ndarray]
    base: np.ndarray
    """(n,)"""
    mixing: np.ndarray
    """(S, G)"""


def rows_by_pattern(weights: np.ndarray) -> list[np.ndarray]:
    """Group the rows that are in the same splits, which have the `weights` (S, n)."""
    bits = np.ascontiguousarray(np.packbits(weights > 0, axis=0).T)
    patterns = bits.view(f"V{bits.shape[1]}")[:, 0]
    _, group, sizes = np.unique(patterns, return_inverse=True, return_counts=True)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])


def row_groups(weights: np.ndarray, splits: np.ndarray) -> Iterator[RowGroups]:
    """Cut `splits` into runs that have few groups of rows. At worst each split is alone."""
    groups = _shared_groups(weights[splits], splits)
    if groups is not None:
        yield groups
        return
    for half in np.array_split(splits, 2):
        yield from row_groups(weights, half)


def _shared_groups(weights: np.ndarray, splits: np.ndarray) -> RowGroups | None:
    """Group the rows by the splits that use them, if that accounts for all the weights."""
    base = weights.max(axis=0)
    rows = [own for own in rows_by_pattern(weights) if base[own[0]] > 0]
    if len(rows) > len(splits) + 1:
        return None
    leaders = [own[0] for own in rows]
    mixing = weights[:, leaders] / base[leaders]
    tolerance = _ROUNDINGS * np.finfo(weights.dtype).eps
    for own, shares in zip(rows, mixing.T, strict=True):
        if not np.allclose(shares[:, None] * base[own], weights[:, own], rtol=tolerance, atol=0):
            return None
    return RowGroups(splits=splits, rows=rows, base=base, mixing=mixing)
