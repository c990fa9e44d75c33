"""The report's figures. `grid` has a row for each grid point of one feature set, and `scores` for each cell."""

import io
import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eeg_workload.analysis.participants import varying_axes
from eeg_workload.report.wording import counted

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "svg.hashsalt": "eeg-workload",
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
}
COLORS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"]
"""These are Okabe and Ito's colours, which colour-blind readers can tell apart."""
MARKERS = "osD^vPX*<>"
WIDTH = 10.0
MOST_NAMES = 60
"""With more participants than this, an axis does not name them."""
LENGTH = "Sequence length (frames)"


def look(number: int) -> dict[str, Any]:
    return {"color": COLORS[number % len(COLORS)], "marker": MARKERS[number % len(MARKERS)], "markersize": 4.5}


def as_svg(figure: Figure, warning: str) -> bytes:
    if warning:
        lines = warning if figure.get_figwidth() == WIDTH else warning.replace(" · ", "\n")
        figure.suptitle(lines, color="#b42318", fontweight="bold", fontsize=9)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return buffer.getvalue()


def styled() -> Any:
    return matplotlib.rc_context(STYLE)


def panels(count: int, columns: int = 4, height: float = 2.8, **options: Any) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(min(WIDTH, 2.5 + 3 * columns), 0.7 + height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **({"sharey": True} | options)).flat)
    for unused in axes[count:]:
        unused.remove()
    for ax in axes[:count]:
        ax.tick_params(labelleft=True)  # panels that share an axis would leave its numbers to the first
    return figure, axes[:count]


def legend(figure: Figure) -> None:
    entries = {label: line for ax in figure.axes for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside right center", ncols=math.ceil(len(entries) / 14))


def _lines(rows: pd.DataFrame, column: str, order: list[Any]) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    for name, group in rows.groupby(column, sort=False):
        yield group, look(order.index(name)) | {"label": str(name)}


def by_length(grid: pd.DataFrame, response: str, label: str) -> Figure:
    """Draw a panel for each method and a line for each architecture, as in Figures 5 and 6 of Hefron et al. 2018."""
    methods = grid.groupby("method", sort=False)
    figure, axes = panels(len(methods))
    for ax, (method, rows) in zip(axes, methods, strict=True):
        for group, style in _lines(rows, "architecture", list(grid["architecture"].unique())):
            ax.plot(group["sequence_length"], group[response], **style)
        if response == "mean":
            ax.axhline(rows["chance"].mean(), color="#777", linestyle="--", linewidth=1, label="chance")
        ax.set(title=method, xlabel=LENGTH, xticks=grid["sequence_length"].unique(), xmargin=0.12)
    if response == "variance":
        axes[0].set_ylim(0, 1.1 * grid[response].max() or 1)
    figure.supylabel(label, fontsize=9)
    legend(figure)
    return figure


def interaction(grid: pd.DataFrame, label: str) -> Figure:
    """Variance by length and method, averaged over architectures: Figure 7 of Hefron et al. 2018."""
    figure, (ax,) = panels(1)
    figure.set_figwidth(6.5)
    means = grid.groupby(["method", "sequence_length"], sort=False)["variance"].mean().reset_index()
    for group, style in _lines(means, "method", list(grid["method"].unique())):
        ax.plot(group["sequence_length"], group["variance"], **style)
    ax.set(xlabel=LENGTH, ylabel=label, xticks=grid["sequence_length"].unique(), xmargin=0.12)
    ax.set_ylim(0, 1.1 * means["variance"].max() or 1)
    legend(figure)
    return figure


def by_participant(scores: pd.DataFrame, shown: dict[str, pd.DataFrame], metric: str, label: str) -> Figure:
    """Draw the people side by side, sorted by their score at the first of the grid points `shown`.

    A grey bar spans each person's scores at all points, so that the figure keeps its size in a large grid.
    """
    people = list(next(iter(shown.values())).sort_values(metric, kind="stable")["participant"])
    by_person, places = scores.groupby("participant"), np.arange(len(people))
    figure, (ax,) = panels(1, height=2.6)
    figure.set_figwidth(min(WIDTH, 4.5 + 0.3 * len(people)))
    if len(scores) > len(people):
        low, high = by_person[metric].min()[people], by_person[metric].max()[people]
        ax.bar(places, high - low, 0.5, low, color="#d3d8df", label="range of all")
    for number, (name, cells) in enumerate(shown.items()):
        ax.plot(places, cells.set_index("participant")[metric][people], linestyle="", label=name, **look(number))
    chance = by_person["chance"].mean()[people]
    ax.hlines(chance, places - 0.5, places + 0.5, color="#777", linestyle="--", linewidth=1, label="chance")
    ax.set(xlabel="Test participant", ylabel=label, ylim=(-0.04, 1.04), xlim=(-0.7, len(people) - 0.3), xticks=[])
    if len(people) <= MOST_NAMES:
        names = [name if len(name) <= 14 else f"{name[:6]}…{name[-7:]}" for name in people]
        ax.set_xticks(places, names, rotation=90 if sum(map(len, names)) > 30 else 0, fontsize=8)
    ax.grid(axis="x", visible=False)
    legend(figure)
    return figure


def short_names(points: pd.DataFrame) -> pd.Series:
    """Name each grid point by only those levels that tell it from the others."""
    axes = sorted(varying_axes(points), key=lambda axis: axis == "sequence_length")
    levels = points.assign(sequence_length=[counted(length, "frame") for length in points["sequence_length"]])
    return levels[axes or ["architecture"]].agg(", ".join, axis=1)


def ranking(grid: pd.DataFrame, label: str, most: int = 20) -> Figure:
    """The best grid points with their intervals. Open marks are clearly worse than the best of their calibration."""
    top = (
        grid.assign(name=short_names(grid)).sort_values("mean", ascending=False, kind="stable").head(most).reset_index()
    )
    figure, (ax,) = panels(1, height=0.3 + 0.21 * len(top))
    figure.set_figwidth(WIDTH)
    for number, (name, group) in enumerate(top.groupby("calibration")):
        color = look(number)["color"]
        ax.hlines(group.index, group["ci_low"], group["ci_high"], color=color, label=f"calibration: {name}")
        ax.scatter(
            group["mean"], group.index, c=np.where(group["like_best"], color, "#ffffff"), edgecolors=color, zorder=3
        )
    if len(fallen := top[top["worst_clearly_lower"]]):
        ax.scatter(fallen["worst_mean"], fallen.index, marker="x", color="#b42318", label="worst condition", zorder=4)
    ax.axvline(top["chance"].mean(), color="#777", linestyle="--", linewidth=1, label="chance")
    ax.set_yticks(top.index, top["name"] + np.where(top["leaky"], " (leaks)", ""))
    ax.set(xlabel=label, ylim=(len(top) - 0.4, -0.6))
    legend(figure)
    return figure


def learning_curves(curves: pd.DataFrame) -> Figure:
    """Rows are architectures, columns are methods, and each length has a colour.

    Solid lines are the validation score, dashed ones its loss, and dotted ones the training loss.
    """
    architectures, methods = list(curves["architecture"].unique()), list(curves["method"].unique())
    figure, axes = panels(len(architectures) * len(methods), columns=len(methods), height=1.7)
    for (architecture, method), rows in curves.groupby(["architecture", "method"], sort=False):
        ax = axes[architectures.index(architecture) * len(methods) + methods.index(method)]
        for group, style in _lines(rows, "sequence_length", sorted(curves["sequence_length"].unique())):
            style |= {"label": f"length {style['label']}", "markersize": 3 if len(group) <= 12 else 0}
            ax.plot(group["epoch"], group["validation_balanced_accuracy"], **style)
            for loss, line in (("validation_loss", "--"), ("training_loss", ":")):
                ax.plot(group["epoch"], group[loss], color=style["color"], linestyle=line, linewidth=1)
        ax.set_ylim(-0.03, 1.25)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    for ax in axes:
        if not ax.lines:
            ax.set(xticks=[])
            ax.text(0.5, 0.5, "no curve", ha="center", transform=ax.transAxes)
    for ax, method in zip(axes, methods, strict=False):
        ax.set_title(method)
    for ax, architecture in zip(axes[:: len(methods)], architectures, strict=True):
        ax.set_ylabel(architecture)
    figure.supxlabel("Epoch", fontsize=9)
    legend(figure)
    return figure


def validation_curves(candidates: pd.DataFrame) -> Figure:
    """Draw a panel for each architecture with a `grid`: the validation score of each candidate, by length."""
    architectures = candidates.groupby("architecture", sort=False)
    figure, axes = panels(len(architectures), columns=3, height=2.6)
    for ax, (name, rows) in zip(axes, architectures, strict=True):
        means = rows.groupby(["sequence_length", "candidate"], sort=False)["validation_balanced_accuracy"].mean()
        for group, style in _lines(means.reset_index(), "sequence_length", sorted(set(candidates["sequence_length"]))):
            style["label"] = f"length {style['label']}"
            ax.plot(group["candidate"], group["validation_balanced_accuracy"], **style)
        count = rows["candidate"].nunique()
        ax.tick_params(axis="x", rotation=90 if count > 2 else 0, labelsize=8 if count <= 16 else 4)
        ax.set(title=name, xmargin=0.15)
    figure.supylabel("Balanced accuracy in validation", fontsize=9)
    legend(figure)
    return figure
