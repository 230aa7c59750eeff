"""Missing values, filled a panel at a time, so that no filled copy of X ever exists."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, SparseMatrix, backend_of, dtype_kind, namespace, to_host
from .base import PanelWork, Source, Sums
from .dense import LoadableSource
from .products import Centred, Fill, is_gap
from .sparse import SparseSource

_NO_CALL = -127


@dataclass(frozen=True)
class Gaps:
    """What to do about NaN, and about the `code` that also marks a gap."""

    fills: bool
    code: float | None
    rows: np.ndarray | None = None
    """Marks the rows to take means from."""
    dummies: np.ndarray | None = None
    """The columns that stand for levels. Their zeros and ones are never the code."""
    means: Callable[[np.ndarray], Array] | None = None
    """Gives the means of some columns instead, for rows that are new."""

    def over(self, source: Source) -> Source:
        """Return the source as the pipeline should see it."""
        if self.code is None:
            source = source.with_each_part(_watched_for_genotype_codes)
        return Mended(source, self) if self.fills or self.code is not None else source

    def mend(self, panel: Source, columns: np.ndarray) -> tuple[Source, Array]:
        """Return a panel in memory without its gaps, and its means and numbers of gaps (2, w)."""
        backend = panel.backend
        is_sparse = isinstance(panel.data, SparseMatrix)
        if not self.fills and self.code is None:
            entries = panel.data.entries if is_sparse else panel.data
            _refuse_genotype_codes(entries, panel.context.label)
            return panel, backend.zeros(2, len(columns), dtype=panel.dtype)
        means = None if self.means is None else backend.asarray(self.means(columns), panel.dtype)
        if not self.fills:
            means = backend.zeros(len(columns), dtype=panel.dtype) + np.nan
        if is_sparse and self.code != 0:
            return self._mend_sparse(panel, means)
        return self._mend_dense(panel, means, columns)

    def among(self, values: Array, columns: np.ndarray) -> Array:
        """Mark the gaps in the dense `values` (n, w) of some columns."""
        backend = backend_of(values)
        gaps = is_gap(values, self.code)
        if self.code in (0, 1) and self.dummies is not None:
            gaps &= backend.xp.isnan(values) | backend.asarray(~np.isin(columns, self.dummies))
        return gaps

    def _mend_dense(
        self, panel: Source, means: Array | None, columns: np.ndarray
    ) -> tuple[Source, Array]:
        backend = panel.backend
        values = panel.dense()
        xp = backend.xp
        gaps = self.among(values, columns)
        used = np.ones(panel.shape[0]) if self.rows is None else self.rows * 1.0
        total = float(used.sum())
        used = backend.asarray(used, values.dtype)
        count = used @ xp.astype(gaps, values.dtype)
        if means is None:
            absent = gaps if self.rows is None else gaps | (used == 0)[:, None]
            means = _dense_means(values, absent, used, total - count)
        return panel.held(xp.where(gaps, means, values)), xp.stack([means, count])

    def _mend_sparse(self, panel: Source, means: Array | None) -> tuple[Source, Array]:
        own = panel.data.backend
        xp = own.xp
        X = panel.data.astype(own.float_dtype(panel.single))
        gaps = is_gap(X.entries, self.code)
        used = np.ones(panel.shape[0], dtype=bool) if self.rows is None else self.rows
        in_use = xp.take(own.asarray(used), X.rows, axis=0)
        count = X.column_sums(gaps & in_use)
        if means is None:
            means = _sparse_means(X.only(~gaps & in_use), int(used.sum()) - count)
        means = own.asarray(means)
        filled = xp.where(gaps, X.per_entry(own.asarray(means, X.dtype)), X.entries)
        found = panel.backend.asarray(xp.stack([means, count]), panel.dtype)
        return SparseSource(X.with_entries(filled), panel.context), found


def _dense_means(values: Array, absent: Array, used: Array, counts: Array) -> Array:
    """Average each column of `values` (n, w) over the `counts` (w,) entries that are not `absent`.

    `used` (n,) is 1 for the rows that count. A mean that is not finite becomes 0.
    """
    xp = namespace(values)
    # Measured from one of its own values, a constant column stays exactly constant.
    shifted = xp.where(absent, -xp.inf, values)
    origin = xp.max(shifted, axis=0)
    shifted = xp.where(absent, origin, shifted)
    shifted -= origin
    means = origin + used @ shifted / counts
    return xp.where(xp.isfinite(means), means, 0.0)


def _sparse_means(known: SparseMatrix, counts: Array) -> Array:
    """Average `counts` (w,) values in each column: its `known` entries, and zeros for the rest."""
    backend = known.backend
    xp = backend.xp
    if known.stored == 0:
        return backend.zeros(known.shape[1])
    entries = backend.asarray(known.entries)
    stored = backend.asarray(known.counts, backend.real)
    # As in `_dense_means`, each column is measured from one of its own values.
    last = backend.asarray(np.maximum(known.starts[1:] - 1, 0))
    origin = xp.where(stored > 0, xp.take(entries, last, axis=0), 0.0)
    excess = known.column_sums(entries - known.per_entry(origin)) - (counts - stored) * origin
    means = origin + excess / xp.where(counts > 0, counts, 1.0)
    return xp.where(xp.isfinite(means), means, 0.0)


def _watched_for_genotype_codes(source: Source) -> Source:
    may_be_genotypes = dtype_kind(source.data) == ("i", 1)
    return Mended(source, Gaps(fills=False, code=None)) if may_be_genotypes else source


def _refuse_genotype_codes(values: Array, label: str) -> None:
    xp = namespace(values)
    with backend_of(values).current():
        if 0 in values.shape or int(xp.min(values)) != _NO_CALL:
            return
        are_genotypes = bool(xp.all((values == _NO_CALL) | ((values >= 0) & (values <= 2))))
    if are_genotypes:
        raise ValueError(
            f"{label} holds only 0, 1, 2 and -127, and genotype files use -127 to mark a missing "
            "call. Fit with missing_value=-127 and missing='mean'. If -127 is a real value, "
            f"convert {label} to floats."
        )


class Mended(LoadableSource):
    """A source whose panels and gathered columns go through `Gaps.mend`."""

    def __init__(self, whole: Source, gaps: Gaps) -> None:
        super().__init__(whole.data, whole.context)
        self.shape = whole.shape
        self._whole = whole
        self.gaps = gaps
        self._seen: dict[int, Array] = {}

    @property
    def is_sparse(self) -> bool:
        return self._whole.is_sparse and self.gaps.code != 0

    def loaded(self, columns: np.ndarray) -> Source:
        return self.gaps.mend(self._whole.loaded(columns), self.context.first + columns)[0]

    def times(self, centred: Centred, coef: Array) -> Array:
        return self._whole.times(self._with_fill(centred), coef)

    def transposed_times(self, centred: Centred, vectors: Array) -> Array:
        return self._whole.transposed_times(self._with_fill(centred), vectors)

    def _with_fill(self, centred: Centred) -> Centred:
        """Find the means beforehand, so that any block of X can be filled by itself."""
        gaps = self.gaps
        # Finding them also refuses the codes of genotypes that the caller has not declared.
        means = self._means[centred.columns]
        if not gaps.fills and gaps.code is None:
            return centred
        exempt = np.zeros(len(centred), dtype=bool)
        if gaps.code in (0, 1) and gaps.dummies is not None:
            exempt = np.isin(self.context.first + centred.columns, gaps.dummies)
        return replace(centred, fill=Fill(means=means, code=gaps.code, exempt=exempt))

    @cached_property
    def _means(self) -> np.ndarray:
        """What `Gaps.mend` puts in each column's gaps, which is NaN unless it fills them."""
        return to_host(self.summary()[0, :])

    def summary(self) -> Array:
        """Return each column's mean and number of gaps (2, p). A scan has usually found them."""
        if sum(part.shape[1] for part in self._seen.values()) != self.shape[1]:
            self._seen.clear()
            self.sum_panels(lambda panel: (0.0, panel.backend.zeros(0, panel.shape[1])))
        return join([self._seen[first] for first in sorted(self._seen)], axis=1)

    def gaps_in(self, columns: np.ndarray) -> Array:
        """Mark (n, k) those of some columns."""
        return self.gaps.among(self._whole.loaded(columns).dense(), self.context.first + columns)

    def means_of(self, columns: np.ndarray) -> Array:
        return self._mended_columns(columns)[1][0, :]

    def panels(self, width: int) -> Iterator[Source]:
        self._seen.clear()
        for panel in self._whole.panels(width):
            part = Mended(panel, self.gaps)
            part._seen = self._seen
            yield part

    def sum_panels(
        self, work: PanelWork, in_place: bool = False, rows: np.ndarray | None = None
    ) -> tuple[Array, Array]:
        gaps = self.gaps

        def mend_first(panel: Source) -> tuple[Array, Array]:
            panel, found = gaps.mend(panel, panel.context.first + np.arange(panel.shape[1]))
            summand, own = work(panel.in_memory(rows))
            return summand, join([panel.backend.asarray(found, own.dtype), own])

        total, per_column = self._whole.sum_panels(mend_first, in_place)
        self._seen[self.context.first] = self.backend.asarray(per_column[:2, :] * 1)
        return total, per_column[2:, :]

    def scan(self, vectors: Array, weights: Array) -> Sums:
        count = vectors.shape[0]
        is_single = vectors.dtype == self.backend.xp.float32
        if self._whole.is_remote:
            vectors = to_host(vectors)
            weights = to_host(weights)

        def scan_panel(panel: Source) -> tuple[float, Array]:
            backend = panel.backend
            own = backend.asarray(vectors, backend.float_dtype(is_single))
            sums = panel.scan(own, backend.asarray(weights))
            return 0.0, join([sums.products, sums.squares, sums.origin[None, :]])

        _, stacked = self.sum_panels(scan_panel)
        stacked = self.backend.asarray(stacked, self.dtype)
        return Sums(
            products=stacked[:count, :], squares=stacked[count:-1, :], origin=stacked[-1, :]
        )

    def _mended_columns(self, columns: np.ndarray) -> tuple[Source, Array]:
        picked = self.held(self._whole.stored_columns(columns))
        return self.gaps.mend(picked, self.context.first + columns)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self._mended_columns(columns)[0].data
