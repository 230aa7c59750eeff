"""The caller's names, written so that they fit and stay as they are spelt."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.extras import import_extra
from .._core.variants import Variants
from .._model.records import Names
from .._model.table import shortened
from .axes import MUTED
from .genome import genome_axis, is_mapped

PLAIN_TEXT = {"parse_math": False, "usetex": False}
"""Text settings under which a name with $ or _ in it is drawn as it is written."""

# The least distance between two names, as a share of the axes' height.
_NAME_GAP = 0.055
# Whole-number identifiers jump about, while a spectrum turns back only where detectors overlap.
_ORDERED_SHARE = 0.95
# In points, to clear the ticks and the axis's label.
_LEGEND_DROP = 32
_LETTERS_PER_INCH = 17


def short(name: Any, width: int = 24) -> str:
    return shortened(" ".join(str(name).split()), width)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def coordinates(names: Names) -> np.ndarray | None:
    """Return the labels as numbers if they run along a scale, as wavelengths do."""
    if names is None:
        return None
    try:
        values = np.array([float(name) for name in names])
    except (ValueError, OverflowError):
        return None
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    rising = np.mean(np.diff(values) > 0)
    return values if max(rising, 1 - rising) >= _ORDERED_SHARE else None


def column_axis(ax: Any, names: Names, count: int, variants: Variants | None) -> np.ndarray:
    """Label the horizontal axis for all of X's columns, and return their places on it."""
    if variants and is_mapped(variants):
        return genome_axis(ax, variants)
    scale = coordinates(names)
    ax.set_xlabel("column" if scale is None else "column label")
    if scale is not None:
        return scale
    ax.locator_params(axis="x", integer=True, nbins=6)
    return np.arange(count)


def legend(ax: Any, entries: Iterable[tuple[Any, str]], **placement: Any) -> None:
    """List (artist, label) entries, if there are any. Labels may be the caller's class names."""
    entries = list(entries)
    if not entries:
        return
    artists, labels = zip(*entries, strict=True)
    # Before version 3.10, matplotlib drops an entry whose label starts with an underscore.
    box = ax.legend(artists, ["-"] * len(labels), fontsize="small", **placement)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)


def legend_below(ax: Any, entries: list[tuple[Any, str]], title: str | None = None) -> None:
    """Put the legend under the axis's label, where it can cover no data."""
    transforms = import_extra("matplotlib.transforms", "plot", "Plotting")
    below = transforms.offset_copy(ax.transAxes, ax.figure, y=-_LEGEND_DROP, units="points")
    inches = ax.get_position().width * ax.figure.get_figwidth()
    longest = max((len(label) for _, label in entries), default=0)
    columns = max(1, int(inches * _LETTERS_PER_INCH / (longest + 8)))
    legend(
        ax,
        entries,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=min(columns, len(entries)),
        frameon=False,
        title=title,
    )


def peaks(columns: np.ndarray, strength: np.ndarray, on_a_scale: bool) -> np.ndarray:
    """Order some columns for naming, strongest first. A band of a spectrum needs only its peak."""
    from scipy.ndimage import maximum_filter1d

    if on_a_scale:
        nearby = maximum_filter1d(strength, 1 + 2 * (len(strength) // 100))
        columns = columns[strength[columns] == nearby[columns]]
    return columns[np.argsort(-strength[columns], kind="stable")]


def note(ax: Any, text: str) -> None:
    """Say why the axes are empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=MUTED)


def name_rows(ax: Any, names: list[Any]) -> None:
    """Name horizontal bars at 0, 1, ..., from the top down."""
    labels = [short(name, 32) for name in names]
    ax.set_yticks(range(len(names)), labels, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def height_for_rows(count: int, each: float = 0.22) -> float:
    return 1.4 + each * max(count, 5)


def name_points(ax: Any, names: list[Any], x: np.ndarray, y: np.ndarray) -> None:
    """Write names in the right margin, moved apart where their points are at like heights."""
    low, high = ax.get_ylim()
    order = np.argsort(y)
    heights = _moved_apart((y[order] - low) / (high - low))
    leader = {"arrowstyle": "-", "color": MUTED, "linewidth": 0.5, "relpos": (0, 0.5)}
    for place, height in zip(order, heights, strict=True):
        ax.annotate(
            short(names[place]),
            xy=(x[place], y[place]),
            xytext=(1.03, height),
            textcoords="axes fraction",
            arrowprops=leader,
            va="center",
            fontsize="small" if len(y) <= 20 else "xx-small",
            **PLAIN_TEXT,
        )


def _moved_apart(heights: np.ndarray) -> np.ndarray:
    """Put a gap between rising heights, and keep them between 0 and 1."""
    count = len(heights)
    gap = min(_NAME_GAP, 1 / max(count, 1))
    steps = gap * np.arange(count)
    wanted = heights - steps
    pushed_up = np.maximum.accumulate(wanted)
    pushed_down = np.minimum.accumulate(wanted[::-1])[::-1]
    # Halfway between the two, a crowd of names is centred on its points.
    centred = (pushed_up + pushed_down) / 2
    return np.clip(centred, gap / 2, 1 - gap * (count - 0.5)) + steps
