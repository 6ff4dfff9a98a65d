"""Statistics of paired differences, as in arXiv:2604.24475, section IV-F."""

import math
from collections.abc import Sequence

import numpy as np

from zne_exp.analysis.metrics import ROUNDING
from zne_exp.analysis.moments import Floats, mean_std, share, unit_of

_MOST_ENUMERATED = 13


def improvement(error: Floats, baseline: Floats) -> Floats:
    """Return Delta = |baseline| - |error|, which is NaN unless both are known and zero within rounding."""
    delta = np.abs(baseline) - np.abs(error)
    delta[np.abs(delta) <= ROUNDING] = 0.0
    return delta


def rates(delta: Floats) -> dict[str, float]:
    return {"win_rate": share(delta > 0), "tie_rate": share(delta == 0), "loss_rate": share(delta < 0)}


def wilcoxon(delta: Floats) -> tuple[float, int]:
    """Return the two-sided p-value of the signed-rank test, and the sign that most of the ranks have.

    Zeros are discarded, as Wilcoxon did. If nothing is left, there is no evidence of a difference: p = 1.
    """
    from scipy import stats  # Slow to import, and a single run has no use for it.

    if not delta.size:
        return math.nan, 0
    if not (delta := delta[delta != 0]).size:
        return 1.0, 0
    ranks = stats.rankdata(np.abs(delta))
    balance = float(ranks @ np.sign(delta))
    if delta.size > _MOST_ENUMERATED:
        return float(stats.wilcoxon(delta).pvalue), int(np.sign(balance))
    # SciPy enumerates the same signs when a small sample has ties, but takes seconds over it.
    signs = 2 * (np.arange(2**delta.size)[:, None] >> np.arange(delta.size) & 1) - 1
    return share(np.abs(signs @ ranks) >= abs(balance)), int(np.sign(balance))


def cohens_d(delta: Floats) -> float:
    """Return mean / standard deviation: 0 if every difference is 0, and otherwise NaN if they do not vary."""
    if delta.size and not delta.any():
        return 0.0
    unit = unit_of(delta)
    mean, std = mean_std(delta / unit)
    return mean / std if std > ROUNDING else math.nan


def holm(p_values: Sequence[float]) -> Floats:
    """Adjust a family of p-values by Holm's method. A NaN is no test, and does not enlarge the family."""
    from statsmodels.stats.multitest import multipletests

    adjusted = np.array(p_values, dtype=float)
    if (tested := ~np.isnan(adjusted)).any():
        with np.errstate(divide="ignore"):
            adjusted[tested] = multipletests(adjusted[tested], method="holm")[1]
    return adjusted
