"""Noticing a device that returns its bitstrings backwards.

The shortest circuits of a case are simulated, and the counts are compared with them in the part that a
reversal negates. Noise shrinks that part, and only a reversal turns it round.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Statevector

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.counts import Counts
from zne_exp.devices.natives import matrix_of
from zne_exp.support.errors import InputError

_WIDEST_SIMULATED = 12
_MOST_SIMULATED = 4
_MOST_CALIBRATIONS = 16
_MOST_GATES = 5_000


class _Evidence(NamedTuple):
    """The mean of a function of the outcome that is positive without noise, and odd under reversal."""

    seen: float = 0.0
    expected: float = 0.0
    variance: float = 0.0


def check_bit_order(counts: Mapping[JobCircuit, Counts], source: str, warn: Callable[[str], None]) -> None:
    """Refuse bits that are plainly reversed, and warn if that is only likely or leaves the value as it is."""
    unitary = (c for c in counts if len(c.measured) > 1 and not c.experiment.compiled.is_dynamic)
    telling = sorted(unitary, key=lambda circuit: circuit.gate_count)
    # A calibration's first circuits have random bits, where its shortest have too few ones to tell.
    calibrations = [c for c in counts if c.task.basis == "calibration" and len(c.measured) > 1]
    chosen = calibrations[:_MOST_CALIBRATIONS]
    for parity_only in (False, True):
        others = (c for c in telling if c.task.basis != "calibration" and c.task.parity_only == parity_only)
        chosen += [circuit for circuit in others if circuit.gate_count <= _MOST_GATES][:_MOST_SIMULATED]
    evidence = {circuit: _evidence(circuit, counts[circuit]) for circuit in chosen}

    finding = (
        f"The counts from {source} fit the circuits only with each bitstring read backwards. Qiskit's "
        "order has the first bit rightmost."
    )
    remedy = (
        "the backend's reverse_bits to true to turn them round, or to false if they are right as they are."
    )
    of_calibrations = (evidence[circuit][0] for circuit in calibrations[:_MOST_CALIBRATIONS])
    of_whole_bits = (signs for circuit, (signs, _) in evidence.items() if not circuit.task.parity_only)
    if _is_reversed(of_calibrations, 0.2) or _is_reversed(of_whole_bits, 0.2):
        raise InputError(f"{finding} The counts are kept: set {remedy}")
    by_signs, by_outcomes = zip(*evidence.values(), strict=True) if evidence else ((), ())
    if _is_reversed(by_signs, 0.2) or _is_reversed(by_outcomes, 0.1 * len(by_outcomes)):
        harm = "This value is not affected, but the bitstrings that are kept would be."
        if not all(circuit.task.parity_only for circuit in counts):
            harm = "The value would then be wrong."
        warn(f"{finding} {harm} Set {remedy}")


def _is_reversed(evidence: Iterable[_Evidence], least_expected: float) -> bool:
    seen, expected, variance = np.sum([_Evidence(), *evidence], axis=0)
    return expected > least_expected and -seen > expected / 4 + 5 * math.sqrt(variance)


def _evidence(circuit: JobCircuit, counts: Counts) -> tuple[_Evidence, _Evidence]:
    """Weigh the qubits' mean signs, and then whole outcomes, which also tell where every sign is 0."""
    signs, probabilities = _without_noise(circuit)
    bits, shots = counts
    total = shots.sum()
    odd = (signs - signs[::-1]) / 2
    by_signs = _Evidence(odd @ (1 - 2 * (shots @ bits) / total), odd @ odd, odd @ odd / total)
    if probabilities is None:
        return by_signs, _Evidence()
    excess = probabilities - probabilities.T
    side = np.sign(excess) * (abs(excess) > 1e-9)
    seen = side[tuple(bits.T)]
    return by_signs, _Evidence(shots @ seen / total, np.sum(side * probabilities), shots @ seen**2 / total**2)


def _without_noise(circuit: JobCircuit) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each bit's mean sign, and the probabilities with an axis for each bit.

    For a wide circuit there are no probabilities, and if it entangles the signs are 0, which tells nothing.
    """
    experiment, order = circuit.experiment, circuit.task.order.tolist()
    qubits = experiment.compiled.device_qubits
    measured = [qubits.index(qubit) for qubit in circuit.measured]
    gates = [
        gate for gate in map(experiment.gates.__getitem__, order) if gate.name not in ("barrier", "delay")
    ]
    if all(len(gate.qubits) == 1 for gate in gates):
        states = np.tile([1.0 + 0j, 0.0], (len(qubits), 1))
        for gate in gates:
            states[gate.qubits[0]] = matrix_of(gate) @ states[gate.qubits[0]]
        return 1 - 2 * abs(states[measured, 1]) ** 2, None
    if len(qubits) > _WIDEST_SIMULATED:
        return np.zeros(len(measured)), None
    state = Statevector(to_circuit(gates, range(len(gates)), len(qubits)))
    probabilities = state.probabilities(measured).reshape([2] * len(measured)).T
    return np.array(
        [1 - 2 * probabilities.take(1, axis).sum() for axis in range(len(measured))]
    ), probabilities
