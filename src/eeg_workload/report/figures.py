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


def by_participant(scores: pd.DataFrame, metric: str, label: str) -> Figure:
    """Draw every cell. Panels are methods, rows are people, colours are architectures, and size is window length."""
    people, lengths = list(scores["participant"].unique()), sorted(scores["sequence_length"].unique())
    architectures, methods = list(scores["architecture"].unique()), scores.groupby("method", sort=False)
    pitch = min(0.16 + 0.045 * len(architectures), 30 / len(people))
    figure, axes = panels(len(methods), height=0.7 + pitch * max(5, len(people)))
    for ax, (method, rows) in zip(axes, methods, strict=True):
        for group, style in _lines(rows, "architecture", architectures):
            shift = 0.7 * ((architectures.index(style["label"]) + 0.5) / len(architectures) - 0.5)
            size = 8 + 24 * (group["sequence_length"].map(lengths.index) + 1) ** 2 / len(lengths) ** 2
            del style["markersize"]
            ax.scatter(group[metric], group["participant"].map(people.index) + shift, size, alpha=0.75, lw=0, **style)
        level = rows.groupby("participant")["chance"].mean()[people]
        places = np.arange(len(people))
        ax.vlines(level, places - 0.5, places + 0.5, color="#777", linestyle="--", linewidth=1, label="chance")
        for place in places[::2]:
            ax.axhspan(place - 0.5, place + 0.5, color="#f4f5f7", zorder=0)
        ax.grid(axis="y", visible=False)
        ax.set(title=method, xlabel=label, xlim=(-0.04, 1.04), ylim=(len(people) - 0.5, -0.5))
        ax.set_yticks(places, [name if len(name) <= 24 else f"{name[:11]}…{name[-11:]}" for name in people])
    figure.supylabel("Test participant", fontsize=9)
    legend(figure)
    return figure


def short_names(points: pd.DataFrame) -> pd.Series:
    """Name each grid point by only those levels that tell it from the others."""
    axes = [axis for axis in ("features", "architecture", "method", "sequence_length") if points[axis].nunique() > 1]
    if "features" in axes and points.groupby("architecture")["features"].nunique().max() == 1:
        axes.remove("features")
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
    """Rows are architectures, columns are methods, and each length has a line. Dotted lines are the training loss."""
    architectures, methods = list(curves["architecture"].unique()), list(curves["method"].unique())
    figure, axes = panels(len(architectures) * len(methods), columns=len(methods), height=1.7)
    for (architecture, method), rows in curves.groupby(["architecture", "method"], sort=False):
        ax = axes[architectures.index(architecture) * len(methods) + methods.index(method)]
        for group, style in _lines(rows, "sequence_length", sorted(curves["sequence_length"].unique())):
            style |= {"label": f"length {style['label']}", "markersize": 3 if len(group) <= 12 else 0}
            ax.plot(group["epoch"], group["validation_balanced_accuracy"], **style)
            ax.plot(group["epoch"], group["training_loss"], color=style["color"], linestyle=":", linewidth=1.2)
        ax.set_ylim(-0.03, 1.05)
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
