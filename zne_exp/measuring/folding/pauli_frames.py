"""Pauli twirling of a folded circuit, and of its measurement (Wallman and Emerson, arXiv:1512.01098).

Each qubit carries a Pauli frame: the state is the intended one with that Pauli applied. A frame passes a
gate by turning into another Pauli, or by changing the sign of an angle. So it is never undone, and every
gate stays in place, folds included. Qiskit's twirling instead adds physical Paulis or merges one-qubit gates.

The frame is drawn afresh before each two-qubit gate and before the measurement. Its Z part costs a virtual
rz. Its X part costs nothing either if an sx came since the last draw, for a Z before an sx is a Y after it.
Only before a mid-circuit measurement, a reset or a conditional gate is the frame of its qubits undone.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import VIRTUAL, Natives, as_pauli, matrix_of, paulis
from zne_exp.support.jit import compiled

Ints = NDArray[np.int32]
Bits = NDArray[np.uint8]

PARTLY_TWIRLED = (
    "Not every Pauli can pass {}, so those gates are only partly twirled, and some coherent error may remain."
)
_X, _Z = 1, 2
"""The bits of a frame, so that XOR multiplies two of them. A second qubit's are two places higher."""
_SWAP_Y_AND_Z = np.array([0, 1, 3, 2])
"""Between those numbers and I, X, Y, Z = 0..3."""
_SIGNS = {
    **dict.fromkeys(["rz", "p", "u1"], ((-1,), (1,))),
    **dict.fromkeys(["u", "u3"], ((-1, -1, -1), (-1, 1, 1))),
    "rx": ((1,), (-1,)),
    "ry": ((-1,), (-1,)),
    "r": ((1, -1), (-1, 1)),
}
"""What an X and what a Z on both sides do to a gate's angles."""


class _Rules(NamedTuple):
    qubits: Ints
    """Each gate's two qubits, with -1 for each that is absent."""
    becomes: Ints
    """By gate and frame: the gate to apply in its place, or -1 if that frame cannot pass."""
    after: Ints
    """By gate and frame: the frame that comes out."""
    spellings: Ints
    """By qubit and Pauli: its gates, and then -1."""


class GateTwirler:
    def __init__(
        self, gates: Sequence[Gate], width: int, natives: Natives, position: Callable[[Gate], int]
    ) -> None:
        """`position` adds a gate to the table of `gates`, and gives its place."""
        spelt = [[natives.pauli(index, qubit) for index in _SWAP_Y_AND_Z] for qubit in range(width)]
        self._z_is_free = all(gate.name in VIRTUAL for gate in spelt[0][_Z])
        longest = max(len(some) for row in spelt for some in row)
        padded = [[[*map(position, some), *[-1] * (longest - len(some))] for some in row] for row in spelt]
        qubits, (becomes, after) = (
            np.full((len(gates), 2), -1, np.int32),
            np.full((2, len(gates), 16), -1, np.int32),
        )
        for index, gate in enumerate(gates):
            if gate.name not in ("barrier", "delay", *DYNAMIC):
                qubits[index, : len(gate.qubits)] = gate.qubits
                for frame, (other, out) in _passages(gate, natives).items():
                    becomes[index, frame], after[index, frame] = position(other), out
        self._rules = _Rules(qubits, becomes, after, np.array(padded, dtype=np.int32))

        is_partial = (qubits[:, 1] >= 0) & (becomes < 0).any(axis=1)
        self.partly_twirled = sorted({gates[index].name for index in np.flatnonzero(is_partial)})
        """The two-qubit gates that only some Paulis can pass."""
        is_usual = (
            self._z_is_free and [gate.name for gate in spelt[0][_X]] == ["x"] and not self.partly_twirled
        )
        is_usual &= bool((becomes[qubits[:, 0] >= 0, :4] >= 0).all())
        self._dynamic = {index: gate.qubits for index, gate in enumerate(gates) if gate.name in DYNAMIC}
        self._has_mean = is_usual and not self._dynamic

    def twirl(self, order: Order, measured: Sequence[int], rng: np.random.Generator) -> tuple[Order, Bits]:
        """Return a random equivalent of a circuit, and which of the bits that it reads come out inverted."""
        coins = rng.integers(0, 16, len(order) + len(measured), dtype=np.uint8)
        return self._apply(order, measured, coins, marking=False)

    def mean(self, order: Order, measured: Sequence[int]) -> Order | None:
        """Return the circuit with ~q wherever half of the twirls have an x on q, if they add no more."""
        coins = np.zeros(len(order) + len(measured), dtype=np.uint8)
        return self._apply(order, measured, coins, marking=True)[0] if self._has_mean else None

    def _apply(self, order: Order, measured: Sequence[int], coins: Bits, marking: bool) -> tuple[Order, Bits]:
        spellings = self._rules.spellings
        frames, read = np.zeros(len(spellings), dtype=np.uint8), np.array(measured, dtype=np.int32)

        def stretch(start: int, stop: int, read: Ints) -> Order:
            out = np.empty((stop - start + len(read)) * (1 + 2 * spellings.shape[2]), dtype=np.int32)
            settings = *self._rules, self._z_is_free, marking
            return out[: _twirl(order[start:stop], read, coins[start:], *settings, frames, out)]

        parts, start = [], 0
        for stop in np.flatnonzero(np.isin(order, list(self._dynamic))).tolist() if self._dynamic else ():
            parts.append(stretch(start, stop, read[:0]))
            qubits = list(self._dynamic[order[stop]])
            undoing = spellings[qubits, frames[qubits]].ravel()
            parts += [undoing[undoing >= 0], order[stop : stop + 1]]
            frames[qubits], start = 0, stop + 1
        return np.concatenate([*parts, stretch(start, len(order), read)]), frames[read] & np.uint8(_X)


def _passages(gate: Gate, natives: Natives) -> dict[int, tuple[Gate, int]]:
    """Map each frame that can pass a gate to the gate that is then applied, and the frame after it."""
    clifford = (
        {} if gate.name in VIRTUAL else conjugates(gate._replace(qubits=tuple(range(len(gate.qubits)))))
    )
    found = {frame: (gate, out) for frame, out in clifford.items()}
    if gate.name in _SIGNS and len(found) < 4:
        by_x, by_z = _SIGNS[gate.name]
        for frame in range(4):
            signs = [
                (x if frame & _X else 1) * (z if frame & _Z else 1) for x, z in zip(by_x, by_z, strict=True)
            ]
            other = gate._replace(
                params=tuple(sign * angle for sign, angle in zip(signs, gate.params, strict=True))
            )
            if other == gate or natives.allows(other):
                found[frame] = other, frame
    return found


@lru_cache(maxsize=4096)
def conjugates(gate: Gate) -> dict[int, int]:
    """Map each frame that a gate turns into another Pauli to that Pauli."""
    matrix, width = matrix_of(gate), len(gate.qubits)
    number = (_SWAP_Y_AND_Z + 4 * _SWAP_Y_AND_Z[:, None]).ravel()
    images = (as_pauli(matrix @ paulis(width)[number[frame]] @ matrix.conj().T) for frame in range(4**width))
    return {frame: int(number[image]) for frame, image in enumerate(images) if image is not None}


@compiled()
def _twirl(
    order: Order,
    measured: Ints,
    coins: Bits,
    qubits: Ints,
    becomes: Ints,
    after: Ints,
    spellings: Ints,
    z_is_free: bool,
    marking: bool,
    frames: Bits,
    out: Ints,
) -> int:
    """Write the twirled order to `out`, and return its length. `frames` is left with the final frames."""
    fresh = np.zeros(len(frames), dtype=np.bool_)  # The frame's X part is random, and no gate has used it.
    end = 0
    for step, gate in enumerate(order):
        a, b = qubits[gate, 0], qubits[gate, 1]
        if b >= 0:
            frame = frames[a] | frames[b] << 2
            change = coins[step] & ~(_X * fresh[a] | _X * fresh[b] << 2)
            for repair in (0, 2, 8, 10, 1, 4, 3, 12, 9, 6, 11, 14, 5, 7, 13, 15):  # The fewest X parts first.
                if becomes[gate, frame ^ change ^ repair] >= 0:
                    change ^= repair
                    break
            end = _change(a, change & 3, fresh, spellings, marking, frames, out, end)
            end = _change(b, change >> 2, fresh, spellings, marking, frames, out, end)
            frames[a], frames[b] = after[gate, frame ^ change] & 3, after[gate, frame ^ change] >> 2
            fresh[a] = fresh[b] = False
        elif a >= 0:
            if z_is_free and after[gate, _Z] >= 0 and after[gate, _Z] & _X and after[gate, _X] >= 0:
                end = _change(a, coins[step] & _Z, fresh, spellings, False, frames, out, end)
                fresh[a] = True
            if becomes[gate, frames[a]] < 0:
                end = _change(a, frames[a], fresh, spellings, False, frames, out, end)
                fresh[a] = False
            out[end] = becomes[gate, frames[a]]
            frames[a] = after[gate, frames[a]]
            end += 1
            continue
        out[end] = gate
        end += 1
    for step, a in enumerate(measured):
        end = _change(
            a, 0 if fresh[a] else coins[len(order) + step] & _X, fresh, spellings, marking, frames, out, end
        )
    return end


@compiled()
def _change(
    qubit: int,
    pauli: int,
    fresh: NDArray[np.bool_],
    spellings: Ints,
    marking: bool,
    frames: Bits,
    out: Ints,
    end: int,
) -> int:
    """Apply a Pauli to a qubit and to its frame. Given `marking`, note instead that an x may come here."""
    if marking and not fresh[qubit]:
        out[end] = ~qubit
        end += 1
    for gate in spellings[qubit, pauli]:
        if gate >= 0:
            out[end] = gate
            end += 1
    frames[qubit] ^= pauli
    return end
