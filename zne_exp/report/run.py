"""The report of one run."""

import numpy as np
import pandas as pd
import pyarrow as pa

from zne_exp.analysis import SCORED_COLUMNS, score
from zne_exp.analysis.baselines import EXTRAPOLATED, Baseline, baselines_in, error_table, starting_point
from zne_exp.analysis.bootstrap import Clusters
from zne_exp.analysis.metrics import column, known
from zne_exp.analysis.moments import mean
from zne_exp.analysis.paired import improvement
from zne_exp.analysis.regimes import by_regime
from zne_exp.extrapolation import FLAGS
from zne_exp.report import gains
from zne_exp.report.answer import Answer, columns, details, estimates_in_words
from zne_exp.report.canvas import COLUMN_PLOT, save_at_column_width, styled
from zne_exp.report.exhibits import (
    HEAT_MAP,
    PARAMETER_PLOT,
    RUN_PLOTS,
    curves_plot,
    ideal_plot,
    scan_plots,
    values_plot,
)
from zne_exp.report.methods import write_methods
from zne_exp.report.own_axes import draw_run
from zne_exp.report.page import Section, Table, remove_plots, write_page
from zne_exp.report.run_plots import MOST_CURVES, SOME_CURVES
from zne_exp.report.samples import shown_cases
from zne_exp.report.scan_axes import describing_columns
from zne_exp.report.spreadsheet import write_run_tables
from zne_exp.report.text import MOST_ROWS, counted, number, percent, shortened
from zne_exp.report.wording import REGIMES_EXPLAINED, how_sure, regime_titles
from zne_exp.tables.run_folder import RunFolder

_METRICS = {
    "mae": "Mean absolute error, over the cases with an estimate",
    "mae_std": "Standard deviation of the absolute error",
    "median_error": "Median absolute error",
    "bias": "Mean of estimate minus ideal",
    "mse": "Mean squared error",
    "mse_std": "Standard deviation of the squared error",
    "unmitigated_mae": "Mean absolute error with {baseline}, over all cases",
    "coverage": "Share of the fits that gave a number",
    "unphysical_rate": "Share of estimates outside the physical range",
    "range_coverage": "Share of the cases' ranges that hold the ideal value",
    "range_width": "Median width of the cases' ranges",
    "interval_coverage": "Share of the model's own intervals that hold the ideal value",
    "interval_width": "Median width of those intervals",
}
_COLUMNS = (*SCORED_COLUMNS, "circuit", "observable", "repetition")
_MOST_REASONS = 10
_MOST_OWN = 12
"""Columns of the user's in a table. An ansatz may have hundreds of parameters."""
_NO_IDEAL = (
    "With no ideal value to compare with, the error is unknown. To see how much rests on the model, fit "
    "several side by side: python -m zne_exp -m model=auto,poly1,polyexp1_fixed, with your other keys."
)


@styled()
def write_run_report(run: RunFolder) -> None:
    """Write the CSV files, the methods, the plots and a self-contained report.html in a run's folder."""
    write_run_tables(run)
    write_methods(run)
    info, metrics, answer = run.info, run.metrics(), Answer(run, MOST_ROWS)
    reasons = _reasons(run) if metrics["coverage"] < 1 else []
    estimates, baseline = run.results(_COLUMNS), starting_point([run])
    pa.default_memory_pool().release_unused()  # Else Arrow keeps as much again as it has just read.
    several = answer.count > 1
    regimes = by_regime(estimates, column(estimates, "estimate")) if several else []
    # With no ideal value, the fits are all that a reader can judge by, and so worth the time to draw.
    every_fit = "mae" not in metrics and answer.count <= MOST_CURVES
    remove_plots(run.path, (*RUN_PLOTS, PARAMETER_PLOT, HEAT_MAP, COLUMN_PLOT))
    sections = [
        Section("Estimates", [*scan_plots(run), *_estimates_tables(run, answer)]),
        gains.section_of_run(run),
        Section("Fits", [curves_plot(run, MOST_CURVES if every_fit else SOME_CURVES)]),
        Section(
            "Metrics",
            [_metrics_table(metrics, baseline), _flags_table(metrics)],
            "These score each repetition on its own." if run.is_combined else "",
        ),
        Section("Cases without an estimate", [Table.of(reasons[:_MOST_REASONS])]),
        Section("Estimate against ideal", [ideal_plot(estimates, baseline) if several else None]),
        Section("Error by ideal value", [Table.of(regimes, regime_titles(baseline))], REGIMES_EXPLAINED),
        Section("Measurements", [values_plot(run, shown_cases(run))]),
        *(Section(title, [Table.of(rows)]) for title, rows in info.tables.items()),
        Section(
            "Settings",
            [
                Table(["Setting", "Value"], list(info.params.items()), (0, 1)),
                Table(["Part", "Version"], list(info.provenance.items()), (0, 1), "Versions", folded=True),
            ],
        ),
    ]
    figures = info.params.get("figures", "png")
    write_page(run.path, info.name, _finding(run, answer, estimates, reasons), info.notes, sections, figures)
    if figures != "png":
        save_at_column_width(lambda ax: draw_run(ax, run), run.path / f"plots/{COLUMN_PLOT}.{figures}")


def _finding(run: RunFolder, answer: Answer, results: pd.DataFrame, reasons: list[dict]) -> list[str]:
    """Lead with the estimate if there is one result, and otherwise with the error if that is known."""
    fitted = np.isfinite(column(answer.rows, "estimate"))
    if not (run.metrics()["coverage"] or fitted.any()):
        return ["No case has an estimate.", *(f"The reason: {row['Reason']}" for row in reasons[:1])]
    accuracy, remarks = _accuracy(run, results), answer.remarks()
    if answer.count == 1 and fitted.all():
        return [answer.sentence(), *remarks, " ".join(accuracy) or _NO_IDEAL]
    if accuracy:
        return [*accuracy, *_cautions(score(results)), *remarks]
    return [_overview(answer), *remarks, _NO_IDEAL]


def _overview(answer: Answer) -> str:
    estimate = column(answer.rows, "estimate")
    if not answer.is_whole:
        return f"The run has {answer.count:,} results."
    if not np.isfinite(estimate).any():
        return "The means of the repetitions give no estimate, though some single repetitions do."
    ends = answer.rows.iloc[[np.nanargmin(estimate), np.nanargmax(estimate)]]
    least, most = (
        f"{text} for {shortened(name, 60)}"
        for text, name in zip(estimates_in_words(ends), ends["case_id"], strict=True)
    )
    if (count := np.count_nonzero(np.isfinite(estimate))) == 1:
        return f"The only zero-noise estimate is {least}."
    return f"The {count:,} zero-noise estimates run from {least} to {most}."


def _accuracy(run: RunFolder, results: pd.DataFrame) -> list[str]:
    """Say what extrapolation did to the error, and how sure that is. Say nothing if no error is known."""
    if (table := error_table(run)).empty:
        return []
    means = {key: mean(known(column(table, key))) for key in table}
    *simpler, start = baselines_in(table)
    before, after = number(means[start.key]), number(means[EXTRAPOLATED])
    change = "lowers" if means[EXTRAPOLATED] < means[start.key] else "raises"
    effect = f"{change} the mean absolute error from {before} with {start.phrase} to {after}"
    if before == after:
        effect = f"leaves the mean absolute error at {after}"
    which = " with an ideal value" if len(table) < len(results) else ""
    sentences = [f"Extrapolation {effect}, on {counted(len(table), 'results')}{which}."]
    sentences += [f"With {baseline.phrase} it is {number(means[baseline.key])}." for baseline in simpler]
    scored = np.isfinite(column(results, "ideal"))
    clusters = Clusters.of(results, scored)
    falls = improvement(column(table, EXTRAPOLATED), column(table, start.key))
    gain = clusters.within(table.index.to_numpy()).interval(falls)
    return [" ".join(sentences), how_sure(gain, clusters.count(scored), clusters.unit)]


def _cautions(metrics: dict[str, float]) -> list[str]:
    """Warn of what the mean error hides, given the metrics of the results."""
    cautions = []
    if 0 < (coverage := metrics.get("coverage", 0)) < 1:
        cautions.append(
            f"There is no estimate for {percent(1 - coverage)} of the results, where the value that the fit "
            "started from is scored."
        )
    if metrics.get("mae", 0) > 10 * metrics.get("median_error", 0) + 1e-9:
        cautions.append(
            f"A few results drive the mean: the median error is {number(metrics['median_error'])}."
        )
    for name in ("range", "interval"):
        if metrics["cases"] > 1 and (held := metrics.get(f"{name}_coverage", 1)) < 0.85:
            cautions.append(f"Do not rely on the {name}s: only {percent(held)} hold the ideal value.")
    return [" ".join(cautions)] if cautions else []


def _metrics_table(metrics: dict[str, float], baseline: Baseline) -> Table:
    rows = [
        [name, number(metrics[name]), meaning.format(baseline=baseline.phrase)]
        for name, meaning in _METRICS.items()
        if name in metrics
    ]
    return Table(["Metric", "Value", "Meaning"], [*rows, ["cases", f"{metrics['cases']:,.0f}", ""]], (0, 2))


def _flags_table(metrics: dict[str, float]) -> Table:
    shares = {
        name.removeprefix("flag_"): value for name, value in metrics.items() if name.startswith("flag_")
    }
    rows = [[flag, percent(share), FLAGS.get(flag, "")] for flag, share in shares.items() if share]
    return Table(["Flag", "Cases", "Meaning"], rows, (0, 2))


def _reasons(run: RunFolder) -> list[dict]:
    estimates = run.estimates(["estimate", "status", "reason"])
    unfitted = estimates.loc[~np.isfinite(column(estimates, "estimate")), ["status", "reason"]]
    counts = unfitted.groupby(["status", "reason"], observed=True).size().sort_values(ascending=False)
    return [
        {"Status": status, "Cases": count, "Reason": shortened(reason, 400)}
        for (status, reason), count in counts.items()
    ]


def _estimates_tables(run: RunFolder, answer: Answer) -> list[Table]:
    """Return the results and, folded, their details and each repetition's own estimate."""
    caption = answer.extent or f"In full precision: {run.file_of('results').name}."
    tables = [_laid_out(answer, answer.rows, caption)]
    cells = details(answer.rows)
    caption = "Details: the model's own interval, and where the error comes from"
    tables.append(Table(list(cells), list(zip(*cells.values(), strict=True)), caption=caption, folded=True))
    if (count := run.length("estimates")) > answer.count:
        which = f"the first {MOST_ROWS:,} of {count:,}" if count > MOST_ROWS else "as"
        caption = f"Each repetition on its own, {which} in {run.file_of('estimates').name}"
        tables.append(_laid_out(answer, run.head("estimates", MOST_ROWS), caption, folded=True))
    return tables


def _laid_out(answer: Answer, rows: pd.DataFrame, caption: str, folded: bool = False) -> Table:
    cells = columns(rows, answer.baselines, describing_columns(rows)[:_MOST_OWN])
    worded = {"Case", "Flags", *rows.select_dtypes(object)}
    doubtful = set(np.flatnonzero((rows["flags"] != "") | (rows["status"] != "ok")).tolist())
    text_columns = [place for place, title in enumerate(cells) if title in worded]
    return Table(
        list(cells), list(zip(*cells.values(), strict=True)), text_columns, caption, folded, doubtful
    )
