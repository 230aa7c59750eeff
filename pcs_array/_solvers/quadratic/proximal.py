"""Accelerated proximal gradient (Beck and Teboulle 2009), restarted at every call."""

from ..._core.arrays import add_to_diagonals, as_single, map_floats
from ..._core.backend import Array, backend_of, clip, namespace
from ..penalty import Penalty

_POWER_STEPS = 10
# A step is this much shorter than the estimated curvature allows, and may be as much too long.
_MARGIN = 1.15


class ProximalGradient:
    """Steps for quadratic losses with the Hessians (G, d, d).

    The steps find a move away from x, in single precision. As the caller supplies the gradient at
    x in full precision, the rounding error shrinks with the move from one call to the next.
    """

    def __init__(self, hessian: Array) -> None:
        xp = namespace(hessian)
        contraction = xp.astype(hessian, xp.float32)
        self._step = 1 / (_MARGIN * _largest_eigenvalue(contraction))
        contraction *= -self._step
        self._contraction = add_to_diagonals(contraction, 1.0)

    def advance(self, x: Array, gradient: Array, penalty: Penalty, steps: int) -> Array:
        """Take `steps` steps on every problem (G, L, d). Soft thresholding leaves exact zeros.

        Among thousands of estimates of the largest eigenvalue, one is far too low. The moves then
        grow along the direction that it missed, and so show the step length to start again with.
        """
        xp = namespace(x)
        while True:
            move, last_step = self._iterate(x, gradient, penalty, steps)
            curvature = xp.max(self._curvature_along(last_step), axis=1, keepdims=True)
            too_long = ~(curvature <= _MARGIN)
            if not xp.any(too_long & (self._step > 0)):
                return penalty.feasible(_moved(x, move))
            shrinkage = xp.where(xp.isfinite(curvature), 1 / (_MARGIN * curvature), 0.25)
            self._shorten(xp.where(too_long, shrinkage, 1.0))

    def _shorten(self, shares: Array) -> None:
        self._step = self._step * shares
        self._contraction = add_to_diagonals(self._contraction * shares, 1 - shares[:, :, 0])

    def _curvature_along(self, move: Array) -> Array:
        """Return the Hessians' Rayleigh quotients (G, L, 1), times the step length."""
        xp = namespace(move)
        length = xp.vecdot(move, move)
        kept = xp.vecdot(move, move @ self._contraction)
        return ((length - kept) / (length + xp.finfo(xp.float32).smallest_normal))[..., None]

    def _iterate(
        self, x: Array, gradient: Array, penalty: Penalty, steps: int
    ) -> tuple[Array, Array]:
        """Return the whole move away from x, and the last step of it."""
        xp = namespace(x)
        to_zero = as_single(-x)
        lowest, highest = (as_single(bound) * self._step for bound in penalty.move_bounds(gradient))
        room = penalty.box and map_floats(penalty.box.around(x), as_single)
        within_bounds = (lambda move: move) if room is None else room.nearest
        previous = xp.zeros_like(to_zero)
        move = within_bounds(xp.minimum(xp.maximum(lowest, to_zero), highest))
        # A full-size operand is faster to multiply by than a broadcast one.
        momentum = previous + self._momentum(move)
        for _ in range(steps - 1):
            ahead = move - previous
            ahead *= momentum
            ahead += move
            ahead = ahead @ self._contraction
            floor = xp.maximum(ahead + lowest, to_zero)
            ahead += highest
            previous = move
            move = within_bounds(xp.minimum(floor, ahead))
        return move, move - previous

    def _momentum(self, move: Array) -> Array:
        """Match the momentum to the curvature along the first move."""
        xp = namespace(move)
        root = xp.sqrt(clip(self._curvature_along(move), 1e-6, 1.0) / 2)
        return (1 - root) / (1 + root)


def _moved(x: Array, move: Array) -> Array:
    """Add a single-precision `move` to `x`. A move to zero leaves exactly 0."""
    xp = namespace(x)
    stays = xp.astype(move != xp.astype(-x, move.dtype), x.dtype)
    return (x + xp.astype(move, x.dtype, copy=False)) * stays


def _largest_eigenvalue(hessian: Array) -> Array:
    """Estimate it (G, 1, 1) by the power method, from a start that no pattern of signs cancels."""
    backend = backend_of(hessian)
    xp = backend.xp
    vector = xp.sin(xp.astype(backend.arange(hessian.shape[1]), hessian.dtype) ** 2 + 1)[None, :]
    for _ in range(_POWER_STEPS):
        vector = vector @ hessian
        size = xp.linalg.vector_norm(vector, axis=-1, keepdims=True) + 1e-15
        vector /= size
    return size
