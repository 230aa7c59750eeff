"""Each column's probability of an effect."""

from typing import Any

from .._core.backend import to_host
from .._model.findings import Findings
from .axes import MUTED, axes_for, class_colours, require
from .labels import column_axis, counted, legend, note, short

_NAMED_SETS = 12


def plot_findings(findings: Findings, ax: Any = None) -> Any:
    """Plot each column's probability of an effect of its own, with a colour for each set.

    If the column labels are numbers in order, such as wavelengths, they form the horizontal axis.
    Variants are placed by chromosome and position.

    Parameters
    ----------
    findings : Findings
        From `discover`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("findings", findings, Findings, "pcs.discover")
    ax = axes_for(ax, height=4)
    probability = to_host(findings.probability)
    x = column_axis(ax, findings.feature_names, len(probability), findings.variants)
    # One image in place of a million vector marks keeps a saved PDF small.
    ax.plot(x, probability, ".", color=MUTED, markersize=3, rasterized=True)
    entries = []
    for found, colour in zip(findings, class_colours(len(findings)), strict=True):
        members = to_host(found.columns)
        ax.vlines(x[members], 0, probability[members], color=colour, linewidth=0.8)
        (dots,) = ax.plot(x[members], probability[members], "o", color=colour, markersize=5)
        others = f" +{len(members) - 1}" if len(members) > 1 else ""
        entries.append((dots, short(found.lead_name) + others))
    legend(ax, entries[:_NAMED_SETS], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if not findings:
        note(ax, "Nothing was found")
    ax.set(
        ylabel="probability of an effect",
        ylim=(-0.03, 1.03),
        title=f"{counted(len(findings), 'set')} at {100 * findings.coverage:g}% coverage",
    )
    return ax
