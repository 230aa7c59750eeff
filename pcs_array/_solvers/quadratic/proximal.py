"""Accelerated proximal gradient (Beck and Teboulle 2009), restarted at every call."""

from ..._core.arrays import add_to_diagonals
from ..._core.backend import Array, clip, namespace
from .problem import apply_move

_LEAST_MOMENTUM = 0.25


class ProximalGradient:
    """Steps for quadratic losses with the Hessians (G, d, d).

    The steps find a move away from x, in single precision. As the caller supplies the gradient at
    x in full precision, the rounding error shrinks with the move from one call to the next.
    """

    def __init__(self, hessian: Array) -> None:
        xp = namespace(hessian)
        contraction = xp.astype(hessian, xp.float32)
        self._step = 1 / _largest_eigenvalue(contraction)
        contraction *= -self._step
        self._contraction = add_to_diagonals(contraction, 1.0)

    def advance(self, x: Array, gradient: Array, l1: Array, steps: int) -> Array:
        """Take `steps` steps on every problem (G, L, d). Soft thresholding leaves exact zeros."""
        xp = namespace(x)
        to_zero, lowest, highest = (
            xp.astype(values, xp.float32, copy=False)
            for values in (-x, -(gradient + l1), l1 - gradient)
        )
        lowest, highest = lowest * self._step, highest * self._step
        previous = xp.zeros_like(to_zero)
        move = xp.minimum(xp.maximum(lowest, to_zero), highest)
        # A full-size operand is faster to multiply by than a broadcast one.
        momentum = previous + self._momentum(move)
        for _ in range(steps - 1):
            ahead = move - previous
            ahead *= momentum
            ahead += move
            ahead = ahead @ self._contraction
            floor = xp.maximum(ahead + lowest, to_zero)
            ahead += highest
            previous, move = move, xp.minimum(floor, ahead)
        return apply_move(x, move, to_zero)

    def _momentum(self, move: Array) -> Array:
        """Match the momentum to the curvature along the first move."""
        xp = namespace(move)
        length = xp.vecdot(move, move) + xp.finfo(xp.float32).smallest_normal
        kept = xp.vecdot(move, move @ self._contraction)
        root = xp.sqrt(clip(1 - kept / length, 1e-6, 1.0) / 2)
        return clip((1 - root) / (1 + root), min=_LEAST_MOMENTUM)[..., None]


def _largest_eigenvalue(hessian: Array) -> Array:
    """Bound it from above, by the eighth root of the norm of the eighth power.

    An estimate would not do: among thousands of matrices one is far too low, and then diverges.
    """
    xp = namespace(hessian)
    size = xp.linalg.matrix_norm(hessian, keepdims=True) + 1e-15
    power = hessian / size
    for _ in range(3):
        power = power @ power
    return size * (xp.linalg.matrix_norm(power, keepdims=True) + 1e-18) ** (1 / 8)
