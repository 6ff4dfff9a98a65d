"""How near a model's estimates and intervals come to the ideal values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._data import DataSet, Floats

_ROUNDING = 1e-9  # An ideal value that is computed may lie this far outside its bounds.


@dataclass(frozen=True)
class Score:
    error: float
    """The mean absolute error of the fits that succeeded."""
    failed: float
    held: float
    """The share of 95% intervals that hold the ideal value."""
    width: float
    interval_score: float
    """The mean of the width plus 40 times any miss, which true 95% intervals minimise (Winkler's score)."""

    @classmethod
    def of(cls, ideal: Floats, value: Floats, low: Any = np.nan, high: Any = np.nan) -> "Score":
        fitted, miss = np.isfinite(value), np.maximum(low - ideal, 0) + np.maximum(ideal - high, 0)
        width = float(np.mean(high - low))
        error = np.abs(value - ideal)[fitted].mean() if fitted.any() else np.nan
        return cls(error, 1 - fitted.mean(), np.mean(miss <= _ROUNDING), width, width + 40 * miss.mean())

    @classmethod
    def of_table(cls, estimates: pd.DataFrame) -> "Score":
        """Score the estimates and ranges of an estimates table."""
        return cls.of(*(estimates[name].to_numpy(float) for name in ("ideal", "estimate", "low", "high")))

    @property
    def interval(self) -> str:
        return f"{self.held:.1%} ({self.width:.2f})"


def score(data: DataSet, model: Any, **options: Any) -> Score:
    fit = data.fit(model, **options)
    return Score.of(data.ideal, fit.value, fit.ci_low, fit.ci_high)


def range_score(data: DataSet, model: Any = "polyexp1_fixed", **options: Any) -> Score:
    fit = data.fit(model, **options)
    return Score.of(data.ideal, fit.value, fit.low, fit.high)


@cache
def paper_error(data: DataSet) -> float:
    return score(data, "polyexp1_fixed", solver="paper").error


def unmitigated_error(data: DataSet) -> float:
    return Score.of(data.ideal, data.values[:, 0]).error


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    print(f"\n### {title}\n", lines[0], "|---" * len(header) + "|", *lines[1:], sep="\n", flush=True)
