"""`readout_correction=measured`: circuits that prepare known bitstrings, to see how each qubit is misread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.gates import Order
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.records import Bits, balanced_bits, read_qubits
from zne_exp.support.identity import derive_rng


class Preparer(NamedTuple):
    """How a way of folding prepares bitstrings."""

    circuit: Callable[[Bits], Order]
    is_one_template: bool
    """The circuits differ only in the angles of rz."""


def with_calibration(batch: Batch, preparer_of: Callable[[Batch, list[int]], Preparer]) -> Batch:
    """Add random bitstrings and their complements, so that neighbours vary as they do in a run."""
    if not (batch.groups and (copies := int(batch.budget.claimed["calibration"]))):
        return batch
    layout = batch.compiled.final_layout
    measured = sorted({qubit for group in batch.groups for qubit in group.measured})
    basis = "".join("Z" if qubit in measured else "I" for qubit in reversed(layout))
    columns = [measured.index(layout[qubit]) for qubit in read_qubits(basis)]
    preparer = preparer_of(batch, measured)
    means = [preparer.circuit(np.zeros(len(measured), np.uint8))] if preparer.is_one_template else []

    def calibration(repetition: int) -> CircuitGroup:
        rng = derive_rng("calibration", *batch.shots_stream, repetition)
        patterns = balanced_bits(copies, len(measured), rng)
        return CircuitGroup(
            role="calibration",
            scale_factor=0.0,
            basis=basis,
            copies=copies,
            shots=batch.budget.shots,
            prepared=patterns[:, columns],
            repetitions=[repetition],
            orders=list(map(preparer.circuit, patterns)),
            means=means,
            is_layered=preparer.is_one_template,
            measured=tuple(measured),
        )

    return batch.with_groups([*batch.groups, *map(calibration, batch.repetitions)])
