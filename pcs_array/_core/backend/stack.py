"""Containers side by side, which are never joined in memory."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, NoReturn

import numpy as np

from .kinds import dtype_kind


class Stack:
    """What `hstack` returns. Once X is opened, its `parts` are the matrices inside them."""

    def __init__(self, parts: Iterable[Any], rows: int) -> None:
        self.parts = tuple(parts)
        edges = [0, *accumulate(int(part.shape[1]) for part in self.parts)]
        self.spans = [slice(start, stop) for start, stop in pairwise(edges)]
        """Where each part's columns are."""
        self.shape = (rows, edges[-1])

    @property
    def dtype(self) -> np.dtype:
        """That of the joined matrix, once the parts are matrices."""
        single = all(kind == "f" and size <= 4 for kind, size in map(dtype_kind, self.parts))
        return np.dtype(np.float32 if single else np.float64)

    def with_parts(self, parts: Iterable[Any]) -> Stack:
        return Stack(parts, rows=self.shape[0])

    def __getitem__(self, rows: Any) -> NoReturn:
        raise TypeError(
            "X comes from hstack, which cannot hand out some of its rows, as scikit-learn's "
            "cross-validation asks. Use pcs_array.assess, or join the parts in one array or frame."
        )

    def __repr__(self) -> str:
        parts = ", ".join(f"{type(part).__name__} of {part.shape[1]:,}" for part in self.parts)
        return f"<hstack of {self.shape[0]:,} rows and {self.shape[1]:,} columns: {parts}>"


def parts_of(data: Any) -> list[tuple[Any, slice]]:
    """Return a stack's parts with the span of each. Any other matrix is its own only part."""
    if isinstance(data, Stack):
        return list(zip(data.parts, data.spans, strict=True))
    return [(data, slice(0, data.shape[1]))]


def like(data: Any, parts: list[Any]) -> Any:
    """Put together what has become of `parts_of(data)`."""
    return data.with_parts(parts) if isinstance(data, Stack) else parts[0]


def within(columns: np.ndarray, span: slice) -> np.ndarray:
    """Return those of the `columns` that are in a part's `span`, counted from its start."""
    return columns[(columns >= span.start) & (columns < span.stop)] - span.start
