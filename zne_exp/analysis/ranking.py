"""Rank the runs of one setting on the very same results, which are what a user will quote.

A model that fails on the hard cases looks good on those that remain. So each run is charged for every case:
where it has no estimate, its user is left with the value that the fit started from, whose
error counts.
"""

from dataclasses import dataclass

import numpy as np

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.bootstrap import ALPHA, Interval
from zne_exp.analysis.metrics import known, unphysical
from zne_exp.analysis.moments import Floats, mean, median, share
from zne_exp.analysis.paired import improvement
from zne_exp.analysis.setting_cases import SettingCases
from zne_exp.analysis.settings import ComparedRun


@dataclass(frozen=True)
class Standing:
    entry: ComparedRun
    error: Interval
    """The mean absolute error over all cases, with the unmitigated value wherever the fit failed."""
    behind: Interval
    """That error less the best run's."""
    gain: Interval
    """The baseline's error less that error. Its interval holds for all runs at once (Bonferroni)."""
    common_mae: float
    """The mean absolute error on the cases that every ranked run fitted."""
    fitted_mae: float
    median_error: float
    """With `fitted_mae`, over the cases that this run fitted."""
    coverage: float
    unphysical_rate: float


@dataclass(frozen=True)
class Ranking:
    standings: list[Standing]
    """The best first. Runs without a single estimate are left out."""
    baseline: Baseline
    baseline_mae: float
    common_cases: int
    clusters: int
    unit: str

    @property
    def best(self) -> Standing:
        return self.standings[0]

    @property
    def rivals(self) -> list[Standing]:
        """The runs that are not clearly worse than the best."""
        return [standing for standing in self.standings[1:] if not standing.behind.low > 0]


def rank(cases: SettingCases) -> Ranking | None:
    """Rank a setting's runs, reading one at a time. Return None if no estimate can be scored."""
    common, overall = cases.scored.copy(), {}
    for entry in cases.setting.distinct:
        error = cases.error(cases.estimate(entry))
        if (fitted := ~np.isnan(error)).any():
            common &= fitted
            overall[entry] = mean(known(_charged(error, cases)))
    if not overall:
        return None
    # Between runs that differ only by rounding, the bounded one is the safer advice.
    order = sorted(overall, key=lambda entry: (float(f"{overall[entry]:.9g}"), not entry.bounded))
    best, interval = _charged(cases.error(cases.estimate(order[0])), cases), cases.clusters.interval
    standings = []
    for entry in order:
        estimate = cases.estimate(entry)
        error, fitted = cases.error(estimate), ~np.isnan(estimate)
        charged = _charged(error, cases)
        behind = interval(improvement(best, charged))
        gain = interval(improvement(charged, cases.unmitigated_error), ALPHA / len(order))
        standings.append(
            Standing(
                entry,
                interval(charged),
                behind,
                gain,
                common_mae=mean(charged[common]),
                fitted_mae=mean(np.abs(known(error))),
                median_error=median(np.abs(known(error))),
                coverage=share(fitted),
                unphysical_rate=share(unphysical(cases.table.assign(estimate=estimate))[fitted]),
            )
        )
    return Ranking(
        standings,
        cases.setting.baseline,
        mean(np.abs(known(cases.unmitigated_error))),
        int(np.count_nonzero(common)),
        cases.clusters.count(cases.scored),
        cases.clusters.unit,
    )


def _charged(error: Floats, cases: SettingCases) -> Floats:
    return np.abs(np.where(np.isnan(error), cases.unmitigated_error, error))
