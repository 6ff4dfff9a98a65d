"""The Pauli engine with one job's flaws.

Every job has its own channels, and Aer takes far longer to build them than the engine takes to use them.
So they are written here in closed form, and the tests hold them to Aer's.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.simulators.hidden.flaws import Flaws
from zne_exp.simulators.pauli import engine
from zne_exp.simulators.pauli.channels import (
    PERFECT_READOUT,
    Channels,
    ChannelTable,
    kraus_matrix,
    relaxation_matrix,
)
from zne_exp.simulators.pauli.jit import Floats

_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""The diagonals of Z on a gate's first qubit, Z on its second, and ZZ."""
_Z_ROTATIONS = frozenset({"rz", "detuning"})


class FlawedEngine(engine.PauliEngine):
    """Simulates a timeline's gates and waits on some qubits of a device, renumbered from 0.

    Where qubits are detuned, each order must start with a gate `detunings`, whose parameters are the
    detuning of each qubit in hertz while that circuit runs.
    """

    _channels: "FlawedChannels"

    def __init__(self, flaws: Flaws, qubits: tuple[int, ...]) -> None:
        self._use(FlawedChannels(flaws, qubits))

    def _variants(self, gates: Sequence[Gate], orders: Sequence[Order]) -> list[tuple[ChannelTable, Order]]:
        width = self._channels.num_qubits if self._channels.flaws.sizes.preparation else 0
        table = self._channels.table([*gates, *(Gate("preparation", (qubit,)) for qubit in range(width))])
        preparing = np.arange(len(gates), len(gates) + width)
        prepared = [np.concatenate([preparing, order], dtype=np.int32) for order in orders]
        if not any(gate.name == "detunings" for gate in gates):
            return [(table, order) for order in prepared]
        waits = np.flatnonzero([gate.name == "detuning" for gate in gates])
        seconds, qubits = np.array([gates[wait].params[0] for wait in waits]), table.rows[waits, 0]
        tables = []
        for order in orders:
            hertz, phases = np.array(gates[order[0]].params), table.phases.copy()
            phases[waits] = np.exp(-2j * np.pi * hertz[qubits] * seconds)
            tables.append(table._replace(phases=phases))
        return list(zip(tables, prepared, strict=True))


class FlawedChannels(Channels):
    without_effect = frozenset({"barrier", "delay", "detunings"})

    def __init__(self, flaws: Flaws, qubits: tuple[int, ...]) -> None:
        self.num_qubits, self.flaws, self._qubits = len(qubits), flaws, qubits
        self._rates = 1 / np.array([flaws.coherence(qubit) for qubit in qubits])
        self._flips = [flaws.readout(qubit) for qubit in qubits]
        self._gate = cache(self._flawed)
        self._stray_angles = cache(self._drawn_angles)
        self._hertz = cache(lambda on: flaws.static_zz(self._physical(on)))

    def table(self, gates: Sequence[Gate]) -> ChannelTable:
        rows, angles = np.full((len(gates), 3), -1), np.zeros(len(gates))
        by_kind: dict[tuple[str, tuple[int, ...]], list[int]] = {}
        for index, gate in enumerate(gates):
            by_kind.setdefault(gate[:2], []).append(index)
        without_matrix = self.without_effect | _Z_ROTATIONS
        matrices, slot = np.zeros((sum(gate.name not in without_matrix for gate in gates), 256)), 0
        for (name, on), indices in by_kind.items():
            if name in self.without_effect:
                continue
            rows[indices, : len(on)] = on
            params = np.array([gates[index].params for index in indices])
            if name in _Z_ROTATIONS:
                angles[indices] = params[:, 0] if name == "rz" else 0
                continue
            size, end = 16 ** len(on), slot + len(indices)
            matrices[slot:end, :size] = self._matrices_of(name, on, params).reshape(-1, size)
            rows[indices, 2], slot = range(slot, end), end
        patterns = np.packbits(matrices != 0, axis=1, bitorder="little").view("<u2").astype(np.int64)
        return ChannelTable(rows, np.exp(1j * angles), matrices, patterns)

    def readout(self, qubit: int) -> Floats:
        up, down = self._flips[qubit]
        return np.array([[1 - up, down], [up, 1 - down]]) @ PERFECT_READOUT

    def _physical(self, on: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self._qubits[qubit] for qubit in on)

    def _matrices_of(self, name: str, on: tuple[int, ...], params: Floats) -> Floats:
        if name == "preparation":
            contrast = 1 - 2 * self.flaws.preparation(*self._physical(on))
            return np.diag([1, 1, contrast, contrast])
        if name == "idle":
            return relaxation_matrix(self.flaws.sizes.idle * params[:, 0], *self._rates[on[0]])
        if name == "static_zz":
            return _controlled_phase(-2 * np.pi * self._hertz(on) * params[:, 0])
        return self._gate(name, on)

    def _flawed(self, name: str, on: tuple[int, ...]) -> Floats:
        """Return the gate, then its stray rotation, then its depolarisation and relaxation."""
        angles = self._stray_angles(name, on)
        if len(on) == 1:
            half = angles[0] / 2
            stray = np.cos(half) * np.eye(2) - 1j * np.sin(half) * np.eye(2)[::-1]
        else:
            stray = np.diag(np.exp(-0.5j * (angles @ _SIGNS)))
        return self._incoherent(name, on) @ kraus_matrix([stray @ Gate(name, on).operation().to_matrix()])

    def _drawn_angles(self, name: str, on: tuple[int, ...]) -> list[float]:
        """Return the angle of a pulse's stray rotation, or the three of a two-qubit gate's."""
        qubits = self._physical(on)
        return (
            [self.flaws.over_rotation(name, *qubits)]
            if len(on) == 1
            else self.flaws.stray_angles(name, qubits)
        )

    def _incoherent(self, name: str, on: tuple[int, ...]) -> Floats:
        qubits = self._physical(on)
        seconds = self.flaws.device.gates[name, qubits].duration or 0.0
        relaxation, *second = (relaxation_matrix(seconds, *self._rates[qubit]) for qubit in on)
        if second:
            relaxation = np.kron(second[0], relaxation).astype(np.float64)
        return _topped_up(relaxation, self.flaws.gate_error(name, qubits))


def _topped_up(relaxation: Floats, error: float) -> Floats:
    """Put before a relaxation the depolarisation that brings its average infidelity up to `error`."""
    size = len(relaxation)
    levels = size**0.5
    fidelity = (np.trace(relaxation) / levels + 1) / (levels + 1)
    if error <= 1 - fidelity:
        return relaxation
    missing = min(error, levels / (levels + 1)) - (1 - fidelity)
    chance = min(levels * missing / (levels * fidelity - 1), size / (size - 1))
    return relaxation * np.array([1.0] + [1 - chance] * (size - 1))


def _controlled_phase(angles: Floats) -> Floats:
    """Return the transfer matrix for each angle. It is linear in the angle's cosine and sine."""
    return np.tensordot(
        np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], 1), _phase_parts(), 1
    )


@cache
def _phase_parts() -> Floats:
    none, quarter, half = (kraus_matrix([np.diag([1, 1, 1, phase])]) for phase in (1, 1j, -1))
    return np.array([(none + half) / 2, (none - half) / 2, quarter - (none + half) / 2])
