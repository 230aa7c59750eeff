"""The sets of columns that pairs connect."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components


def connected_groups(pairs: np.ndarray) -> list[np.ndarray]:
    """Return each set sorted, in the order of their first columns."""
    columns, ends = np.unique(pairs.ravel(), return_inverse=True)
    if columns.size == 0:
        return []
    links = np.ones(len(pairs), dtype=bool)
    shape = (len(columns), len(columns))
    graph = scipy.sparse.coo_array((links, (ends[::2], ends[1::2])), shape=shape)
    _, labels = connected_components(graph, directed=False)
    by_group = columns[np.argsort(labels, kind="stable")]
    sizes = np.bincount(labels)
    return np.split(by_group, np.cumsum(sizes)[:-1])
