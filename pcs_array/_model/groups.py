"""The sets of columns that pairs connect."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components


def connected_groups(pairs: np.ndarray) -> list[np.ndarray]:
    """Return each set sorted, in the order of their first columns."""
    columns, ends = np.unique(pairs.ravel(), return_inverse=True)
    if columns.size == 0:
        return []
    links = (np.ones(len(ends) // 2, dtype=bool), (ends[::2], ends[1::2]))
    graph = scipy.sparse.coo_array(links, shape=(len(columns),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.split(columns[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
