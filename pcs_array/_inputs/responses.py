"""Many responses, some of which lack some rows."""

from collections import defaultdict
from typing import Any

import numpy as np

from .vectors import Rows, columns_of


def gaps_in(Y: Any, name: str, rows: Rows, order: tuple[Any, ...] | None = None) -> np.ndarray:
    """Mark (responses, n) the values that Y lacks, among the rows in use."""
    gaps = []
    for label, values in columns_of(Y, name, order).items():
        gaps.append(rows.gaps(values, label) & rows.used)
        if np.count_nonzero(rows.used & ~gaps[-1]) < min(2, int(rows.used.sum())):
            raise ValueError(f"{label} is NaN (missing) in all rows, or all but one. Drop it.")
    return np.array(gaps)


def alike(gaps: np.ndarray) -> list[np.ndarray]:
    """Group the responses that lack the same rows."""
    groups = defaultdict(list)
    for response, own in enumerate(gaps):
        groups[own.tobytes()].append(response)
    return [np.array(group) for group in groups.values()]
