"""Spelling any one-qubit gate, between any two Paulis, with the same two pulses: rz sx rz sx rz."""

import cmath
import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.natives import VIRTUAL, Matrix, Natives, matrix_of
from zne_exp.measuring.gate_table import GateTable

Angles = tuple[float, float, float]
"""Of the three rz, in the order in which they act."""

IDENTITY = (0.0, math.pi, math.pi)

X = 1
"""A Pauli is two bits, with X as 1 and Z as 2, so that XOR multiplies two of them."""


def _changes(before: int, after: int) -> list[int]:
    """Say what Paulis before and after a slot do to each angle: add 1 to negate it, and 2 to add pi.

    An X passes an sx and negates each rz. It then joins the last pulse, since X sx is Z sx Z. The Z
    parts trade sides, which changes nothing but that the first pulse too meets a random Z, and is twirled.
    """
    x_in, z_in, x_out, z_out = before & X, before >> 1, after & X, after >> 1
    joins = x_in ^ x_out
    return [x_in + 2 * z_out, (x_in ^ z_in ^ z_out) + 2 * joins, x_out + 2 * (joins ^ z_in)]


_CHANGES = np.array([[_changes(before, after) for after in range(4)] for before in range(4)])


@cache
def _spellings(pulse_length: int) -> np.ndarray:
    """Index a slot's gates, by the Paulis around it, among its twelve possible turns and then its pulse."""
    first, middle, last = np.split(_CHANGES + np.array([0, 4, 8]), 3, axis=2)
    pulse = np.tile(12 + np.arange(pulse_length), (4, 4, 1))
    return np.concatenate([first, pulse, middle, pulse, last], axis=2)


class Slots:
    """Adds the gates of slots to a table. A device with no virtual Z gets what its own gates allow."""

    def __init__(self, table: GateTable, natives: Natives, width: int) -> None:
        self._table, self._natives, self._width = table, natives, width
        free = (name for name in ("rz", "p", "u1") if natives.allows(Gate(name, (0,), (-0.1,))))
        self._z = next(free, None)
        self._plain: dict[tuple[int, Angles], list[int]] = {}
        self._twirled: dict[tuple[int, Angles], np.ndarray] = {}

    @property
    def differ_only_in_rz(self) -> bool:
        """Whether all twirls of a slot have the same gates but for the angles of rz."""
        return self._z == "rz"

    def plain(self, slot: Sequence[Iterable[Gate]]) -> Order:
        """Spell a slot, given the gates that each qubit is to get."""
        spelt = []
        for key in enumerate(map(angles_of, map(tuple, slot))):
            if key not in self._plain:
                self._plain[key] = self._spelt(*key)
            spelt += self._plain[key]
        return np.array(spelt, dtype=np.int32)

    def twirled(self, qubit: int, angles: Angles) -> np.ndarray:
        """Return a qubit's gates by the Pauli before them and the one after. -1 fills a short spelling."""
        if (key := (qubit, angles)) not in self._twirled:
            options = [
                [_wrapped(sign * angle + turn) for turn in (0, math.pi) for sign in (1, -1)]
                for angle in angles
            ]
            if self._z:
                turns = [self._turn(qubit, angle) for some in options for angle in some]
                pulse = [*map(self._table.position, self._pulse(qubit))]
                found = np.array(turns + pulse, np.int32)[_spellings(len(pulse))]
            else:
                changed = np.array(options)[range(3), _CHANGES].reshape(16, 3).tolist()
                rows = [self._spelt(qubit, tuple(some)) for some in changed]
                longest = max(map(len, rows))
                found = np.array([row + [-1] * (longest - len(row)) for row in rows], np.int32).reshape(
                    4, 4, -1
                )
            self._twirled[key] = found
        return self._twirled[key]

    def _spelt(self, qubit: int, angles: Angles) -> list[int]:
        first, middle, last = angles
        if self._z:
            pulse = [*map(self._table.position, self._pulse(qubit))]
            return [
                self._turn(qubit, first),
                *pulse,
                self._turn(qubit, middle),
                *pulse,
                self._turn(qubit, last),
            ]
        whole = Gate("u", (qubit,), (_wrapped(middle - math.pi), _wrapped(last - math.pi), first))
        return [*map(self._table.position, self._natives.one_qubit(whole))]

    def _pulse(self, qubit: int) -> Sequence[Gate]:
        root_x = Gate("sx", (qubit,))
        return [root_x] if "sx" in self._natives else self._natives.one_qubit(root_x)

    def _turn(self, qubit: int, angle: float) -> int:
        assert self._z
        return self._table.position(Gate(self._z, (qubit,), (angle,)))


@lru_cache(maxsize=4096)
def angles_of(gates: tuple[Gate, ...]) -> Angles:
    """Return the angles with which rz sx rz sx rz does what some gates on one qubit do."""
    if [gate.name for gate in gates] == ["rz", "sx", "rz", "sx", "rz"]:
        return _wrapped(gates[0].params[0]), _wrapped(gates[2].params[0]), _wrapped(gates[4].params[0])
    (top, right), (left, bottom) = unitary_of(gates).tolist()
    theta = 2 * math.atan2(abs(left), abs(top))
    # The gate is rz(phi) ry(theta) rz(lam). Where only their sum or difference counts, lam is 0.
    if abs(left) < 1e-9:
        phi, lam = cmath.phase(bottom / top), 0.0
    elif abs(top) < 1e-9:
        phi, lam = cmath.phase(-left / right), 0.0
    else:
        phi, lam = cmath.phase(left / top), cmath.phase(bottom / left)
    return _wrapped(lam), _wrapped(theta + math.pi), _wrapped(phi + math.pi)


def merged(slots: Iterable[Angles]) -> Angles:
    """Return the angles of one slot that does what several do in a row."""
    gates = []
    for first, middle, last in slots:
        gates += [_turn(first), Gate("sx", (0,)), _turn(middle), Gate("sx", (0,)), _turn(last)]
    return angles_of(tuple(gates))


def _turn(angle: float) -> Gate:
    return Gate("rz", (0,), (angle,))


def unitary_of(gates: Iterable[Gate]) -> Matrix:
    """Return what some gates on one qubit do together."""
    product: Matrix = np.eye(2, dtype=complex)
    for gate in gates:
        product = _matrix(gate._replace(qubits=(0,))) @ product
    return product


@lru_cache(maxsize=256)
def _matrix(gate: Gate) -> Matrix:
    return np.diag([1, cmath.exp(1j * gate.params[0])]) if gate.name in VIRTUAL else matrix_of(gate)


def _wrapped(angle: float) -> float:
    """Bring an angle into (-pi, pi]. Quarter turns become exact, so that a Clifford circuit stays one."""
    angle = math.remainder(angle, math.tau)
    if abs(angle - (quarters := round(angle / (math.pi / 2))) * math.pi / 2) < 1e-10:
        return math.pi if abs(quarters) == 2 else quarters * math.pi / 2
    return round(angle, 12)
