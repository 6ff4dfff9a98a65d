"""The simulator of narrow dynamic circuits, which follows each outcome of their measurements exactly.

A state is the mean of every Pauli string, with an axis for each qubit. There is one for each value of the
bits that a later condition reads, scaled by that value's probability.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from zne_exp.circuits.conditions import holds
from zne_exp.circuits.gates import DYNAMIC, Gate, unconditional
from zne_exp.devices.experiment import Task
from zne_exp.simulators.exact import Floats
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.simulators.shots import by_outcome
from zne_exp.simulators.simulator import Samples, Simulator

States = dict[frozenset[int], Floats]
"""By the bits that are 1."""

_MOST_NUMBERS = 2**18
"""In all states together. Beyond about this, Aer's shots are quicker."""


class ByOutcome(Simulator):
    def refusal(self, task: Task) -> str | None:
        bits = max(map(len, _needed_bits(self.experiment.compiled.gates)))
        return (
            "It has too many qubits and outcomes." if 4 ** len(self.qubits) << bits > _MOST_NUMBERS else None
        )

    def sample(self, indices: Sequence[int]) -> Samples:
        experiment, samples = self.experiment, Samples()
        channels = Channels(self.source.noise(self.qubits), len(self.qubits))
        matrix_of = cache(channels.matrix)
        for index in indices:
            task = experiment.tasks[index]
            state = _final_state([experiment.gates[at] for at in task.order.tolist()], channels, matrix_of)
            for qubit in range(len(self.qubits)):
                reading = channels.readout(qubit) if qubit in task.measured else np.eye(1, 4)
                state = _applied(reading, state, qubit)
            chances = np.moveaxis(state, task.measured[::-1], range(len(task.measured))).ravel()
            for repetition, seed in task.seeds.items():
                rng = np.random.default_rng(seed)
                samples.counts[index, repetition] = by_outcome(
                    chances, len(task.measured), experiment.shots, rng
                )
        return samples


def _final_state(gates: Sequence[Gate], channels: Channels, matrix_of: Callable[[Gate], Floats]) -> Floats:
    start = reduce(np.multiply.outer, [np.array([1.0, 0.0, 0.0, 1.0])] * channels.num_qubits)
    states: States = {frozenset(): start}
    pending: dict[int, Floats] = {}  # The product of each qubit's latest gates, which is yet to be applied.

    def catch_up(qubits: Sequence[int]) -> None:
        for qubit in pending.keys() & qubits:
            matrix = pending.pop(qubit)
            states.update({ones: _applied(matrix, state, qubit) for ones, state in states.items()})

    def evolved(state: Floats, gates: Sequence[Gate]) -> Floats:
        for gate in gates:
            state = state if gate.name == "barrier" else _applied(matrix_of(gate), state, *gate.qubits)
        return state

    for gate, needed in zip(gates, _needed_bits(gates), strict=True):
        if gate.name == "barrier":
            continue
        if len(gate.qubits) == 1 and not (gate.name in DYNAMIC and gate.bits):
            (qubit,), matrix = gate.qubits, matrix_of(gate)
            pending[qubit] = matrix @ pending[qubit] if qubit in pending else matrix
            continue
        catch_up(gate.qubits)
        before, states = states, {}
        for ones, state in before.items():
            if gate.name == "measure":
                zero, one = (_applied(m, state, *gate.qubits) for m in channels.measurement(*gate.qubits))
                outcomes = [(ones.difference(gate.bits), zero), (ones.union(gate.bits), one)]
            else:
                is_true = gate.name != "if_else" or holds(gate.params[0], ones)
                outcomes = [(ones, evolved(state, list(unconditional([gate], is_true))))]
            for bits, part in outcomes:
                states[bits & needed] = states.get(bits & needed, 0.0) + part
    catch_up(list(pending))
    return states[frozenset()]


def _needed_bits(gates: Sequence[Gate]) -> list[frozenset[int]]:
    """Return, for each gate, the bits whose values after it a later condition reads."""
    needed, found = frozenset[int](), []
    for gate in reversed(gates):
        found.append(needed)
        if gate.name in DYNAMIC:
            needed = needed.difference(gate.bits) if gate.name == "measure" else needed.union(gate.bits)
    return found[::-1]


def _applied(matrix: Floats, state: Floats, *qubits: int) -> Floats:
    """Apply a transfer matrix, in whose indices the first qubit is the lowest digit."""
    axes, front = qubits[::-1], range(len(qubits))
    moved = np.moveaxis(state, axes, front)
    shape = (-1, *moved.shape[1:])
    return np.moveaxis((matrix @ moved.reshape(matrix.shape[1], -1)).reshape(shape), front, axes)
