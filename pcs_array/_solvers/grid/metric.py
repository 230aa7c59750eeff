"""A Hessian that a run of problems shares, as the chord method uses it."""

from ..._core.arrays import join
from ..._core.backend import Array, clip, namespace
from ..._inputs.options import SolverOptions
from ..quadratic.lasso import first_order_method

_INNER_STEPS = 10
_MOST_RESCALING = 3.0


class Metric:
    """A fixed Hessian for each group, with its smooth block eliminated."""

    def __init__(self, hessian: Array, smooth: int, options: SolverOptions) -> None:
        xp, self._hessian, self._smooth = namespace(hessian), hessian, smooth
        cross = hessian[:, :smooth, smooth:]
        self._inverse = xp.linalg.inv(hessian[:, :smooth, :smooth])
        self._response = self._inverse @ cross
        schur = hessian[:, smooth:, smooth:] - cross.mT @ self._response
        self._method = first_order_method(schur, options)

    def step(self, x: Array, gradient: Array, l1: Array) -> Array:
        """Return a point near the minimum of the quadratic model at `x`, with the l1 penalty."""
        xp, c = namespace(x), self._smooth
        reduced = gradient[..., c:] - gradient[..., :c] @ self._response
        lasso = self._method.advance(x[..., c:], reduced, l1, _INNER_STEPS)
        move = xp.astype(lasso - x[..., c:], gradient.dtype, copy=False)
        follow = gradient[..., :c] @ self._inverse + move @ self._response.mT
        return join([x[..., :c] - xp.astype(follow, x.dtype, copy=False), lasso], axis=-1)

    def rescaling(self, x: Array, gradient: Array, last_x: Array, last_gradient: Array) -> Array:
        """Return the ratio of the assumed curvature to that met along each problem's last move."""
        xp = namespace(x)
        move = xp.astype(x - xp.astype(last_x, x.dtype, copy=False), gradient.dtype, copy=False)
        assumed = xp.vecdot(move, move @ self._hessian)
        met = xp.vecdot(move, gradient - last_gradient)
        ratio = xp.where(met > 0, assumed / met, 1.0)
        return clip(ratio, 1 / _MOST_RESCALING, _MOST_RESCALING)[..., None]
