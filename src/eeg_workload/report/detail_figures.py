"""Figures of one grid point's errors, of the scalp, and of what accuracy costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.report.figures import WIDTH, legend, look, panels


def errors(spans: pd.DataFrame, roc: pd.DataFrame, classes: list[str]) -> Figure:
    """The confusion matrix over all participants, and their mean ROC curve."""
    figure, (matrix, curve) = panels(2, height=3.2, sharey=False)
    counts = spans.pivot_table("windows", "label", "predicted", "sum").reindex(index=classes, columns=classes).fillna(0)
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    matrix.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        matrix.text(column, row, f"{share:.2f}", ha="center", va="center", color="white" if share > 0.6 else "black")
    matrix.set_xticks(range(len(classes)), classes, rotation=45 * (len(classes) > 4))
    matrix.set_yticks(range(len(classes)), classes)
    matrix.set(xlabel="Predicted", ylabel="True")
    matrix.grid(visible=False)
    curve.plot([0, *roc["false_positive_rate"]], [0, *roc["true_positive_rate"]], color=look(0)["color"])
    curve.plot([0, 1], [0, 1], color="#777", linestyle="--", linewidth=1)
    curve.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    return figure


def trade_offs(points: pd.DataFrame, label: str) -> Figure:
    """Each grid point's score against the signal that it waits for, and against its training time."""
    figure, axes = panels(2)
    figure.set_figwidth(WIDTH)
    for number, (name, own) in enumerate(points.groupby("architecture", sort=False)):
        for ax, column in zip(axes, ("latency", "training_seconds"), strict=True):
            ax.plot(own[column].astype(float), own["mean"], linestyle="", label=name, alpha=0.8, **look(number))
    axes[0].set(xlabel="Seconds of signal for one estimate", ylabel=label)
    axes[1].set(xlabel="Seconds of training", xscale="log")
    axes[1].xaxis.set_major_formatter("{x:g}")
    axes[1].tick_params(axis="x", which="minor", labelbottom=False)
    legend(figure)
    return figure


def scalp(values: pd.DataFrame, rows: str | None, label: str) -> Figure:
    """A column a band, and a row for each value of the column `rows`."""
    from mne.viz import plot_topomap

    groups = list(values.groupby(rows, sort=False)) if rows else [("", values)]
    bands, reach = list(values["band"].unique()), max(values["value"].abs().max(), 1e-9)
    figure = Figure(figsize=(min(WIDTH, 1.6 + 1.6 * len(bands)), 0.6 + 1.45 * len(groups)), layout="constrained")
    axes = figure.subplots(len(groups), len(bands), squeeze=False)
    for (name, own), row in zip(groups, axes, strict=True):
        for band, ax in zip(bands, row, strict=True):
            found = own[own["band"] == band]
            style: dict[str, Any] = {"vlim": (-reach, reach), "cmap": "RdBu_r", "contours": 0, "res": 48, "sphere": 0.1}
            image, _ = plot_topomap(
                found["value"].to_numpy(), found[["x", "y"]].to_numpy() * 0.095, axes=ax, show=False, **style
            )
            ax.set_title(band if name == groups[0][0] else "")
        row[0].set_ylabel(str(name))
    figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    return figure


def matrices(values: pd.DataFrame) -> Figure:
    """The mean connectivity matrix of each class, without its diagonal."""
    names, groups = list(values["channel"].unique()), values.groupby("label", sort=False)
    values = values[values["channel"] != values["other"]]
    figure, axes = panels(len(groups), height=2.9)
    for ax, (label, own) in zip(axes, values.groupby("label", sort=False), strict=True):
        matrix = own.pivot_table("value", "channel", "other").reindex(index=names, columns=names)
        image = ax.imshow(matrix, vmin=values["value"].min(), vmax=values["value"].max())
        every = len(names) // 24 + 1
        ax.set_xticks(range(0, len(names), every), names[::every], rotation=90, fontsize=6)
        ax.set_yticks(range(0, len(names), every), names[::every], fontsize=6)
        ax.set_title(label)
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, shrink=0.7)
    return figure
