"""The whole analysis of a set of runs. It holds one setting's cases and two runs' estimates at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from zne_exp.analysis.baselines import Baseline, starting_point
from zne_exp.analysis.matching import Match, Row, baselines
from zne_exp.analysis.metrics import known
from zne_exp.analysis.moments import Floats, mean
from zne_exp.analysis.paired import holm
from zne_exp.analysis.published import beside
from zne_exp.analysis.ranking import Ranking, rank
from zne_exp.analysis.regimes import by_regime
from zne_exp.analysis.setting_cases import SettingCases
from zne_exp.analysis.settings import ComparedRun, StudySetting, group_by_setting
from zne_exp.tables.run_folder import RunFolder

_SIZES = ("depth", "gate_count", "two_qubit_count")


@dataclass
class Study:
    """Tables as lists of rows, and what the figures need."""

    settings: list[StudySetting]
    rankings: dict[StudySetting, Ranking] = field(default_factory=dict)
    runs: list[Row] = field(default_factory=list)
    pairs: list[Row] = field(default_factory=list)
    pairs_by_circuit: list[Row] = field(default_factory=list)
    tests: list[Row] = field(default_factory=list)
    baselines: list[Row] = field(default_factory=list)
    published: list[Row] = field(default_factory=list)
    regimes: list[Row] = field(default_factory=list)
    circuits: list[Row] = field(default_factory=list)
    ecdfs: dict[StudySetting, dict[str, tuple[Floats, Floats, float]]] = field(default_factory=dict)
    unpaired: list[ComparedRun] = field(default_factory=list)

    @property
    def baseline(self) -> Baseline:
        """What the runs extrapolate from, for a sentence about all of them."""
        return starting_point(setting.entries[0].run for setting in self.settings)


def analyse(runs: Sequence[RunFolder]) -> Study:
    study = Study(group_by_setting(runs))
    for setting in study.settings:
        _add_setting(study, SettingCases(setting))
    for name in ("p", "cluster_p"):
        for row, adjusted in zip(
            study.tests, holm([row[f"{name}_value"] for row in study.tests]), strict=True
        ):
            row[f"{name}_holm"] = adjusted
    return study


def _add_setting(study: Study, cases: SettingCases) -> None:
    setting = cases.setting
    rows = {entry: _describe(entry, setting) for entry in setting.entries}
    is_combined = setting.results_table == "results"
    if ranking := rank(SettingCases(setting, combined=True) if is_combined else cases):
        study.rankings[setting] = ranking
        for place, standing in enumerate(ranking.standings, 1):
            rows[standing.entry] |= {
                "rank": place,
                **standing.error.fields("all_cases_mae"),
                **standing.behind.fields("behind_best"),
                **standing.gain.fields("gain"),
                "common_cases": ranking.common_cases,
                "common_mae": standing.common_mae,
            }
    paired: set[ComparedRun] = set()
    for entry in setting.distinct:
        estimate, key = cases.estimate(entry), _key(entry, setting)
        rows[entry] |= cases.clusters.interval(np.abs(cases.error(estimate))).fields("mae")
        rows[entry]["clipped_mae"] = mean(np.abs(known(cases.error(cases.clipped(estimate)))))
        if not np.isnan(estimate).all():
            study.regimes += [
                key | {"bounded": entry.bounded} | row for row in by_regime(cases.table, estimate)
            ]
        if not entry.bounded:
            continue
        unbounded: Floats = np.full(len(cases), np.nan)
        if partner := setting.partner(entry):
            unbounded = cases.estimate(partner)
            match = Match(cases, estimate, unbounded)
            _add_match(study, cases, entry, partner, match)
            rows[entry]["matched_mae"] = match.matched_mae("bounded")
            rows[partner].setdefault("matched_mae", match.matched_mae("unbounded"))
            paired |= {entry, partner}
        if row := baselines(cases, estimate, unbounded, cases.estimate(entry, "infinite_bounds")):
            study.baselines.append(key | row)
    study.runs += rows.values()
    study.unpaired += [entry for entry in setting.distinct if entry not in paired]
    if cases.has_few_circuits:
        study.circuits += [row for row in _circuit_sizes(setting) if row not in study.circuits]


def _add_match(
    study: Study, cases: SettingCases, entry: ComparedRun, partner: ComparedRun, match: Match
) -> None:
    key = _key(entry, cases.setting)
    applicable = any(map(_is_applicable, (entry, partner)))
    for group, rows in cases.groups("backend"):
        study.pairs.append(key | group | {"applicable": applicable} | match.summary(rows))
    study.published += [key | row for row in beside(entry, match)]
    if cases.has_few_circuits:
        for group, rows in cases.groups("backend", "circuit", "observable"):
            study.pairs_by_circuit.append(key | group | {"applicable": applicable} | match.summary(rows))
    if applicable and cases.scored.any():
        study.tests += [
            key | group | match.test(rows) for group, rows in cases.groups("backend", "num_qubits")
        ]
        if not math.isnan((ecdf := match.ecdf())[2]):
            study.ecdfs.setdefault(cases.setting, {})[entry.family] = ecdf


def _is_applicable(entry: ComparedRun) -> bool:
    """Whether any case had enough points for the model, whatever became of its fit."""
    if entry.run.metrics().get("coverage"):
        return True
    return bool((entry.run.estimates(["status"])["status"] != "not_applicable").any())


def _key(entry: ComparedRun, setting: StudySetting) -> Row:
    return {
        "model": entry.model,
        "scale_factors": setting.params["scale_factors"],
        "backend": setting.params["backend"],
        "variant": entry.variant,
        "detail": setting.detail,
    }


def _describe(entry: ComparedRun, setting: StudySetting) -> Row:
    info = entry.run.info
    metrics = entry.run.metrics()
    return {
        "run": f"{entry.method}: {setting.label}",
        **_key(entry, setting),
        **info.params,
        "bounded": entry.bounded,
        **metrics,
        "cases": round(metrics["cases"]),
        "repeat": entry.is_repeat,
        "measurements_id": info.measurements_id,
    }


def _circuit_sizes(setting: StudySetting) -> list[Row]:
    """Return the paper's Table II: each compiled circuit's size at scale factor 1."""
    keys, numbers = ["backend", "circuit", "observable"], ["num_qubits", "ideal", *_SIZES]
    table = setting.entries[0].run.measurements([*keys, *numbers, "scale_factor"])
    table = table[table["scale_factor"] == 1].reindex(columns=keys + numbers)
    table = table.astype(dict.fromkeys(keys, object)).fillna(dict.fromkeys(keys, ""))
    groups = table.astype(dict.fromkeys(numbers, float)).groupby([*keys, "num_qubits"], dropna=False)
    sizes = groups.median().reset_index()
    sizes = sizes.dropna(subset=_SIZES, how="all")
    # None, unlike NaN, lets equal rows compare equal.
    return sizes.astype(object).where(sizes.notna(), None).to_dict("records")
