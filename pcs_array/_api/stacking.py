"""`hstack`."""

from collections.abc import Sequence
from typing import Any

from .._core.backend import HOST, Stack, home_of, row_labels, storage_of
from .._core.types import Matrix
from .._inputs import frames
from .._inputs.matrix import checked, row_count, with_labels


def hstack(parts: Sequence[Matrix]) -> Stack:
    """Put arrays, data frames or files side by side as one X, without copying them.

    Use it to fit genotypes with age and sex, one PLINK file for each chromosome, or a sparse matrix
    with a few dense columns. Files and Dask arrays stay unread until a fit passes over them.

    Parameters
    ----------
    parts : sequence
        Anything that `fit` takes as X, in any mix, and also named series. They must have the same
        rows in the same order.

    Returns
    -------
    object
        An object to pass as X to any function of this package. To predict, join the parts of the
        new rows with `hstack` in the same way.

    Raises
    ------
    ValueError
        If the parts' numbers of rows or their row labels disagree, if two columns have the same
        name, or if the parts are on two different devices.

    Notes
    -----
    Column names, alleles and row labels carry over. If only some parts have column names, the
    columns of the others are called "unnamed_0", "unnamed_1" and so on. The fit is computed in
    float32 only if every part is float32. If any part is on a device such as a GPU, the results are
    returned on that device.

    Examples
    --------
    >>> import pandas as pd
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> clinical = pd.DataFrame({"age": range(100)})
    >>> X = pcs.hstack([data.X, clinical])
    >>> pcs.fit(X, data.y, keep="age").feature_names[-2:]
    ('unnamed_999', 'age')
    """
    if not isinstance(parts, list | tuple):
        raise TypeError(
            f"parts must be a list of arrays, data frames or files; got a {type(parts).__name__}. "
            "Call hstack([first, second])."
        )
    if not parts:
        raise ValueError("parts is empty. Pass at least one array, data frame or file.")
    flat = [own for part in parts for own in (part.parts if isinstance(part, Stack) else [part])]
    flat = [_as_matrix(part, f"parts[{place}]") for place, part in enumerate(flat)]
    stack = Stack(flat, rows=_common_row_count(flat))
    _refuse_other_row_labels(flat)
    data, labels = with_labels(stack, "hstack")
    if labels is not None:
        frames.names_of(labels, "hstack")
    _refuse_two_devices(data.parts)
    return stack


def _as_matrix(part: Any, label: str) -> Any:
    if storage_of(part) in ("pandas", "polars") and not frames.is_frame(part):
        if part.name in (None, ""):
            raise ValueError(f"{label} is a series with no name. Name it, for example with rename.")
        part = part.to_frame()
    data = with_labels(part, label).data
    if not frames.is_frame(data):
        checked(data, label)
    elif data.shape[1] == 0:
        raise ValueError(f"{label} has no columns. Leave it out.")
    return part if hasattr(part, "shape") else data


def _common_row_count(parts: list[Any]) -> int:
    counts = [int(row_count(part)) for part in parts]
    for place, count in enumerate(counts):
        if count != counts[0]:
            raise ValueError(
                f"parts[{place}] has {count} rows, but parts[0] has {counts[0]}. "
                "Give all parts the same rows, in the same order."
            )
    return counts[0]


def _refuse_other_row_labels(parts: list[Any]) -> None:
    labelled = {k: labels for k, labels in enumerate(map(row_labels, parts)) if labels is not None}
    # Two files with family IDs must agree on those, even beside a frame that has none.
    first = max(labelled, key=lambda place: isinstance(labelled[place][0], tuple), default=0)
    for place, labels in labelled.items():
        if (row := frames.first_other_row(labels, labelled[first])) is not None:
            raise ValueError(
                f"The row labels of parts[{place}] disagree with those of parts[{first}]: row "
                f"{row} is {labels[row]!r} in one and {labelled[first][row]!r} in the other. Give "
                "both parts the same row labels, and put a frame's rows in the other part's order "
                "with .loc."
            )


def _refuse_two_devices(matrices: tuple[Any, ...]) -> None:
    devices = {str(home) for home in map(home_of, matrices) if home is not HOST}
    if len(devices) > 1:
        raise ValueError(
            f"parts are on different devices: {' and '.join(sorted(devices))}. Move the parts to "
            "one device, or convert them to NumPy."
        )
