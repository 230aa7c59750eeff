"""Functions of all p (p - 1) / 2 pairs of columns."""

from typing import Any, get_args

from .. import laws
from .._core import checks
from .._core.arrays import add_to_diagonals, join, take_rows
from .._core.backend import Array, clip, to_host
from .._core.types import Budget, Correlation, Device, Matrix, Target
from .._inputs.frames import row_index
from .._inputs.matrix import open_matrix
from .._inputs.options import read_alpha
from .._inputs.vectors import Rows
from .._model.pairs import CorrelatedPairs, IndependenceTest
from .._screening.pairs import pair_r2
from .._screening.tiles import Tile, row_peaks, unit_columns, unit_rows, upper_tiles
from .._sources.base import Source
from .._sources.gaps import Gaps

# A found pair is held in pieces, joined, and then sorted.
_BYTES_PER_PAIR = 120


def correlated_pairs(
    X: Matrix,
    y: Target | None = None,
    *,
    correlation: Correlation = "pearson",
    calibrated: bool = False,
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
        As for `fit`. A constant column is in no pair, and two levels of one factor are none.
    y : array, shape (n,), optional
        If given, a pair must also pass the R² test against it.
    correlation, calibrated, alpha, delta
        As for `fit`.
    threshold : float, optional
        An absolute correlation to use in place of the one that `alpha` gives.
    max_pairs : int, optional
        Stop with an error beyond this many pairs. The default is what fits in half the memory
        budget: about 3 million.
    device, memory_budget, progress
        As for `fit`.

    Returns
    -------
    CorrelatedPairs
        The pairs, with their correlations, p-values and connected groups.
    """
    source = Gaps(False, None).over(
        open_matrix(X, device=device, memory_budget=memory_budget, progress=progress)
    )
    law = _null_law(source, correlation, calibrated)
    at_alpha = float(law.isf(read_alpha(alpha)))
    threshold = at_alpha if threshold is None else checks.between("threshold", threshold, 0, 1)
    delta = checks.between("delta", delta, 0)
    r2_threshold = None if y is None else laws.r2_threshold(*source.shape, delta)
    if max_pairs is None:
        max_pairs = source.workspace.resident // 2 // _BYTES_PER_PAIR
    max_pairs = checks.integer("max_pairs", max_pairs, 0)

    backend, home = source.backend, source.context.home
    with backend.activate():
        response = None if y is None else _unit_response(source, X, y)
        found: list[list[Array]] = []
        count = 0
        for tile in upper_tiles(source, correlation == "spearman", with_linear=y is not None):
            hits = _hits(source, tile, threshold, response, r2_threshold)
            if hits[0].shape[0] or not found:
                found.append(hits)
            if (count := count + hits[0].shape[0]) > max_pairs:
                raise ValueError(
                    f"More than max_pairs={max_pairs} pairs pass the threshold {threshold:.3f}. "
                    "Raise threshold, lower alpha, or raise max_pairs if the memory is there."
                )
        first, second, *statistics = (join(parts) for parts in zip(*found, strict=True))
        order = backend.xp.argsort(first * source.shape[1] + second)
        pairs = take_rows(backend.xp.stack([first, second], axis=1), order)
        dtype = home.float_dtype(source.single)
        r, *r2 = (home.asarray(take_rows(values, order), dtype) for values in statistics)
        return CorrelatedPairs(
            pairs=home.asarray(pairs),
            correlation=r,
            pvalue=home.asarray(law.sf(abs(to_host(r)))),
            r2=r2[0] if r2 else None,
            threshold=threshold,
            r2_threshold=r2_threshold,
            feature_names=source.context.names,
        )


def _null_law(source: Source, correlation: str, calibrated: bool) -> laws.Law:
    n, p = source.shape
    if n < 3 or p < 2:
        raise ValueError(
            f"X has too few rows or columns for the laws: it is {n} x {p}. Pass at least 3 x 2."
        )
    return laws.correlation_law(n, p, correlation, calibrated=calibrated)


def _unit_response(source: Source, X: Any, y: Any) -> Array:
    values = Rows(source.shape, row_index(X)).numbers(y, "y")
    shifted = source.backend.asarray(values - values[0])
    return unit_rows(source, shifted[None, :], source.backend.real)[0, :]


def _hits(
    source: Source, tile: Tile, threshold: float, response: Array | None, r2_threshold: float | None
) -> list[Array]:
    """Return the two columns of each passing pair, its correlation and, with a response, its R²."""
    xp = source.backend.xp
    # Zeros stand for the lower triangle and for constant columns, so they must never pass.
    threshold = max(threshold, float(xp.finfo(source.dtype).smallest_normal))
    rows = xp.nonzero(row_peaks(tile) >= threshold)[0]
    near = xp.take(tile.correlation, rows, axis=0)
    place, second = xp.nonzero(xp.abs(near) >= threshold)
    hits = [
        xp.take(rows, place) + tile.rows.start,
        second + tile.columns.start,
        clip(near[place, second], -1.0, 1.0),
    ]
    if response is None:
        return hits
    left, right = xp.take(tile.rows.linear, rows, axis=0), tile.columns.linear
    relevance = xp.take(left @ response, place), xp.take(right @ response, second)
    r2 = pair_r2((left @ right.T)[place, second], *relevance)
    return [values[r2 >= r2_threshold] for values in (*hits, r2)]


def independence_test(
    X: Matrix,
    *,
    correlation: Correlation = "pearson",
    calibrated: bool = False,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> IndependenceTest:
    """Test whether all columns are independent, from their largest absolute correlation.

    The parameters mean what they do in `correlated_pairs`.

    Returns
    -------
    IndependenceTest
        The statistic, its p-value and the pair that has it.
    """
    source = Gaps(False, None).over(
        open_matrix(X, device=device, memory_budget=memory_budget, progress=progress)
    )
    law, xp = _null_law(source, correlation, calibrated), source.backend.xp
    statistic, pair = 0.0, (0, 1)
    with source.backend.activate():
        for tile in upper_tiles(source, correlation == "spearman"):
            peaks = row_peaks(tile)
            if (peak := min(1.0, float(xp.max(peaks)))) > statistic:
                row = int(xp.argmax(peaks))
                column = int(xp.argmax(xp.abs(tile.correlation[row, :])))
                statistic, pair = peak, (tile.rows.start + row, tile.columns.start + column)
    return IndependenceTest(statistic=statistic, pvalue=float(law.sf(statistic)), pair=pair)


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
    source = Gaps(False, None).over(open_matrix(X, device=device, memory_budget=memory_budget))
    ranked = checks.one_of("correlation", correlation, get_args(Correlation)) == "spearman"
    (n, p), home = source.shape, source.context.home
    source.workspace.require(
        f"A correlation matrix of {p} columns",
        "use correlated_pairs",
        resident=source.itemsize * p * (2 * p + n),
    )
    with source.backend.activate():
        units = unit_columns(source, slice(0, p), ranked, with_linear=False).tested
        matrix = units @ units.T
        matrix = clip(add_to_diagonals(matrix[None, ...], 1.0)[0, ...], -1.0, 1.0)
        return home.asarray(matrix, home.float_dtype(source.single))
