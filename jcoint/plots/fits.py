"""Plots of fitted models."""

from typing import TYPE_CHECKING

import pandas as pd

from jcoint.plots.panels import ACCENT, INK, legend, panels, times

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def data_chart(data: pd.DataFrame) -> "Figure":
    figure, axes = panels(list(data.columns), data.index)
    for (_, values), panel in zip(data.items(), axes, strict=True):
        marker = "." if values.hasnans else None  # a value between two gaps makes no line
        panel.plot(times(data.index), values, color=INK, linewidth=1, marker=marker, markersize=2)
    return figure


def fitted_chart(observed: pd.DataFrame, predicted: pd.DataFrame) -> "Figure":
    """Each series beside its one-step predictions."""
    figure, axes = panels(list(observed.columns), observed.index)
    for column, panel in enumerate(axes):
        seen = observed.iloc[:, column]
        marker = "." if seen.hasnans else None  # a value between two gaps makes no line
        panel.plot(times(observed.index), seen, color=INK, marker=marker, label="observed")
        panel.plot(
            times(predicted.index),
            predicted.iloc[:, column],
            color=ACCENT,
            linestyle="--",
            linewidth=1,
            label="fitted",
        )
    legend(figure, axes[0])
    return figure


def states_chart(
    fitted: pd.DataFrame, target: object, newer: pd.DataFrame | None = None
) -> "Figure":
    """A PCI spread with its random walk, and its mean-reverting part within ±2 deviations."""
    states = fitted if newer is None else pd.concat([fitted, newer])
    titles = [f"Spread of {target}", "Mean-reverting part"]
    figure, (top, bottom) = panels(titles, states.index)
    when = times(states.index)
    top.plot(when, states["spread"], color=INK, linewidth=0.8, label="spread")
    top.plot(when, states["random_walk"], color=ACCENT, linestyle="--", label="random walk")
    for panel in () if newer is None else (top, bottom):
        label = "new rows" if panel is top else None
        panel.axvspan(
            when[len(fitted) - 1], when[-1], color="0.5", alpha=0.15, linewidth=0, label=label
        )
    top.legend(frameon=False)
    transient = states["mean_reverting"]
    bottom.plot(when, transient, color=INK, linewidth=0.8)
    if "mean_reverting_lower" in states:
        band = states["mean_reverting_lower"], states["mean_reverting_upper"]
        bottom.fill_between(when, *band, color=ACCENT, alpha=0.25, linewidth=0, label="90% band")
    limit = 2 * fitted["mean_reverting"].std()
    bottom.axhline(limit, color=ACCENT, linestyle=":", label="±2 standard deviations")
    bottom.axhline(-limit, color=ACCENT, linestyle=":")
    bottom.legend(frameon=False)
    return figure
