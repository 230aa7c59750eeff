"""The soil and riboflavin studies."""

from functools import partial

import numpy as np

import pcs_array as pcs

from ..data import read_real
from ..report import mean_and_error, new_figure, print_table, skip
from . import published
from .methods import METHODS, replicate, split


def _trial(X, y, size, folds, d, seed):
    """Return each method's test error, followed by its flags of the selected columns."""
    train, test, cv = split(y, "gaussian", size, folds, seed)
    figures = {}
    for name, method in METHODS.items():
        intercept, coef = method(X[train], y[train], "gaussian", screen_size=d, cv=cv)
        figures[name] = np.r_[np.mean((intercept + X[test] @ coef - y[test]) ** 2), coef != 0]
    return figures


def _study(name, frame, y, size, folds, d, arguments):
    """Print the table of errors. Return how often, in percent, each method selects each column."""
    count, folds = (2, 2) if arguments.quick else (100, folds)
    found = replicate(partial(_trial, frame.to_numpy(), y, size, folds, d), count)
    theirs = published.REAL[name]
    rows = (
        [
            method,
            mean_and_error(f[:, 0], 3),
            mean_and_error(f[:, 1:].sum(axis=1)),
            theirs.get(method, ""),
        ]
        for method, f in found.items()
    )
    print_table(name.title(), ["method", "test error", "model size", "paper"], rows)
    return {
        method: (100 * f[:, 1:].mean(axis=0)).round().astype(int) for method, f in found.items()
    }


def soil(arguments):
    """The soil table, frequencies and heat map."""
    if (data := read_real(arguments.data, "soil")) is None:
        return skip("soil")
    frame, y = data
    y = (y - y.mean()) / y.std(ddof=1)
    ours = _study("soil", frame, y, 15, 5, 15, arguments)
    theirs = published.SOIL_FREQUENCIES
    rows = (
        [name, *(f"{ours[method][column]} ({theirs[method][column]})" for method in theirs)]
        for column, name in enumerate(frame.columns)
    )
    print_table("Soil: percent selected, with the paper's in brackets", ["column", *theirs], rows)
    with new_figure(arguments, "soil", (6, 5)) as figure:
        pcs.plot_correlations(pcs.screen(frame, y, screen_size=15), ax=figure.subplots())


def riboflavin(arguments):
    """The riboflavin table and genes."""
    if (data := read_real(arguments.data, "riboflavin")) is None:
        return skip("riboflavin")
    frame, y = data
    frame = frame.iloc[:, -300:] if arguments.quick else frame
    ours = _study("riboflavin", frame, y, 50, 10, 26, arguments)
    methods = ["PCS", "soft", "lasso"]
    rows = (
        [name, *(ours[method][column] for method in methods), "yes" * (name in published.GENES)]
        for column in np.argsort(-ours["PCS"], kind="stable")
        if (name := frame.columns[column]) in published.GENES or ours["PCS"][column] >= 50
    )
    print_table("Riboflavin: percent selected", ["gene", *methods, "in the paper's list"], rows)
