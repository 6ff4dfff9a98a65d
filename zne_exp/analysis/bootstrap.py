"""Confidence intervals for a mean over cases that resample whole circuits.

Repetitions of one circuit share its systematic error, so they are not independent. This is the cluster
bootstrap, with the expanded percentile interval of Hesterberg (arXiv:1411.5279), which makes up for the
narrowness of plain percentiles when clusters are few. A resampled mean never leaves the range of the
clusters, so a level of confidence beyond the resamples' reach takes Student's interval as well. With normal
errors, a 95% interval holds the true mean about 92% of the time with 5 clusters, and 95% with 20.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from zne_exp.analysis.moments import LARGEST, Floats, mean, unit_of

ALPHA = 0.05
FEWEST = 5
"""With fewer clusters than this there is no interval."""

_RESAMPLES = 4000
_MOST_BLOCKS = 500


@dataclass(frozen=True)
class Interval:
    """A mean and its confidence interval, whose ends are NaN if it cannot be had."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.low)

    def fields(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


@dataclass(frozen=True)
class Clusters:
    """The independent unit that each case belongs to."""

    codes: NDArray[np.intp]
    unit: str
    """`circuits`; `cases` if no circuit is named; `repetitions` if the circuits are too few to resample."""

    @classmethod
    def of(cls, estimates: pd.DataFrame, scored: NDArray[np.bool_]) -> "Clusters":
        """Find the clusters of a table. Only the `scored` cases count toward having enough circuits."""
        circuits = cls.by_circuit(estimates)
        if circuits.unit == "cases" or circuits.count(scored) >= FEWEST:
            return circuits
        repetition = _repetitions(estimates, circuits.codes)
        if not repetition.any():
            return circuits
        return cls(pd.factorize(circuits.codes * (repetition.max() + 1) + repetition)[0], "repetitions")

    @classmethod
    def by_circuit(cls, estimates: pd.DataFrame) -> "Clusters":
        """Make a cluster of each circuit, however few they are, and of each case that names none."""
        if "circuit" not in estimates or estimates["circuit"].isna().all():
            return cls(np.arange(len(estimates)), "cases")
        codes, names = pd.factorize(estimates["circuit"])
        unnamed = codes < 0
        codes[unnamed] = len(names) + np.arange(np.count_nonzero(unnamed))
        return cls(codes, "circuits")

    def count(self, chosen: NDArray[np.bool_]) -> int:
        return int(np.count_nonzero(np.bincount(self.codes[chosen])))

    def within(self, rows: NDArray[np.intp]) -> "Clusters":
        return Clusters(self.codes[rows], self.unit)

    def means(self, values: Floats) -> Floats:
        """Return the mean of each cluster that has a value other than NaN."""
        present = ~np.isnan(values)
        codes = self.codes[present]
        sizes = np.bincount(codes)
        return np.bincount(codes, values[present] / sizes[codes])[sizes > 0].astype(np.float64)

    def interval(self, values: Floats, alpha: float = ALPHA) -> Interval:
        """Return the mean of the values that are not NaN, with its 1 - alpha confidence interval."""
        present = ~np.isnan(values)
        values, codes = (values, self.codes) if present.all() else (values[present], self.codes[present])
        sizes = np.bincount(codes)
        used = sizes > 0
        count = int(np.count_nonzero(used))
        if count < FEWEST:
            return Interval(mean(values))
        unit = unit_of(values)
        totals = np.stack([np.bincount(codes, values / unit)[used], sizes[used]], axis=1, dtype=np.float64)
        totals = _pooled(totals) if count > _MOST_BLOCKS else totals
        resampled = _weights(len(totals)) @ totals
        tail = _expanded_tail(alpha, len(totals))
        ends = np.quantile(resampled[:, 0] / resampled[:, 1], [tail, 1 - tail])
        if tail * _RESAMPLES < 1:
            student = _student_ends(totals, alpha)
            ends = np.array([min(ends[0], student[0]), max(ends[1], student[1])])
        low, high = (min(max(float(end) * unit, -LARGEST), LARGEST) for end in ends)
        return Interval(mean(values), low, high)

    def share(self, chosen: NDArray[np.bool_]) -> Interval:
        """Return the share of chosen cases, with an interval that has a width even if that is none or all.

        Resampling cannot show a kind of cluster that is rare enough for the whole sample to have missed it.
        """
        found = self.interval(chosen.astype(np.float64))
        if not found.is_known:
            return found
        unseen = 1 - ALPHA ** (1 / np.unique(self.codes).size)
        return Interval(found.value, min(found.low, 1 - unseen), max(found.high, unseen))


def _repetitions(estimates: pd.DataFrame, circuits: NDArray[np.intp]) -> NDArray[np.intp]:
    """Number each case's repetition. Where the table does not, cases of one circuit and observable repeat."""
    if "repetition" in estimates and estimates["repetition"].nunique() > 1:
        return pd.factorize(estimates["repetition"], use_na_sentinel=False)[0]
    keys = [circuits, *([estimates["observable"]] if "observable" in estimates else [])]
    return estimates.groupby(keys, observed=True, dropna=False).cumcount().to_numpy()


def _pooled(totals: Floats) -> Floats:
    """Deal clusters at random into blocks. Blocks are independent too, and cheap to resample."""
    block = _deal(len(totals))
    return np.stack([np.bincount(block, part) for part in totals.T], axis=1)


@lru_cache(maxsize=2)
def _deal(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).permutation(count) % _MOST_BLOCKS


@lru_cache(maxsize=2)
def _weights(count: int) -> Floats:
    """Return how often each resample draws each cluster. The seed is fixed: a report is reproducible."""
    draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    draws += count * np.arange(_RESAMPLES)[:, None]
    return np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape).astype(np.float64)


def _student_ends(totals: Floats, alpha: float) -> tuple[float, float]:
    """Return the mean -+ t cluster-robust standard errors, from a row of (sum, size) for each cluster."""
    count, (sums, sizes) = len(totals), totals.T
    centre = sums.sum() / sizes.sum()
    error = math.sqrt(count / (count - 1)) * np.linalg.norm(sums - centre * sizes) / sizes.sum()
    reach = special.stdtrit(count - 1, 1 - alpha / 2) * error
    return centre - reach, centre + reach


def _expanded_tail(alpha: float, count: int) -> float:
    """Return Phi(sqrt(n / (n - 1)) t_{alpha/2, n-1}), the share of resamples to leave in each tail."""
    return float(special.ndtr(math.sqrt(count / (count - 1)) * special.stdtrit(count - 1, alpha / 2)))
