"""The calls that are timed on a card, and their data."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from ..data import response
from ..large.problems import Problem

SHAPES = {
    "small": (100, 5_000),
    "middle": (2_000, 20_000),
    "large": (10_000, 40_000),
    "sparse": (60_000, 20_000),
}
_QUICK_SHAPE = 60, 40
_TEST_ROWS = 2_000
_RESPONSES = 64
_BLOCK = 10


@dataclass(frozen=True, kw_only=True)
class Case:
    size: str
    call: str = "fit"
    family: str = "gaussian"
    options: dict = field(default_factory=dict)
    peers: tuple[str, ...] = ()

    @property
    def label(self):
        screening = self.options.get("screening", "sis")
        if self.call == "fit":
            return f"{self.family} {screening}"
        return f"fit_many {screening}" if self.call == "fit_many" else self.call


def _fits(size, family):
    is_dense_gaussian = family == "gaussian" and size != "sparse"
    peers = {
        "sis": (),
        "soft": ("adelie", "statgpu") if is_dense_gaussian else ("adelie",),
        "ridge": ("himalaya", "RidgeCV") if is_dense_gaussian else (),
    }
    for screening, own in peers.items():
        yield Case(size=size, family=family, options={"screening": screening}, peers=own)


def cases(quick):
    """Yield them from the quickest on, so that a run which is cut off has told the most."""
    for size in ["small", "sparse"] if quick else ["small", "middle", "sparse", "large"]:
        yield from _fits(size, "gaussian")
        if quick:
            continue
        yield from _fits(size, "binomial")
        if size == "middle":
            for family in ("poisson", "cox"):
                yield Case(size=size, family=family, options={"screening": "soft"})
            yield Case(size=size, options={"screening": "lasso", "screen_size": 20})
    size = "small" if quick else "middle"
    yield Case(size=size, call="fit_many")
    yield Case(size=size, call="fit_many", options={"screening": "ridge"}, peers=("himalaya",))
    yield Case(size=size, call="correlated_pairs")
    yield Case(size=size, call="discover")


def columns(size, quick):
    """Return float32 training and test rows in one matrix, and the number that train."""
    n, p = _QUICK_SHAPE if quick else SHAPES[size]
    rows = n + (n if quick else _TEST_ROWS)
    rng = np.random.default_rng(0)
    if size == "sparse":
        density = max(0.001, 5 / p)
        X = scipy.sparse.random_array((rows, p), density=density, format="csr", rng=rng)
        return X.astype(np.float32), n
    # Neighbours share a factor, so that pairs pass the screen.
    X = rng.standard_normal((rows, p // _BLOCK, _BLOCK), dtype=np.float32)
    X += rng.standard_normal((rows, p // _BLOCK, 1), dtype=np.float32)
    return X.reshape(rows, p), n


def problem_of(case, X, n, quick):
    """Draw responses that depend on a column for every 20 rows, with heavy-tailed effects."""
    rng = np.random.default_rng(1)
    count = (2 if quick else _RESPONSES) if case.call == "fit_many" else 1
    effects = np.zeros((X.shape[1], count), np.float32)
    for own in effects.T:
        causal = rng.choice(len(own), min(n // 20, len(own) // 20), replace=False)
        own[causal] = rng.standard_t(3, len(causal))
    signal = X @ effects
    if case.family == "gaussian":
        y = signal / signal.std(axis=0) + rng.standard_normal(signal.shape)
        y = y if count > 1 else y[:, 0]
    else:
        y = response(signal[:, 0], case.family, rng)
    return Problem(X=X[:n], y=y[:n], X_test=X[n:], y_test=y[n:], family=case.family)
