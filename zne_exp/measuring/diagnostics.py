"""Signs, in the values from a real device, that it did not run what was sent."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zne_exp.tables.measurements import Chunk, case_starts


def diagnoses(chunk: Chunk) -> Iterator[str]:
    table = chunk.measurements
    points = len(table) // len(case_starts(table))
    grows = np.ptp(table["gate_count"].to_numpy().reshape(-1, points), axis=1).any()
    if grows and _does_not_decay(_term_by_term(chunk), points):
        yield (
            "The gate counts rise with the scale factor, but the values do not fall. The device's compiler "
            "may have removed the folds, and the estimate is then unmitigated: turn its optimisation off. "
            "Otherwise the noise is too weak to see in these shots."
        )
    values = pd.DataFrame(table["value"].to_numpy().reshape(-1, points)).assign(
        **{name: table[name].to_numpy()[::points] for name in ("circuit", "observable")}
    )
    is_random = (table["stderr"].to_numpy().reshape(-1, points) * table["shots"].min() > 20).all(axis=1)
    if values[is_random].duplicated().any() and values[is_random].duplicated(keep=False).mean() > 0.5:
        yield (
            "Repetitions have the very same values, so they are not independent. Is the simulator's seed the "
            "same for every job?"
        )


def _term_by_term(chunk: Chunk) -> pd.DataFrame:
    table, terms = chunk.measurements, chunk.terms
    return table if terms is None else pd.concat([terms, table[~table["case_id"].isin(terms["sum_id"])]])


def _does_not_decay(table: pd.DataFrame, points: int) -> bool:
    """Pool the cases with a clear signal, and ask whether it has fallen by more than shot noise."""
    signal = (table["value"] - table["asymptote"]).to_numpy().reshape(-1, points)[:, [0, -1]]
    variance = (table["stderr"].to_numpy().reshape(-1, points)[:, [0, -1]] ** 2).sum(axis=1)
    mean = signal.mean(axis=1)
    clear = (mean**2 > 9 * variance) & (variance > 0)
    if not clear.any():
        return False
    weights = mean[clear] / variance[clear]
    fall = weights @ (signal[clear, 0] - signal[clear, 1])
    return bool(abs(fall) < 2.5 * np.sqrt(weights**2 @ variance[clear]))
