"""A plot of predictions over time."""

import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.report import figures

MOST_PANELS = 24


def timeline(table: pd.DataFrame, classes: list[str]) -> Figure:
    """Draw a panel for each recording. If there are very many, only the first are drawn, and the title says so."""
    names = table["participant"] + ": " + table["recording"] if "participant" in table else table["recording"]
    recordings = list(table.groupby(names, sort=False))[:MOST_PANELS]
    figure, axes = figures.panels(len(recordings), columns=1, height=1.8)
    figure.set_figwidth(figures.WIDTH)
    if names.nunique() > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {names.nunique()} recordings")
    for ax, (name, rows) in zip(axes, recordings, strict=True):
        rows = rows.sort_values("end")
        steps = rows["end"].diff()
        for _, piece in rows.groupby((steps > 1.5 * steps.median()).cumsum()):  # no line across a gap
            for number, label in enumerate(classes):
                ax.plot(piece["end"], piece[f"p_{label}"], color=figures.look(number)["color"], label=label)
            if "load" in piece:
                ax.plot(piece["end"], piece["load"], color="black", linewidth=2, label="load index")
        if len(bad := rows.loc[rows["bad_frames"] > 0, "end"]):
            ax.plot(bad, [-0.04] * len(bad), "|", color="#777", label="has bad frames")
        ax.set(title=name, ylim=(-0.08, 1.03), ylabel="Probability, load" if "load" in rows else "Probability")
    axes[-1].set_xlabel("Seconds at the end of the window")
    figures.legend(figure)
    return figure
