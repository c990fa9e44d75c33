"""Figures that put the result to the test: against controls, amounts of calibration and other tasks."""

import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.report.detail_figures import shaded_table
from eeg_workload.report.figures import WIDTH, legend, look, panels


def beside_the_result(rows: pd.DataFrame) -> Figure:
    """A line for each row's `name`, with its mean, interval and chance, in the colour of its `kind`."""
    rows = rows.reset_index(drop=True)
    figure, (ax,) = panels(1, height=0.2 + 0.27 * len(rows))
    figure.set_figwidth(WIDTH)
    for number, (kind, group) in enumerate(rows.groupby("kind", sort=False)):
        ax.hlines(group.index, group["ci_low"], group["ci_high"], color=look(number)["color"])
        ax.plot(group["mean"], group.index, linestyle="", label=kind, clip_on=False, **look(number))
    places = rows.index.to_numpy()
    ax.vlines(rows["chance"], places - 0.5, places + 0.5, color="#777", linestyle="--", linewidth=1, label="chance")
    ax.set_yticks(places, rows["name"])
    ax.set(xlabel="Mean balanced accuracy", ylim=(len(rows) - 0.5, -0.5))
    legend(figure)
    return figure


def by_calibration(points: pd.DataFrame, label: str) -> Figure:
    """Score against the seconds of calibration, with a line for each `series`."""
    figure, (ax,) = panels(1)
    figure.set_figwidth(WIDTH)
    for number, (name, group) in enumerate(points.sort_values("calibration_seconds").groupby("series")):
        reach = [(group["mean"] - group["ci_low"]).clip(lower=0), (group["ci_high"] - group["mean"]).clip(lower=0)]
        line = "-" if group["calibration_seconds"].is_unique else ""
        ax.errorbar(
            group["calibration_seconds"],
            group["mean"],
            reach,
            linestyle=line,
            elinewidth=0.6,
            label=name,
            **look(number),
        )
    ax.axhline(points["chance"].mean(), color="#777", linestyle="--", linewidth=1, label="chance")
    ax.set(xlabel="Seconds of calibration", ylabel=label)
    ax.set_xlim(left=0)
    legend(figure)
    return figure


def transfer(scores: pd.DataFrame) -> Figure:
    """Draw one grid point's mean balanced accuracy for each pair of a training task and a test task."""
    cells = scores.groupby(["trained_on", "tested_on"])
    means, people = cells["balanced_accuracy"].mean().unstack(), cells["participant"].nunique().unstack(fill_value=0)
    figure, (ax,) = panels(1, height=min(8, 1.4 + 0.6 * len(means)))
    shaded_table(ax, means, people)
    ax.set(xlabel="Tested on", ylabel="Trained on")
    return figure
