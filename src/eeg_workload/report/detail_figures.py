"""Figures of one grid point's errors, of the scalp, and of what accuracy costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.report.figures import WIDTH, legend, look, panels


def shaded_table(ax: Any, values: pd.DataFrame, counts: pd.DataFrame | None = None) -> None:
    """Draw a matrix of values from 0 to 1, each with its count below it."""
    ax.imshow(values, cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(values.to_numpy()):
        text = "n/a" if np.isnan(value) else f"{value:.2f}"
        if counts is not None:
            text += f"\n({counts.iloc[row, column]:,.0f})"
        color, size = "white" if value > 0.6 else "black", 9 if len(values) <= 4 else 6
        ax.text(column, row, text, ha="center", va="center", color=color, fontsize=size)
    crowded = values.shape[1] * max(map(len, values.columns)) > 30
    ax.set_xticks(
        range(values.shape[1]), values.columns, rotation=45 if crowded else 0, ha="right" if crowded else "center"
    )
    ax.set_yticks(range(len(values)), values.index)
    ax.grid(visible=False)


def errors(shares: pd.DataFrame, counts: pd.DataFrame, roc: pd.DataFrame) -> Figure:
    """The confusion matrix, and the participants' mean ROC curve."""
    figure, (matrix, curve) = panels(2, height=3.2, sharey=False)
    shaded_table(matrix, shares, counts)
    matrix.set(xlabel="Predicted", ylabel="True")
    curve.plot([0, *roc["false_positive_rate"]], [0, *roc["true_positive_rate"]], color=look(0)["color"])
    curve.plot([0, 1], [0, 1], color="#777", linestyle="--", linewidth=1)
    curve.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    return figure


def trade_offs(points: pd.DataFrame, label: str) -> Figure:
    """Each grid point's score against the signal that it waits for, and against its training time."""
    figure, axes = panels(2)
    figure.set_figwidth(WIDTH)
    for number, (name, group) in enumerate(points.groupby("architecture", sort=False)):
        for ax, column in zip(axes, ("latency", "training_seconds"), strict=True):
            ax.plot(group[column].astype(float), group["mean"], linestyle="", label=name, alpha=0.8, **look(number))
    axes[0].set(xlabel="Seconds of signal for one estimate", ylabel=label)
    axes[1].set(xlabel="Seconds of training")
    if points["training_seconds"].max() > 100 * points["training_seconds"].min() > 0:  # else too few decades to label
        axes[1].set_xscale("log")
        axes[1].xaxis.set_major_formatter("{x:g}")
    legend(figure)
    return figure


def scalp(values: pd.DataFrame, rows: str | None, label: str, limits: dict[str, str]) -> Figure:
    """Draw scalp maps: a column for each band, headed by its `limits`, and a row for each value of `rows`."""
    from mne.viz import plot_topomap

    groups = list(values.groupby(rows, sort=False)) if rows else [("", values)]
    bands, reach = list(values["band"].unique()), max(values["value"].abs().max(), 1e-9)
    figure = Figure(figsize=(min(WIDTH, 1.6 + 1.6 * len(bands)), 0.8 + 1.45 * len(groups)), layout="constrained")
    axes = figure.subplots(len(groups), len(bands), squeeze=False)
    for (name, group), row in zip(groups, axes, strict=True):
        for band, ax in zip(bands, row, strict=True):
            channels = group[group["band"] == band]
            style: dict[str, Any] = {"vlim": (-reach, reach), "cmap": "RdBu_r", "contours": 0, "res": 48, "sphere": 0.1}
            image, _ = plot_topomap(
                channels["value"].to_numpy(), channels[["x", "y"]].to_numpy() * 0.095, axes=ax, show=False, **style
            )
            if name == groups[0][0]:
                ax.set_title(f"{band}\n{limits[band]}" if band in limits else band)
        row[0].set_ylabel(str(name))
    figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    return figure


def matrices(values: pd.DataFrame) -> Figure:
    """The mean connectivity matrix of each class, without its diagonal."""
    names, values = list(values["channel"].unique()), values[values["channel"] != values["other"]]
    groups = values.groupby("label", sort=False)
    figure, axes = panels(len(groups), height=2.9)
    for ax, (label, group) in zip(axes, groups, strict=True):
        matrix = group.pivot_table("value", "channel", "other").reindex(index=names, columns=names)
        image = ax.imshow(matrix, vmin=values["value"].min(), vmax=values["value"].max())
        every = len(names) // 24 + 1
        ax.set_xticks(range(0, len(names), every), names[::every], rotation=90, fontsize=6)
        ax.set_yticks(range(0, len(names), every), names[::every], fontsize=6)
        ax.set_title(label)
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, label="Connectivity", shrink=0.7)
    return figure
