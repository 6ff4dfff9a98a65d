"""`readout_correction=measured`: circuits that prepare known bitstrings, to see how each qubit is misread."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zne_exp.circuits.gates import Order
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.budget import Claim
from zne_exp.measuring.layers.slots import IDENTITY, Slots, X
from zne_exp.measuring.records import Bits, balanced_bits, read_qubits
from zne_exp.measuring.steps.base import WithOwnCircuits
from zne_exp.observables.observable import Observable
from zne_exp.support.identity import derive_rng

_SHARE = 0.08
"""At readout errors of a few percent the best share is 5 to 20%, and the optimum is flat."""


@dataclass(frozen=True)
class ReadoutCalibration(WithOwnCircuits):
    """Prepares random bitstrings and their complements, so that neighbours vary as they do in a run."""

    is_layered: bool
    """A slot then prepares the bits, whose error then counts as readout, as each circuit's spare one does."""

    def claim(self, compiled: Compiled, observable: Observable, decay: float) -> Claim:
        return Claim("calibration", _SHARE, parts=1, is_amplified=False)

    def prepare(self, batch: Batch) -> Batch:
        if not (batch.groups and (copies := int(batch.budget.claimed["calibration"]))):
            return batch
        layout = batch.compiled.final_layout
        measured = sorted({qubit for group in batch.groups for qubit in group.measured})
        basis = "".join("Z" if qubit in measured else "I" for qubit in reversed(layout))
        columns = [measured.index(layout[qubit]) for qubit in read_qubits(basis)]
        slots = Slots(batch.table, Natives.of(batch.compiled.basis), len(batch.compiled.device_qubits))
        preparing = _by_slot(measured, slots) if self.is_layered else _by_x(measured, batch)
        means = (
            [preparing(np.zeros(len(measured), np.uint8))]
            if self.is_layered and slots.differ_only_in_rz
            else []
        )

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
                orders=list(map(preparing, patterns)),
                means=means,
                is_layered=bool(means),
                measured=tuple(measured),
            )

        return batch.with_groups([*batch.groups, *map(calibration, batch.repetitions)])


def _by_x(measured: list[int], batch: Batch) -> Callable[[Bits], Order]:
    flips = [Natives.of(batch.compiled.basis).pauli(1, qubit) for qubit in measured]
    gates = batch.table.order_of(gate for flip in flips for gate in flip)
    owners = np.repeat(np.arange(len(flips)), list(map(len, flips)))
    return lambda pattern: gates[pattern[owners] == 1]


def _by_slot(measured: list[int], slots: Slots) -> Callable[[Bits], Order]:
    options = np.array([slots.twirled(qubit, IDENTITY)[0, [0, X]] for qubit in measured])

    def order(pattern: Bits) -> Order:
        spelt = options[np.arange(len(measured)), pattern].ravel()
        return spelt[spelt >= 0]

    return order
