"""Plots of a run's folder, with their captions: each reads what it needs and hands that to a figure."""

import numpy as np
import pandas as pd

from zne_exp.analysis.baselines import Baseline, starting_point
from zne_exp.analysis.metrics import column, shown_name
from zne_exp.report import run_plots
from zne_exp.report.canvas import COLOURS, finished
from zne_exp.report.estimate_plots import along_parameter
from zne_exp.report.heat_maps import heat_maps
from zne_exp.report.page import Plot
from zne_exp.report.samples import drawn_curves, fitted_points, repetitions_of, shown_cases, spread
from zne_exp.report.scan_axes import in_order, plane, scanned_columns, series, some_series
from zne_exp.report.text import MOST_ROWS, shortened
from zne_exp.tables.run_folder import RunFolder

RUN_PLOTS = ("fitted_curves", "estimate_against_ideal", "value_against_scale_factor")
PARAMETER_PLOT = "estimate_against_parameter"
HEAT_MAP = "heat_map"
_MOST_SCANNED = 20_000


def marks(bars: str) -> str:
    return f"Bars are 95% {bars}s, cut at the edges. A hollow point is flagged; a triangle is off the scale."


def scan_plots(run: RunFolder) -> list[Plot]:
    """Plot the results against the column that was varied, if one was, and over a second if there is one."""
    if not scanned_columns(run.head(run.results_table, MOST_ROWS)):
        return []
    rows, count = run.head(run.results_table, _MOST_SCANNED), run.length(run.results_table)
    if not np.isfinite(column(rows, "estimate")).any():
        return []
    extent = f"These are of the first {len(rows):,} of {count:,} results." if len(rows) < count else ""
    axis, baseline = scanned_columns(rows)[0], starting_point([run])
    return [_parameter_plot(rows, axis, baseline, extent), *_heat_map(rows, axis, baseline, extent)]


def _parameter_plot(rows: pd.DataFrame, axis: str, baseline: Baseline, extent: str) -> Plot:
    rows, which = some_series(rows, axis, len(COLOURS))
    figure = along_parameter(series(rows, axis, len(COLOURS)), axis, baseline)
    return finished(figure, PARAMETER_PLOT, " ".join(filter(None, [marks(shown_name(rows)), which, extent])))


def _heat_map(rows: pd.DataFrame, axis: str, baseline: Baseline, extent: str) -> list[Plot]:
    if (found := plane(rows, axis)) is None:
        return []
    rows, second, fixed = found
    caption = "A dot marks a flagged estimate, and a grey cell has no value."
    caption += f" This is for {shortened(fixed, 200)}." if fixed else ""
    return [finished(heat_maps(rows, axis, second, baseline), HEAT_MAP, f"{caption} {extent}".strip())]


def curves_plot(run: RunFolder, most: int = run_plots.SOME_CURVES) -> Plot | None:
    """Plot the fits behind `most` of a run's results."""
    if (curves := drawn_curves(run, run.is_combined)).empty:
        return None
    count = run.length(run.results_table)
    cases = run.head(run.results_table, most) if count <= most else shown_cases(run, run.is_combined, most)
    points, _ = fitted_points(run, cases)
    caption = (
        "Each curve meets scale factor 0 at its estimate. Bars on measured values are one standard error."
    )
    caption += " The values are means over the repetitions." if run.is_combined else ""
    caption += " An orange title marks a flagged fit." if any(cases["flags"]) else ""
    caption += f" These are {len(cases)} of {count:,} fits." if len(cases) < count else ""
    if run.info.params.get("fit_against") == "realised":
        caption += " Values stand at the scale factors that folding realised, as in the fit."
    return finished(run_plots.fitted_curves(in_order(cases), points, curves), "fitted_curves", caption)


def ideal_plot(estimates: pd.DataFrame, baseline: Baseline) -> Plot | None:
    scored = np.flatnonzero(np.isfinite(column(estimates, "ideal")))
    if not scored.size or not np.isfinite(column(estimates, "estimate")).any():
        return None
    caption = "A perfect estimate lies on the diagonal."
    if scored.size > run_plots.MOST_POINTS:
        caption += f" A random {run_plots.MOST_POINTS:,} of the {scored.size:,} results are drawn."
        scored = np.random.default_rng(0).choice(scored, run_plots.MOST_POINTS, replace=False)
    return finished(
        run_plots.estimate_against_ideal(estimates.iloc[scored], baseline), "estimate_against_ideal", caption
    )


def values_plot(run: RunFolder, cases: pd.DataFrame) -> Plot:
    configurations = repetitions_of(run, cases)
    names = list(configurations)
    chosen = [names[index] for index in spread(len(names), run_plots.MOST_CONFIGURATIONS)]
    return finished(
        run_plots.value_against_scale_factor({name: configurations[name] for name in chosen}),
        "value_against_scale_factor",
        "Measured values of some circuits. Thin lines are repetitions, and a thick line is their mean.",
    )
