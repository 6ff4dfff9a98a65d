"""The user's own columns, such as an angle or a bond length, as they describe whole cases."""

import re

import numpy as np
import pandas as pd

from zne_exp.tables.measurements import COLUMNS, FURTHER, case_starts
from zne_exp.tables.plain import Columns, length

CARRIED = ("uncorrected", "total_shots")
"""The further columns that an estimate takes from its case's first row."""
_SIZES = ("depth", "gate_count", "two_qubit_count")
FITTED = (
    *("estimate", "low", "high", "ci_low", "ci_high", "status", "reason", "flags", "flagged_terms"),
    *(
        "infinite_bounds",
        "stderr",
        "shot_error",
        "twirl_error",
        "calibration_error",
        "model_error",
        "error_floor",
    ),
)
"""The columns that a fit can give."""
ADDED = ("model", "bounded", *FITTED, "unmitigated", "repetitions", "scatter", *CARRIED)
"""The names that estimates and results add."""
BOOKKEEPING = re.compile(r"(^|[\W_])(job|session|seed|date|(time)?stamp|runtime)([\W_]|$)", re.IGNORECASE)
"""Columns that differ between repetitions of one experiment. `time` is not among them: it may be physics."""


def own_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each case of a measurements table. A cell is blank where the case's rows differ.

    In a user's table a size such as `depth` may be the very thing that was varied, so it counts as theirs.
    """
    is_ours = set(COLUMNS) <= {*table, "repetition"}  # A table of means has no repetition.
    known = (*COLUMNS, *FURTHER)
    names = [name for name in table if name not in known or (name in _SIZES and not is_ours)]
    starts, columns = case_starts(table), {}
    for name in names:
        codes = codes_of(table[name])
        highest = np.maximum.reduceat(codes, starts)
        lowest = np.minimum.reduceat(np.where(codes < 0, len(codes), codes), starts)
        filled = np.maximum.reduceat(np.where(codes < 0, 0, np.arange(len(codes))), starts)
        column = table[name].iloc[filled].reset_index(drop=True)
        columns[f"{name}_as_given" if name in ADDED else name] = column.where(lowest == highest)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(starts)))


def numbers(table: pd.DataFrame | Columns, name: str) -> np.ndarray:
    """Return a column as floats, with NaN for what is absent, blank or no number."""
    if name not in table:
        return np.full(length(table) if isinstance(table, dict) else len(table), np.nan)
    if (column := table[name]).dtype in (np.float64, np.int64):
        return np.asarray(column, dtype=float)
    return pd.to_numeric(pd.Series(column), errors="coerce").to_numpy(float, na_value=np.nan)


def codes_of(column: pd.Series | np.ndarray) -> np.ndarray:
    """Number a column's distinct values, with -1 for a blank."""
    try:
        return pd.factorize(column)[0]
    except TypeError:  # Cells that are lists or records.
        return pd.factorize(pd.Series(column).map(repr, na_action="ignore"))[0]
