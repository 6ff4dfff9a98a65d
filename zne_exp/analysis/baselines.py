"""What a run's results are compared with. Every sentence, table and plot takes its baselines from here.

There are two: no mitigation at all, and readout correction alone. The stored column `unmitigated` is the
value that extrapolation starts from, so it is the first of them only in a run that does not correct readout.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zne_exp.analysis.metrics import Floats, column, errors
from zne_exp.tables.run_folder import RunFolder

EXTRAPOLATED = "extrapolated"
"""The column of an error table that scores the results themselves."""
SIZES = ("num_qubits", "two_qubit_count")


@dataclass(frozen=True)
class Baseline:
    """A simpler procedure than extrapolation."""

    key: str
    """Its column in an error table."""
    phrase: str
    """Its name within a sentence, as in "0.02 with no mitigation"."""
    adjective: str
    """What its values are called in a table or a legend."""

    @property
    def title(self) -> str:
        return self.phrase.capitalize()


NO_MITIGATION = Baseline("no_mitigation", "no mitigation", "unmitigated")
READOUT_ALONE = Baseline("readout_alone", "readout correction alone", "readout-corrected")
NO_EXTRAPOLATION = Baseline("no_extrapolation", "no extrapolation", "unextrapolated")
"""Stands for either, where one sentence speaks of runs that start from different baselines."""
BASELINES = (NO_MITIGATION, READOUT_ALONE)


def baselines_of(corrects_readout: bool, has_uncorrected: bool) -> dict[Baseline, str]:
    """Return the baselines that some estimates hold, the least mitigated first, each with its column."""
    if has_uncorrected:
        return {NO_MITIGATION: "uncorrected", READOUT_ALONE: "unmitigated"}
    return {READOUT_ALONE if corrects_readout else NO_MITIGATION: "unmitigated"}


def stored_baselines(run: RunFolder) -> dict[Baseline, str]:
    """Return those of a run's folder."""
    has_uncorrected = not np.isnan(column(run.head("estimates", 1), "uncorrected")).any()
    return baselines_of(run.info.params.get("readout_correction", "false") != "false", has_uncorrected)


def starting_point(runs: Iterable[RunFolder]) -> Baseline:
    """Return the baseline that these runs extrapolate from, which is that of their column `unmitigated`."""
    found = {list(stored_baselines(run))[-1] for run in runs}
    return found.pop() if len(found) == 1 else NO_EXTRAPOLATION


def error_table(run: RunFolder) -> pd.DataFrame:
    """Return the absolute errors of the results that have an ideal value, and of each baseline.

    A result with no estimate is scored by the value that its fit started from, so that failing earns nothing.
    """
    results = run.results(["estimate", "ideal", "unmitigated", "uncorrected"])
    ideal = column(results, "ideal")
    table = {
        baseline.key: np.abs(errors(column(results, name), ideal))
        for baseline, name in stored_baselines(run).items()
    }
    table[EXTRAPOLATED] = _extrapolated_errors(results)
    return pd.DataFrame(table)[np.isfinite(ideal)]


def error_table_at_equal_shots(run: RunFolder, each_repetition: bool = False) -> pd.DataFrame:
    """Return the `error_table` with each baseline given all of the run's shots, and the circuits' `SIZES`.

    Without extrapolation, every shot goes to the first scale factor. That leaves the bias and shrinks the
    shot noise, so the error follows from what was measured there, and nothing more has to be run. A run on
    a user's file, whose shots are not known to be comparable, has no rows.
    """
    is_combined = run.is_combined and not each_repetition
    results = (run.results if is_combined else run.estimates)(["estimate", "ideal", "unmitigated"])
    ideal = column(results, "ideal")
    if "measurements" in run.info.params or np.isnan(ideal).all():
        return pd.DataFrame()
    wanted = ["value", "uncorrected", "stderr", "shots", "total_shots", *SIZES]
    with run.opened("means" if is_combined else "measurements") as file:
        points = file.read([name for name in wanted if name in file.schema_arrow.names]).to_pandas()
    first = points.iloc[:: len(points) // len(results)].reset_index(drop=True)
    saved_variance = np.nan_to_num(column(first, "stderr") ** 2 * (1 - _share_of_shots(first, points)))
    table = {name: column(first, name) for name in SIZES}
    for baseline, name in stored_baselines(run).items():
        squared_error = (column(first, "value" if name == "unmitigated" else name) - ideal) ** 2
        table[baseline.key] = np.sqrt(np.maximum(squared_error - saved_variance, 0))
    table[EXTRAPOLATED] = _extrapolated_errors(results)
    return pd.DataFrame(table)[np.isfinite(ideal)]


def with_shared_baselines(runs: Sequence[RunFolder]) -> list[pd.DataFrame]:
    """Return each run's errors at equal shots. Runs that spend one budget on one task get the same baselines.

    Twirling changes the value at the first scale factor, so a baseline comes from an untwirled run if one
    has it.
    """
    tables = [error_table_at_equal_shots(run) for run in runs]
    sources: dict[tuple[object, str], pd.Series] = {}
    tasks = [(_task(run), len(table)) for run, table in zip(runs, tables, strict=True)]
    for place in sorted(range(len(runs)), key=lambda place: is_twirled(runs[place])):
        for baseline in baselines_in(tables[place]):
            sources.setdefault((tasks[place], baseline.key), tables[place][baseline.key])
    return [
        table.assign(**{key: values for (owner, key), values in sources.items() if owner == task})
        for task, table in zip(tasks, tables, strict=True)
    ]


def baselines_in(table: pd.DataFrame) -> list[Baseline]:
    """Return the baselines that an error table scores, the least mitigated first."""
    return [baseline for baseline in BASELINES if baseline.key in table]


def is_twirled(run: RunFolder) -> bool:
    return run.info.params.get("twirls", "0") != "0"


def _task(run: RunFolder) -> tuple[object, ...]:
    """Identify what a run estimates, on which device, and with how many shots."""
    params = run.info.params
    subject = [
        item for item in params.items() if item[0].partition(".")[0] in ("backend", "circuit", "observable")
    ]
    budget: object = params.get("total_shots", "null")
    if budget == "null":
        factors = params["scale_factors"]
        budget = params.get("shots"), 3 if factors == "adaptive" else factors.count(",") + 1
    return *subject, budget, params.get("repetitions"), params.get("seed")


def _extrapolated_errors(results: pd.DataFrame) -> Floats:
    estimate = column(results, "estimate")
    scored = np.where(np.isfinite(estimate), estimate, column(results, "unmitigated"))
    return np.abs(errors(scored, column(results, "ideal")))


def _share_of_shots(first: pd.DataFrame, points: pd.DataFrame) -> Floats:
    """Return the shots of each case's `first` point, as a share of what its whole budget would give it."""
    per_basis = column(points, "shots").reshape(len(first), -1).sum(axis=1)
    overhead = np.nan_to_num(column(first, "total_shots") / per_basis, nan=1.0)
    bases = np.maximum(np.floor(overhead), 1)
    return column(first, "shots") / per_basis * bases / overhead
