"""Test error on the real suite, beside glmnet's cross-validated lasso, elastic net and ridge."""

import hashlib
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import pcs_array as pcs

from .data import kind_of
from .paper.baselines import losses
from .paper.methods import replicate
from .peers import HERE
from .real import SCREENINGS, real_sets, with_all
from .report import mean_and_error, print_table, ratio_draws

PEERS = ["lasso", "elastic net", "ridge"]
SPLITS = 20
FOLDS = 5
MOST_ROWS = 350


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
    if family != "cox":
        return losses(family, eta, y).mean()
    time = y[:, 0]
    event = y[:, 1] > 0
    at_risk = logsumexp(np.where(time >= time[event, None], eta, -np.inf), axis=1)
    return 2 * (at_risk - eta[event]).sum() / len(y)


def peer_errors(X, y, family, folds, arguments):
    """Return the errors (splits, 3). They take minutes, so they are kept in the --out folder."""
    script = HERE / "predict.R"
    inputs = {"X": X, "y": y, "folds": folds.T}
    digest = hashlib.sha256(
        b"".join([script.read_bytes(), *(v.tobytes() for v in inputs.values())])
    )
    kept = Path(arguments.out) / f"glmnet-{digest.hexdigest()[:16]}.npy"
    if not kept.exists():
        if arguments.no_peers or shutil.which("Rscript") is None:
            return np.full((len(folds), len(PEERS)), np.nan)
        with tempfile.TemporaryDirectory() as folder:
            for name, values in inputs.items():
                values.T.tofile(Path(folder) / name)
            subprocess.run(["Rscript", script, folder, *map(str, X.shape), family], check=True)
            kept.parent.mkdir(parents=True, exist_ok=True)
            np.save(kept, np.fromfile(Path(folder) / "predictors").reshape(len(folds), -1, len(y)))
    found = np.load(kept).reshape(len(folds), len(PEERS), -1, len(y)).mT
    found = found if family == "multinomial" else found[..., 0]
    return np.array(
        [
            [error(family, eta[own == 0], y[own == 0]) for eta in predictors]
            for own, predictors in zip(folds, found, strict=True)
        ]
    )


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


def suite_accuracy(arguments):
    """Test error on the real suite, as a share of the lasso's."""
    logs = defaultdict(list)

    def rows(sets):
        for name, X, y, family in sets:
            count = 2 if arguments.quick else SPLITS
            folds = np.array([draw_folds(y, family, seed) for seed in range(count)])
            lasso, *others = np.c_[
                peer_errors(X, y, family, folds, arguments), our_errors(X, y, family, folds)
            ].T
            draws = np.array([ratio_draws(errors, lasso) for errors in others])
            means = draws.mean(axis=1, keepdims=True)
            logs[kind_of(family)].append(np.log(means) + draws / means - 1)
            yield [name, f"{lasso.mean():.3g}", *map(mean_and_error, draws)]
        for label, found in with_all(logs):
            draws = np.mean(found, axis=0)
            centre = draws.mean(axis=1, keepdims=True)
            draws = np.exp(centre) * (1 + draws - centre)
            yield [f"geometric mean, {label}", "", *map(mean_and_error, draws)]

    header = ["data", "lasso's error", *(f"glmnet {name}" for name in PEERS[1:]), *SCREENINGS]
    sets = list(real_sets(arguments))[:: 6 if arguments.quick else 1]
    print_table("Test error, as a share of the lasso's", header, rows(sets))
