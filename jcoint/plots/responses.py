"""Plots of impulse responses and variance decompositions."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.plots.panels import ACCENT, INK, legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HATCHES = ("", "///", "...", "xxx", "\\\\\\", "ooo")


def response_chart(
    values: np.ndarray,
    band: tuple[np.ndarray, np.ndarray] | None,
    names: pd.Index,
    title: str,
    level: float,
    notes: Sequence[str],
) -> "Figure":
    steps, n = pd.RangeIndex(len(values), name="steps after the shock"), len(names)
    titles = [f"{shock} → {response}" for response in names for shock in names]
    figure, axes = panels(titles, steps, columns=n)
    for (response, shock), panel in zip(np.ndindex(n, n), axes, strict=True):
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.plot(steps, values[:, response, shock], color=INK)
        if band is not None:
            lower, upper = (limit[:, response, shock] for limit in band)
            panel.fill_between(steps, lower, upper, color=ACCENT, alpha=0.25, linewidth=0)
    figure.suptitle(title if band is None else f"{title}, with {100 * level:g}% bands")
    if notes:
        figure.supxlabel(fill(" ".join(notes), 110), fontsize="small")
    return figure


def decomposition_chart(values: np.ndarray, names: pd.Index) -> "Figure":
    steps = pd.RangeIndex(1, len(values) + 1, name="steps ahead")
    figure, axes = panels([f"Forecast error variance of {name}" for name in names], steps)
    below = np.cumsum(values, axis=2) - values
    for variable, panel in enumerate(axes):
        for shock, name in enumerate(names):
            panel.bar(
                steps,
                values[:, variable, shock],
                bottom=below[:, variable, shock],
                label=f"shock to {literal(name)}",
                hatch=_HATCHES[shock % len(_HATCHES)],
                edgecolor="white",
            )
    legend(figure, axes[0])
    return figure
