"""A bounded run beside its unbounded partner, and beside the simpler things that one could do instead."""

from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zne_exp.analysis.bootstrap import Interval
from zne_exp.analysis.metrics import error_metrics, known
from zne_exp.analysis.moments import LARGEST, Floats, mean, median, share, unit_of
from zne_exp.analysis.paired import cohens_d, improvement, rates, wilcoxon
from zne_exp.analysis.setting_cases import SettingCases

Row = dict[str, Any]

WINSOR = 2.0
_ECDF_POINTS = 500


class Match:
    """One model, bounded and unbounded. A pair is a case that both fitted and whose ideal value is known."""

    def __init__(self, cases: SettingCases, bounded: Floats, unbounded: Floats) -> None:
        self._cases = cases
        self._fitted = {"bounded": ~np.isnan(bounded), "unbounded": ~np.isnan(unbounded)}
        self._errors = {"bounded": cases.error(bounded), "unbounded": cases.error(unbounded)}
        self._delta = improvement(self._errors["bounded"], self._errors["unbounded"])

    def summary(self, rows: NDArray[np.intp]) -> Row:
        """Return a cell of the paper's appendix tables, with the medians and the improvement."""
        delta = self._delta[rows]
        paired = rows[~np.isnan(delta)]
        row: Row = {"cases": rows.size, "pairs": paired.size}
        row |= {f"{side}_coverage": share(fitted[rows]) for side, fitted in self._fitted.items()}
        row["matched_coverage"] = share(self._fitted["bounded"][rows] & self._fitted["unbounded"][rows])
        for side, error in self._errors.items():
            row |= {f"{side}_{name}": value for name, value in error_metrics(error[paired]).items()}
        row |= self._cases.clusters.within(rows).interval(delta).fields("improvement")
        return row | {"median_improvement": median(known(delta)), **rates(known(delta))}

    def test(self, rows: NDArray[np.intp]) -> Row:
        """Test the improvement as the paper does, and again on each circuit's mean, which are independent."""
        delta = known(self._delta[rows])
        by_circuit = self._cases.circuits.within(rows).means(self._delta[rows])
        p_value, sign = wilcoxon(delta)
        return {
            "pairs": delta.size,
            **rates(delta),
            "p_value": p_value,
            "cohens_d": cohens_d(delta),
            "favours": ("neither", "bounded", "unbounded")[sign],
            "improvement": mean(delta),
            "clusters": by_circuit.size,
            "cluster_p_value": wilcoxon(by_circuit)[0],
        }

    def intervals(self, side: str) -> dict[str, Interval]:
        """Return one side's MAE and MSE on the pairs, and its coverage, each with its sampling error."""
        clusters = self._cases.clusters
        size = np.where(np.isnan(self._delta), np.nan, np.abs(self._errors[side]))
        unit = unit_of(known(size))
        squares = astuple(clusters.interval((size / unit) ** 2))
        return {
            "mae": clusters.interval(size),
            "mse": Interval(*(min(end * unit * unit, LARGEST) for end in squares)),
            "coverage": clusters.share(self._fitted[side]),
        }

    def matched_mae(self, side: str) -> float:
        return mean(np.abs(self._errors[side][~np.isnan(self._delta)]))

    def ecdf(self) -> tuple[Floats, Floats, float]:
        """Return steps of the distribution of the winsorised improvement, and the share of wins."""
        delta = np.sort(known(self._delta).clip(-WINSOR, WINSOR))
        steps = np.unique(np.linspace(0, delta.size - 1, min(delta.size, _ECDF_POINTS)).astype(np.intp))
        return delta[steps], (steps + 1) / max(delta.size, 1), share(delta > 0)


def baselines(cases: SettingCases, bounded: Floats, unbounded: Floats, infinite_bounds: Floats) -> Row | None:
    """Score a bounded fit and its alternatives on the cases that all of them fitted.

    `infinite_bounds` is the same solver without the bound. Its gap to the bounded fit is the bound's own
    effect, and its gap to the unbounded fit is that of Mitiq's way of fitting. Either may be NaN throughout.
    """
    estimates = {
        "bounded": bounded,
        "unbounded": unbounded,
        "clipped": cases.clipped(unbounded),
        "infinite_bounds": infinite_bounds,
        "infinite_bounds_clipped": cases.clipped(infinite_bounds),
    }
    errors = {name: np.abs(cases.error(estimate)) for name, estimate in estimates.items()}
    errors = {name: error for name, error in errors.items() if not np.isnan(error).all()}
    if "bounded" not in errors or len(errors) == 1:
        return None
    errors["unmitigated"] = np.abs(cases.unmitigated_error)
    common = np.flatnonzero(~np.logical_or.reduce([np.isnan(error) for error in errors.values()]))
    row: Row = {"cases": common.size} | {f"{name}_mae": mean(error[common]) for name, error in errors.items()}
    clusters = cases.clusters.within(common)
    for effect, (after, before) in {
        "gain_over_clipping": ("bounded", "clipped"),
        "bound_effect": ("bounded", "infinite_bounds"),
        "solver_effect": ("infinite_bounds", "unbounded"),
    }.items():
        if after in errors and before in errors:
            row |= clusters.interval(improvement(errors[after][common], errors[before][common])).fields(
                effect
            )
    return row
