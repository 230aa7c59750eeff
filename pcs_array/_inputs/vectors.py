"""Inputs with one value per row. They are checked on the host, wherever they came from."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from .._core.backend import dtype_kind, sparse_matrix, storage_of, to_host, without_pandas_missing
from . import frames

_DROP = "Drop the row"


def untangle(values: Any, label: str) -> np.ndarray:
    """Convert anything array-like to a host array, with NaN or None where values are missing."""
    storage = storage_of(values)
    if storage in ("pandas", "polars"):
        return without_pandas_missing(values.to_numpy())
    if storage == "sparse":
        return values.toarray()
    if storage == "device sparse" and len(values.shape) == 2:
        return sparse_matrix(values).on_host().toarray()
    try:
        host = to_host(values)
    except ValueError as error:
        raise ValueError(f"{label} is ragged. Give all its rows the same length.") from error
    if isinstance(values, list | tuple) and host.dtype.kind == "U" and (host == "nan").any():
        # Among text, NumPy spells a NaN out, and it would pass for a label.
        host = np.array(values, dtype=object)
    return without_pandas_missing(host)


def require_numbers(values: Any, label: str) -> np.ndarray:
    """Convert an array of Python numbers to floats, and refuse every other kind."""
    kind = dtype_kind(values)[0]
    if kind in "biuf":
        return values.astype(float)
    found = {"c": "complex values", "U": "text", "S": "text", "T": "text"}.get(kind)
    if kind == "O" and isinstance(values, np.ndarray):
        values = without_pandas_missing(values)
        found = _first_non_number(values)
        if found is None:
            return values.astype(float)
    found = found or f"dtype {values.dtype}"
    raise TypeError(
        f"{label} must hold real numbers, but it has {found}. Convert or encode the values first."
    )


def _first_non_number(objects: np.ndarray) -> str | None:
    """Describe the first object that is neither a real number nor missing, if there is one."""
    for place, value in np.ndenumerate(objects):
        if value is not None and not isinstance(value, numbers.Real | Decimal | np.bool_):
            what = "text" if isinstance(value, str) else type(value).__name__
            where = f"column {place[1]}" if len(place) == 2 else f"row {place[0]}"
            return f"{what} ({value!r} in {where})"
    return None


class Rows:
    """The rows of a matrix, against which all the other inputs of a call are read.

    The first pandas index among them, the matrix's if it has one, binds the rest. Once
    `weights` has been read, a row of weight 0 may hold any value or none in the inputs that follow.
    """

    def __init__(self, shape: tuple[int, int], index: Any = None, label: str = "X") -> None:
        self.shape = shape
        self.label = label
        self._index = index
        self._index_owner = label
        self.used = np.ones(shape[0], dtype=bool)

    def check_index(self, values: Any, name: str) -> None:
        """Refuse a pandas object whose index differs from one seen before."""
        index = frames.row_index(values)
        if self._index is None:
            self._index = index
            self._index_owner = name
        elif index is not None and not frames.same_index(index, self._index):
            raise ValueError(
                f"The index of {name} disagrees with the index of {self._index_owner}, so their "
                "rows may not match. Align them with .loc or .reindex, so that each row has the "
                "same label in both."
            )

    def refuse(self, wrong: np.ndarray, name: str, what: str, remedy: str) -> None:
        """Raise an error that names the first row in use that is marked `wrong`."""
        wrong = wrong & self.used
        if wrong.any():
            raise ValueError(f"{name} has {what} in row {np.argmax(wrong)}. {remedy}.")

    def labels(self, values: Any, name: str) -> np.ndarray:
        """Read one value of any type per row. Only a row that is not in use may lack it."""
        if values is None:
            raise TypeError(f"{name} is None. Pass one value for each row of {self.label}.")
        host = self._as_vector(untangle(values, name), name)
        self._check_length(len(host), name)
        self.check_index(values, name)
        masked = np.zeros(len(host), dtype=bool)
        if isinstance(values, np.ma.MaskedArray):
            masked = np.ma.getmaskarray(values).ravel()
        self.refuse(masked, name, "a masked entry", _DROP)
        host = self._without_gaps(host, masked, name)
        if host.dtype == object and all(isinstance(value, Decimal) for value in host):
            # Long identifiers stay exact, as floats would merge them.
            floats = host.astype(float)
            return floats if len(set(floats)) == len(set(host)) else host
        return host

    def gaps(self, values: Any, name: str) -> np.ndarray:
        """Mark the rows that have no value."""
        host = self._as_vector(untangle(values, name), name)
        self._check_length(len(host), name)
        if isinstance(values, np.ma.MaskedArray):
            return _is_missing(host) | np.ma.getmaskarray(values).ravel()
        return _is_missing(host)

    def classes(self, values: Any, name: str) -> np.ndarray:
        """Read labels into an array of one plain type, which can be sorted and saved."""
        labels = self.labels(values, name)
        if labels.dtype.kind in "OT":
            items = labels.tolist()
            if len({isinstance(item, str) for item in items}) > 1:
                raise TypeError(f"{name} mixes text with other labels. Give all labels one type.")
            labels = np.array(items)
        if labels.dtype.kind not in "biufUS":
            raise TypeError(
                f"{name} has labels of dtype {labels.dtype}. Use real numbers, booleans or text."
            )
        if labels.dtype.kind == "S":
            return labels.astype(str)
        if labels.dtype.kind == "f":
            self.refuse(np.isinf(labels), name, "infinity", _DROP)
        return labels

    def numbers(self, values: Any, name: str) -> np.ndarray:
        """Read one finite number per row, into a new float64 array."""
        return self.as_numbers(self.labels(values, name), name)

    def as_numbers(self, labels: np.ndarray, name: str) -> np.ndarray:
        """Do as `numbers`, for values that `labels` has already read."""
        host = require_numbers(labels, name)
        infinite = np.isinf(host)
        self.refuse(infinite, name, "infinity", _DROP)
        host[infinite] = 0
        return host

    def offset(self, values: Any, name: str = "offset") -> np.ndarray:
        return np.zeros(self.shape[0]) if values is None else self.numbers(values, name)

    def weights(self, values: Any, name: str = "sample_weight") -> np.ndarray:
        """Read row weights, rescaled so that the positive ones average 1, and note those."""
        if values is None:
            return np.ones(self.shape[0])
        weights = self.numbers(values, name)
        self.refuse(weights < 0, name, "a negative value", "Use 0 to leave a row out")
        if not weights.any():
            raise ValueError(f"{name} is zero in every row. Give some rows a positive weight.")
        weights /= weights.max()
        self.used = weights > 0
        return weights / weights[weights > 0].mean()

    def _as_vector(self, host: np.ndarray, name: str) -> np.ndarray:
        if host.ndim == 2 and host.shape[1] == 1:
            return host[:, 0]
        if host.ndim != 1:
            many = " For several responses, use fit_many or assess_many."
            raise ValueError(
                f"{name} must be 1-D or a single column, but its shape is {host.shape}. "
                f"Pass one value for each row of {self.label}.{many * (name == 'y')}"
            )
        return host

    def _without_gaps(self, host: np.ndarray, masked: np.ndarray, name: str) -> np.ndarray:
        missing = masked | _is_missing(host)
        self.refuse(missing, name, "NaN (a missing value)", _leaving_out(name))
        if missing.any():
            # The value of a row in use has the right type, and adds no class, stratum or group.
            host = host.copy()
            host[missing] = host[np.argmax(self.used)]
        return host

    def _check_length(self, length: int, name: str) -> None:
        n, p = self.shape
        if length != n:
            remedy = "Pass one value for each row."
            if length < n and name == "y":
                remedy += (
                    " If some rows have none, give them NaN, as y = y.reindex(bed.iid) does for a "
                    "PLINK file, and pass sample_weight=pandas.notna(y)."
                )
            if length == p:
                remedy = f"{self.label} has {p} columns: if those are the samples, transpose it."
            raise ValueError(f"{name} has length {length}, but {self.label} has {n} rows. {remedy}")


def _leaving_out(name: str) -> str:
    """A file's rows cannot be dropped."""
    if name != "y":
        return _DROP
    return f"{_DROP}, or leave such rows out with sample_weight=pandas.notna(y)"


def _is_missing(values: np.ndarray) -> np.ndarray:
    missing = values != values
    if values.dtype == object:
        missing |= np.array([value is None for value in values])
    return missing


def offset_in_use(offset: Any, sample_weight: Any) -> Any:
    """Return an offset to predict with, though the rows that a score leaves out may lack theirs."""
    if offset is None or sample_weight is None or np.isscalar(offset):
        return offset
    count = len(np.atleast_1d(untangle(sample_weight, "sample_weight")))
    rows = Rows((count, 0), label="sample_weight")
    rows.weights(sample_weight)
    return rows.offset(offset)


def columns_of(values: Any, name: str, order: tuple[Any, ...] | None = None) -> dict[str, Any]:
    """Split a matrix of responses into its columns, each under the name that errors give it.

    Labelled columns are put in the `order` of earlier responses' names.
    """
    names = frames.column_names(values, name)
    table = untangle(values, name)
    if isinstance(values, np.ma.MaskedArray):
        table = values
    if table.ndim != 2 or table.shape[1] == 0:
        raise ValueError(
            f"{name} must have a column for each response, but its shape is {table.shape}. "
            "For a single response, use fit."
        )
    places = {label: place for place, label in enumerate(names or range(table.shape[1]))}
    wanted = order if names and order else tuple(places)
    lacking = [label for label in wanted if label not in places]
    if lacking:
        raise ValueError(f"{name} is missing the responses {frames.listing(lacking)}. Add them.")
    return {f"{name}'s column {label!r}": table[:, places[label]] for label in wanted}
