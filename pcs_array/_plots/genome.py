"""A horizontal axis of chromosomes and positions."""

from typing import Any

import numpy as np

from .._core.extras import import_extra
from .._core.variants import Variants

# As shares of the genome's length: the gap between chromosomes, and the room for other columns.
_GAP = 0.01
_OTHERS = 0.04
_OTHER_LABEL = "other"


def is_mapped(variants: Variants) -> bool:
    return bool(_placed(variants).any())


def _placed(variants: Variants) -> np.ndarray:
    """PLINK writes 0 for a chromosome or a position that is not known."""
    places = zip(variants.chromosome, variants.position, strict=True)
    return np.array([name not in (None, "0") and (at or 0) > 0 for name, at in places])


def genome_axis(ax: Any, variants: Variants) -> np.ndarray:
    """Label the axis, and return each column's place in megabases. Unplaced columns come last."""
    placed = _placed(variants)
    chromosome = np.array([name or "" for name in variants.chromosome])
    x = np.array([(position or 0) / 1e6 for position in variants.position])
    names = sorted(set(chromosome[placed].tolist()), key=_in_natural_order)
    members = [placed & (chromosome == name) for name in names]
    length = sum(np.ptp(x[own]) for own in members) or 1.0
    if len(names) == 1:
        ax.set_xlabel(f"position on chromosome {names[0]} (Mb)")
        ticks = _round_positions(x[placed])
    else:
        ax.set_xlabel("chromosome")
        x = _end_to_end(x, members, gap=_GAP * length)
        centres = [(x[own].min() + x[own].max()) / 2 for own in members]
        ticks = dict(zip(centres, names, strict=True))
        for own in members[1::2]:
            ax.axvspan(x[own].min(), x[own].max(), color="grey", alpha=0.1, linewidth=0)
    if not placed.all():
        steps = np.linspace(2, 3, np.count_nonzero(~placed))
        x[~placed] = x[placed].max() + _OTHERS * length * steps
        ticks[x[~placed].mean()] = _OTHER_LABEL
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    return x


def _in_natural_order(name: str) -> tuple[float, str]:
    number = name.removeprefix("chr")
    return (int(number) if number.isdecimal() else np.inf), name


def _end_to_end(x: np.ndarray, members: list[np.ndarray], gap: float) -> np.ndarray:
    moved = x.copy()
    start = 0.0
    for own in members:
        moved[own] = start + x[own] - x[own].min()
        start = moved[own].max() + gap
    return moved


def _round_positions(x: np.ndarray) -> dict[float, str]:
    locator = import_extra("matplotlib.ticker", "plot", "Plotting").MaxNLocator(6)
    values = locator.tick_values(x.min(), x.max())
    return {value: f"{value:.9g}" for value in values if x.min() <= value <= x.max()}
