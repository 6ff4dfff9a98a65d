"""Layered circuits and their twirls, built from the definition and with none of the package's own steps."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli

from zne_exp.backends import Context, Experiment, Task
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate
from zne_exp.devices.experiment import Twirl

SEQUENCES = {"XX": "XX", "XY4": "XYXY"}


class Layered:
    """Ising-like steps on a line. In a `ladder` one pair is busy at a time, and the others may decouple."""

    def __init__(self, backend, width, layers, ladder=False, decoupling=None, seed=0):
        workload = workload_of(QuantumCircuit(width), "c", parse_observable("Z")(width))
        self.backend, self.width, self.compiled = backend, width, backend.compile(workload, Context())
        links = {tuple(sorted(on)): Gate(name, on) for name, on in self.compiled.errors if len(on) == 2}
        line = [links[pair] for pair in sorted(links) if len(links) < width or pair[1] - pair[0] == 1]
        rounds = [[gate] for gate in line] if ladder else _disjoint(line)
        self.layers = [rounds[at // 2 % len(rounds)] for at in range(layers)]  # Twice each, as in an rzz.
        rng = np.random.default_rng(seed)
        self.angles = np.array([0, np.pi, np.pi]) + rng.normal(0, 0.25, (layers + 1, width, 3))
        self.angles[0, :, 1] += rng.normal(0, 0.8, width)
        self.decoupling = decoupling

    def experiment(self, twirls, shots, measured, seed=0, **reading):
        rng = np.random.default_rng(seed)
        gates, (mean, *orders), (_, *flips) = self._twirls(twirls, rng)
        options = {"parity_only": False, "scale_factor": 1.0, "basis": "Z", "is_layered": True, **reading}
        tasks = tuple(
            Task(order, measured, {0: int(seed)}, twirl=Twirl(mean, bits[list(measured)]), **options)
            for order, bits, seed in zip(orders, flips, rng.integers(2**62, size=twirls), strict=True)
        )
        return Experiment("key", self.compiled, gates, tasks, shots, "c")

    def _twirls(self, count, rng):
        """Return the gates, the orders and the final flips. The first row has no twirl.

        The state is the intended one with the Pauli (x, z) on each qubit, which every rz changes at random.
        """
        positions, columns, barrier = {}, [], Gate("barrier", tuple(range(self.width)))
        x, z = np.zeros((2, self.width, 1 + count), dtype=np.uint8)

        def add(*options, choice=0):
            known = np.array([positions.setdefault(gate, len(positions)) for gate in options], dtype=np.int32)
            columns.append(np.broadcast_to(known[choice], 1 + count))

        for slot, layer in zip(self.angles.tolist(), [*self.layers, None], strict=True):
            for qubit, angles in enumerate(slot):
                for at, angle in enumerate(angles):
                    coins = np.append(0, rng.integers(2, size=count)).astype(np.uint8)
                    turns = angle, -angle, angle + np.pi, np.pi - angle
                    add(*(Gate("rz", (qubit,), (turn,)) for turn in turns), choice=x[qubit] + 2 * coins)
                    z[qubit] ^= coins
                    if at < 2:
                        add(Gate("sx", (qubit,)))
                        x[qubit] ^= z[qubit]
            for gate in [barrier, *layer, *self._padding(layer), barrier] if layer else ():
                add(gate)
                if gate in layer:
                    on = list(gate.qubits)
                    z[on], x[on] = np.split(_passage(gate.name) @ np.vstack([z[on], x[on]]) % 2, 2)
        return tuple(positions), np.stack(columns, axis=1), x.T

    def _padding(self, layer):
        busy = {qubit for gate in layer for qubit in gate.qubits}
        for qubit in sorted(set(range(self.width)) - busy) if self.decoupling else ():
            for axis in SEQUENCES[self.decoupling]:
                delay, pulse = Gate("delay", (qubit,), (80e-9,)), Gate("x", (qubit,))
                turns = [Gate("rz", (qubit,), (sign * np.pi / 2,)) for sign in (-1, 1)]
                pulses = [turns[0], pulse, turns[1]] if axis == "Y" else [pulse]
                yield from [delay, *pulses] if qubit % 2 else [*pulses, delay]


@cache
def _passage(name):
    """Return the matrix that takes the bits z and x of a Pauli through a two-qubit gate."""
    gate = Gate(name, (0, 1)).operation()
    images = [Pauli(label).evolve(gate, frame="s") for label in ("IZ", "ZI", "IX", "XI")]
    return np.array([[*image.z, *image.x] for image in images], dtype=np.uint8).T


def _disjoint(gates):
    rounds = []
    for gate in gates:
        free = (each for each in rounds if not {q for other in each for q in other.qubits} & {*gate.qubits})
        if (found := next(free, None)) is None:
            rounds.append(found := [])
        found.append(gate)
    return rounds
