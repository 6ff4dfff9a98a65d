"""Figures of estimates with their intervals: along a parameter, and model beside model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.metrics import column, shown_interval, unphysical
from zne_exp.analysis.moments import Floats
from zne_exp.report.canvas import BLUE, COLOURS, GREY, panels
from zne_exp.report.own_axes import quantity
from zne_exp.report.run_plots import view
from zne_exp.report.text import shortened

_LEGEND = 3.0
"""Inches, which hold a name of `_NAME` characters."""
_NAME = 28
_THIN: dict[str, Any] = {"markersize": 4, "linewidth": 1, "alpha": 0.75}
_LARGEST = 1e30
"""An axis that reached further would show one wild estimate and nothing else."""


def along_parameter(series: Mapping[str, pd.DataFrame], axis: str, baseline: Baseline) -> Figure:
    """Draw each series' estimates against a column, with the baseline's and any ideal values.

    Where every series has one result at each place, those values are joined into curves.
    """
    rows = pd.concat(series.values())
    figure, panel = _wide(axis, quantity(rows))
    limits = _limits(rows)
    curves = all(own[axis].is_unique for own in series.values())
    others = {
        "unmitigated": (baseline.adjective, "x:" if curves else "x", GREY),
        "runtime_estimate": ("Runtime's estimate", "+", COLOURS[2]),
        "ideal": ("ideal", ".-" if curves else "*", "black"),
    }
    tinted = rows["case_id"].is_unique and len(series) > 1
    for colour, unsorted in zip(COLOURS, series.values(), strict=False):
        own = unsorted.sort_values(axis, kind="stable")
        for name, (label, form, usual) in others.items():
            style = _THIN | {"color": colour if tinted else usual, "label": label}
            panel.plot(column(own, axis), column(own, name), form, **style)
        if curves and np.isnan(column(own, "ideal")).all():  # Else the solid line is the ideal one.
            estimate = column(own, "estimate")
            inside = np.where((limits[0] <= estimate) & (estimate <= limits[1]), estimate, np.nan)
            panel.plot(column(own, axis), inside, "-", color=colour, label="joined", **_THIN)
        _draw(panel, column(own, axis), own, colour, limits)
    if (np.mod(column(rows, axis), 1) == 0).all():
        panel.locator_params(axis="x", integer=True)
    present = [style for name, style in others.items() if np.isfinite(column(rows, name)).any()]
    _legend(panel, series, present)
    return figure


def models_along(models: Mapping[str, pd.DataFrame], x: Floats, axis: str) -> Figure:
    """Draw how far each model's estimates lie from the models' median, side by side at each x."""
    figure, panel = _wide(axis, "Estimate less the models' median")
    estimates = np.stack([column(rows, "estimate") for rows in models.values()])
    centre = np.ma.median(np.ma.masked_invalid(estimates), axis=0).filled(np.nan)
    low, high = shown_interval(pd.concat(models.values()))
    reach = _quantile(np.abs(estimates - centre), 0.9) + _quantile(high / 2 - low / 2, 0.5)
    reach = min(1.4 * reach, _LARGEST) or 1.0
    step = 0.7 * _quantile(np.diff(np.unique(x)), 0.5) / len(models)
    panel.axhline(0, color="black", linewidth=0.6)
    for place, (colour, own) in enumerate(zip(COLOURS, models.values(), strict=False)):
        _draw(panel, x + step * (place - (len(models) - 1) / 2), own, colour, (-reach, reach), centre)
    _legend(panel, models, [])
    return figure


def models_in_rows(models: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw a panel for each of a few results, in which each model has a row."""
    names, rows = [shortened(name, _NAME) for name in models], pd.concat(models.values())
    count, left = len(rows) // len(models), 0.5 + 0.085 * max(map(len, names))
    size = (max(6 / count, 2.7), 0.3 * len(models) + 0.4)
    figure, axes = panels(count, ("Estimate at zero noise", ""), size=size, left=left, right=0.5, top=0.4)
    for index, panel in enumerate(axes):
        own = rows.iloc[index::count]
        _draw(panel, np.arange(len(own), dtype=float), own, BLUE, _limits(own), across=True)
        panel.axvline(column(own, "unmitigated")[0], color=GREY, linestyle=":")
        panel.axvline(column(own, "ideal")[0], color=COLOURS[2], linewidth=1)
        panel.set_yticks(range(len(own)), [""] * len(own) if index else names)
        panel.set_ylim(len(own) - 0.4, -0.6)
        panel.locator_params(axis="x", nbins=6 // count)
        panel.set_title(shortened(str(own["case_id"].iloc[0]), 30))
    return figure


def _wide(x: str, y: str) -> tuple[Figure, Axes]:
    figure, (panel,) = panels(1, (shortened(x, 60), y), size=(7.6, 3.6), left=1.05, right=_LEGEND, top=0.25)
    panel.locator_params(nbins=7)
    return figure, panel


def _quantile(values: Floats, share: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, share)) if finite.size else 0.0


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """Hold the measured values and the physical estimates, and each interval that would not dwarf them."""
    estimate, (low, high) = column(rows, "estimate"), shown_interval(rows)
    sound = ~unphysical(rows) & (np.abs(estimate) < _LARGEST)
    reach = high / 2 - low / 2
    usual = sound & (reach <= np.where(rows["flags"] == "", 30, 2) * _quantile(reach[sound], 0.5))
    needed = [column(rows, "unmitigated"), column(rows, "ideal"), estimate[sound], low[usual], high[usual]]
    wanted = [estimate, low, high, column(rows, "runtime_estimate")]
    return view(np.concatenate(needed), np.concatenate(wanted))


def _draw(
    panel: Axes,
    places: Floats,
    rows: pd.DataFrame,
    colour: str,
    limits: tuple[float, float],
    less: Floats | float = 0.0,
    across: bool = False,
) -> None:
    """Draw estimates with their intervals: hollow if flagged, and as a triangle if off the scale."""

    def plot(at: Floats, values: Floats, marker: str, **style: Any) -> None:
        if len(at):
            panel.plot(*((values, at) if across else (at, values)), marker, color=colour, **style)

    estimate, flagged = column(rows, "estimate") - less, (rows["flags"] != "").to_numpy()
    span, size = limits[1] - limits[0], 3.5 if len(rows) < 200 else 2
    low, high = (np.clip(end - less, limits[0] - span, limits[1] + span) for end in shown_interval(rows))
    bars, caps = np.stack([low, high, places * np.nan], axis=1).ravel(), "|-" if across else "_-"
    plot(np.repeat(places, 3), bars, caps, linewidth=1, markersize=size + 1, label="interval")
    below, above = estimate < limits[0], estimate > limits[1]
    for kind, face, label in ((~flagged, colour, "estimate"), (flagged, "white", "flagged")):
        chosen = kind & ~below & ~above
        plot(places[chosen], estimate[chosen], "o", markersize=size, markerfacecolor=face, label=label)
    for chosen, edge, marker in zip((below, above), limits, "<>" if across else "v^", strict=True):
        plot(places[chosen], np.full(np.count_nonzero(chosen), edge), marker, markersize=5, clip_on=False)
    (panel.set_xlim if across else panel.set_ylim)(*limits)


def _legend(panel: Axes, series: Mapping[str, object], others: Sequence[tuple[str, str, str]]) -> None:
    """Name each series by its colour, and then `others`: a name, a marker with any line, and a colour."""
    keys = [(name or "estimate", "o", colour) for name, colour in zip(series, COLOURS, strict=False)]
    keys += others
    handles = [panel.plot([], [], form, color=colour, linewidth=1)[0] for _, form, colour in keys]
    # The leading space keeps Matplotlib from hiding a name that starts with an underscore.
    names = [f" {shortened(name, _NAME)}" for name, _, _ in keys]
    panel.legend(handles, names, loc="upper left", bbox_to_anchor=(1.01, 1), handletextpad=0)
