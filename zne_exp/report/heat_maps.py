"""Results over two columns, such as site and time, as colours."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.metrics import column, shown_interval, shown_name
from zne_exp.analysis.moments import Floats
from zne_exp.report.canvas import GREY, panels
from zne_exp.report.text import shortened

Scale = tuple[str, float, float]
"""A colour map's name, and the values at its ends."""


def heat_maps(rows: pd.DataFrame, x: str, y: str, baseline: Baseline) -> Figure:
    """Draw the baseline's, mitigated and any ideal values on one scale, and the ranges' sizes on another.

    No two rows may share both `x` and `y`.
    """
    names = {baseline.adjective.capitalize(): "unmitigated", "Mitigated": "estimate", "Ideal": "ideal"}
    low, high = shown_interval(rows)
    reach = f"Half the width of the 95% {shown_name(rows)}"
    layers = {title: column(rows, name) for title, name in names.items()} | {reach: high / 2 - low / 2}
    layers = {title: values for title, values in layers.items() if np.isfinite(values).any()}
    (xs, across), (ys, up) = (np.unique(column(rows, name), return_inverse=True) for name in (x, y))

    labels = shortened(x, 60), shortened(y, 40)
    figure, axes = panels(
        len(layers), labels, columns=2, size=(3.3, 2.3), right=0.9, top=0.4, gap=(1.25, 0.7)
    )
    shared = _value_scale(rows)
    for panel, (title, values) in zip(axes, layers.items(), strict=True):
        colours, least, most = _reach_scale(values) if title == reach else shared
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[up, across] = values
        mesh = panel.pcolormesh(xs, ys, cells, cmap=colours, vmin=least, vmax=most, shading="nearest")
        panel.set(title=title, facecolor=GREY)
        panel.locator_params("x", nbins=6, integer=bool((xs == xs.round()).all()))
        panel.locator_params("y", nbins=6, integer=bool((ys == ys.round()).all()))
        if title == "Mitigated":
            _mark(panel, rows[rows["flags"] != ""], x, y, len(rows))
        extend = ("neither", "min", "max", "both")[int((values < least).any() + 2 * (values > most).any())]
        figure.colorbar(mesh, cax=panel.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    return figure


def _value_scale(rows: pd.DataFrame) -> Scale:
    """Hold the measured and ideal values, and the estimates that are not wild. A change of sign shows."""
    known = np.concatenate([column(rows, "unmitigated"), column(rows, "ideal")])
    span, estimate = np.nanmax(known) - np.nanmin(known), column(rows, "estimate")
    near = np.abs(estimate - np.nanmedian(known)) <= 3 * span
    near &= (estimate >= column(rows, "lower")) & (estimate <= column(rows, "upper"))
    values = np.concatenate([known, estimate[near]])
    low, high = np.nanmin(values), np.nanmax(values)
    if (largest := max(-low, high)) > 0 and min(-low, high) > largest / 4:
        return "RdBu_r", -largest, largest
    return "viridis", low, high


def _reach_scale(reach: Floats) -> Scale:
    return "Oranges", 0, float(np.quantile(reach[np.isfinite(reach)], 0.98)) or 1


def _mark(panel: Axes, flagged: pd.DataFrame, x: str, y: str, cells: int) -> None:
    size = float(np.clip(45 / np.sqrt(cells), 1.2, 4))
    style: dict[str, Any] = {
        "markerfacecolor": "white",
        "markeredgecolor": "black",
        "markeredgewidth": size / 7,
    }
    panel.plot(column(flagged, x), column(flagged, y), "o", markersize=size, label="flagged", **style)
