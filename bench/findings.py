"""Effects planted in real X: how many of the reported sets are false, and how many are found."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

import pcs_array as pcs

from .data import read_real, read_suite, response
from .large.fits import peak, reset_peak
from .large.sources import genotypes
from .peers import HERE
from .report import best_time, megabytes, peak_bytes, print_table, shape, skip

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
# The method was developed on the seeds before these.
SEEDS = range(300, 310)
LOCUS = "N3finemapping"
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
    cancelling: bool = False
    """Whether two correlated columns matter only by their difference."""
    family: str = "gaussian"


SCENARIOS = {
    "few effects": Scenario(),
    "few and a spread": Scenario(spread=0.25),
    "t(3) noise": Scenario(heavy_tails=True),
    "binomial": Scenario(family="binomial"),
    "Cox": Scenario(family="cox"),
    "pure noise": Scenario(planted=0),
    "a pair that cancels": Scenario(cancelling=True),
}


def _standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _cancelling_pair(Z, rng):
    """Among the pairs of 50 random columns, take that whose correlation is nearest to 0.9."""
    some = rng.choice(Z.shape[1], min(50, Z.shape[1]), replace=False)
    r = Z[:, some].T @ Z / len(Z)
    # A column has no difference from itself, or from a copy.
    r[np.abs(r) > 1 - 1e-9] = 0
    first, second = np.unravel_index(np.abs(np.abs(r) - 0.9).argmin(), r.shape)
    difference = Z[:, some[first]] - np.sign(r[first, second]) * Z[:, second]
    return [some[first], second], _standardised(difference)


def draw(X, scenario, rng):
    """Return some rows and the varying columns of X, a response, and the planted columns."""
    X = X[rng.permutation(len(X))[:MOST_ROWS]]
    X = X[:, X.std(axis=0) > 0]
    Z = _standardised(X)
    n, p = Z.shape
    planted = rng.choice(p, PLANTED, replace=False)
    signal = _standardised(Z[:, planted] @ rng.choice([-1.0, 1.0], PLANTED))
    if scenario.cancelling:
        planted, signal = _cancelling_pair(Z, rng)
    if scenario.family != "gaussian":
        return X, response(signal, scenario.family, rng), set(planted)
    noise = rng.standard_t(3, n) / np.sqrt(3) if scenario.heavy_tails else rng.standard_normal(n)
    y = np.sqrt(scenario.planted) * signal
    y += np.sqrt(scenario.spread) * _standardised(Z @ rng.standard_normal(p))
    y += np.sqrt(1 - scenario.planted - scenario.spread) * noise
    return X, y, set(planted) if scenario.planted else set()


def _discovered(X, y, family, **options):
    with warnings.catch_warnings(action="ignore", category=pcs.ConvergenceWarning):
        return [set(found.columns) for found in pcs.discover(X, y, family=family, **options)]


def _r(*arguments):
    """Run the script for susieR, and return what it prints; or None if that is not installed."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", str(HERE / "susie.R"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout if done.returncode == 0 else None


def _susie(X, y, family):
    """Take susieR's credible sets. It has only a linear model, so Cox's draws are left out."""
    if family == "cox":
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.c_[X, y].T.tofile(Path(folder) / "data")
        printed = _r("fit", Path(folder) / "data", len(y))
    return (
        None if printed is None else [set(map(int, line.split())) for line in printed.splitlines()]
    )


def _locus():
    """Return the genotypes of susieR's locus `N3finemapping`, or None."""
    with tempfile.TemporaryDirectory() as folder:
        rows = _r("locus", Path(folder) / "X")
        return None if rows is None else np.fromfile(Path(folder) / "X").reshape(-1, int(rows)).T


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
    "susieR": _susie,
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
        if not self.draws:
            return "-"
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
    return _tabulate(matrices, methods, arguments)


def findings_in_a_locus(arguments):
    """The same in the genotypes that come with susieR, beside it."""
    if arguments.no_peers or (X := _locus()) is None:
        print("\nSkipped the locus: it comes with the R package susieR.")
    else:
        _tabulate({LOCUS: X}, {"discover": _discovered, "susieR": _susie}, arguments)


def _tabulate(matrices, methods, arguments):
    tallies = defaultdict(Tally)
    for (place, label), name, seed in product(
        enumerate(SCENARIOS), matrices, SEEDS[: 1 if arguments.quick else None]
    ):
        scenario = SCENARIOS[label]
        rng = np.random.default_rng([place, [*SETS, LOCUS].index(name), seed])
        X, y, planted = draw(matrices[name], scenario, rng)
        for method, find in methods.items():
            if (sets := find(X, y, scenario.family)) is None:
                continue
            for row in (label, name, "all"):
                tallies[row, method].add(sets, planted)

    for title, rows in (("scenario", [*SCENARIOS, "all"]), ("X", matrices)):
        cells = ([row, *(tallies[row, method] for method in methods)] for row in rows)
        print_table(f"False share of the findings / power, by {title}", [title, *methods], cells)


def findings_speed(arguments):
    """The time and the memory of `discover`."""
    n, p = (60, 500) if arguments.quick else (1000, 100_000)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    cases = {f"{n:,} x {p:,}, 5 effects": (X, X[:, :5].sum(axis=1) + 2 * rng.standard_normal(n))}
    if not arguments.quick and (riboflavin := read_real(arguments.data, "riboflavin")):
        cases["riboflavin"] = riboflavin

    def row(name, X, y):
        def work():
            return pcs.discover(X, y, progress=False)

        return [name, f"{best_time(work):.2f}", megabytes(peak_bytes(work)), len(work())]

    header = ["data", "seconds", "peak memory apart from X", "sets"]
    print_table("discover", header, (row(name, *data) for name, data in cases.items()))


def findings_in_genotypes(arguments):
    """Four effects and a spread over all columns, in 8,000 rows of genotypes."""
    if arguments.quick:
        X = np.random.default_rng(0).integers(3, size=(200, 150), dtype=np.int8)
    else:
        X = genotypes(arguments.out)[:8_000]

    def row(seed):
        rng = np.random.default_rng(seed)
        planted = rng.choice(X.shape[1], PLANTED, replace=False)
        y = 0.1 * _standardised(X[:, planted]).sum(axis=1) + 0.8 * rng.standard_normal(len(X))
        for strip in np.array_split(X, 40, axis=1):
            y += (
                _standardised(strip)
                @ rng.standard_normal(strip.shape[1])
                * (0.3 / X.shape[1]) ** 0.5
            )
        before = reset_peak()
        start = time.perf_counter()
        found = pcs.discover(X, y, progress=False)
        seconds = time.perf_counter() - start
        tally = Tally()
        tally.add([set(own.columns) for own in found], set(planted))
        memory = "-" if before is None else megabytes(peak() - before)
        partners = max((len(own.partners) for own in found), default=0)
        return [seed, tally, found.tau, partners, f"{seconds:.0f}", memory]

    header = ["seed", "false share / power", "tau", "most partners", "seconds", "peak apart from X"]
    seeds = SEEDS[: 1 if arguments.quick else 3]
    print_table(f"discover on {shape(*X.shape)} genotypes", header, map(row, seeds))
