"""Warnings that follow from counts and measurements: of a device, of approximations, and of scale factors."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.devices.counts import Counts
from zne_exp.measuring.records import CaseCounts, Record
from zne_exp.support.approximate import TOLERANCE
from zne_exp.tables.measurements import Chunk, case_starts, listed

NOT_AMPLIFIED = (
    "The noise of mid-circuit measurements, resets and conditional gates is not amplified, so the estimate "
    "still has it, and readout correction does not remove it. The range allows for their calibrated errors."
)
SHARED_SEED = (
    "The twirls of a circuit have nearly the same counts, so their shots are not independent and the error "
    "bars are too narrow. Does every circuit get the same seed_simulator? Give each one a seed of its own."
)
_NO_MORE_GATES = (
    "The amplifier's circuits have much the same gate errors at different scale factors. Choose factors that "
    "it can tell apart or, if it adds noise otherwise, as delays do, set fit_against=nominal."
)
_LEAST_STEP = 0.2
"""Two factors come out alike if the noise grows by less than this share of the step between them."""


def share_a_seed(cases: Iterable[CaseCounts]) -> bool:
    """Tell whether twirls differ far less than shot noise would make them."""
    from scipy.special import chdtr  # It is slow to load, and only a device needs it.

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
    """Yield the signs that a device did not run what was sent, or not independently."""
    table, terms = chunk.measurements, chunk.terms
    points = len(table) // len(case_starts(table))
    grows = np.ptp(table["gate_count"].to_numpy().reshape(-1, points), axis=1).any()
    by_term = table if terms is None else pd.concat([terms, table[~table["case_id"].isin(terms["sum_id"])]])
    if grows and _does_not_decay(by_term, points):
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


def approximations(table: pd.DataFrame, twirled: bool) -> list[str]:
    """Describe the approximations in a measurements table, and the shots that a technique discarded."""
    return [*_noisy(table, twirled), *_ideal(table), *_discarded(table)]


def _discarded(table: pd.DataFrame) -> Iterator[str]:
    if "kept_share" in table and len(shares := table["kept_share"].dropna()):
        extent = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
        yield f"A technique discards shots, and kept {extent} of them (kept_share in the measurements table)."


def _noisy(table: pd.DataFrame, twirled: bool) -> Iterator[str]:
    if "simulation_error" not in table or (rows := table[table["simulation_error"].notna()]).empty:
        return
    errors, what = rows["simulation_error"], f"{len(rows):,} of {len(table):,} measured values"
    if errors.any():
        how = (
            f"{what} are approximate, from Pauli propagation. Its estimated error is at most "
            f"{errors.max():.1g}, and is included in their standard errors."
        )
    else:
        how = f"{what} were simulated term by term, exactly, in each term's light cone."
    noise = (
        "The noise is the backend's model; on a calibrated device it is averaged over the twirls, so the "
        "spread between twirls is left out."
        if twirled
        else "The noise is the backend's whole model, with no twirling assumed."
    )
    yield (
        f"{how} {noise} Each term's shots are drawn independently. On a device they are correlated, so a "
        "sum's error bar may differ there."
    )
    weights = (rows["upper"] - rows["lower"]) / 2  # The summed weights of each row's Pauli strings.
    if loose := int((errors > TOLERANCE * weights * (1 + 1e-9)).sum()):  # There is room for rounding.
        yield (
            f"Pauli propagation did not converge to {TOLERANCE:g} for {loose:,} measured values. The "
            "measurements table has the estimated error of each, as simulation_error."
        )


def _ideal(table: pd.DataFrame) -> Iterator[str]:
    if "ideal_error" not in table:
        return
    rows = table[table["ideal_error"].notna()].drop_duplicates(["circuit", "observable"])
    lost = rows["ideal"].isna()
    if len(errors := rows["ideal_error"][~lost]):
        yield (
            f"{len(errors):,} ideal value(s) are approximate, from Pauli propagation. Its estimated error is "
            f"at most {errors.max():.1g} (ideal_error in the measurements table)."
        )
    if lost.any():
        yield (
            f"Pauli propagation did not converge to {TOLERANCE:g} for {lost.sum():,} ideal value(s). They "
            "are left blank, and those cases are not scored."
        )


def unresolved_factors(
    table: pd.DataFrame, has_amplifier: bool = False, uses_realised: bool = True
) -> str | None:
    """Explain, if some case ran much the same noise at two scale factors, and say what would differ.

    An amplifier of the user's may add noise that no count of gates shows. That matters only to a fit that
    `uses_realised` factors.
    """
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
    if has_amplifier:
        return _NO_MORE_GATES if uses_realised else None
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
