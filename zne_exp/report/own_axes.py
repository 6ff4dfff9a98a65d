"""The one picture that sums up some results, on Axes that the caller owns: for a notebook or a paper."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zne_exp.analysis.baselines import READOUT_ALONE, Baseline, starting_point
from zne_exp.analysis.metrics import column, shown_interval
from zne_exp.report.samples import fitted_points
from zne_exp.report.scan_axes import plane, scanned_columns, series, some_series
from zne_exp.report.text import printable, shortened
from zne_exp.support.drawing import draw_estimates, draw_fit, draw_once
from zne_exp.tables.run_folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RESULTS = 20_000
_MOST_SERIES = 4
_MOST_NAMED = 24
_LONGEST_NAME = 16
"""With more letters, an axis label overruns a figure that is one column wide."""
_IDEAL: dict[str, Any] = {"color": "black", "linewidth": 1}


def draw_run(ax: "Axes", run: RunFolder, label: str | None = None) -> None:
    """Draw a lone result's fit, a scan's curves or its map of sites, or else each result in turn."""
    rows, baseline = run.head(run.results_table, _MOST_RESULTS), starting_point([run])
    if len(rows) == 1:
        draw_result(ax, rows, *fitted_points(run, rows), label)
    elif not (axes := scanned_columns(rows)):
        draw_listed(ax, rows, baseline, label)
    elif (found := plane(rows, axes[0])) and found[0][found[1]].nunique() > _MOST_SERIES:
        _draw_plane(ax, found[0], axes[0], found[1], found[2])
    else:
        _draw_scan(ax, rows, axes[0], baseline, label)


def draw_result(
    ax: "Axes", row: pd.DataFrame, points: pd.DataFrame, curve: pd.DataFrame, label: str | None
) -> None:
    """Draw a results table of one row, with the measurements and the curve behind it."""
    (low,), (high,) = shown_interval(row)
    measured = column(points, "scale_factor"), column(points, "value"), column(points, "stderr")
    line = column(curve, "scale_factor"), column(curve, "value")
    draw_fit(ax, measured, line, (column(row, "estimate")[0], low, high), label)
    ends = [-0.1, 1.0]
    draw_once(ax, ends, column(row, "ideal").repeat(2), "ideal", linestyle="--", **_IDEAL)
    _finish(ax, row)


def draw_listed(ax: "Axes", rows: pd.DataFrame, baseline: Baseline, label: str | None) -> None:
    """Draw results side by side, each under its name if they are few."""
    places = np.arange(len(rows))
    draw_once(ax, places, column(rows, "ideal"), "ideal", marker="_", markersize=12, linestyle="", **_IDEAL)
    draw_once(
        ax, places, column(rows, "unmitigated"), baseline.adjective, linestyle="", **_style_of(baseline)
    )
    _draw_estimates(ax, places + 0.1 * len(ax.containers), rows, label)
    if len(rows) <= _MOST_NAMED:
        unique = [name for name in ("observable", "circuit") if name in rows and rows[name].is_unique]
        names = [shortened(str(name), 20) for name in rows[unique[0] if unique else "case_id"]]
        is_crowded = sum(map(len, names)) > 40
        ax.set_xticks(places, names, rotation=45 if is_crowded else 0, ha="right" if is_crowded else "center")
    else:
        ax.set_xlabel("Row of the results table")
    _finish(ax, rows)


def quantity(rows: pd.DataFrame) -> str:
    """Name what the results are values of. A long sum is not cut short, which would misstate its weights."""
    names = rows["observable"].dropna().unique() if "observable" in rows else []
    is_named = len(names) == 1 and len(name := printable(str(names[0]))) <= _LONGEST_NAME
    return f"Expectation value of {name}" if is_named else "Expectation value"


def _draw_scan(ax: "Axes", rows: pd.DataFrame, axis: str, baseline: Baseline, label: str | None) -> None:
    rows, which = some_series(rows, axis, 2 * _MOST_SERIES)
    for name, unsorted in series(rows, axis, 2 * _MOST_SERIES).items():
        own = unsorted.sort_values(axis, kind="stable")
        places, is_curve = column(own, axis), own[axis].is_unique
        ideal: dict[str, Any] = {} if is_curve else {"linestyle": "", "marker": "_"}
        draw_once(ax, places, column(own, "ideal"), "ideal", **ideal, **_IDEAL)
        line = ":" if is_curve else ""
        draw_once(
            ax, places, column(own, "unmitigated"), baseline.adjective, linestyle=line, **_style_of(baseline)
        )
        _draw_estimates(ax, places, own, ", ".join(filter(None, [label, name])))
    ax.set_xlabel(axis)
    if which:
        ax.set_title(which)
    _finish(ax, rows)


def _draw_plane(ax: "Axes", rows: pd.DataFrame, x: str, y: str, fixed: str) -> None:
    cells = rows.pivot(index=y, columns=x, values="estimate")
    least, most = np.nanmin(cells), np.nanmax(cells)
    reach = max(-least, most)
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if least < 0 < most else {}
    mesh = ax.pcolormesh(cells.columns, cells.index, cells, shading="nearest", **scale)
    ax.figure.colorbar(mesh, ax=ax, label=quantity(rows))
    flagged = rows[rows["flags"] != ""]
    ax.plot(column(flagged, x), column(flagged, y), "o", color="black", markerfacecolor="white", markersize=3)
    ax.set(xlabel=x, ylabel=y, title=fixed)
    ax.locator_params("y", integer=bool((cells.index % 1 == 0).all()))


def _draw_estimates(ax: "Axes", places: np.ndarray, rows: pd.DataFrame, label: str | None) -> None:
    """Draw estimates with their ranges, hollow where they are flagged."""
    estimates, is_flagged = column(rows, "estimate"), (rows["flags"] != "").to_numpy()
    colour = draw_estimates(ax, places, estimates, *shown_interval(rows), label=label or "extrapolated")
    hollow: dict[str, Any] = {"color": colour, "markerfacecolor": "white", "markersize": 3.5, "zorder": 4}
    ax.plot(places[is_flagged], estimates[is_flagged], "o", **hollow)


def _style_of(baseline: Baseline) -> dict[str, Any]:
    marker = "+" if baseline == READOUT_ALONE else "x"
    return {"color": "grey", "marker": marker, "markersize": 5, "linewidth": 0.8}


def _finish(ax: "Axes", rows: pd.DataFrame) -> None:
    ax.set_ylabel(quantity(rows))
    ax.legend(frameon=False)
