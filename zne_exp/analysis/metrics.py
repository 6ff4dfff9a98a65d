"""The metrics of one run. MAE, MSE and coverage are those of arXiv:2604.24475, section IV."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from zne_exp.analysis.moments import Floats, difference, mean, mean_std, median, share
from zne_exp.extrapolation import FLAGS

RANGE, MODEL_INTERVAL = ("low", "high"), ("ci_low", "ci_high")
SCORED_COLUMNS = ("estimate", *RANGE, *MODEL_INTERVAL, "flags", "unmitigated", "ideal", "lower", "upper")

ROUNDING = 1e-12
"""Numbers closer than this are equal: the same fit by two routes differs by about 1e-15."""


def score(estimates: pd.DataFrame) -> dict[str, float]:
    """Return the metrics of a table of estimates, leaving out any that cannot be known.

    `coverage`, `unmitigated_mae` and the flags' shares are over all cases. The errors and `unphysical_rate`
    are over the cases with a finite estimate.
    """
    estimate, ideal = column(estimates, "estimate"), column(estimates, "ideal")
    fitted = np.isfinite(estimate)
    metrics = {
        **error_metrics(errors(estimate, ideal)),
        "coverage": share(fitted),
        "unphysical_rate": share(unphysical(estimates)[fitted]),
        "unmitigated_mae": mean(np.abs(known(errors(column(estimates, "unmitigated"), ideal)))),
        "cases": len(estimates),
        **_interval_metrics(estimates, ideal, "range", *RANGE),
        **_interval_metrics(estimates, ideal, "interval", *MODEL_INTERVAL),
        **_flag_shares(estimates),
    }
    return {name: float(value) for name, value in metrics.items() if not math.isnan(value)}


def estimate_metrics(results: pd.DataFrame) -> dict[str, float]:
    """Return a few results as metrics: `estimate` and so on for one, and `estimate.NAME` for several."""
    names = metric_names(results["case_id"])
    return {
        key if len(names) == 1 else f"{key}.{name}": value
        for key in ("estimate", *RANGE, *MODEL_INTERVAL, "unmitigated")
        for name, value in zip(names, column(results, key).tolist(), strict=True)
        if math.isfinite(value)
    }


def metric_names(texts: Iterable[str]) -> list[str]:
    """Make distinct names of the few characters that MLflow takes."""
    names = [re.sub(r"[^A-Za-z0-9.-]+|\.$", "_", text)[:200] for text in texts]
    if len(set(names)) < len(names):
        return [f"{name}_{place}" for place, name in enumerate(names, 1)]
    return names


def shown_ends(table: pd.DataFrame) -> tuple[str, str]:
    """Name the columns that every display gives with an estimate: the range, if the table has one."""
    return RANGE if RANGE[0] in table else MODEL_INTERVAL


def shown_name(table: pd.DataFrame) -> str:
    return "range" if shown_ends(table) == RANGE else "interval"


def shown_interval(table: pd.DataFrame) -> tuple[Floats, Floats]:
    low, high = shown_ends(table)
    return column(table, low), column(table, high)


def trusting_the_model(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table without its range, so that a display gives the model's own interval."""
    return table.drop(columns=list(RANGE), errors="ignore")


def column(table: pd.DataFrame, name: str) -> Floats:
    """Return a column as floats, all NaN if the table lacks it."""
    if name not in table:
        return np.broadcast_to(np.nan, len(table))
    return table[name].to_numpy(dtype=np.float64, na_value=np.nan)


def errors(estimate: Floats, ideal: Floats) -> Floats:
    """Return estimate - ideal, NaN where either is not finite."""
    error = difference(estimate, ideal)
    error[~(np.isfinite(estimate) & np.isfinite(ideal))] = np.nan
    return error


def known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def error_metrics(error: Floats) -> dict[str, float]:
    """Summarise the signed errors that are known. Every metric is NaN if none is."""
    error = known(error)
    size = np.abs(error)
    (mae, mae_std), (mse, mse_std) = mean_std(size), mean_std(size, power=2)
    return {
        "mae": mae,
        "mae_std": mae_std,
        "mse": mse,
        "mse_std": mse_std,
        "median_error": median(size),
        "bias": mean(error),
    }


def unphysical(estimates: pd.DataFrame) -> np.ndarray:
    return _outside(column(estimates, "estimate"), estimates, "lower", "upper")


def misses(estimates: pd.DataFrame) -> np.ndarray:
    """Mark the rows whose ideal value is known to lie outside the interval that is shown."""
    return _outside(column(estimates, "ideal"), estimates, *shown_ends(estimates))


def _outside(values: Floats, table: pd.DataFrame, low: str, high: str) -> np.ndarray:
    return (values < column(table, low) - ROUNDING) | (values > column(table, high) + ROUNDING)


def _interval_metrics(
    estimates: pd.DataFrame, ideal: Floats, name: str, low: str, high: str
) -> dict[str, float]:
    width = difference(column(estimates, high), column(estimates, low))
    testable = ~np.isnan(width) & np.isfinite(ideal)
    return {
        f"{name}_coverage": share(~_outside(ideal, estimates, low, high)[testable]),
        f"{name}_width": median(known(width)),
    }


def _flag_shares(estimates: pd.DataFrame) -> dict[str, float]:
    if "flags" not in estimates or estimates.empty:
        return {}
    return {f"flag_{flag}": count / len(estimates) for flag, count in flag_counts(estimates).items()}


def flag_counts(estimates: pd.DataFrame) -> Counter[str]:
    counts = Counter(dict.fromkeys(FLAGS, 0))
    for joined, count in estimates["flags"].value_counts().items():
        counts.update({flag: count for flag in str(joined).split(",") if flag and count})
    return counts
