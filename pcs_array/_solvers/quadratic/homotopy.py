"""Follow lasso paths from kink to kink (Osborne, Presnell and Turlach 2000), for a whole batch.

Between two kinks, ``base - lambda * slope`` gives each active variable's value and each other
variable's negative gradient. At a kink one variable joins or leaves, which is one sweep of the
Hessian (Goodnight 1979). The swept matrix is never formed: it is the Hessian less one outer
product per kink, and only its pivot column is needed.

First-order rounds take 11 times as long on the benchmark's spectra with `paired="none"`.
"""

from ..._core.arrays import take_rows
from ..._core.backend import Array, backend_of
from .problem import Quadratic

# The host asks whether all paths have ended once in this many kinks.
_KINKS_PER_LOOK = 4


def follow_paths(problem: Quadratic, limit: int) -> Array:
    """Return the solutions (G, L, d) for penalties (G, L, 1) that decrease along L.

    Nothing is verified here. They are wrong if a path has too many kinks, or rounding derails it.
    """
    backend = backend_of(problem.hessian)
    xp, (count, size, _) = backend.xp, problem.hessian.shape
    limit = min(limit, 2 * size + 16)
    rows = xp.reshape(problem.hessian, (count * size, size))
    starts, lowest = size * backend.arange(count), problem.l1[:, -1, 0]
    eye, ones = (
        xp.concat([backend.eye(size), backend.zeros(1, size)]),
        backend.zeros(count, size) + 1,
    )
    # A variable that would violate nothing even at lambda = 0, such as a duplicate, stays out.
    negligible = ones * problem.target[:, -1, :] / 4
    # Of columns that are equal on the training rows the first joins, whatever the rounding.
    seniority = 1 - 1e-11 * xp.astype(backend.arange(size), backend.real)
    base = xp.asarray(problem.linear[:, 0, :], copy=True)
    slope, signs, active = (backend.zeros(count, size) for _ in range(3))
    sweeps = xp.empty((limit, count, size), dtype=backend.real, device=backend.device)
    weights = backend.zeros(limit, count)
    bases, slopes, kinks = [active], [active], []

    def at(values: Array) -> Array:
        return xp.take(xp.reshape(values, (-1,)), places)

    for step in range(limit):
        heading = xp.copysign(ones, base)
        approach = slope + heading * (ones - active)
        due = xp.where(base * (heading - signs) > negligible, base / approach, 0.0)
        chosen = xp.argmax(due * seniority, axis=1)
        places = starts + chosen
        kinks.append(at(due))
        live = kinks[-1] > lowest
        if step % _KINKS_PER_LOOK == 0 and not xp.any(live):
            break

        column = xp.take(rows, places, axis=0)
        if step:
            earlier = sweeps[:step, ...]
            shares = xp.take(xp.reshape(earlier, (step, -1)), places, axis=1) * weights[:step, :]
            column -= (shares.T[:, None, :] @ xp.permute_dims(earlier, (1, 0, 2)))[:, 0, :]
        # Left unformed, the swept matrix is 2 too large on the diagonal of an active variable.
        weight = xp.where(live, 1 / (at(column) - 2 * at(active)), 0.0)
        # The last row of `eye`, all zeros, leaves a path that has ended as it is.
        marker = xp.take(eye, xp.where(live, chosen, size), axis=0)
        column -= marker
        sweeps[step, ...], weights[step, :] = column, weight

        column *= (at(approach) * weight)[:, None]
        marker *= heading
        signs += marker
        slope += marker
        slope -= column
        column *= kinks[-1][:, None]
        base -= column
        active = xp.abs(signs)
        bases.append(base * active)
        slopes.append(slope * active)

    passed = xp.count_nonzero(xp.stack(kinks)[:, :, None] > problem.l1[:, :, 0], axis=0)
    segment = passed * count + backend.arange(count)[:, None]
    if not xp.all(xp.isfinite(base + slope)):
        return backend.zeros(*segment.shape, size)
    x = take_rows(xp.concat(slopes), segment)
    x *= -problem.l1
    x += take_rows(xp.concat(bases), segment)
    return x
