"""The simulation tables and the sensitivity figure."""

import itertools
from functools import partial

import numpy as np

from pcs_array.datasets import make_example

from ..report import mean_and_error, new_figure, print_table
from . import published
from .methods import METHODS, replicate

SETTINGS = [
    *((number, p, sigma) for number in (1, 2) for sigma in (2, 6) for p in (1000, 5000)),
    *((number, 5000, 6) for number in (3, 4, 5)),
]
MEASURES = ["test error", "l2 distance", "FN", "FP"]


def _trial(names, number, n, p, sigma, seed):
    """Train on n rows, tune on n more, and test on 400."""
    data = make_example(number, 2 * n + 400, p, sigma=sigma, seed=seed)
    train, validation, (X, y) = zip(
        *(np.split(v, [n, 2 * n]) for v in (data.X, data.y)), strict=True
    )
    figures = {}
    true = data.coef != 0
    for name in names:
        intercept, coef = METHODS[name](*train, data.family, validation=validation)
        eta = intercept + X @ coef
        error = (eta > 0) != y if data.family == "binomial" else (eta - y) ** 2
        counts = np.sum(coef[true] == 0), np.sum(coef[~true] != 0)
        figures[name] = [error.mean(), np.linalg.norm(coef - data.coef), *counts]
    return figures


def simulations(arguments):
    """Examples 1 to 5."""
    for number, p, sigma in SETTINGS[2::2] + SETTINGS[-2:-1] if arguments.quick else SETTINGS:
        names = [name for name in METHODS if (number, name) != (4, "SIS-PACS")]
        shape = (40, 30) if arguments.quick else (100, p)
        found = replicate(
            partial(_trial, names, number, *shape, sigma), 2 if arguments.quick else 100
        )
        theirs = published.simulation((number, p, sigma))
        digits = 3 if number == 4 else 2
        rows = (
            [
                name,
                mean_and_error(f[:, 0], digits),
                *map(mean_and_error, f.T[1:]),
                theirs.get(name, ""),
            ]
            for name, f in found.items()
        )
        title = f"Example {number}, p = {shape[1]}, sigma = {sigma}"
        print_table(title, ["method", *MEASURES, "paper"], rows)


def sensitivity(arguments):
    """PCS on Example 1, as n, p and sigma vary."""
    widths, count = ([20, 40], 2) if arguments.quick else ([500, 1000, 2000, 5000], 100)
    with new_figure(arguments, "sensitivity", (10, 2.9)) as figure:
        axes = figure.subplots(1, 4)
        rows = []
        for n, sigma in itertools.product((100, 500), (2, 6)):
            trials = (partial(_trial, ["PCS"], 1, n, p, sigma) for p in widths)
            found = np.array([replicate(trial, count)["PCS"] for trial in trials])
            rows.append([n, sigma, *map(mean_and_error, found[:, :, 0])])
            for ax, measure, values in zip(axes, MEASURES, found.T, strict=True):
                error = values.std(axis=0, ddof=1) / np.sqrt(count)
                label = f"n = {n}, sigma = {sigma}" if ax is axes[0] else None
                ax.errorbar(widths, values.mean(axis=0), error, marker=".", label=label)
                ax.set(xlabel="p", title=measure)
        figure.legend(loc="outside lower center", ncols=4)
    print_table("Sensitivity: test error", ["n", "sigma", *(f"p = {p}" for p in widths)], rows)
