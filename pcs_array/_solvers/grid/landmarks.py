"""The smooth block for many rows: the fixed terms, and a sample of the ridge columns.

What makes correlated columns slow to solve is a few strong directions that they share. A few
hundred of them span those, so exact steps on these landmarks serve as a preconditioner (Nyström's
method). Their number is bounded, whatever the size of the design.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import as_real, join, spread
from ..._core.backend import Array, backend_of, namespace, to_host
from ..._core.workspace import WORD
from ..._problem.products import ProductDesign, Products
from ..._problem.regressors import Rotated
from ..._sources.columns import DenseColumns
from ..._sources.row_groups import row_groups
from .coupling import Coupling
from .smooth import constant_of, diagonalize
from .terms import Terms

_MOST = 192
# With several outputs, the block has at most this many coefficients beside the fixed terms'.
_MOST_COEFFICIENTS = 640


@dataclass(frozen=True, kw_only=True)
class RotatedBlock:
    """The block's m = c * K coefficients in each split's own basis, for one lambda2."""

    basis: Rotated
    gram: Array
    """(S, 1, m)"""
    ridge: Array
    """(S, 1, m)"""
    into: Array
    """(S, m, m): takes the columns' coefficients into the basis."""
    out_of: Array
    places: np.ndarray
    """Those of the columns' coefficients among the design's."""

    def rotated(self, coef: Array) -> Array:
        """Return the block's part of the design's coefficients (S, R, W * K), in its basis."""
        return self._own(coef) @ self.into

    def pulled(self, pull: Array) -> Array:
        """Do the same for products with the design's columns."""
        return self._own(pull) @ self.basis.rotation.mT

    def in_design(self, smooth: Array, size: int) -> Array:
        """Undo `rotated`, with zeros for the rest of the design's `size` coefficients."""
        return spread(smooth @ self.out_of, self.places, size)

    def _own(self, values: Array) -> Array:
        return namespace(values).take(values, backend_of(values).asarray(self.places), axis=-1)


@dataclass(kw_only=True)
class Landmarks:
    places: np.ndarray
    """(c,): in the design, which may have grown since."""
    design: ProductDesign
    values: Array
    """(c, n)"""
    used: Array
    """(S, c): 0 for a fixed term that a split does not use, and else 1."""
    in_model: Array
    """(S, c)"""
    latest: tuple[Array, RotatedBlock] | None = None

    @classmethod
    def of(cls, terms: Terms) -> Landmarks:
        design = terms.design
        assert isinstance(design, ProductDesign)
        xp = design.backend.xp
        sample = _sample(terms)
        places = np.r_[np.arange(design.fixed), sample]
        index = design.backend.asarray(places)
        return cls(
            places=places,
            design=design,
            values=join([xp.astype(design.regressors.dense, xp.float32), design.gathered(sample)]),
            used=as_real(xp.take(terms.free | constant_of(design), index, axis=1)),
            in_model=as_real(xp.take(terms.free, index, axis=1)),
        )

    def others(self, design: ProductDesign) -> Array:
        """Return 1 for each penalised column that is no landmark, and 0 for the rest."""
        is_other = ~np.isin(np.arange(design.fixed, design.width), self.places)
        return design.backend.asarray(is_other.astype(float))

    def rotated(self, ridge: Array, coupling: Coupling | None) -> RotatedBlock:
        """Diagonalise the block, given the second derivatives (S, k) of all columns' penalties."""
        backend = backend_of(ridge)
        xp = backend.xp
        fixed = self.design.fixed
        own = xp.take(ridge, backend.asarray(self.places[fixed:] - fixed), axis=1)
        own = join([backend.zeros(ridge.shape[0], fixed), own], axis=1)
        if coupling is not None:
            return self._diagonalized(coupling.gram(self.values, self.design), own)
        if self.latest is None or not xp.all(self.latest[0] == own):
            self.latest = own, self._diagonalized(self._weighted_grams, own)
        return self.latest[1]

    @cached_property
    def _weighted_grams(self) -> Array:
        """The columns' products (S, c, c) under each split's weights."""
        design = self.design
        backend = design.backend
        count = len(self.places)
        grams = []
        for groups in row_groups(to_host(design.weights), np.arange(design.splits)):
            of_groups = backend.xp.stack([self._gram(rows, groups.base) for rows in groups.rows])
            flat = backend.xp.reshape(of_groups, (-1, count * count))
            grams.append(backend.asarray(groups.mixing) @ flat)
        return backend.xp.reshape(join(grams), (-1, count, count))

    def _gram(self, rows: np.ndarray, weights: np.ndarray) -> Array:
        backend = self.design.backend
        count = len(self.places)
        gram = backend.zeros(count, count)
        for piece in self.design.workspace.pieces(len(rows), WORD * count, copies=3, caches=20):
            block = backend.xp.take(self.values, backend.asarray(rows[piece]), axis=1)
            weighted = backend.asarray(block) * backend.asarray(np.sqrt(weights[rows[piece]]))
            gram += weighted @ weighted.T
        return gram

    def _diagonalized(self, gram: Array, ridge: Array) -> RotatedBlock:
        outputs = self.design.outputs
        columns = Products(
            fixed=self.values[:0, :],
            columns=DenseColumns(self.values),
            offsets=None,
            outputs=outputs,
        )
        for_each = columns.for_each_coefficient
        used = for_each(self.used)
        rotation = diagonalize(gram * used[:, :, None] * used[:, None, :], for_each(ridge))
        return RotatedBlock(
            basis=Rotated(columns=columns, rotation=rotation.regular_out_of),
            gram=namespace(ridge).abs(rotation.gram)[:, None, :],
            ridge=rotation.ridge[:, None, :],
            into=rotation.into,
            out_of=rotation.out_of * for_each(self.in_model)[:, None, :],
            places=(self.places[:, None] * outputs + np.arange(outputs)).ravel(),
        )


def _sample(terms: Terms) -> np.ndarray:
    """Spread the landmarks evenly over the columns whose penalty is a plain ridge in every split.

    Sparse columns get none. They share little, and dense copies would cost more than all of them.
    """
    design = terms.design
    is_smooth = terms.free & ~terms.lasso & (design.sd > 0)
    candidates = np.flatnonzero(to_host(design.backend.xp.all(is_smooth, axis=0)))
    candidates = candidates[candidates >= design.fixed]
    # Beside a background, the paired columns have the weaker penalty, and are the slower to solve.
    paired = candidates[to_host(terms.ridge[0, :])[candidates]]
    if len(paired):
        candidates = paired
    room = design.workspace.capacity(WORD * design.rows, copies=2, caches=None)
    most = min(_MOST, _MOST_COEFFICIENTS // design.outputs)
    count = 0 if design.problem.source.is_sparse else min(most, room, len(candidates))
    return candidates[np.arange(count) * len(candidates) // max(count, 1)]
