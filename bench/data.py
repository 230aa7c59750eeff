"""The benchmarks' data: simulated, or read from a folder of public sets."""

from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter1d

from pcs_array.datasets import make_example

REAL = {
    "riboflavin": ("riboflavin.csv.gz", "q_RIBFLV"),
    "soil": ("soil.csv", "Diversity"),
    "leukemia": ("leukemia.csv.gz", "aml"),
}


FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
SUITE = {
    "gaussian": [
        "riboflavin",
        "liver_toxicity",
        "wheat",
        "cookie",
        "nirsoil",
        "pac",
        "congress109",
    ],
    "binomial": ["leukemia", "prostate", "colon", "mdrr", "relathe"],
    "cox": ["sorlie", "chop"],
    "multinomial": ["srbct", "hmp_16s"],
}

# No choice in the library was made with these in view. Report on them, and never tune on them.
UNTUNED = {
    "gaussian": [
        "abide_age",
        "cassava",
        "cp_color",
        "fred_gdp",
        "glucosinolate",
        "maize_yield",
        "mouse_weight",
        "scd14",
        "we8there",
    ],
    "binomial": ["phospholipidosis", "poliblog"],
    "poisson": ["cora_citations", "nugent"],
    "cox": ["aml", "mcl"],
}


def kind_of(family):
    """Name the group of sets that a family's results are averaged in."""
    return "binomial and Cox" if family in ("binomial", "cox") else family


def read_real(folder, name):
    """Return a public set as (frame, response), or None if its file is absent."""
    import pandas as pd

    file, response = REAL[name]
    if folder is None or not (Path(folder) / file).exists():
        return None
    frame = pd.read_csv(Path(folder) / file).drop(columns="sample", errors="ignore")
    return frame.drop(columns=response), frame[response].to_numpy()


def read_suite(folder, name):
    """Return (X, y, family) for riboflavin, leukemia or a set of the suite; None if absent."""
    if name in REAL:
        found = read_real(folder, name)
        family = "binomial" if name == "leukemia" else "gaussian"
        return found and (found[0].to_numpy(dtype=float), found[1].astype(float), family)
    part = "untuned" if any(name in own for own in UNTUNED.values()) else "suite"
    if folder is None or not (path := Path(folder) / part / f"{name}.npz").exists():
        return None
    with np.load(path) as file:
        y = np.column_stack([file["y"], file["event"]]) if "event" in file else file["y"]
        return file["X"].astype(float), y.astype(float), str(file["family"])


def example(n, p, family="gaussian"):
    """Example 1's columns, with a response of the family."""
    data = make_example(1, n, p, seed=0)
    return data.X, data.y if family == "gaussian" else response(data.X @ data.coef, family)


def response(signal, family, rng=None):
    """Draw a response whose linear predictor has standard deviation 2, or 1 for counts."""
    rng = rng or np.random.default_rng(1)
    eta = 2 * signal / signal.std()
    if family == "binomial":
        return (rng.logistic(size=len(eta)) < eta).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(eta / 2)).astype(float)
    if family == "cox":
        death = rng.exponential(np.exp(-eta))
        censoring = rng.exponential(4, len(eta))
        return np.column_stack([np.minimum(death, censoring), death <= censoring])
    raise ValueError(f"unknown family {family!r}; add it to `response` in bench/data.py")


def spectra(n, p, seed=0):
    """Smooth curves whose neighbouring columns correlate at 0.999; y depends on five bands."""
    rng = np.random.default_rng(seed)
    X = gaussian_filter1d(rng.standard_normal((n, p)), 16, axis=1, mode="wrap")
    X = X / X.std() + 0.005 * rng.standard_normal((n, p))
    bands = np.linspace(0.1 * p, 0.9 * p, 5).astype(int)
    return X, X[:, bands] @ np.array([3, -2, 2, -1.5, 1]) + rng.standard_normal(n)


def independent(n, p):
    """Independent columns, ten of which matter: no pair passes."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    return X, 2 * X[:, :10].sum(axis=1) + 2 * rng.standard_normal(n)


def sparse(n, p):
    """A CSR matrix that is 1% dense, of which ten columns matter."""
    rng = np.random.default_rng(0)
    X = scipy.sparse.random_array((n, p), density=0.01, format="csr", rng=rng)
    return X, 10 * X[:, :10].sum(axis=1) + rng.standard_normal(n)
