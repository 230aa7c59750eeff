"""Test error on real data, beside the cross-validated lasso, elastic net, ridge and PLS."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.special import kl_div, logsumexp

import pcs_array as pcs

from .data import UNTUNED, kind_of
from .paper.baselines import losses
from .paper.methods import replicate
from .peers import HERE
from .peers.pls import tuned_pls
from .real import SCREENINGS, real_sets, with_all
from .report import mean_and_error, print_table, ratio_draws

PEERS = ["lasso", "glmnet elastic net", "glmnet ridge", "tuned ridge"]
SPLITS = 20
UNTUNED_SPLITS = 8
FOLDS = 5
MOST_ROWS = 350
# The lasso's error there is 1e11, from one split. In a mean, that would flatter every other method.
LEFT_OUT_OF_SUMMARIES = ["cora_citations"]


def draw_folds(y, family, seed):
    """Give 70% of the rows a fold from 1 on, and the test rows 0. Outcomes keep their shares."""
    rng = np.random.default_rng(seed)
    n = len(y)
    strata = {"binomial": y, "multinomial": y, "cox": y.T[-1]}.get(family, np.zeros(n))
    order = np.lexsort((rng.random(n), strata))
    size = min(round(0.7 * n), MOST_ROWS)
    train = order[((np.arange(size) + rng.random()) * n / size).astype(int)]
    folds = np.zeros(n)
    folds[train] = 1 + np.arange(size) % FOLDS
    return folds


def error(family, eta, y):
    """Return the mean squared error or the mean deviance; for Cox, by Breslow's rule."""
    if family == "multinomial":
        return 2 * np.mean(logsumexp(eta, axis=1) - eta[np.arange(len(y)), y.astype(int)])
    if family == "poisson":
        return 2 * np.mean(kl_div(y, np.exp(eta)))
    if family != "cox":
        return losses(family, eta, y).mean()
    time = y[:, 0]
    event = y[:, 1] > 0
    at_risk = logsumexp(np.where(time >= time[event, None], eta, -np.inf), axis=1)
    return 2 * (at_risk - eta[event]).sum() / len(y)


def _glmnet_predictors(X, y, family, folds, arguments):
    """Return them (peers, n, outputs) for one split. They are kept in the --out folder."""
    script = HERE / "predict.R"
    inputs = {"X": X, "y": y, "folds": folds}
    digest = hashlib.sha256(script.read_bytes())
    for values in inputs.values():
        digest.update(values.tobytes())
    kept = Path(arguments.out) / f"glmnet-{digest.hexdigest()[:16]}.npy"
    if not kept.exists():
        if arguments.no_peers or shutil.which("Rscript") is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            for name, values in inputs.items():
                values.T.tofile(Path(folder) / name)
            subprocess.run(["Rscript", script, folder, *map(str, X.shape), family], check=True)
            kept.parent.mkdir(parents=True, exist_ok=True)
            np.save(kept, np.fromfile(Path(folder) / "predictors"))
    return np.load(kept).reshape(len(PEERS), -1, len(y)).mT


def peer_errors(X, y, family, folds, arguments):
    """Return the errors (splits, peers), or NaN without R."""

    def of_split(own):
        found = _glmnet_predictors(X, y, family, own, arguments)
        if found is None:
            return np.full(len(PEERS), np.nan)
        found = found if family == "multinomial" else found[..., 0]
        return [error(family, eta[own == 0], y[own == 0]) for eta in found]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.array(list(pool.map(of_split, folds)))


def our_errors(X, y, family, folds, screenings=SCREENINGS, fit=pcs.fit):
    def trial(split):
        train = folds[split] > 0
        found = {}
        for screening in screenings:
            options = {"family": family, "screening": screening, "cv": folds[split, train]}
            model = fit(X[train], y[train], progress=False, **options)
            found[screening] = error(family, model.predict_linear(X[~train]), y[~train])
        return found

    return np.column_stack(list(replicate(trial, len(folds)).values()))


def _pls_errors(X, y, family, folds):
    if family != "gaussian":
        return np.full(len(folds), np.nan)

    def trial(split):
        test = folds[split] == 0
        return {"PLS": error(family, tuned_pls(X, y, folds[split])[test], y[test])}

    return replicate(trial, len(folds))["PLS"]


def _cell(draws):
    return "-" if np.isnan(draws).any() else mean_and_error(draws)


def _median_row(name, lasso, others):
    medians = (f"{np.median(errors / lasso):.2f}".replace("nan", "-") for errors in others)
    return [f"{name}, median of the splits", f"{np.median(lasso):.3g}", *medians]


def _print_accuracy(title, sets, splits, kind_of, arguments):
    logs = defaultdict(list)
    if arguments.quick:
        sets = sets[::6]
        splits = 2

    def rows():
        for name, X, y, family in sets:
            folds = np.array([draw_folds(y, family, seed) for seed in range(splits)])
            lasso, *others = np.c_[
                peer_errors(X, y, family, folds, arguments),
                _pls_errors(X, y, family, folds),
                our_errors(X, y, family, folds),
            ].T
            draws = np.array([ratio_draws(errors, lasso) for errors in others])
            means = draws.mean(axis=1, keepdims=True)
            if name in LEFT_OUT_OF_SUMMARIES:
                yield _median_row(name, lasso, others)
                continue
            logs[kind_of(family)].append(np.log(means) + draws / means - 1)
            yield [name, f"{lasso.mean():.3g}", *map(_cell, draws)]
        for label, found in with_all(logs):
            draws = np.mean(found, axis=0)
            centre = draws.mean(axis=1, keepdims=True)
            yield [
                f"geometric mean, {label}",
                "",
                *map(_cell, np.exp(centre) * (1 + draws - centre)),
            ]
            medians = np.median(np.exp(np.mean(found, axis=2)), axis=0)
            yield [f"median, {label}", "", *(f"{own:.2f}".replace("nan", "-") for own in medians)]

    print_table(title, ["data", "lasso's error", *PEERS[1:], "PLS", *SCREENINGS], rows())


def suite_accuracy(arguments):
    """Test error on the sets that the methods were designed on, as a share of the lasso's."""
    title = "Test error on the suite, as a share of the lasso's"
    _print_accuracy(title, list(real_sets(arguments)), SPLITS, kind_of, arguments)


def untuned_accuracy(arguments):
    """The same on sets that had no part in any choice."""
    sets = real_sets(arguments, [name for own in UNTUNED.values() for name in own])
    _print_accuracy(
        "Test error on the untuned sets, as a share of the lasso's",
        list(sets),
        UNTUNED_SPLITS,
        lambda family: "regression" if family == "gaussian" else "other responses",
        arguments,
    )


def single_precision(arguments):
    """Test error on the suite for float32 X, as a share of that for float64."""

    def row(name, X, y, family):
        folds = np.array(
            [draw_folds(y, family, seed) for seed in range(2 if arguments.quick else 4)]
        )
        single = X.astype(np.float32)
        errors = [our_errors(own, y, family, folds).mean(axis=0) for own in (single, X)]
        return [name, *(f"{ratio:.3f}" for ratio in errors[0] / errors[1])]

    sets = list(real_sets(arguments))[:: 6 if arguments.quick else 1]
    print_table(
        "Test error of float32 over float64", ["data", *SCREENINGS], (row(*own) for own in sets)
    )
