"""One answer for lasso columns that coincide on a split's rows, as rare variants and words do.

Every way to share their weight is equally good there, but each predicts other rows differently.
They get equal parts of it, in standard deviations. That is the solution of least norm, and the
limit of the elastic net's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import as_real, join, map_floats, reciprocal
from ..._core.backend import Array, to_host
from ..._problem.design import Design
from .terms import Terms

# Columns are compared by their products with so many random vectors.
_FINGERPRINTS = 3


@dataclass(frozen=True, kw_only=True)
class Ties:
    """The sets of columns that are equal up to sign and scale, and have one penalty."""

    design: Design
    fingerprints: np.ndarray
    """(S, W, _FINGERPRINTS): NaN for the columns that have no l1 penalty."""

    @classmethod
    def of(cls, terms: Terms, earlier: Ties | None = None) -> Ties:
        """Find them among the terms' lasso columns. The design may have grown since `earlier`."""
        design = terms.design
        fingerprints = np.full((design.splits, design.width, _FINGERPRINTS), np.nan)
        # An elastic net has only one solution.
        is_new = to_host(terms.lasso) & (design.problem.penalty.l1_ratio == 1)
        if earlier is not None:
            fingerprints[:, : earlier.design.width] = earlier.fingerprints
            is_new[:, : earlier.design.width] = False
        if len(places := np.flatnonzero(is_new.any(axis=0))):
            found = _fingerprints(design, places)
            fingerprints[:, places] = np.where(is_new[:, places, None], found, np.nan)
        return cls(design=design, fingerprints=fingerprints)

    @cached_property
    def _signs(self) -> np.ndarray:
        return np.where(self.fingerprints[..., 0] < 0, -1.0, 1.0)

    @cached_property
    def _leaders(self) -> np.ndarray:
        """(S, W): the first column of each one's set."""
        return first_equal(self.fingerprints, self.design.backend.eps)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """(S, W): that of each column's set."""
        sets = self._leaders + self.design.width * np.arange(self.design.splits)[:, None]
        return np.bincount(sets.ravel())[sets]

    @cached_property
    def _exist(self) -> bool:
        return bool(self._sizes.max() > 1)

    @cached_property
    def _leads(self) -> Array:
        return self.design.backend.asarray(self._leaders == np.arange(self.design.width))

    def leaders_among(self, terms: Terms) -> Terms:
        """Leave one column of each set in the model, which spares the solvers a singularity."""
        if not self._exist:
            return terms
        sizes = self.design.box and self.design.backend.asarray(self._sizes.astype(float))
        return replace(terms, lasso=terms.lasso & self._leads, stands_for=sizes)

    def shared(self, coef: Array) -> Array:
        """Share the leaders' coefficients (S, m, size) out among their sets."""
        if not self._exist:
            return coef
        own = self._by_column(coef)
        xp = self.design.backend.xp
        leaders = self.design.backend.asarray(self._leaders)[:, None, :, None]
        taken = xp.take_along_axis(own, xp.broadcast_to(leaders, own.shape), axis=2)
        return self._replacing(coef, taken * self._shares[:, None, :, None])

    def on_leaders(self, coef: Array) -> Array:
        """Undo `shared`."""
        if not self._exist:
            return coef
        gains = self.design.backend.asarray(self._sizes.astype(float)) * as_real(self._leads)
        return self._replacing(coef, self._by_column(coef) * gains[:, None, :, None])

    def evened(self, standardised: Array, splits: np.ndarray, index: Array) -> Array:
        """Even out any sharing (S, J, L, k) among some splits' own columns `index` (S, k)."""
        if not self._exist:
            return standardised
        own = splits[:, None], to_host(index)
        backend = self.design.backend
        leaders = backend.asarray(self._leaders[own])
        signs = backend.asarray(self._signs[own] / np.sqrt(self._sizes[own]))
        means = as_real(leaders[:, :, None] == leaders[:, None, :])
        return standardised @ (means * signs[:, :, None] * signs[:, None, :])[:, None, ...]

    @cached_property
    def _shares(self) -> Array:
        """(S, W): each column's coefficient, for a 1 on its leader."""
        signed_sd = to_host(self.design.units) * self._signs
        of_leaders = np.take_along_axis(signed_sd, self._leaders, axis=1)
        return self.design.backend.asarray(of_leaders / (signed_sd * self._sizes))

    def _by_column(self, coef: Array) -> Array:
        """Return the design's coefficients as (S, m, W, K)."""
        design = self.design
        own = coef[..., : design.width * design.outputs]
        return design.backend.xp.reshape(own, (*coef.shape[:2], design.width, design.outputs))

    def _replacing(self, coef: Array, by_column: Array) -> Array:
        """Put other coefficients in the design's place. The intercept makes up for their means."""
        design = self.design
        xp = design.backend.xp
        if design.problem.intercept:
            change = by_column - self._by_column(coef)
            by_column[:, :, :1, :] -= design.mean[:, None, None, :] @ change
        own = xp.reshape(by_column, (*coef.shape[:2], -1))
        return join([own, coef[..., own.shape[-1] :]], axis=-1)


def first_equal(fingerprints: np.ndarray, eps: float) -> np.ndarray:
    """Return (S, W) the first column with the same `fingerprints` (S, W, m), up to their sign."""
    unsigned = fingerprints * np.where(fingerprints[..., :1] < 0, -1.0, 1.0)
    order = np.argsort(unsigned[..., 0], axis=1)
    in_order = unsigned[np.arange(len(order))[:, None], order]
    is_same = np.abs(np.diff(in_order, axis=1)) <= eps**0.6
    begins = np.c_[np.ones(len(order), bool), ~is_same.all(axis=2)].ravel()
    firsts = np.minimum.reduceat(order.ravel(), np.flatnonzero(begins))
    leaders = np.empty_like(order)
    np.put_along_axis(leaders, order, firsts[np.cumsum(begins) - 1].reshape(order.shape), 1)
    return leaders


def _fingerprints(design: Design, places: np.ndarray) -> np.ndarray:
    """Return products (S, k, _FINGERPRINTS) of standardised columns, whose spread is about 1."""
    backend = design.backend
    xp = backend.xp
    noise = np.random.default_rng(0).standard_normal((_FINGERPRINTS, design.rows))
    weights = design.weights[:, None, :]
    vectors = weights * backend.asarray(noise * np.sqrt(design.rows))
    if not design.problem.uncentred:
        vectors -= weights * xp.sum(vectors, axis=-1, keepdims=True)
    products = design.products_with(xp.reshape(vectors, (-1, design.rows)), places)
    scale = xp.take(reciprocal(design.sd), backend.asarray(places), axis=1)
    found = to_host(xp.reshape(products, (design.splits, _FINGERPRINTS, -1)) * scale[:, None, :]).mT
    found = found.astype(float)
    signs = np.sign(found[..., 0])
    # A column's factor and its bounds must agree too. Its sign turns the bounds round.
    if (factors := design.problem.penalty.factors) is not None:
        found[..., 1] += signs * np.log(factors[design.columns[places - 1]])
    if design.box is not None:
        box = map_floats(design.box.scaled(design.units), lambda side: to_host(side)[:, places])
        below = np.arctan(box.below)
        above = np.arctan(box.above)
        found[..., 1] += signs * (above + below)
        found[..., 2] += above - below
    return found
