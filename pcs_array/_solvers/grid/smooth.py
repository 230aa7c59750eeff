"""The coefficients with no l1 penalty, in a basis where first-order steps on them are exact."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Packing, add_to_diagonals, as_real, diagonals, join, take_rows
from ..._core.backend import Array, namespace
from ..._core.linalg import eigh
from ..._core.workspace import WORD
from ..._problem.background import Background
from ..._problem.design import Design
from ..._problem.regressors import Matrix
from ..quadratic.problem import damping


@dataclass(frozen=True, kw_only=True)
class SmoothBlock:
    """Each split's c rotated columns of the design, followed by any background's r features."""

    basis: Matrix
    """(S or 1, c + r, n), in single precision."""
    weights: Array
    """(S, 1, n): those under which the basis is orthogonal."""
    gram: Array
    """(S, 1, c + r): its sums of squares."""
    ridge: Array
    """(S, 1, c + r): the penalties' second derivatives, apart from lambda2's."""
    ridge_per_lambda2: Array
    marks: Array
    """(S, W): the design's columns that the block stands for."""
    into: Array
    """(S, W, c): takes the design's coefficients into the basis."""
    out_of: Array
    """(S, c, W)"""

    @classmethod
    def of_columns(cls, design: Design, paired: Array) -> SmoothBlock:
        """Rotate the fixed terms and, if there is room for them, the `paired` columns (S, W)."""
        fixed = constant_of(design) | design.unpenalised
        members = Packing(fixed | paired)
        size = WORD * design.splits * members.most * max(design.rows, design.width)
        if 3 * size > design.workspace.scratch:
            members = Packing(fixed)
        columns = take_rows(design.regressors.values, members.index)
        columns *= as_real(members.valid)[:, :, None]
        weights = design.weights[:, None, :]
        penalty = members.pack(design.sd * design.sd * design.factors * as_real(paired))
        rotation = diagonalize((columns * weights) @ columns.mT, penalty)
        basis = rotation.regular_out_of @ columns
        picks = _picks(members, design)
        in_model = as_real(paired | design.unpenalised)[:, None, :]
        return cls(
            basis=Matrix(basis, design.outputs).single,
            weights=weights,
            gram=design.backend.xp.abs(rotation.gram)[:, None, :],
            ridge=0 * rotation.ridge[:, None, :],
            ridge_per_lambda2=2 * rotation.ridge[:, None, :],
            marks=members.mask,
            into=picks.mT @ rotation.into,
            out_of=rotation.out_of @ picks * in_model,
        )

    @classmethod
    def of_background(
        cls, design: Design, background: Background, sizes: np.ndarray, lambda3: np.ndarray
    ) -> SmoothBlock:
        """Take a constant and the features, for splits whose rows' weights add up to `sizes`.

        They are orthogonal as they are under the base weights, so that all splits share them.
        """
        backend = design.backend
        members = Packing(constant_of(design) & (design.units > 0))
        constant = design.regressors.values[:1, :] * float(not design.problem.uncentred)
        basis = join([constant, background.features])[None, ...]
        gram = join([backend.zeros(1) + float(background.base.sum()), background.eigenvalues])
        is_feature = as_real(backend.arange(gram.shape[0]) > 0)
        totals = backend.asarray(sizes[:, None, None])
        picks = _picks(members, design)
        return cls(
            basis=Matrix(basis, design.outputs).single,
            weights=backend.asarray(background.base) / totals,
            gram=gram / totals,
            ridge=backend.asarray(2 * lambda3[:, None, None]) * is_feature,
            ridge_per_lambda2=backend.zeros(1, 1, gram.shape[0]),
            marks=members.mask,
            into=picks.mT,
            out_of=picks * as_real(design.unpenalised)[:, None, :],
        )

    def rotated(self, coef: Array, width: int) -> Array:
        """Return the block's part of all the terms' `coef`, whose design has grown to `width`."""
        outputs = self.basis.outputs
        own = self.basis.mixed(coef[..., : self.into.shape[1] * outputs], self.into)
        return self.basis.by_output(join([own, coef[..., width * outputs :]], axis=-1))

    def added_to(self, coef: Array, smooth: Array) -> Array:
        """Undo `rotated`, given the design's other coefficients. Those are overwritten."""
        smooth = self.basis.by_column(smooth)
        size = self.out_of.shape[1] * self.basis.outputs
        own = self.basis.mixed(smooth[..., :size], self.out_of)
        coef[..., : own.shape[-1]] += own
        return join([coef, smooth[..., size:]], axis=-1)


def constant_of(design: Design) -> Array:
    """Mark (W,) the ones. A loss that needs no intercept ignores them, but they centre the rest."""
    return (design.backend.arange(design.width) == 0) & (not design.problem.uncentred)


def _picks(members: Packing, design: Design) -> Array:
    """Return the matrices (S, c, W) that pick the `members` out of the design's columns."""
    position = design.backend.arange(design.width)
    return as_real((members.index[:, :, None] == position) & members.valid[:, :, None])


@dataclass(frozen=True, kw_only=True)
class Rotation:
    gram: Array
    """(S, c): the diagonal of the rotated Gram matrix."""
    ridge: Array
    """(S, c): that of the rotated penalty."""
    into: Array
    out_of: Array

    @property
    def regular_out_of(self) -> Array:
        """`out_of`, with zeros along what is singular. There nothing should move."""
        # The two diagonals add up to 1 everywhere else.
        return self.out_of * as_real(self.gram + self.ridge > 0.5)[:, :, None]


def diagonalize(gram: Array, ridge: Array) -> Rotation:
    """Diagonalise Gram matrices (S, c, c) together with the squared penalties `ridge` (S, c)."""
    xp = namespace(gram)
    # Padding and collinear kept columns would make the sum singular.
    size = diagonals(gram) + ridge
    extra = xp.where(size > 0, max(1e-10, 8 * damping(gram)) * size, 1.0)
    factor = xp.linalg.cholesky(add_to_diagonals(gram * 1, ridge + extra))
    inverse = xp.linalg.inv(factor)
    shares, vectors = eigh(inverse @ gram @ inverse.mT)
    out_of = vectors.mT @ inverse
    return Rotation(
        gram=shares,
        ridge=xp.vecdot(out_of * out_of, ridge[:, None, :]),
        into=factor @ vectors,
        out_of=out_of,
    )
