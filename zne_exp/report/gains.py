"""What mitigation gains over the baselines: for one run, and for the best run of each setting in a sweep."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from zne_exp.analysis.baselines import (
    BASELINES,
    EXTRAPOLATED,
    Baseline,
    baselines_in,
    error_table,
    error_table_at_equal_shots,
    is_twirled,
    with_shared_baselines,
)
from zne_exp.analysis.moments import mean
from zne_exp.analysis.study import Study
from zne_exp.report.canvas import finished, panels, styled
from zne_exp.report.page import Plot, Section, Table
from zne_exp.report.text import counted, number, shortened
from zne_exp.tables.run_folder import RunFolder

PLOT = "gain_by_size"
_MOST_PANELS = 6
_LEAST_RESULTS = 3
"""In a cell of the map. The ratio of fewer errors is mostly luck."""
_ERROR_TITLES = {baseline.key: baseline.title for baseline in BASELINES} | {EXTRAPOLATED: "Extrapolated"}
_AT_EQUAL_SHOTS = (
    "At equal shots, the baselines get the run's whole budget, all at the first scale factor. Their errors "
    "are inferred from the values measured there, less the shot noise that this saves."
)

ErrorTables = Mapping[str, pd.DataFrame]
"""By the name of a run."""


def section_of_run(run: RunFolder) -> Section:
    """Set a run's error beside those of its baselines, as they were measured and at equal shots."""
    tables = {"As measured": error_table(run), "At equal shots": error_table_at_equal_shots(run)}
    rows = [{"shots": name} | _mean_errors(table) for name, table in tables.items() if len(table)]
    sentences = ["Mean absolute errors of the results."]
    if len(rows) > 1:
        sentences.append(_AT_EQUAL_SHOTS)
    if is_twirled(run):
        sentences.append("The baselines come from this run's own circuits, so they are twirled too.")
    table = Table.of(rows, {"shots": "Baselines"} | _ERROR_TITLES)
    return Section("Against simpler procedures", [table], " ".join(sentences))


def errors_of_best_runs(study: Study) -> ErrorTables:
    """Return the errors at equal shots of each setting's best run."""
    best = {setting: ranking.best.entry for setting, ranking in study.rankings.items()}
    tables = with_shared_baselines([entry.run for entry in best.values()])
    found = {}
    for (setting, entry), table in zip(best.items(), tables, strict=True):
        strategy = f"{setting.strategy}: " if _compares_strategies(study) else ""
        if len(table):
            found[f"{strategy}{setting.label}, {entry.method}"] = table
    return found


def section_of_sweep(runs: ErrorTables) -> Section:
    rows = [{"run": name} | _mean_errors(table) | _gains(table) for name, table in runs.items()]
    titles = {"run": "Run"} | _ERROR_TITLES
    titles |= {f"gain_over_{baseline.key}": f"Times smaller than {baseline.phrase}" for baseline in BASELINES}
    explanation = (
        f"Mean absolute errors of the results. {_AT_EQUAL_SHOTS} Runs that spend the same shots on the same "
        "circuits share their baselines, which come from an untwirled run where one has them."
    )
    return Section("At equal shots", [Table.of(rows, titles), _gain_map(runs)], explanation)


def finding_on_strategies(study: Study, runs: ErrorTables) -> list[str]:
    """Where strategies differ, they measure different tables, so no ranking of models compares them."""
    if not (runs and _compares_strategies(study)):
        return []
    by_baselines: dict[str, list[str]] = {}
    for name, table in sorted(runs.items(), key=lambda item: _mean_errors(item[1])[EXTRAPOLATED]):
        means = _mean_errors(table)
        left = " and ".join(f"{number(means[one.key])} with {one.phrase}" for one in baselines_in(table))
        against = f"On {counted(len(table), 'results')}, the same shots would leave {left}."
        by_baselines.setdefault(against, []).append(f"{name} errs by {number(means[EXTRAPOLATED])}.")
    sentences = [sentence for against, own in by_baselines.items() for sentence in (*own, against)]
    return [" ".join(["Each strategy's mean absolute error, the least first.", *sentences])]


def _compares_strategies(study: Study) -> bool:
    return len({setting.strategy for setting in study.settings}) > 1


def _mean_errors(table: pd.DataFrame) -> dict[str, Any]:
    return {key: mean(table[key].dropna().to_numpy()) for key in _ERROR_TITLES if key in table}


def _gains(table: pd.DataFrame) -> dict[str, float]:
    means = _mean_errors(table)
    if not means[EXTRAPOLATED]:
        return {}
    return {f"gain_over_{one.key}": means[one.key] / means[EXTRAPOLATED] for one in baselines_in(table)}


def _gains_by_size(table: pd.DataFrame, baseline: Baseline) -> pd.DataFrame:
    """Return how many times smaller the mean error is, by width and by the power of two in the gate count."""
    table = table.dropna(subset=["num_qubits", "two_qubit_count"])
    octave = 2 ** np.floor(np.log2(table["two_qubit_count"].clip(lower=1))).astype(int)
    cells = table.groupby([table["num_qubits"].astype(int), octave])
    sums = cells[[baseline.key, EXTRAPOLATED]].sum(min_count=_LEAST_RESULTS)
    return (sums[baseline.key] / sums[EXTRAPOLATED]).dropna().unstack()


@styled()
def _gain_map(runs: ErrorTables) -> Plot | None:
    """Draw the gain over the least mitigated baseline that every run has."""
    shown = dict(list(runs.items())[:_MOST_PANELS])
    common = [one for one in BASELINES if all(one.key in table for table in shown.values())]
    if not common:
        return None
    gains = {name: _gains_by_size(table, common[0]) for name, table in shown.items()}
    if not (gains := {name: table for name, table in gains.items() if table.count().sum() > 1}):
        return None
    figure, axes = panels(
        len(gains), ("Two-qubit gates, at least", "Qubits"), columns=2, size=(4.0, 2.2), top=0.55
    )
    for panel, (name, table) in zip(axes, gains.items(), strict=True):
        panel.imshow(
            table.clip(1 / 30, 30), cmap="RdBu", norm=LogNorm(1 / 30, 30), origin="lower", aspect="auto"
        )
        panel.set_xticks(range(table.shape[1]), table.columns)
        panel.set_yticks(range(len(table)), table.index)
        panel.set_title(textwrap.fill(shortened(name, 100), 55))
        for row, place in np.argwhere(np.isfinite(table.to_numpy())):
            gain = table.iat[row, place]
            colour = "black" if 1 / 7 < gain < 7 else "white"
            panel.text(place, row, f"{gain:.{int(gain < 10)}f}", ha="center", va="center", color=colour)
    caption = (
        f"How many times smaller the error is than with {common[0].phrase}, at equal shots. Red is a loss. "
        "A blank has under three results."
    )
    return finished(figure, PLOT, caption)
