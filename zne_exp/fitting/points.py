"""The numbers that a fit reads from a measurements table, as plain arrays with a cell for each row."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.extrapolation.bayes.ranges import MOST_MISFIT
from zne_exp.extrapolation.shot_noise import floored
from zne_exp.fitting.columns import numbers
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import case_starts, prefers_nominal
from zne_exp.tables.plain import Columns

_READ = (
    "value",
    "stderr",
    "lower",
    "upper",
    "asymptote",
    "expected_rate",
    "expected_rate_spread",
    "unscaled_loss",
)


def points_of(table: pd.DataFrame, fit_against: str) -> Columns:
    """Read a table of cases.

    `factor` is the scale factor that a row is fitted against, and `twirl_share` is the part of the square
    of its `stderr` that is not shot noise.
    """
    use_realised = (
        ~prefers_nominal(table) if fit_against == "auto" else np.full(len(table), fit_against != "nominal")
    )
    points = {"use_realised": use_realised, "shots": numbers(table, "shots"), "misfit": _misfits(table)}
    points["readout_correction"] = np.nan_to_num(numbers(table, "value") - numbers(table, "uncorrected"))
    points["twirl_share"] = np.zeros(len(table))
    if "shot_stderr" in table:
        with np.errstate(invalid="ignore", divide="ignore"):
            of_shots = (numbers(table, "shot_stderr") / numbers(table, "stderr")) ** 2
        points["twirl_share"] = 1 - np.fmin(of_shots, 1)
    return _with_own_numbers(table, points)


def points_of_terms(terms: pd.DataFrame, sums: Columns, first_rows: NDArray[np.intp]) -> Columns:
    """Read a table of terms, which take some of their numbers from their sums.

    `first_rows` has, for each row of `terms`, the first row of its sum in `sums`.
    """
    starts = case_starts(terms)
    point = np.arange(len(terms)) - np.repeat(starts, np.diff(starts, append=len(terms)))
    points = {
        name: sums[name][first_rows + point] for name in ("use_realised", "shots", "misfit", "twirl_share")
    }
    points |= {name: terms[name].to_numpy() for name in ("setting", "covariance")}
    points |= {"row_of_sum": first_rows + point, "readout_correction": np.zeros(len(terms))}
    return _with_own_numbers(terms, points)


def _with_own_numbers(table: pd.DataFrame, points: Columns) -> Columns:
    points = (
        {"case_id": table["case_id"].to_numpy()} | points | {name: numbers(table, name) for name in _READ}
    )
    points["factor"] = _factors(table, points["use_realised"])
    points["readout_stderr"] = np.zeros(len(table))
    if "readout_stderr" in table:
        points["readout_stderr"] = np.nan_to_num(np.abs(numbers(table, "readout_stderr")), posinf=0)
    # Each row is floored alone. A zero that is left gets its case's least error in the fit.
    columns = (points["stderr"], points["upper"] - points["lower"], points["shots"])
    points["stderr"] = floored(*(column[:, None] for column in columns))[:, 0]
    return points


def _factors(table: pd.DataFrame, use_realised: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each row's realised scale factor if its whole case has them and may use them, or its nominal."""
    nominal = numbers(table, "scale_factor")
    if "realised_scale_factor" not in table:
        return nominal
    realised, starts = numbers(table, "realised_scale_factor"), case_starts(table)
    known = np.logical_and.reduceat(use_realised & np.isfinite(realised) & (realised > 0), starts)
    return np.where(np.repeat(known, np.diff(starts, append=len(nominal))), realised, nominal)


def _misfits(table: pd.DataFrame) -> NDArray[np.float64]:
    """Return each row's `misfit`, which is that of plain folding where the table gives none."""
    misfits = numbers(table, "misfit")
    if (wrong := (misfits < 0) | (misfits > MOST_MISFIT)).any():
        raise InputError(
            f"The column 'misfit' sets how far the range allows for a wrong model, from 0 to {MOST_MISFIT}, "
            f"but the case '{table['case_id'].to_numpy()[wrong][0]}' has {misfits[wrong][0]:g}. "
            "If the column means something else, rename it."
        )
    return np.where(np.isnan(misfits), 1.0, misfits)
