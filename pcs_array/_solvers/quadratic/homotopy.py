"""Follow lasso paths from kink to kink (Osborne, Presnell and Turlach 2000), for a whole batch.

Between two kinks, ``base - lambda * slope`` gives each active variable's value and each other
variable's negative gradient. At a kink one variable joins or leaves, which is one sweep of the
Hessian (Goodnight 1979).

First-order rounds take 11 times as long on the benchmark's spectra with `paired="none"`.
"""

from typing import NamedTuple

from ..._core.arrays import take_rows
from ..._core.backend import Array, backend_of, namespace
from .problem import Quadratic

# The host asks whether all paths have ended once in this many kinks.
_KINKS_PER_LOOK = 4


def follow_paths(problem: Quadratic, limit: int) -> Array:
    """Return the solutions (G, L, d) for penalties (G, L, 1) that decrease along L.

    Nothing is verified here. They are wrong if a path has too many kinks, or rounding derails it.
    """
    xp = namespace(problem.hessian)
    limit = min(limit, 2 * problem.hessian.shape[1] + 16)
    paths = _Paths(problem, limit)
    penalties = []
    for step in range(limit):
        kink = paths.next_kink()
        penalties.append(kink.penalty)
        if step % _KINKS_PER_LOOK == 0 and not xp.any(kink.is_live):
            break
        paths.pass_through(kink)
    return paths.solutions(xp.stack(penalties))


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

    def __init__(self, hessian: Array, limit: int) -> None:
        backend = backend_of(hessian)
        count, size, _ = hessian.shape
        self._xp = xp = backend.xp
        self._rows = xp.reshape(hessian, (count * size, size))
        self._row_starts = size * backend.arange(count)
        self._columns = xp.empty((limit, count, size), dtype=backend.real, device=backend.device)
        self._weights = backend.zeros(limit, count)
        self._sweeps = 0

    def column(self, variable: Array) -> Array:
        """Return one column (G, d) of each. It is 2 too large at the place of a swept variable."""
        xp = self._xp
        place = self._row_starts + variable
        column = xp.take(self._rows, place, axis=0)
        if self._sweeps:
            earlier = self._columns[: self._sweeps, ...]
            shares = xp.take(xp.reshape(earlier, (self._sweeps, -1)), place, axis=1)
            shares *= self._weights[: self._sweeps, :]
            column -= (shares.T[:, None, :] @ xp.permute_dims(earlier, (1, 0, 2)))[:, 0, :]
        return column

    def sweep(self, column: Array, weight: Array) -> None:
        """Subtract the outer product of `column` (G, d), times `weight` (G,)."""
        self._columns[self._sweeps, ...] = column
        self._weights[self._sweeps, :] = weight
        self._sweeps += 1


class _Paths:
    """The present segment (G, d) of each path, and the segments before it."""

    def __init__(self, problem: Quadratic, limit: int) -> None:
        self._problem = problem
        self._backend = backend = backend_of(problem.hessian)
        xp = backend.xp
        count, size, _ = problem.hessian.shape
        self._hessians = _SweptHessians(problem.hessian, limit)
        self._each_path = backend.arange(count)
        self._lowest_penalty = problem.l1[:, -1, 0]
        self._ones = backend.zeros(count, size) + 1
        # The last row, all zeros, leaves a path that has ended as it is.
        self._markers = xp.concat([backend.eye(size), backend.zeros(1, size)])
        # A variable that would violate nothing even at lambda = 0, such as a duplicate, stays out.
        self._negligible = self._ones * problem.target[:, -1, :] / 4
        # Of columns that are equal on the training rows the first joins, whatever the rounding.
        self._seniority = 1 - 1e-11 * xp.astype(backend.arange(size), backend.real)

        self._base = xp.asarray(problem.linear[:, 0, :], copy=True)
        self._slope = backend.zeros(count, size)
        self._signs = backend.zeros(count, size)
        self._active = backend.zeros(count, size)
        self._bases = [self._active]
        self._slopes = [self._active]

    def next_kink(self) -> _Kink:
        """Find the largest penalty at which a variable reaches zero, or a gradient its bound."""
        xp = self._backend.xp
        heading = xp.copysign(self._ones, self._base)
        approach = self._slope + heading * (self._ones - self._active)
        will_change = self._base * (heading - self._signs) > self._negligible
        due = xp.where(will_change, self._base / approach, 0.0)
        variable = xp.argmax(due * self._seniority, axis=1)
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
        pivot = column[kink.place] - 2 * self._active[kink.place]
        weight = xp.where(kink.is_live, 1 / pivot, 0.0)
        marked = xp.where(kink.is_live, kink.variable, column.shape[1])
        marker = xp.take(self._markers, marked, axis=0)
        column -= marker
        self._hessians.sweep(column, weight)

        marker *= kink.heading
        self._signs += marker
        self._active = xp.abs(self._signs)
        column *= (kink.approach[kink.place] * weight)[:, None]
        self._slope += marker
        self._slope -= column
        column *= kink.penalty[:, None]
        self._base -= column
        self._bases.append(self._base * self._active)
        self._slopes.append(self._slope * self._active)

    def solutions(self, kinks: Array) -> Array:
        """Evaluate (G, L, d) the segment that holds each penalty, given the `kinks` (steps, G)."""
        backend = self._backend
        xp = backend.xp
        count, size = self._base.shape
        l1 = self._problem.l1
        if not xp.all(xp.isfinite(self._base + self._slope)):
            return backend.zeros(count, l1.shape[1], size)
        passed = xp.count_nonzero(kinks[:, :, None] > l1[:, :, 0], axis=0)
        segment = passed * count + self._each_path[:, None]
        x = take_rows(xp.concat(self._slopes), segment)
        x *= -l1
        x += take_rows(xp.concat(self._bases), segment)
        return x
