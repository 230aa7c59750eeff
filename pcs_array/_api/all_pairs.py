"""Functions of all p (p - 1) / 2 pairs of columns."""

from typing import NamedTuple, get_args

from .._core import checks
from .._core.arrays import add_to_diagonals, join, take_rows
from .._core.backend import Array, clip
from .._core.types import (
    Budget,
    Correlation,
    Device,
    Matrix,
    Target,
)
from .._inputs.frames import row_index
from .._inputs.matrix import open_matrix
from .._inputs.options import read_alpha
from .._inputs.vectors import Rows
from .._model.pairs import CorrelatedPairs, IndependenceTest
from .._screening.criteria import pair_r2
from .._screening.tiles import Tile, row_peaks, tested_sizes, unit_columns, unit_rows, upper_tiles
from .._sources.base import Source
from .._sources.gaps import Gaps
from ..laws import Law, correlation_law, r2_threshold

# A found pair is held in pieces, joined, and then sorted.
_BYTES_PER_PAIR = 120


class _Hits(NamedTuple):
    """Pairs that pass."""

    first: Array
    second: Array
    correlation: Array
    size: Array
    """What is compared with the law."""
    r2: Array | None

    def only(self, index: Array) -> "_Hits":
        return _Hits._make(None if field is None else take_rows(field, index) for field in self)


class _Test(NamedTuple):
    threshold: float
    calibrated: bool
    least_size: float
    """0 if the caller chose the threshold."""
    response: Array | None
    least_r2: float | None


def correlated_pairs(
    X: Matrix,
    y: Target | None = None,
    *,
    correlation: Correlation = "pearson",
    calibrated: bool = True,
    alpha: float = 0.05,
    delta: float = 0.1,
    threshold: float | None = None,
    max_pairs: int | None = None,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> CorrelatedPairs:
    """Find every pair of columns too correlated to be chance, without a p x p matrix.

    Parameters
    ----------
    X : array, data frame, sparse matrix or stored array, shape (n, p)
        As for `fit`. A constant column is never paired, and two dummies of the same categorical
        column never form a pair.
    y : array, shape (n,), optional
        If y is given, the R² of y on the two columns of a pair must also reach `r2_threshold`.
    correlation, alpha, delta
        As for `fit`.
    calibrated : bool
        Whether to allow for skewed and heavy-tailed columns, such as counts and rare variants, so
        that the p-values hold for them. False gives the paper's test, which assumes normally
        distributed columns.
    threshold : float, optional
        Report every pair whose absolute correlation reaches this value, instead of testing the
        correlations at level `alpha`.
    max_pairs : int, optional
        Stop with an error if more than this many pairs are found. The default is the number of
        pairs that fit in half the memory budget, which is about 3 million with the default budget.
    device, memory_budget, progress
        As for `fit`.

    Returns
    -------
    CorrelatedPairs
        The pairs, with their correlations, p-values and connected groups.
    """
    source = _open(X, device=device, memory_budget=memory_budget, progress=progress)
    law = _null_law(source, correlation, calibrated)
    at_alpha = float(law.isf(read_alpha(alpha)))
    least_size = at_alpha if threshold is None else 0.0
    threshold = at_alpha if threshold is None else checks.between("threshold", threshold, 0, 1)
    delta = checks.between("delta", delta, 0)
    n, p = source.shape
    least_r2 = None if y is None else r2_threshold(n, p, delta)
    if max_pairs is None:
        max_pairs = source.workspace.resident // 2 // _BYTES_PER_PAIR
    max_pairs = checks.integer("max_pairs", max_pairs, 0)

    home = source.context.home
    dtype = home.float_dtype(source.single)
    with source.backend.activate():
        test = _Test(
            threshold=threshold,
            calibrated=calibrated,
            least_size=least_size,
            response=None if y is None else _unit_response(source, X, y),
            least_r2=least_r2,
        )
        hits = _all_hits(source, test, ranked=correlation == "spearman", max_pairs=max_pairs)
        pairs = source.backend.xp.stack([hits.first, hits.second], axis=1)
        r = home.asarray(hits.correlation, dtype)
        return CorrelatedPairs(
            pairs=home.asarray(pairs),
            correlation=r,
            _sizes=home.asarray(hits.size, dtype),
            _law=law,
            r2=None if hits.r2 is None else home.asarray(hits.r2, dtype),
            threshold=threshold,
            calibrated=calibrated and least_size > 0,
            r2_threshold=least_r2,
            feature_names=source.context.names,
        )


def _open(
    X: Matrix, *, device: Device | None, memory_budget: Budget | None, progress: bool | None
) -> Source:
    source = open_matrix(X, device=device, memory_budget=memory_budget, progress=progress)
    return Gaps(fills=False, code=None).over(source)


def _null_law(source: Source, correlation: Correlation, calibrated: bool) -> Law:
    n, p = source.shape
    if n < 3 or p < 2:
        raise ValueError(
            f"X has too few rows or columns to test correlations: it is {n} x {p}. Pass at least 3 "
            "x 2."
        )
    return correlation_law(n, p, correlation, calibrated=calibrated)


def _unit_response(source: Source, X: Matrix, y: Target) -> Array:
    values = Rows(source.shape, row_index(X)).numbers(y, "y")
    shifted = source.backend.asarray(values - values[0])
    return unit_rows(source, shifted[None, :], source.backend.real)[0, :]


def _hits(source: Source, tile: Tile, test: _Test) -> _Hits:
    """Return the pairs of one tile that pass."""
    xp = source.backend.xp
    # Zeros stand for the lower triangle and for constant columns, so they must never pass.
    threshold = max(test.threshold, float(xp.finfo(source.dtype).smallest_normal))
    rows = xp.nonzero(row_peaks(tile) >= threshold)[0]
    near = xp.take(tile.correlation, rows, axis=0)
    place, column = xp.nonzero(xp.abs(near) >= threshold)
    row = xp.take(rows, place)
    correlation = clip(near[place, column], -1.0, 1.0)
    size = tested_sizes(tile, correlation, row, column, test.calibrated)
    passes = size >= test.least_size
    r2 = None
    if test.response is not None:
        left = xp.take(tile.rows.linear, rows, axis=0)
        right = tile.columns.linear
        first_relevance = xp.take(left @ test.response, place)
        second_relevance = xp.take(right @ test.response, column)
        r2 = pair_r2((left @ right.T)[place, column], first_relevance, second_relevance)
        passes &= r2 >= test.least_r2
    hits = _Hits(
        first=row + tile.rows.start,
        second=column + tile.columns.start,
        correlation=correlation,
        size=size,
        r2=r2,
    )
    return hits.only(xp.nonzero(passes)[0])


def _all_hits(source: Source, test: _Test, *, ranked: bool, max_pairs: int) -> _Hits:
    """Return the pairs of all tiles in order, and stop as soon as there are too many."""
    found: list[_Hits] = []
    count = 0
    for tile in upper_tiles(source, ranked, with_linear=test.response is not None):
        hits = _hits(source, tile, test)
        # The first is kept even if it is empty, so that there is something to join.
        if hits.first.shape[0] or not found:
            found.append(hits)
        count += hits.first.shape[0]
        if count > max_pairs:
            raise ValueError(
                f"More than max_pairs={max_pairs} pairs pass the threshold {test.threshold:.3f}. "
                "Raise threshold, lower alpha, or raise max_pairs if you have enough memory."
            )
    fields = zip(*found, strict=True)
    hits = _Hits._make(None if field[0] is None else join(field) for field in fields)
    return hits.only(source.backend.xp.argsort(hits.first * source.shape[1] + hits.second))


def independence_test(
    X: Matrix,
    *,
    correlation: Correlation = "pearson",
    calibrated: bool = True,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> IndependenceTest:
    """Test whether all columns are independent, using the most significant correlation of a pair.

    The parameters mean what they do in `correlated_pairs`.

    Returns
    -------
    IndependenceTest
        The most significant pair, with its absolute correlation and its p-value.
    """
    source = _open(X, device=device, memory_budget=memory_budget, progress=progress)
    law = _null_law(source, correlation, calibrated)
    xp = source.backend.xp
    largest = 0.0
    statistic = 0.0
    pair = (0, 1)
    with source.backend.activate():
        for tile in upper_tiles(source, correlation == "spearman"):
            # No size exceeds its correlation, so the other rows cannot win.
            rows = xp.nonzero(row_peaks(tile) > largest)[0]
            if rows.shape[0] == 0:
                continue
            r = clip(xp.take(tile.correlation, rows, axis=0), -1.0, 1.0)
            columns = source.backend.arange(r.shape[1])
            sizes = tested_sizes(tile, r, rows[:, None], columns, calibrated)
            place, column = divmod(int(xp.argmax(sizes)), r.shape[1])
            if float(sizes[place, column]) > largest:
                largest = float(sizes[place, column])
                statistic = abs(float(r[place, column]))
                pair = (tile.rows.start + int(rows[place]), tile.columns.start + column)
    return IndependenceTest(statistic=statistic, pvalue=float(law.sf(largest)), pair=pair)


def correlation_matrix(
    X: Matrix,
    *,
    correlation: Correlation = "pearson",
    device: Device | None = None,
    memory_budget: Budget | None = None,
) -> Array:
    """Return the p x p matrix of correlations, if it fits the memory budget.

    The parameters mean what they do in `correlated_pairs`.

    Returns
    -------
    array, shape (p, p)
        On X's device. A constant column has correlation 0 with every other.
    """
    source = _open(X, device=device, memory_budget=memory_budget, progress=False)
    ranked = checks.one_of("correlation", correlation, get_args(Correlation)) == "spearman"
    n, p = source.shape
    home = source.context.home
    source.workspace.require(
        f"A correlation matrix of {p} columns",
        "use correlated_pairs",
        resident=source.itemsize * p * (2 * p + n),
    )
    with source.backend.activate():
        units = unit_columns(source, slice(0, p), ranked, with_linear=False).tested
        matrix = units @ units.T
        # Clipping then leaves exactly 1 on the diagonal, for constant columns too.
        matrix = add_to_diagonals(matrix[None, ...], 1.0)[0, ...]
        matrix = clip(matrix, -1.0, 1.0)
        return home.asarray(matrix, home.float_dtype(source.single))
