"""How far the models agree on one table of measurements, which can be told without an ideal value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.analysis.metrics import (
    MODEL_INTERVAL,
    RANGE,
    ROUNDING,
    column,
    shown_interval,
    shown_name,
    trusting_the_model,
)
from zne_exp.analysis.moments import Floats
from zne_exp.analysis.settings import ComparedRun, StudySetting


@dataclass(frozen=True)
class Envelope:
    """For each result, the extremes of the intervals that some runs give it. NaN where none has one."""

    lowest: Floats
    highest: Floats
    highest_low: Floats
    lowest_high: Floats
    count: NDArray[np.intp]

    @classmethod
    def empty(cls, length: int) -> "Envelope":
        blank = np.full(length, np.nan)
        return cls(blank, blank, blank, blank, np.zeros(length, np.intp))

    def including(self, low: Floats, high: Floats) -> "Envelope":
        return Envelope(
            np.fmin(self.lowest, low),
            np.fmax(self.highest, high),
            np.fmax(self.highest_low, low),
            np.fmin(self.lowest_high, high),
            self.count + ~np.isnan(low),
        )

    @property
    def disagree(self) -> NDArray[np.bool_]:
        """Where two intervals do not overlap. The runs saw the same shots, so shot noise is not the cause."""
        return self.highest_low > self.lowest_high + ROUNDING


@dataclass(frozen=True)
class Agreement:
    setting: StudySetting
    everyone: Envelope
    """Of the models' own intervals. Ranges allow for a wrong model, so they hardly ever part."""
    tenable: Envelope
    """Of the fits that the data do not reject, by the flag `poor_fit`."""
    quotable: Envelope
    """Of the ranges of those fits."""
    quoted: str
    """`range`, or `interval` if no run has one."""
    rejections: dict[ComparedRun, int]
    """For each run that has any estimate, the number of its fits with that flag."""

    def __len__(self) -> int:
        return len(self.everyone.count)


def agreement(setting: StudySetting) -> Agreement | None:
    """Compare a setting's runs, reading one at a time. Return None unless two have estimates."""
    table = setting.results_table
    everyone = tenable = quotable = Envelope.empty(setting.entries[0].run.length(table))
    rejections, names = {}, set()
    for entry in setting.distinct:
        read = entry.run.results if table == "results" else entry.run.estimates
        rows = read(["estimate", "flags", *RANGE, *MODEL_INTERVAL])
        if np.isfinite(column(rows, "estimate")).any():
            own, rejected = shown_interval(trusting_the_model(rows)), is_rejected(rows)
            everyone = everyone.including(*own)
            tenable = tenable.including(*np.where(rejected, np.nan, own))
            quotable = quotable.including(*np.where(rejected, np.nan, shown_interval(rows)))
            rejections[entry] = int(rejected.sum())
            names.add(shown_name(rows))
    if len(rejections) < 2:
        return None
    quoted = "range" if "range" in names else "interval"
    return Agreement(setting, everyone, tenable, quotable, quoted, rejections)


def is_rejected(rows: pd.DataFrame) -> NDArray[np.bool_]:
    return rows["flags"].str.contains("poor_fit").to_numpy(bool)
