"""The coefficients with no l1 penalty, in a basis where first-order steps on them are exact.

What makes correlated columns slow to solve is a few strong directions that they share. A few
hundred of the columns span those, so the rest can take plain steps (Nyström's method).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import (
    Picks,
    add_to_diagonals,
    as_real,
    as_single,
    diagonals,
    join,
    take_each,
    times_transposed,
    widened,
)
from ..._core.backend import Array, namespace, to_host
from ..._core.linalg import EIGH_COST, eigh
from ..._core.workspace import WORD
from ..._problem.design import Design
from ..._problem.panels import Panel, Picked, correlations
from ..._problem.products import Products
from ..._problem.regressors import Regressors, Rotated
from ..._sources.columns import DenseColumns, JoinedColumns
from ..quadratic.problem import damping
from .backgrounds import KernelBackgrounds
from .output_hessian import OutputHessian
from .subgrid import Subgrid
from .terms import Terms

# Diagonalising costs the cube of the coefficients, of which a column has one for each output.
# So this many columns are sampled for one output, and fewer for several.
_MOST_COLUMNS = 192


@dataclass(frozen=True, kw_only=True)
class Basis:
    """m coefficients of each split, in coordinates where their Hessian's model is diagonal."""

    columns: Regressors
    own: Picks | None = None
    """Each split's among the columns' coefficients, unless it has them all."""
    places: Picks
    """The same among all the terms'."""
    sizes: np.ndarray
    """(S,): how many of the m are no padding."""
    in_model: Array
    """(S, 1, m): 0 for a coefficient that only serves the steps, and else 1."""
    rotation: Rotation | None
    """None if the columns are orthogonal as they are."""
    weights: Array
    """(S, 1, K * n): the row weights of that model. None is below the loss's own."""
    output_hessian: OutputHessian | None = None
    """If given, the model links the outputs of a row."""
    gram: Array
    """(S, 1, m): the model's diagonal."""
    ridge: Array
    """(S, R, m): the penalties' second derivatives."""
    unrotated_ridge: Array = None
    """The same before the rotation, if there is one."""

    @property
    def regressors(self) -> Rotated:
        rotation = None if self.rotation is None else self.rotation.regular_out_of
        return Rotated(columns=self.columns, rotation=rotation, own=self.own)

    def coordinates(self, coef: Array) -> Array:
        """Return the basis's part of all the terms' coefficients (S, R, size)."""
        own = self.places.take(coef)
        return own if self.rotation is None else own @ self.rotation.into

    def products(self, products: Array, coef: Array) -> Array:
        """Do the same for the products with all the terms of the residual at `coef`.

        The rotated penalty is diagonal only up to rounding. These make up for that.
        """
        own = self.places.take(products)
        if self.rotation is None:
            return own
        unrotated = own - self.unrotated_ridge * self.places.take(coef)
        downhill = times_transposed(unrotated, self.rotation.regular_out_of)
        return downhill + self.ridge * self.coordinates(coef)

    def moved(self, coef: Array, move: Array) -> Array:
        """Return its part of `coef` after a `move` of the coordinates, with zeros for the rest.

        Going there and back would add the rotation's rounding in each round of refinement.
        """
        own = self.places.take(coef) + (
            move if self.rotation is None else move @ self.rotation.out_of
        )
        return self.places.spread(own * self.in_model)


class Preconditioner(ABC):
    """Serves all subgrids on one batch. Their designs may have further columns."""

    leading: int
    """So many of the design's first columns belong to it in every split."""
    members: Array
    """(S, W): marks all that do."""

    @abstractmethod
    def basis(self, subgrid: Subgrid, start: Array) -> Basis:
        """Return the basis for a subgrid, whose solutions are near `start` (S, R, size)."""

    def charge(self, work: float) -> None:  # noqa: B027
        """Note the multiplications that steps have taken with the latest basis."""


def preconditioner_for(terms: Terms, collinear: Array) -> Preconditioner:
    """Choose what gets exact steps. The `collinear` columns (S, W) have no l1 penalty, and may."""
    if isinstance(terms.backgrounds, KernelBackgrounds):
        return _OfFeatures(terms.design, terms.backgrounds)
    return _OfColumns(terms, collinear)


class _OfFeatures(Preconditioner):
    """A constant and a kernel's features, which are orthogonal under weights that all share."""

    leading = 0

    def __init__(self, design: Design, backgrounds: KernelBackgrounds) -> None:
        backend = design.backend
        shared = backgrounds.shared
        for_each = design.regressors.for_each_coefficient
        self.members = (backend.arange(design.width) == 0) & (design.units > 0)

        constant = design.regressors.dense[:1, :] * float(not design.problem.uncentred)
        squares = join([backend.zeros(1) + float(shared.base.sum()), shared.eigenvalues])
        is_feature = as_real(backend.arange(squares.shape[0]) > 0)
        totals = backend.asarray(backgrounds.train.sum(axis=1)[:, None, None])
        columns = np.r_[0, design.width + np.arange(backgrounds.rank)]
        size = (design.width + backgrounds.rank) * design.outputs
        in_model = is_feature + widened(as_real(design.unpenalised[:, None, :1]), len(columns))
        self._basis = Basis(
            columns=_as_regressors([as_single(constant), shared.single_features], design),
            places=Picks(design.coefficients_of(columns[None]), size, backend),
            sizes=np.full(design.splits, len(columns) * design.outputs),
            in_model=for_each(in_model),
            rotation=None,
            weights=design.regressors.for_each_predictor(backend.asarray(shared.base) / totals),
            gram=for_each(squares / totals),
            ridge=for_each(backend.asarray(2 * backgrounds.lambda3[:, None, None]) * is_feature),
        )

    def basis(self, subgrid: Subgrid, start: Array) -> Basis:
        return self._basis


class _OfColumns(Preconditioner):
    """The fixed terms and an even sample of the collinear columns, rotated for each split."""

    def __init__(self, terms: Terms, collinear: Array) -> None:
        self._design = design = terms.design
        backend = design.backend
        # A rotation would mix bounds, so a column that has one takes plain steps.
        is_free = backend.asarray(~design.is_bounded)
        collinear = collinear & is_free
        unpenalised = design.unpenalised & is_free
        self.leading = 1 if design.is_bounded[: design.fixed].any() else design.fixed
        is_taken = _sample(terms, collinear)
        is_taken[:, : design.fixed] = True
        columns = np.flatnonzero(is_taken.any(axis=0))
        fixed = as_single(design.regressors.dense[: design.fixed, :])
        self._values = join([fixed, design.gathered(columns[design.fixed :])])
        self._sizes = is_taken.sum(axis=1)
        self._slots = np.argsort(~is_taken[:, columns], axis=1, kind="stable")[
            :, : self._sizes.max()
        ]
        """(S, c): each split's among the values. Those of other teams pad them."""
        self._columns = columns[self._slots]
        self._index = backend.asarray(self._columns)

        in_model = unpenalised | (collinear & backend.asarray(is_taken))
        self._in_model = self._own(as_real(in_model))
        # A loss that needs no intercept ignores the ones, but they centre the other columns.
        is_constant = (backend.arange(design.width) == 0) & (not design.problem.uncentred)
        self.members = in_model | is_constant
        self._used = self._own(as_real(self.members))
        self._is_member = as_real(backend.xp.take(self.members, backend.asarray(columns), axis=1))
        self._latest: tuple[Array, Rotation] | None = None
        self._output_hessian: OutputHessian | None = None
        self._work_until_renewal = 0.0

    def charge(self, work: float) -> None:
        self._work_until_renewal -= work

    def _own(self, values: Array) -> Array:
        """Pick each split's columns (S, c) out of `values` (S, W)."""
        return take_each(values, self._index)

    @cached_property
    def _among_values(self) -> Picks | None:
        count = self._values.shape[0]
        if (self._sizes == count).all():
            return None
        return Picks(self._slots, count, self._design.backend)

    def basis(self, subgrid: Subgrid, start: Array) -> Basis:
        terms = subgrid.terms
        design = self._design
        for_each = design.regressors.for_each_coefficient
        curvature, multiple = subgrid.ridge_curvature()
        curvature = for_each(self._own(curvature) * self._used)
        if design.outputs > 1 and self._work_until_renewal <= 0:
            self._renew_output_hessian(terms, start)
        output_hessian = self._output_hessian
        if self._latest is None or _has_moved(terms, before=self._latest[0], now=curvature):
            self._latest = curvature, diagonalize(self._hessians(), curvature)
        rotation = self._latest[1]
        return Basis(
            columns=_as_regressors([self._values], design),
            own=self._among_values,
            places=Picks(design.coefficients_of(self._columns), start.shape[-1], design.backend),
            sizes=self._sizes * design.outputs,
            in_model=for_each(self._in_model)[:, None, :],
            rotation=rotation,
            weights=terms.loss.weights if output_hessian is None else output_hessian.loss.weights,
            output_hessian=output_hessian,
            gram=design.backend.xp.abs(rotation.gram)[:, None, :],
            ridge=rotation.ridge[:, None, :] * multiple,
            unrotated_ridge=curvature[:, None, :] * multiple,
        )

    def _renew_output_hessian(self, terms: Terms, start: Array) -> None:
        """Model the Hessian anew. The model serves until the steps have cost as much as this."""
        design = self._design
        size = self._values.shape[0] * design.outputs
        self._output_hessian = OutputHessian.near(terms.loss, terms.design, start)
        self._latest = None
        self._work_until_renewal = EIGH_COST * design.splits * size**3

    def _hessians(self) -> Array:
        if self._output_hessian is None:
            return self._grams
        used = self._design.regressors.for_each_coefficient(self._used)
        gram = self._output_hessian.gram(self._values, self._design)
        return gram * used[:, :, None] * used[:, None, :]

    @cached_property
    def _grams(self) -> Array:
        """The products (S, c, c) of each split's members, under its weights."""
        design = self._design
        panel = Panel(stored=self._values.T, mean=0 * self._is_member, inverse_sd=self._is_member)
        own = Picked(panel=panel, index=design.backend.asarray(self._slots))
        return correlations(own, own, design.weights, design.workspace)


def _has_moved(terms: Terms, *, before: Array, now: Array) -> bool:
    """Tell whether the ridge penalties changed shape, as only a summed background's can."""
    return terms.backgrounds.is_summed and not namespace(now).all(before == now)


def _sample(terms: Terms, collinear: Array) -> np.ndarray:
    """Mark (S, W) an even sample of each team's `collinear` columns, in X's order."""
    design = terms.design
    order = np.argsort(np.r_[-1, design.columns])
    is_candidate = terms.teams.any(to_host(collinear)[:, order])
    # All splits share the model of the Hessian between several outputs.
    is_candidate |= is_candidate.any(axis=0) & (design.outputs > 1)
    candidates = is_candidate.sum(axis=1, keepdims=True)
    room = design.workspace.capacity(WORD * design.rows, copies=2, caches=None)
    count = np.minimum(candidates, min(int(_MOST_COLUMNS / design.outputs**0.5), room))
    sampled_so_far = -(-is_candidate.cumsum(axis=1) * count // np.maximum(candidates, 1))
    return (np.diff(sampled_so_far, axis=1, prepend=0) > 0)[:, np.argsort(order)]


def _as_regressors(parts: list[Array], design: Design) -> Regressors:
    """Put columns side by side without a copy, as each background has a basis of its own."""
    columns = JoinedColumns(tuple(map(DenseColumns, parts)))
    return Products(fixed=parts[0][:0, :], columns=columns, offsets=None, outputs=design.outputs)


@dataclass(frozen=True, kw_only=True)
class Rotation:
    gram: Array
    """(S, m): the diagonal of the rotated Gram matrix."""
    ridge: Array
    """(S, m): that of the rotated penalty."""
    into: Array
    """(S, m, m): takes coefficients to coordinates."""
    out_of: Array

    @cached_property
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
    # Less the extra, what is singular gets the eigenvalue -1. At 0 it would mix with the
    # directions that only a penalty holds.
    shares, vectors = eigh(times_transposed(inverse @ add_to_diagonals(gram * 1, -extra), inverse))
    out_of = xp.matmul(vectors.mT, inverse)
    squares = out_of * out_of
    return Rotation(
        gram=shares + xp.vecdot(squares, extra[:, None, :]),
        ridge=xp.vecdot(squares, ridge[:, None, :]),
        into=factor @ vectors,
        out_of=out_of,
    )
