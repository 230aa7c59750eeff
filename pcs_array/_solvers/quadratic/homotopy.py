"""Follow lasso paths from kink to kink (Osborne, Presnell and Turlach 2000), for a whole batch.

Between two kinks, ``base - lambda * slope`` gives each active variable's value and each other
variable's negative gradient. At a kink one variable joins or leaves, which is one sweep of the
Hessian (Goodnight 1979).

First-order rounds take 11 times as long on the benchmark's spectra with `paired="none"`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..._core.arrays import join, take_rows
from ..._core.backend import Array, backend_of, namespace
from ..._problem.box import Box, pull
from .problem import Quadratic

# Kinks whose penalties differ by less than this share are at the same place.
_TIE = 1e-10
# Neighbours in a spectrum replace each other many times. Beyond this, rounding drives a cycle.
_KINKS_PER_VARIABLE = 200

HessianColumns: TypeAlias = Callable[[Array], Array]
"""Returns a new array of one column (G, d) of each Hessian, given those columns' numbers (G,)."""


def follow_paths(problem: Quadratic, limit: int) -> Array:
    """Return the solutions (G, L, d) for penalties (G, L, 1) that decrease along L.

    Nothing is verified here. They are wrong if a path has too many kinks, or rounding derails it.
    """
    backend = backend_of(problem.hessian)
    xp = backend.xp
    count, size, _ = problem.hessian.shape
    rows = xp.reshape(problem.hessian, (count * size, size))
    row_starts = size * backend.arange(count)
    limit = min(limit, 2 * size + 16)
    paths = _Paths(
        lambda variable: xp.take(rows, row_starts + variable, axis=0),
        linear=problem.linear[:, 0, :],
        lowest_penalty=problem.penalty.l1[:, -1, 0],
        negligible=problem.target[:, -1, :] / 4,
        expected_kinks=limit,
    )
    penalties = []
    for _ in range(limit):
        kink = paths.next_kink()
        penalties.append(kink.penalty)
        if not xp.any(kink.is_live):
            break
        paths.pass_through(kink)
    return paths.solutions(problem.penalty.l1, kinks=xp.stack(penalties))


class PathStarts(NamedTuple):
    """G paths at their first R kinks. One that has ended repeats its last."""

    penalty: Array
    """(G, R)"""
    x: Array
    """(G, R, d)"""
    joined_at: Array
    """(G, d): the penalty at which each variable of the last segment joined; 0 for the others."""


def follow_to_size(
    column_of: HessianColumns, linear: Array, lowest_penalty: Array, most: int, box: Box | None
) -> PathStarts:
    """Follow each path until more than `most` variables would be active, or to its lowest penalty.

    `linear` (G, d) holds the negative gradients at zero. A `box` only rules out signs.
    """
    xp = namespace(linear)
    paths = _Paths(
        column_of,
        linear=linear,
        lowest_penalty=lowest_penalty,
        negligible=lowest_penalty[:, None] / 4,
        expected_kinks=2 * most,
        box=box,
    )
    penalties = []
    solutions = []
    joined_at = xp.zeros_like(linear)
    for _ in range(_KINKS_PER_VARIABLE * most):
        kink = paths.next_kink()
        active = paths.active
        overflows = (active[kink.place] == 0) & (xp.sum(active, axis=1) >= most)
        kink = kink._replace(is_live=kink.is_live & ~overflows)
        penalty = xp.maximum(kink.penalty, lowest_penalty)
        penalties.append(penalty)
        solutions.append(paths.solution_at(penalty))
        if not xp.any(kink.is_live):
            break
        paths.pass_through(kink)
        joined_at = xp.where(active > 0, joined_at, penalty[:, None]) * paths.active
    return PathStarts(
        penalty=xp.stack(penalties, axis=1), x=xp.stack(solutions, axis=1), joined_at=joined_at
    )


class _Kink(NamedTuple):
    """Where each of G paths next changes its active set."""

    penalty: Array
    """(G,)"""
    is_live: Array
    """(G,): whether that is before the path's end."""
    variable: Array
    """(G,): the one that joins or leaves."""
    place: tuple[Array, Array]
    """Picks that variable's entries (G,) out of an array (G, d)."""
    heading: Array
    """(G, d): the sign that each variable would have at a penalty of 0."""
    approach: Array
    """(G, d): how fast each nears its own kink as the penalty falls."""


class _SweptHessians:
    """Hessians (G, d, d) less one outer product for each sweep. Only pivot columns are formed."""

    def __init__(self, column_of: HessianColumns, like: Array, sweeps: int) -> None:
        """Make room for so many `sweeps` of columns that are `like` an array (G, d)."""
        backend = backend_of(like)
        count, size = like.shape
        self._xp = xp = backend.xp
        self._column_of = column_of
        self._row_starts = size * backend.arange(count)
        self._columns = xp.empty((sweeps, count, size), dtype=backend.real, device=backend.device)
        self._weights = backend.zeros(sweeps, count)
        self._sweeps = 0

    def column(self, variable: Array) -> Array:
        """Return one column (G, d) of each. It is 2 too large at the place of a swept variable."""
        xp = self._xp
        column = self._column_of(variable)
        if self._sweeps:
            place = self._row_starts + variable
            earlier = self._columns[: self._sweeps, ...]
            shares = xp.take(xp.reshape(earlier, (self._sweeps, -1)), place, axis=1)
            shares *= self._weights[: self._sweeps, :]
            column -= (shares.T[:, None, :] @ xp.permute_dims(earlier, (1, 0, 2)))[:, 0, :]
        return column

    def sweep(self, column: Array, weight: Array) -> None:
        """Subtract the outer product of `column` (G, d), times `weight` (G,)."""
        if self._sweeps == self._columns.shape[0]:
            self._columns = join([self._columns, self._columns])
            self._weights = join([self._weights, self._weights])
        self._columns[self._sweeps, ...] = column
        self._weights[self._sweeps, :] = weight
        self._sweeps += 1


class _Paths:
    """The present segment (G, d) of each path, and the segments before it."""

    def __init__(
        self,
        column_of: HessianColumns,
        *,
        linear: Array,
        lowest_penalty: Array,
        negligible: Array,
        expected_kinks: int,
        box: Box | None = None,
    ) -> None:
        self._box = box
        self._backend = backend = backend_of(linear)
        xp = backend.xp
        count, size = linear.shape
        self._hessians = _SweptHessians(column_of, like=linear, sweeps=expected_kinks)
        self._each_path = backend.arange(count)
        self._each_variable = backend.arange(size)
        self._lowest_penalty = lowest_penalty
        self._ones = backend.zeros(count, size) + 1
        # A variable that would violate nothing even at lambda = 0, such as a duplicate, stays out.
        self._negligible = self._ones * negligible

        self._base = xp.asarray(linear, copy=True)
        self._slope = backend.zeros(count, size)
        self._signs = backend.zeros(count, size)
        self.active = backend.zeros(count, size)
        self._bases = [self.active]
        self._slopes = [self.active]

    def next_kink(self) -> _Kink:
        """Find the largest penalty at which a variable reaches zero, or a gradient its bound."""
        xp = self._backend.xp
        heading = xp.copysign(self._ones, self._base)
        approach = self._slope + heading * (self._ones - self.active)
        will_change = self._base * (heading - self._signs) > self._negligible
        if self._box is not None:
            will_change &= (self.active > 0) | (pull(self._base, self._box) > 0)
        due = xp.where(will_change, self._base / approach, 0.0)
        # Of columns that are equal on the training rows the first joins, whatever the rounding.
        tied_from = xp.max(due, axis=1, keepdims=True) * (1 - _TIE)
        variable = xp.argmax(xp.minimum(due, tied_from), axis=1)
        place = self._each_path, variable
        penalty = due[place]
        return _Kink(
            penalty=penalty,
            is_live=penalty > self._lowest_penalty,
            variable=variable,
            place=place,
            heading=heading,
            approach=approach,
        )

    def pass_through(self, kink: _Kink) -> None:
        """Sweep the kink's variable in or out, and start the next segment."""
        xp = self._backend.xp
        column = self._hessians.column(kink.variable)
        pivot = column[kink.place] - 2 * self.active[kink.place]
        weight = xp.where(kink.is_live, 1 / pivot, 0.0)
        # A path that has ended marks nothing, and stays as it is.
        marked = xp.where(kink.is_live, kink.variable, -1)
        marker = xp.astype(self._each_variable == marked[:, None], column.dtype)
        column -= marker
        self._hessians.sweep(column, weight)

        marker *= kink.heading
        self._signs += marker
        self.active = xp.abs(self._signs)
        column *= (kink.approach[kink.place] * weight)[:, None]
        self._slope += marker
        self._slope -= column
        column *= kink.penalty[:, None]
        self._base -= column
        self._bases.append(self._base * self.active)
        self._slopes.append(self._slope * self.active)

    def solution_at(self, penalty: Array) -> Array:
        """Evaluate (G, d) the present segment."""
        return self._bases[-1] - penalty[:, None] * self._slopes[-1]

    def solutions(self, l1: Array, kinks: Array) -> Array:
        """Evaluate (G, L, d) the segment that holds each of `l1`, given the `kinks` (steps, G)."""
        backend = self._backend
        xp = backend.xp
        count, size = self._base.shape
        if not xp.all(xp.isfinite(self._base + self._slope)):
            return backend.zeros(count, l1.shape[1], size)
        passed = xp.count_nonzero(kinks[:, :, None] > l1[:, :, 0], axis=0)
        segment = passed * count + self._each_path[:, None]
        x = take_rows(xp.concat(self._slopes), segment)
        x *= -l1
        x += take_rows(xp.concat(self._bases), segment)
        return x
