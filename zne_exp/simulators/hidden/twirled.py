"""The mean over the twirls of a layered circuit, on a device with hidden errors.

Twirling leaves of each incoherent error the diagonal of its transfer matrix. A coherent error is a small
rotation about a Pauli, to which the twirl gives a random sign. Rotations that always get the same sign add up
first, and a total angle a then multiplies every Pauli that does not commute with its axis by cos(a).

The sign of a rotation about Z is drawn anew at each sx of its qubit, since that is where a slot can change
the twirl. Between two sx, an x reverses the sign, which is the echo, and a two-qubit gate moves it.

A detuning is the same in all layers of a circuit, so it is averaged by Gauss-Hermite quadrature, one qubit
at a time, and the qubits' relative gains are multiplied. What shot noise would hide is simplified: the
weakest ZZ errors become two Z errors, and the least detuned qubits skip the quadrature, until a bound on the
effect reaches the tolerance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from zne_exp.circuits.gates import Gate, Order
from zne_exp.simulators.hidden.flaws import Flaws
from zne_exp.simulators.hidden.transfer import FlawedChannels, FlawedEngine
from zne_exp.simulators.layer_twirls import on_each_bit
from zne_exp.simulators.pauli.channels import kraus_matrix
from zne_exp.simulators.pauli.jit import Flags, Floats, Ints, kernel

_OTHER, _BARRIER, _RZ, _X, _SX, _CZ, _CX, _ECR = range(8)
_ROLES = {"barrier": _BARRIER, "rz": _RZ, "x": _X, "sx": _SX, "cz": _CZ, "cx": _CX, "ecr": _ECR}
_FIRST_Z, _SECOND_Z, _BOTH_Z, _FIRST_X = range(4)
"""The axes of a gate's coherent errors, on its first and second qubit."""
_TWIRLED = {_FIRST_Z: "twirled_z", _SECOND_Z: "twirled_z", _BOTH_Z: "twirled_zz", _FIRST_X: "twirled_x"}

Rotations = NDArray[np.void]
_ROTATION = np.dtype(
    [
        ("position", np.int64),  # It acts after the gate at this place in the order.
        ("axis", np.int64),
        ("first", np.int64),  # Its qubit.
        ("second", np.int64),  # The other qubit of a rotation about ZZ.
        ("angle", np.float64),
        ("wander", np.float64),  # The further angle from a detuning of one standard deviation.
    ]
)

_MOST_NODES = 16
_FAINT = 0.02
"""A share of the summed squares of a circuit's coherent angles."""

_IS_X_OR_Y = np.array([False, True, True, False])
_ANTICOMMUTES = {
    "twirled_z": _IS_X_OR_Y,
    "twirled_x": np.array([False, False, True, True]),
    "twirled_zz": np.logical_xor.outer(_IS_X_OR_Y, _IS_X_OR_Y).ravel(),
}
"""For each kind of twirled rotation, the Paulis that it shrinks."""


class _Node(NamedTuple):
    """One qubit's detuning, held at so many standard deviations throughout a circuit."""

    qubit: int
    detuning: float
    weight: float


class TwirledEngine(FlawedEngine):
    """Simulates gates with the diagonal of their incoherent errors, and twirled rotations between them."""

    def __init__(self, flaws: Flaws, qubits: tuple[int, ...]) -> None:
        self.channels = _TwirledFlaws(flaws, qubits)
        self._use(self.channels)


class TwirledCircuit:
    """The mean over a circuit's twirls, and over the detunings that they meet."""

    def __init__(self, engine: TwirledEngine, gates: Sequence[Gate], order: Order) -> None:
        """`gates` and `order` are the timeline of the circuit with identity Paulis."""
        used, positions = np.unique(order, return_inverse=True)
        self._engine, self._order = engine, positions.astype(np.int32)
        self._gates = [gates[index] for index in used.tolist()]
        self._rotations = _summed_rotations(engine.channels, self._gates, self._order)

    def populations(self, measured: Sequence[int], tolerance: float) -> Floats:
        """Return the probabilities before readout.

        Two costly effects are simplified where they are weakest, each until a bound on what that does to an
        expectation value reaches `tolerance`: crosstalk, and that all layers share a qubit's detuning.
        """
        rotations = self._rotations
        losses = np.where(rotations["axis"] == _BOTH_Z, 1 - np.cos(rotations["angle"]), np.inf)
        (mean,) = self._simulate(_localised(rotations, ~_beyond(tolerance, losses)), measured, [])
        if nodes := self._quadrature(tolerance):
            # So far each layer had detunings of its own. The change is small, so a rough circuit serves.
            rough = _localised(rotations, rotations["axis"] == _BOTH_Z)
            separate, *shared = self._simulate(rough, measured, nodes)
            changes = np.zeros((self._engine.channels.num_qubits, len(mean)))
            for node, populations in zip(nodes, shared, strict=True):
                changes[node.qubit] += node.weight * (populations - separate)
            mean = _compounded(mean, separate, changes, self._sensitivities()[1])
        return mean.clip(min=0)

    def without_faint_crosstalk(self, gates: Sequence[Gate], orders: Sequence[Order]) -> list[Order]:
        """Drop from the timelines of twirls the static ZZ that adds next to nothing to their spread.

        It would keep the engine from fusing gates, and so take most of the time.
        """
        is_crosstalk, variances = np.array([gate.name == "static_zz" for gate in gates]), np.zeros(len(gates))
        for index in np.flatnonzero(is_crosstalk):
            variances[index] = np.square(self._engine.channels.coherent_angles(gates[index])).sum()
        total = (self._rotations["angle"] ** 2 + self._rotations["wander"] ** 2).sum()
        return [order[~is_crosstalk[order] | _beyond(_FAINT * total, variances[order])] for order in orders]

    def _sensitivities(self) -> tuple[Floats, Floats]:
        """Return each qubit's A, and the largest share by which sharing its detuning raises a signal.

        With the detuning at n standard deviations, a qubit's rotations take up to A n^2 + B n + C from the
        logarithm of a signal. The signal's mean then grows by up to half the variance of that.
        """
        qubits, angles, wanders = (self._rotations[field] for field in ("first", "angle", "wander"))
        quadratic = np.bincount(qubits, wanders**2 / 2, self._engine.channels.num_qubits)
        linear = np.bincount(qubits, wanders * angles, self._engine.channels.num_qubits)
        return quadratic.astype(float), quadratic**2 + linear**2 / 2

    def _quadrature(self, tolerance: float) -> list[_Node]:
        """Return Gauss-Hermite nodes for each qubit for which it matters that layers share a detuning.

        So many nodes k are taken that their error, about (A / (1 + A))^k, is within the tolerance.
        """
        quadratic, gains = self._sensitivities()
        nodes = []
        for qubit in np.flatnonzero(_beyond(tolerance, gains)).tolist():
            count = math.ceil(-math.log(tolerance) / math.log(1 + 1 / quadratic[qubit]))
            points, weights = hermegauss(min(max(count, 2), _MOST_NODES))
            nodes += [_Node(qubit, *each) for each in zip(points, weights / weights.sum(), strict=True)]
        return nodes

    def _simulate(self, rotations: Rotations, measured: Sequence[int], nodes: Sequence[_Node]) -> Floats:
        """Simulate the circuit with each rotation averaged over a detuning of its own, then at each node."""
        channels = rotations.copy()
        channels["position"] = 0
        distinct, kinds = np.unique(channels.view(f"V{channels.itemsize}"), return_inverse=True)
        channels = distinct.view(_ROTATION)
        averaged = np.cos(channels["angle"]) * np.exp(-(channels["wander"] ** 2) / 2)
        gates = [*self._gates, *_as_gates(channels, averaged)]
        choices = [len(self._gates) + np.arange(len(channels))]
        for qubit, detuning, _ in nodes:
            own = np.flatnonzero((channels["first"] == qubit) & (channels["wander"] != 0))
            choices.append(choices[0].copy())
            choices[-1][own] = len(gates) + np.arange(len(own))
            gates += _as_gates(channels[own], np.cos(channels["angle"] + detuning * channels["wander"])[own])
        orders = [np.insert(self._order, rotations["position"] + 1, choice[kinds]) for choice in choices]
        return self._engine.populations(gates, orders, measured)


class _TwirledFlaws(FlawedChannels):
    """Gates have the diagonal of their incoherent errors only. The coherent ones are gates of their own."""

    without_effect = FlawedChannels.without_effect | {"static_zz", "detuning"}

    def coherent_angles(self, gate: Gate) -> Sequence[float]:
        """Return the angle about each of the four axes, and then that of a detuning of typical size."""
        if gate.name == "static_zz":
            half = -np.pi * self._hertz(gate.qubits) * gate.params[0]  # Of the phase on |11>.
            return half, half, -half, 0, 0
        if gate.name == "detuning":
            return 0, 0, 0, 0, 2 * np.pi * self.flaws.sizes.detuning * gate.params[0]
        if gate.name in ("sx", "x"):
            return 0, 0, 0, *self._stray_angles(gate.name, gate.qubits), 0
        if gate.name in ("cz", "cx", "ecr"):
            return *self._stray_angles(gate.name, gate.qubits), 0, 0
        return 0, 0, 0, 0, 0

    def _matrices_of(self, name: str, on: tuple[int, ...], params: Floats) -> Floats:
        if name in _ANTICOMMUTES:
            return np.where(_ANTICOMMUTES[name], params, 1.0)[:, None] * np.eye(4 ** len(on))
        matrices = super()._matrices_of(name, on, params)
        return matrices * np.eye(4) if name == "idle" else matrices

    def _flawed(self, name: str, on: tuple[int, ...]) -> Floats:
        ideal = kraus_matrix([Gate(name, on).operation().to_matrix()])
        return self._incoherent(name, on).diagonal()[:, None] * ideal


def _summed_rotations(channels: _TwirledFlaws, gates: Sequence[Gate], order: Order) -> Rotations:
    """Add up the coherent errors that share a sign. Each sum acts where its first part does."""
    parts = np.array([channels.coherent_angles(gate) for gate in gates], dtype=float).reshape(-1, 5)[order]
    angles, wanders = parts[:, :4], np.outer(parts[:, 4], np.arange(4) == _FIRST_Z)
    positions, axes = np.nonzero((angles != 0) | (wanders != 0))
    on = np.array([(*gate.qubits, 0, 0)[:2] for gate in gates], dtype=np.int64).reshape(-1, 2)
    labels = _sign_labels(gates, on, order, channels.num_qubits)[positions, axes]
    _, first, group = np.unique(labels >> 1, return_index=True, return_inverse=True)
    signs = 1 - 2 * ((labels ^ labels[first][group]) & 1)

    rotations = np.empty(len(first), dtype=_ROTATION)
    rotations["position"], rotations["axis"] = positions[first], axes[first]
    qubits = on[order[positions[first]]]
    rotations["first"] = np.where(axes[first] == _SECOND_Z, qubits[:, 1], qubits[:, 0])
    rotations["second"] = qubits[:, 1]
    rotations["angle"] = np.bincount(group, signs * angles[positions, axes]).round(12)
    rotations["wander"] = np.bincount(group, signs * wanders[positions, axes]).round(12)
    return rotations


def _localised(rotations: Rotations, which: Flags) -> Rotations:
    """Replace some rotations about ZZ by one about each Z, which is wrong only for XX, XY, YX and YY."""
    on_first, on_second = rotations[which], rotations[which]
    on_first["axis"] = on_second["axis"] = _FIRST_Z
    on_second["first"] = on_first["second"]
    return np.concatenate([rotations[~which], on_first, on_second])


def _compounded(mean: Floats, rough: Floats, changes: Floats, largest_gains: Floats) -> Floats:
    """Apply to the populations `mean` all the `changes` that each qubit alone makes to `rough`.

    The relative gains of a parity multiply. A gain beyond its qubit's largest comes from parts of the parity
    that cancel, and there the excess is only added.
    """
    transform = [np.array([[1.0, 1.0], [1.0, -1.0]])] * (len(mean).bit_length() - 1)
    parities, rough_parities = on_each_bit(transform, np.array([mean, rough]))
    shifts = on_each_bit(transform, changes)
    gains = np.divide(shifts, rough_parities, out=np.zeros_like(shifts), where=rough_parities != 0)
    gains = gains.clip(0, largest_gains[:, None])
    changed = parities * (1 + gains).prod(axis=0) + (shifts - gains * rough_parities).sum(axis=0)
    return on_each_bit(transform, changed[None])[0] / len(mean)


def _as_gates(rotations: Rotations, fidelities: Floats) -> list[Gate]:
    """Return each twirled rotation as a channel that shrinks Paulis by the given factor."""
    gates = []
    for (_, axis, first, second, _, _), fidelity in zip(rotations.tolist(), fidelities.tolist(), strict=True):
        gates.append(Gate(_TWIRLED[axis], (first, second) if axis == _BOTH_Z else (first,), (fidelity,)))
    return gates


def _beyond(tolerance: float, effects: Floats) -> Flags:
    """Mark all but the smallest effects, which together stay within the tolerance."""
    by_size, is_kept = effects.argsort(kind="stable"), np.empty(len(effects), dtype=bool)
    is_kept[by_size] = effects[by_size].cumsum() > tolerance
    return is_kept


def _sign_labels(gates: Sequence[Gate], on: Ints, order: Order, width: int) -> Ints:
    """Label the sign that the twirl gives a rotation after each gate of a circuit, about each axis.

    A label is a random number, so that the product of two signs has the XOR of their labels. Its lowest bit
    is set where an echo has reversed the sign.
    """
    roles = np.array([_ROLES.get(gate.name, _OTHER) for gate in gates], dtype=np.int64)
    turns = np.array([gate.params[0] if gate.name == "rz" else 0 for gate in gates]) / (np.pi / 2)
    quarters = np.where(np.abs(turns - turns.round()) < 1e-9, turns.round() % 4, -1).astype(np.int64)
    unused = np.random.default_rng(0).integers(2**61, size=(len(order) + width, 3)) << 1
    labels = np.zeros((len(order), 4), dtype=np.int64)
    _follow_signs(order, roles, on, quarters, unused, unused[len(order) :], labels)
    return labels


@kernel
def _follow_signs(
    order: NDArray[np.int32], roles: Ints, on: Ints, quarters: Ints, unused: Ints, current: Ints, labels: Ints
) -> None:
    """Fill `labels`. `current` has each qubit's labels for X, Y and Z, and `unused` has new ones by position.

    Rotations about X come only from pulses, and they add up only among the decoupling pulses of one layer.
    """
    x, y, z = 0, 1, 2
    for position in range(len(order)):
        gate = order[position]
        role, a, b = roles[gate], on[gate, 0], on[gate, 1]
        if role == _BARRIER:
            for qubit in range(len(current)):
                current[qubit, x] ^= unused[position, x]
                current[qubit, y] ^= unused[position, y]
        elif role == _X:
            current[a, y] ^= 1
            current[a, z] ^= 1
        elif role == _RZ and quarters[gate] >= 0:
            for _ in range(quarters[gate]):
                current[a, x], current[a, y] = current[a, y] ^ 1, current[a, x]
        elif role != _OTHER:
            current[a, x], current[a, y] = unused[position, x], unused[position, y]
            if role == _SX:
                current[a, z] = unused[position, z]
            elif role == _CX:
                current[b, z] ^= current[a, z]
            elif role == _ECR:
                current[a, z] ^= 1
                current[b, z] = unused[position, z]
        labels[position, _FIRST_Z], labels[position, _SECOND_Z] = current[a, z], current[b, z]
        labels[position, _BOTH_Z], labels[position, _FIRST_X] = current[a, z] ^ current[b, z], current[a, x]
