"""Taking a circuit's shots in several parts, where a device limits them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zne_exp.backends.jobs.circuits import Repetition
from zne_exp.devices.counts import Counts
from zne_exp.support.identity import digest


def split(case: Repetition, most_shots: float) -> Repetition:
    """Repeat a case's circuits in rounds of equal shots, rounded up, so that its factors still take turns."""
    if (parts := math.ceil(case.experiment.shots / most_shots)) <= 1:
        return case
    circuits = (
        replace(
            circuit,
            id=digest(circuit.id, part, parts),
            content=digest(circuit.content, part, parts),
            parts=parts,
            part_of=circuit.id,
        )
        for part in range(parts)
        for circuit in case.circuits
    )
    return replace(case, circuits=tuple(circuits))


def added(parts: Sequence[Counts]) -> Counts:
    """Add up the counts of one circuit's parts."""
    if len(parts) == 1:
        return parts[0]
    return merged(Counts(*map(np.concatenate, zip(*parts, strict=True))))


def merged(given: Counts) -> Counts:
    """Add up the counts of equal outcomes."""
    bits, outcome = np.unique(given.bits, axis=0, return_inverse=True)
    counts = np.zeros(len(bits), dtype=np.int64)
    np.add.at(counts, outcome.ravel(), given.counts)
    return Counts(bits, counts)
