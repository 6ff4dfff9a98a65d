"""Noticing a device that returns its bitstrings backwards."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.ideal import ideal_value
from zne_exp.devices.counts import Counts
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError

_WIDEST_SIMULATED = 12
_MOST_SIMULATED = 4


def check_bit_order(counts: Mapping[JobCircuit, Counts], source: str, warn: Callable[[str], None]) -> None:
    """Refuse plainly reversed bits. Where only their parity is used, the value is right, so only warn."""
    finding = (
        f"The counts from {source} fit the circuits only with each bitstring read backwards. Qiskit's "
        "order has the first bit rightmost."
    )
    remedy = (
        "the backend's reverse_bits to true to turn them round, or to false if they are right as they are."
    )
    if _look_reversed({c: some for c, some in counts.items() if not c.task.parity_only}):
        raise InputError(f"{finding} The counts are kept: set {remedy}")
    if _look_reversed({c: some for c, some in counts.items() if c.task.parity_only}):
        warn(f"{finding} This value is not affected, but the bitstrings that are kept would be. Set {remedy}")


def _look_reversed(counts: Mapping[JobCircuit, Counts]) -> bool:
    """Compare the qubits' mean signs with the noise-free ones, in the part that reversal negates.

    Noise shrinks that part, and only a reversal turns it round.
    """
    telling = [c for c in counts if len(c.task.measured) > 1]
    overlap = size = variance = 0.0
    for circuit in sorted(telling, key=lambda c: len(c.task.order))[:_MOST_SIMULATED]:
        bits, shots = counts[circuit]
        expected, seen = _noise_free_signs(circuit), 1 - 2 * (shots @ bits) / shots.sum()
        odd = (expected - expected[::-1]) / 2
        overlap, size, variance = overlap + odd @ seen, size + odd @ odd, variance + odd @ odd / shots.sum()
    return size > 0.2 and -overlap > size / 4 + 5 * math.sqrt(variance)


def _noise_free_signs(circuit: JobCircuit) -> np.ndarray:
    """Return zeros, which tell nothing, for a circuit that is not quickly simulated."""
    qubits = circuit.experiment.compiled.device_qubits
    width, measured = len(qubits), sorted(circuit.task.measured, key=qubits.__getitem__)
    gates = [circuit.experiment.gates[index] for index in circuit.task.order]
    entangles = any(len(gate.qubits) == 2 for gate in gates)
    if (entangles and width > _WIDEST_SIMULATED) or not {gate.name for gate in gates} <= {*GATES, "barrier"}:
        return np.zeros(len(measured))
    labels = ("I" * (width - qubit - 1) + "Z" + "I" * qubit for qubit in measured)
    return np.nan_to_num([ideal_value(gates, Observable(label, (Term(label),))) for label in labels])
