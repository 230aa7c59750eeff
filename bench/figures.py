"""Draw the figures of the benchmark pages from their tables, so that each number stands once."""

import re
from pathlib import Path

import numpy as np

from .real import SCREENINGS
from .report import new_figure

PAGES = Path(__file__).parents[1] / "docs" / "benchmarks"
COLOURS = {"sis": "#0072B2", "soft": "#009E73", "ridge": "#D55E00"}
LABELS = {"sis": "default", "soft": "soft screening", "ridge": "ridge screening"}
PEER = "#555555"


def read_table(page, heading):
    """Return the rows of the first table under a heading, as dicts."""
    text = (PAGES / f"{page}.md").read_text(encoding="utf-8").split(f"# {heading}\n")[1]
    lines = re.search(r"^\|.*?\n(?!\|)", text, re.MULTILINE | re.DOTALL)[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def number(cell):
    return float(re.search(r"[\d,.]+", cell)[0].replace(",", ""))


def _dots(ax, rows, label_key):
    """Draw a line of dots for each row, with a dot for each screening."""
    for screening in SCREENINGS:
        values = [number(row[LABELS[screening]]) for row in rows]
        ax.plot(values, range(len(rows)), "o", color=COLOURS[screening], label=LABELS[screening])
    ax.set_yticks(range(len(rows)), [row[label_key] for row in rows])
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)


def _accuracy(figure):
    rows = read_table("accuracy", "On data that we never tuned on")
    rows = sorted(
        (row for row in rows if row["family"]), key=lambda row: number(row[LABELS["ridge"]])
    )
    ax = figure.subplots()
    _dots(ax, rows, "data")
    ax.axvline(1, color=PEER, linewidth=1, label="lasso")
    ax.set(xscale="log", xlabel="test error as a share of the lasso's (lower is better)")
    ticks = [0.8, 0.9, 1, 1.2, 1.5, 2]
    ax.set_xticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.legend(loc="center right")


def _speed(figure):
    rows = read_table("speed", "From 1,000 rows to 60,000")
    problems = dict.fromkeys(row["problem"] for row in rows if row["rows"])
    for ax, problem in zip(figure.subplots(2, 2, sharey=True).flat, problems, strict=True):
        own = [row for row in rows if row["problem"] == problem]
        sizes = [number(row["rows"]) for row in own]
        peer = [number(row["faster peer"]) for row in own]
        ax.loglog(sizes, peer, "s--", color=PEER, label="the faster of glmnet and adelie")
        for screening in SCREENINGS:
            seconds = [number(row[LABELS[screening]]) for row in own]
            ax.loglog(sizes, seconds, "o-", color=COLOURS[screening], label=LABELS[screening])
        ax.set_xticks(sizes, [row["rows"] for row in own])
        ax.minorticks_off()
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set(title=problem, xlabel="rows", ylabel="seconds")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _size(figure):
    rows = read_table("size", "Files and very wide data")
    ax = figure.subplots()
    places = np.arange(len(rows))
    sizes = [number(row["X as float32"]) for row in rows]
    ax.barh(places - 0.2, sizes, 0.4, color=PEER, label="X, if it were held as a float32 array")
    memory = [number(row["memory"]) for row in rows]
    ax.barh(places + 0.2, memory, 0.4, color=COLOURS["sis"], label="working memory of the fit")
    ax.set_yticks(places, [f"{row['X']}, {row['screening']}\n{row['n x p']}" for row in rows])
    ax.invert_yaxis()
    ax.set_xlabel("megabytes")
    figure.legend(loc="outside upper center", ncols=2)


def _trust(figure):
    rows = read_table("trust", "Findings")
    methods = [name for name in rows[0] if name != "scenario"]
    colours = [COLOURS["ridge"], COLOURS["sis"], PEER]
    titles = ["share of the findings that are false", "share of the planted effects found"]
    for part, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        for place, (method, colour) in enumerate(zip(methods, colours, strict=True)):
            shares = [number(row[method].split("/")[part]) for row in rows]
            heights = np.arange(len(rows)) + 0.27 * (place - 1)
            bars = ax.barh(heights, shares, 0.27, color=colour, label=method.strip("`"))
            ax.bar_label(bars, fmt="%.2f", fontsize="x-small", padding=2)
        ax.set(xlabel=titles[part], xlim=(0, 1.05))
    ax.set_yticks(range(len(rows)), [row["scenario"] for row in rows])
    ax.invert_yaxis()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def figures(arguments):
    """The figures of the benchmark pages. Pass --out docs/benchmarks to replace them."""
    for draw, height in ((_accuracy, 4.5), (_speed, 6), (_size, 4.5), (_trust, 4.5)):
        with new_figure(arguments, draw.__name__.strip("_"), (8.5, height)) as figure:
            draw(figure)
