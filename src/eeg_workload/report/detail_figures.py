"""Figures of one grid point's errors, of the scalp, and of what accuracy costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.report.figures import WIDTH, legend, look, panels


def shaded_table(ax: Any, values: pd.DataFrame, counts: pd.DataFrame) -> None:
    """Draw a matrix of values from 0 to 1, each with its count below it."""
    ax.imshow(values, cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(values.to_numpy()):
        text = "n/a" if np.isnan(value) else f"{value:.2f}"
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
    """Each grid point's score against its training time and, if that differs, the signal that it waits for."""
    costs = {"training_seconds": "Seconds of training"}
    if points["latency"].nunique() > 1:
        costs["latency"] = "Seconds of signal for one estimate"
    figure, axes = panels(len(costs))
    figure.set_figwidth(WIDTH if len(costs) > 1 else 6.5)
    for ax, column in zip(axes, costs, strict=True):
        for number, (name, group) in enumerate(points.groupby("architecture", sort=False)):
            ax.plot(group[column].astype(float), group["mean"], linestyle="", label=name, alpha=0.8, **look(number))
        ax.set(xlabel=costs[column])
    axes[0].set(ylabel=label)
    if points["training_seconds"].max() > 100 * points["training_seconds"].min() > 0:  # else too few decades to label
        axes[0].set_xscale("log")
        axes[0].xaxis.set_major_formatter("{x:g}")
    legend(figure)
    return figure


def residuals(table: pd.DataFrame) -> Figure:
    """An ANOVA's residuals against its fitted values, and against the quantiles of a normal distribution."""
    from scipy.stats import probplot

    figure, (spread, normal) = panels(2, height=2.4)
    spread.plot(table["fitted"], table["residual"], linestyle="", **look(0))
    spread.axhline(0, color="#777", linestyle="--", linewidth=1)
    spread.set(xlabel="Fitted value", ylabel="Residual")
    spread.locator_params(axis="x", nbins=5)
    (expected, ordered), (slope, intercept, _) = probplot(table["residual"])
    normal.plot(expected, ordered, linestyle="", **look(0))
    normal.plot(expected, intercept + slope * expected, color="#777", linestyle="--", linewidth=1)
    normal.set(xlabel="Normal quantile")
    return figure


def spectra(values: pd.DataFrame, logarithmic: bool) -> Figure:
    """The mean spectrum of each class, as the model sees it."""
    figure, (ax,) = panels(1, height=2.4)
    figure.set_figwidth(6.5)
    for number, (label, group) in enumerate(values.groupby("label", sort=False)):
        ax.plot(group["frequency"].astype(float), group["value"], label=label, **look(number) | {"markersize": 2.5})
    ax.set(xlabel="Frequency (Hz)", ylabel="Mean feature", yscale="log" if logarithmic else "linear")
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
            style: dict[str, Any] = {
                "vlim": (-reach if values["value"].min() < 0 else 0, reach),
                "cmap": "RdBu_r" if values["value"].min() < 0 else "Reds",
                "contours": 0,
                "res": 48,
                "sphere": 0.1,
            }
            image, _ = plot_topomap(
                channels["value"].to_numpy(), channels[["x", "y"]].to_numpy() * 0.095, axes=ax, show=False, **style
            )
            if name == groups[0][0]:
                ax.set_title(f"{band}\n{limits[band]}" if band in limits else band)
        row[0].set_ylabel(str(name))
    figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    return figure


def matrices(values: pd.DataFrame) -> Figure:
    """The mean matrix of each class without its diagonal, in a row for each band if there are bands."""
    names, values = list(values["channel"].unique()), values[values["channel"] != values["other"]]
    values = values.assign(band=values.get("band", ""))
    labels, bands = list(values["label"].unique()), list(values["band"].unique())
    # Two classes of four bands would be very tall, so bands run sideways.
    cells = [(label, band) for label in labels for band in bands]
    figure, axes = panels(len(cells), columns=len(bands) if len(bands) > 1 else 4, height=2.5)
    for ax, (label, band) in zip(axes, cells, strict=True):
        group = values[(values["label"] == label) & (values["band"] == band)]
        matrix = group.pivot_table("value", "channel", "other").reindex(index=names, columns=names)
        image = ax.imshow(matrix, vmin=values["value"].min(), vmax=values["value"].max())
        every = len(names) // 20 + 1
        ax.set_xticks(range(0, len(names), every), names[::every], rotation=90, fontsize=6)
        ax.set_yticks(range(0, len(names), every), names[::every], fontsize=6)
        ax.set_title(f"{label}, {band}" if band else label)
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, label="Mean feature", shrink=0.7)
    return figure
