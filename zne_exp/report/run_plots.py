"""The figures of one run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.metrics import column, shown_interval, shown_name
from zne_exp.analysis.moments import Floats
from zne_exp.report.canvas import BAND, BLUE, COLOURS, GREY, ORANGE, legend_above, panels
from zne_exp.report.scan_axes import scanned_columns
from zne_exp.report.text import number, shortened

SOME_CURVES = 6
MOST_CURVES = 36
MOST_POINTS = 3000
MOST_CONFIGURATIONS = len(COLOURS)
_MOST_REPETITIONS = 30


def fitted_curves(cases: pd.DataFrame, points: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Draw a panel for each case: its measurements, its curve, and the estimate where that meets the axis."""
    size = (2.7, 1.8) if len(cases) > 2 else (5.6 / len(cases) + 1.2 * (len(cases) - 1), 2.8)
    size, columns = ((2.25, 1.4), 4) if len(cases) > 9 else (size, 3)
    labels = "Scale factor", "Expectation value"
    figure, axes = panels(len(cases), labels, size=size, columns=columns, left=1.0, gap=(0.75, 0.65))
    low, high = shown_interval(cases)
    for panel, case in zip(
        axes,
        cases.assign(low=low, high=high, title=_titles(cases), bar=shown_name(cases)).to_dict("records"),
        strict=True,
    ):
        own_points, own_curve = (rows[rows["case_id"] == case["case_id"]] for rows in (points, curves))
        _fitted_curve(panel, case, own_points, own_curve)
    legend_above(figure, axes)
    return figure


def _titles(cases: pd.DataFrame) -> list[str]:
    """Name each case by what was scanned, and by its observable if there are several; or else by its id."""
    scanned = scanned_columns(cases)[:2]
    if not scanned:
        return list(cases["case_id"])
    parts = [[f"{name}={value:.4g}" for value in column(cases, name)] for name in scanned]
    if "observable" in cases and cases["observable"].nunique() > 1:
        parts.insert(0, list(map(str, cases["observable"])))
    for count in range(1, len(parts) + 1):
        titles = [", ".join(own) for own in zip(*parts[:count], strict=True)]
        if len(set(titles)) == len(titles) and any(f"{scanned[0]}=" in title for title in titles):
            return titles
    return [f"{case}, {title}" for case, title in zip(cases["case_id"], titles, strict=True)]


def _fitted_curve(panel: Axes, case: Mapping, points: pd.DataFrame, curve: pd.DataFrame) -> None:
    lower, upper, estimate, ideal, ci_low, ci_high = (
        float(case.get(name, np.nan)) for name in ("lower", "upper", "estimate", "ideal", "low", "high")
    )
    factors, values, stderr = (column(points, name) for name in ("scale_factor", "value", "stderr"))
    needed = np.concatenate([values - np.nan_to_num(stderr), values + np.nan_to_num(stderr), [ideal]])
    if np.isfinite(upper - lower):  # Show any estimate within the range, and a physical interval.
        needed = np.append(
            needed, np.clip([estimate, ci_low, ci_high], lower, upper)[: 1 if case["flags"] else 3]
        )
    low, high = view(needed, np.array([estimate, ci_low, ci_high, lower, upper]))
    far = 1e3 * (high - low)

    def drawable(heights: object) -> Floats:
        return np.clip(np.asarray(heights, dtype=float), low - far, high + far)

    panel.set(xlim=np.array([-0.06, 1.05]) * factors.max(initial=1.0), ylim=(low, high))
    panel.set_title(
        shortened(case["title"], round(panel.bbox.width / 9)), color=ORANGE if case["flags"] else "black"
    )
    panel.axhspan(*drawable([lower, upper]), color=BAND, linewidth=0, label="physical range")
    if len(curve):
        panel.plot(column(curve, "scale_factor"), drawable(curve["value"]), color=BLUE, label="fit")
    whiskers = drawable(np.stack([values - stderr, values + stderr, np.full_like(values, np.nan)], axis=1))
    panel.plot(np.repeat(factors, 3), whiskers.ravel(), color="black", linewidth=1)
    panel.plot(factors, values, "o", color="black", markersize=4, label="measured")
    if not np.isnan(ci_low):
        panel.plot([0, 0], drawable([ci_low, ci_high]), "_-", color=ORANGE, label=case["bar"])
    if np.isfinite(ideal):
        panel.plot(0, ideal, "*", color=COLOURS[2], markersize=11, label="ideal")
    if low <= estimate <= high:
        panel.plot(0, estimate, "D", color=ORANGE, markersize=5, label="estimate")
    else:
        note = (
            f"estimate {number(estimate)}" if np.isfinite(estimate) else str(case["status"]).replace("_", " ")
        )
        height = 0.06 if np.mean(values) > (low + high) / 2 else 0.86
        panel.text(0.97, height, note, color=ORANGE, ha="right", transform=panel.transAxes)


def estimate_against_ideal(cases: pd.DataFrame, baseline: Baseline) -> Figure:
    """Draw estimates and the baseline's values against the truth. Those off the scale sit on its edge."""
    ideal, estimate, unmitigated = (column(cases, name) for name in ("ideal", "estimate", "unmitigated"))
    bounds = np.array([column(cases, "lower").min(), column(cases, "upper").max()])
    left, right = view(np.concatenate([ideal, bounds]), np.array([]))
    low, high = view(np.concatenate([ideal, unmitigated, bounds]), estimate)
    figure, (panel,) = panels(1, ("Ideal value", "Estimate"), size=(5.6, 3.6), top=0.5)
    panel.set(xlim=(left, right), ylim=(low, high))
    panel.axhspan(*np.clip(bounds, low, high), color=BAND, linewidth=0, label="physical range")
    panel.plot([left, right], [left, right], color="black", linewidth=0.8)
    dots: dict[str, Any] = {"markersize": 5 if len(cases) < 300 else 2.5, "markeredgewidth": 0, "alpha": 0.7}
    panel.plot(ideal, unmitigated, "o", color=GREY, label=baseline.adjective, **dots)
    if (inside := (low <= estimate) & (estimate <= high)).any():
        panel.plot(ideal[inside], estimate[inside], "o", color=BLUE, label="mitigated", **dots)
    for beyond, edge, marker in ((estimate < low, low, "v"), (estimate > high, high, "^")):
        if beyond.any():
            heights = np.full(np.count_nonzero(beyond), edge)
            panel.plot(ideal[beyond], heights, marker, color=ORANGE, clip_on=False, label="off the scale")
    legend_above(figure, [panel])
    return figure


def value_against_scale_factor(configurations: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw each repetition thin and their mean thick, as figure 4 of arXiv:2604.24475 does."""
    figure, (panel,) = panels(1, ("Scale factor", "Expectation value"), size=(5.6, 3), right=3.8, top=0.25)
    handles = []
    for colour, rows in zip(COLOURS, configurations.values(), strict=False):
        factors, values = column(rows, "scale_factor"), column(rows, "value")
        order = np.argsort(factors, kind="stable")
        points, case = np.stack([factors, values], axis=1)[order], pd.factorize(rows["case_id"])[0][order]
        lines = [points[case == index] for index in range(min(case.max() + 1, _MOST_REPETITIONS))]
        panel.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.45))
        distinct, which = np.unique(factors, return_inverse=True)
        means = np.bincount(which, values) / np.bincount(which)
        panel.plot(distinct, means, "o-", color=colour, linewidth=2.2, markersize=4)
        handles.append(Line2D([], [], color=colour, linewidth=2.2))
    # The leading space keeps Matplotlib from hiding a name that starts with an underscore.
    names = [f" {shortened(name, 34)}" for name in configurations][: len(handles)]
    panel.legend(handles, names, loc="upper left", bbox_to_anchor=(1.01, 1), handletextpad=0.3)
    return figure


def view(needed: Floats, wanted: Floats) -> tuple[float, float]:
    """Return axis limits that hold all of `needed`, and those of `wanted` that would not dwarf them."""
    needed = needed[np.isfinite(needed)]
    low, high = needed.min(), needed.max()
    reach = (high - low) or abs(high) or 1.0
    near = wanted[(wanted >= low - reach / 2) & (wanted <= high + reach / 2)]
    return float(near.min(initial=low) - 0.06 * reach), float(near.max(initial=high) + 0.06 * reach)
