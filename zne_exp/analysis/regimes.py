"""Error and bias by where the ideal value lies between its bounds.

A bound helps where the truth is near it and can bias a fit elsewhere. The two sides are kept apart, because
biases toward the middle would cancel between them.
"""

import numpy as np
import pandas as pd

from zne_exp.analysis.metrics import column, errors, known
from zne_exp.analysis.moments import Floats, mean, median, share

REGIMES = ("near the lower bound", "lower part", "middle", "upper part", "near the upper bound")
EDGES = (0.1, 0.4, 0.6, 0.9)
"""The regimes' borders, as shares of the way from the lower bound to the upper."""


def by_regime(estimates: pd.DataFrame, estimate: Floats) -> list[dict[str, str | float]]:
    """Return a row for each regime that holds a case, scoring `estimate` against the table's ideal values."""
    ideal, lower = column(estimates, "ideal"), column(estimates, "lower")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        width = column(estimates, "upper") - lower
        position = (ideal - lower) / width
    regime = sum((position >= edge).astype(np.int8) for edge in EDGES)
    placed = np.isfinite(position) & np.isfinite(width)
    rows: list[dict[str, str | float]] = []
    for index, name in enumerate(REGIMES):
        if not (inside := np.flatnonzero(placed & (regime == index))).size:
            continue
        error = known(errors(estimate[inside], ideal[inside]))
        unmitigated = known(errors(column(estimates, "unmitigated")[inside], ideal[inside]))
        rows.append(
            {
                "regime": name,
                "cases": inside.size,
                "coverage": share(np.isfinite(estimate[inside])),
                "mae": mean(np.abs(error)),
                "median_error": median(np.abs(error)),
                "bias": mean(error),
                "unmitigated_mae": mean(np.abs(unmitigated)),
                "unmitigated_bias": mean(unmitigated),
            }
        )
    return rows
