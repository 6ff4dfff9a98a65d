"""Noticing scale factors that folding could not tell apart."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.tables.measurements import case_starts, listed

_LEAST_STEP = 0.2
"""Two factors come out alike if the noise grows by less than this share of the step between them."""


def unresolved_factors(table: pd.DataFrame) -> str | None:
    """Explain, if some case ran much the same noise at two scale factors, and say what would differ."""
    starts = case_starts(table)
    asked, realised, gates = (
        table[column].to_numpy().reshape(len(starts), -1)
        for column in ("scale_factor", "realised_scale_factor", "gate_count")
    )
    # A circuit with no noisy gate is said to realise any factor.
    unfolded = (np.ptp(gates, axis=1) == 0) & (np.ptp(realised, axis=1) > 0) & (realised == asked).all(axis=1)
    same = np.diff(realised, axis=1) < _LEAST_STEP * np.diff(asked, axis=1)
    if not (unfolded.any() or same.any()):
        return None
    problems = [_nothing_to_fold(table.iloc[starts[unfolded]]), _alike(table, starts, same)]
    return " ".join(filter(None, problems)) or None


def _circuits(affected: pd.DataFrame) -> str:
    others = affected["circuit"].nunique() - 1
    return affected["circuit"].iloc[0] + (f" (and likewise for {others:,} more)" if others else "")


def _nothing_to_fold(affected: pd.DataFrame) -> str | None:
    if affected.empty:
        return None
    return (
        f"Nothing was left to fold in {_circuits(affected)}: it compiles to no gate that adds noise, so "
        "every scale factor ran the same circuit. To keep gates that cancel, put barriers between them or "
        "set backend.optimization_level=0."
    )


def _alike(table: pd.DataFrame, starts: NDArray[np.intp], same: NDArray[np.bool_]) -> str | None:
    affected = table.iloc[starts[same.any(axis=1)]]
    if affected.empty:
        return None
    first, steps = affected.iloc[0], same[same.any(axis=1)][0]
    start = starts[same.any(axis=1)][0]
    rows = table.iloc[start : start + len(steps) + 1][np.append(steps, False) | np.append(False, steps)]
    alike = rows["scale_factor"].to_numpy()
    advice = "Odd factors such as scale_factors=[1,3,5] fold every gate"
    if (pairs := first["two_qubit_count"]) > 1:
        step = np.ceil(200 / pairs) / 100
        advice += f", and [{listed(1 + step * np.arange(3))}] folds one more two-qubit gate at each step"
    elif pairs == 0 and np.ptp(alike) >= 2:  # Any other method folds every gate within such a span.
        advice = "It has no two-qubit gate, so choose another folding than two_qubit"
    return (
        f"Folding cannot tell scale factors {listed(alike)} apart for {_circuits(affected)}: it has too few "
        f"gates to fold, so they come out as {listed(rows['realised_scale_factor'].round(2))}. {advice}."
    )
