"""What a caller may pass: each option's choices, and the forms that data may take.

The run-time checks read their choices from these literals. Containers are described by their
shape rather than by their class, so that no optional library is imported.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

Ties: TypeAlias = Literal["efron", "breslow"]
Correlation: TypeAlias = Literal["pearson", "spearman"]
Screening: TypeAlias = Literal["sis", "soft", "ridge", "lasso"]
Rule: TypeAlias = Literal["auto", "min", "1se", "average"]
Solver: TypeAlias = Literal["auto", "proximal", "coordinate"]
Missing: TypeAlias = Literal["raise", "mean"]
PairedWord: TypeAlias = Literal["none", "all"]


class Shaped(Protocol):
    """An array of any library, a frame, a series, a sparse matrix or an open file of numbers."""

    @property
    def shape(self) -> Any: ...


class Convertible(Protocol):
    """What NumPy can convert though it has no shape, such as an Arrow column."""

    def __array__(self) -> Any: ...


class Listed(Protocol):
    """A list, a tuple or the like. Text is not one, as its `__contains__` takes only text."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def __contains__(self, item: object, /) -> bool: ...


Values: TypeAlias = Shaped | Convertible | Listed
"""Any container of numbers or labels."""


class Splitter(Protocol):
    """What yields (train, test) rows, as scikit-learn's splitters do."""

    def split(self, *args: Any, **kwargs: Any) -> Iterable[Values]: ...


Matrix: TypeAlias = Values
"""X: rows by columns, in memory, on a device or in storage."""

PerRow: TypeAlias = Values
"""One number or label for each row."""

Offset: TypeAlias = float | PerRow
"""An offset to predict with, which may be the same for all rows."""

Target: TypeAlias = Values
"""y: a value for each row; or the parts of a survival outcome, or a column for each response."""

Columns: TypeAlias = Hashable | Values
"""Positions, labels or a mask; or a single position or label."""

Paired: TypeAlias = PairedWord | int | Values
"""One of the words, or columns. A single label must be in a list."""

Penalties: TypeAlias = float | Values
"""One penalty, or a grid of them."""

PenaltyFactor: TypeAlias = Values | Mapping[Any, float]
"""A factor for each column, or for those that it names."""

Limit: TypeAlias = float | Values | Mapping[Any, float] | None
"""One side of the bounds: for all columns, for each, for those that it names, or for none."""

Limits: TypeAlias = tuple[Limit, Limit] | list[Any]
"""The lower and the upper bounds."""

CrossValidation: TypeAlias = int | PerRow | Iterable[Values] | Splitter
"""A number of folds, a fold label for each row, (train, test) pairs, or what yields them."""

Seed: TypeAlias = int | np.integer | np.random.Generator | None

Device: TypeAlias = object
"""A name such as "cuda:0", an array, or a device. The libraries' devices share no interface."""

Budget: TypeAlias = float | str
"""A number of bytes, or text such as "4 GB"."""
