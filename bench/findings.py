"""Effects planted in real X: how many of the reported sets are false, and how many are found."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

import pcs_array as pcs

from .data import read_real, read_suite, response
from .report import best_time, megabytes, peak_bytes, print_table, skip

SETS = [
    "riboflavin",
    "liver_toxicity",
    "wheat",
    "nirsoil",
    "pac",
    "congress109",
    "prostate",
    "mdrr",
    "chop",
    "sorlie",
]
DRAWS = 10
MOST_ROWS = 400
PLANTED = 4
# A planted column counts as found only in a set of at most this size.
NARROW = 10


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Shares of the variance: the planted columns', and that spread over all columns."""

    planted: float = 0.5
    spread: float = 0.0
    heavy_tails: bool = False
    family: str = "gaussian"


SCENARIOS = {
    "few effects": Scenario(),
    "few and a spread": Scenario(spread=0.25),
    "t(3) noise": Scenario(heavy_tails=True),
    "binomial": Scenario(family="binomial"),
    "Cox": Scenario(family="cox"),
    "pure noise": Scenario(planted=0),
}


def _standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def draw(X, scenario, rng):
    """Return some rows and the varying columns of X, a response, and the planted columns."""
    X = X[rng.permutation(len(X))[:MOST_ROWS]]
    X = X[:, X.std(axis=0) > 0]
    Z = _standardised(X)
    n, p = Z.shape
    planted = rng.choice(p, PLANTED, replace=False)
    signal = _standardised(Z[:, planted] @ rng.choice([-1.0, 1.0], PLANTED))
    if scenario.family != "gaussian":
        return X, response(signal, scenario.family, rng), set(planted)
    noise = rng.standard_t(3, n) / np.sqrt(3) if scenario.heavy_tails else rng.standard_normal(n)
    y = np.sqrt(scenario.planted) * signal
    y += np.sqrt(scenario.spread) * _standardised(Z @ rng.standard_normal(p))
    y += np.sqrt(1 - scenario.planted - scenario.spread) * noise
    return X, y, set(planted) if scenario.planted else set()


def _discovered(X, y, family, **options):
    return [set(found.columns) for found in pcs.discover(X, y, family=family, **options)]


def _fitted(X, y, family):
    """Take each group of `fit`, and each selected column that is in none."""
    model = pcs.fit(X, y, family=family, progress=False)
    selected = set(model.selected)
    groups = [set(group) for group in model.groups if selected & set(group)]
    return groups + [{column} for column in selected.difference(*groups)]


def _lasso(X, y, family):
    """Take each column of the plain lasso under the one-standard-error rule."""
    options = {"screening": "soft", "paired": "none", "rule": "1se", "cv": 5, "progress": False}
    return [{column} for column in pcs.fit(X, y, family=family, **options).selected]


METHODS = {
    "discover": _discovered,
    "without background": lambda X, y, family: _discovered(X, y, family, background=False),
    "fit": _fitted,
    "lasso": _lasso,
}


@dataclass
class Tally:
    draws: int = 0
    draws_with_any: int = 0
    reported: int = 0
    false: int = 0
    planted: int = 0
    found: int = 0

    def add(self, sets, planted):
        self.draws += 1
        self.draws_with_any += bool(sets)
        self.reported += len(sets)
        self.false += sum(not own & planted for own in sets)
        self.planted += len(planted)
        self.found += len(planted & set().union(*(own for own in sets if len(own) <= NARROW)))

    def __str__(self):
        if not self.planted:
            return f"any in {self.draws_with_any} of {self.draws} draws"
        false = self.false / max(self.reported, 1)
        return f"{false:.3f} of {self.reported} / {self.found / self.planted:.3f}"


def findings(arguments):
    """Effects planted in real X: the share of false findings, and the power."""
    names = [name for name in SETS if not arguments.sets or name in arguments.sets]
    read = [read_suite(arguments.data, name) for name in names[: 1 if arguments.quick else None]]
    matrices = {name: found[0] for name, found in zip(names, read, strict=False) if found}
    if not matrices:
        return skip("suite")
    methods = dict(list(METHODS.items())[: 2 if arguments.no_peers else None])
    tallies = defaultdict(Tally)
    for (place, label), name, seed in product(
        enumerate(SCENARIOS), matrices, range(1 if arguments.quick else DRAWS)
    ):
        scenario = SCENARIOS[label]
        rng = np.random.default_rng([place, SETS.index(name), seed])
        X, y, planted = draw(matrices[name], scenario, rng)
        for method, find in methods.items():
            sets = find(X, y, scenario.family)
            for row in (label, name, "all"):
                tallies[row, method].add(sets, planted)

    for title, rows in (("scenario", [*SCENARIOS, "all"]), ("X", matrices)):
        cells = ([row, *(tallies[row, method] for method in methods)] for row in rows)
        print_table(f"False share of the findings / power, by {title}", [title, *methods], cells)
    return None


def findings_speed(arguments):
    """The time and the memory of `discover`."""
    n, p = (60, 500) if arguments.quick else (1000, 100_000)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    cases = {f"{n:,} x {p:,}, 5 effects": (X, X[:, :5].sum(axis=1) + 2 * rng.standard_normal(n))}
    if riboflavin := read_real(arguments.data, "riboflavin"):
        cases["riboflavin"] = riboflavin

    def row(name, X, y):
        def work():
            return pcs.discover(X, y, progress=False)

        return [name, f"{best_time(work):.2f}", megabytes(peak_bytes(work)), len(work())]

    header = ["data", "seconds", "peak memory apart from X", "sets"]
    print_table("discover", header, (row(name, *data) for name, data in cases.items()))
