"""The five large problems, and tiny stand-ins that are stored as they are."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from ..data import response
from . import sources

_ARTEFACTS = 6
_T_SHIRT = 0
_SHIRT = 6


@dataclass(frozen=True)
class Problem:
    X: np.ndarray | scipy.sparse.csr_array
    y: np.ndarray
    X_test: np.ndarray | scipy.sparse.csr_array
    y_test: np.ndarray
    family: str

    def first_rows(self, count):
        """Train on fewer rows, and test on the same."""
        return replace(self, X=self.X[:count], y=self.y[:count])

    def test_loss(self, eta):
        """Return the mean squared error, or mean deviance, of the test rows' linear predictor."""
        eta = np.asarray(eta, dtype=float)
        if self.family == "gaussian":
            return np.mean((self.y_test - eta) ** 2)
        if self.family == "binomial":
            return 2 * np.mean(np.logaddexp(0, eta) - self.y_test * eta)
        raise ValueError(f"no test loss for family {self.family!r}; add it to Problem.test_loss")


def _split(X, y, family, training_rows):
    y = y.astype(int if family == "multinomial" else float)
    return Problem(
        X=X[:training_rows],
        y=y[:training_rows],
        X_test=X[training_rows:],
        y_test=y[training_rows:],
        family=family,
    )


def _word_marks(glosses):
    marks = np.ones(len(glosses["indices"]))
    return scipy.sparse.csr_array(
        (marks, glosses["indices"], glosses["indptr"]), shape=tuple(glosses["shape"])
    )


def _depth(folder):
    glosses = sources.glosses(folder)
    return _split(_word_marks(glosses), glosses["depth"], "gaussian", 60_000)


def _topic(folder):
    glosses = sources.glosses(folder)
    return _split(_word_marks(glosses), glosses["topic"] == _ARTEFACTS, "binomial", 60_000)


def _genotypes(folder):
    X = sources.genotypes(folder)
    rng = np.random.default_rng(0)
    causal = X[:, rng.choice(X.shape[1], 1_000, replace=False)].astype(float)
    causal = (causal - causal.mean(axis=0)) / causal.std(axis=0)
    signal = causal @ rng.standard_t(3, causal.shape[1])
    y = signal / signal.std() + rng.standard_normal(len(X))
    return _split(X, y, "gaussian", 8_000)


def _features(folder):
    pixels, labels = sources.fashion(folder)
    chosen = np.isin(labels, [_T_SHIRT, _SHIRT])
    images = pixels[chosen].astype(np.float32) / 255
    images -= images.mean(axis=0)
    directions = np.random.default_rng(0).standard_normal((images.shape[1], 4_000))
    X = np.maximum(images @ directions.astype(np.float32), 0)
    return _split(X, labels[chosen] == _SHIRT, "binomial", 10_000)


def _pixels(folder):
    pixels, labels = sources.fashion(folder)
    return _split(pixels.astype(np.float32), labels, "multinomial", 60_000)


_BUILDERS = {
    "depth": _depth,
    "topic": _topic,
    "genotypes": _genotypes,
    "features": _features,
    "pixels": _pixels,
}
NAMES = list(_BUILDERS)


def _check_name(name):
    if name not in NAMES:
        raise ValueError(f"unknown problem {name!r}; choose from {', '.join(NAMES)}")


def problem(name, folder):
    """Return a large problem. Its source is built in `folder`, unless it is there already."""
    _check_name(name)
    return _BUILDERS[name](folder)


def stand_in(name):
    """Return a tiny simulated problem with the storage and the family of a large one."""
    _check_name(name)
    rng = np.random.default_rng(0)
    size = (400, 12)
    if name in ("depth", "topic"):
        X = scipy.sparse.csr_array(rng.random(size) < 0.3, dtype=float)
    elif name == "genotypes":
        X = rng.integers(3, size=size, dtype=np.int8)
    else:
        X = rng.random(size, dtype=np.float32)
    signal = X[:, :3].sum(axis=1)
    signal = (signal - signal.mean()) / signal.std()
    if name in ("topic", "features"):
        return _split(X, response(signal, "binomial"), "binomial", 300)
    y = signal + rng.standard_normal(len(signal))
    if name == "pixels":
        return _split(X, np.digitize(y, [-0.6, 0.6]), "multinomial", 300)
    return _split(X, y, "gaussian", 300)
