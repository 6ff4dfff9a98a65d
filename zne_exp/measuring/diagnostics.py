"""Signs, in what a real device returns, that it did not run what was sent or not independently."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import pandas as pd

from zne_exp.devices.counts import Counts
from zne_exp.measuring.records import CaseCounts, Record
from zne_exp.tables.measurements import Chunk, case_starts

NOT_AMPLIFIED = (
    "The noise of mid-circuit measurements, resets and conditional gates is not amplified, so the estimate "
    "still has it, and readout correction does not remove it. The range allows for their calibrated errors."
)
SHARED_SEED = (
    "The twirls of a circuit have nearly the same counts, so their shots are not independent and the error "
    "bars are too narrow. Does every circuit get the same seed_simulator? Give each one a seed of its own."
)


def share_a_seed(cases: Iterable[CaseCounts]) -> bool:
    """Tell whether twirls differ far less than shot noise would make them."""
    from scipy.special import chdtr

    for case in cases:
        found = [
            _scatter_of_bits(record, cast(Sequence[Counts], counts))
            for record, counts in zip(case.records, case.counts, strict=True)
            if record.flips is not None and record.copies and isinstance(counts[0], Counts)
        ]
        if found:
            chi_square, freedom = np.sum(found, axis=0)
            if chi_square < freedom / 2 and chdtr(freedom, chi_square) < 1e-6:
                return True
    return False


def _scatter_of_bits(record: Record, counts: Sequence[Counts]) -> tuple[float, int]:
    """Return the χ² of the last bit's frequency among twirls with equal flips, and its freedom.

    A simulator that is given one seed draws the same random numbers for them all.
    """
    assert record.flips is not None
    shots = np.array([some.counts.sum() for some in counts])
    ones = np.array([some.counts @ some.bits[:, -1] for some in counts])
    kinds = np.unique(record.flips, axis=0, return_inverse=True)[1].ravel()
    chance = (np.bincount(kinds, ones) / np.bincount(kinds, shots))[kinds]
    variance = shots * chance * (1 - chance)
    is_random = variance > 1
    chi_square = ((ones - shots * chance)[is_random] ** 2 / variance[is_random]).sum()
    return float(chi_square), int(is_random.sum()) - len(set(kinds[is_random]))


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
