"""The paper's cyclic coordinate descent (Friedman, Hastie and Tibshirani 2010)."""

from ..._core.arrays import diagonals
from ..._core.backend import Array, clip, namespace
from ..penalty import Penalty
from .problem import damping


class CoordinateDescent:
    """Sweeps for quadratic losses with the Hessians (G, d, d)."""

    def __init__(self, hessian: Array) -> None:
        curvature = clip(diagonals(hessian), min=damping(hessian))
        self._step = 1 / curvature[:, None, :]
        self._rows = hessian * self._step.mT

    def advance(self, x: Array, gradient: Array, penalty: Penalty, steps: int) -> Array:
        """Update each coordinate in turn, in all problems (G, L, d) at once, `steps` times over."""
        xp = namespace(x)
        to_zero = -x
        lowest, highest = (bound * self._step for bound in penalty.move_bounds(gradient))
        room = penalty.box and penalty.box.around(x)
        move = xp.zeros_like(to_zero)
        for _ in range(steps):
            for j in range(x.shape[-1]):
                others = move[..., j] - (move @ self._rows[:, j, :, None])[..., 0]
                floor = xp.maximum(others + lowest[..., j], to_zero[..., j])
                own = xp.minimum(floor, others + highest[..., j])
                move[..., j] = (
                    own if room is None else clip(own, -room.below[..., j], room.above[..., j])
                )
        return x + move
