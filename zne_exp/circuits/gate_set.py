"""The standard gates that Qiskit's `random_circuit` draws from, in a form that compiled code can apply.

Each gate is a short product of two-level unitaries. One of those acts on two basis states of the gate's
qubits (its first qubit being the lowest bit) as

    exp(i gamma) U(theta, phi, lambda),

with OpenQASM's U, and leaves the other basis states alone. The four angles are affine in the gate's
parameters, so an angle is kept as five coefficients: a constant, then one for each parameter.

Cached draws are positions in `GATES`, so its order must never change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Angles = NDArray[np.float64]

_ZERO = np.zeros(5)
_ONE, _A, _B, _C, _D = np.eye(5)
_PI = np.pi * _ONE


def _u(theta: Angles, phi: Angles, lam: Angles, gamma: Angles = _ZERO) -> Angles:
    return np.array([theta, phi, lam, gamma])


def _r(theta: Angles, phi: Angles, gamma: Angles = _ZERO) -> Angles:
    return _u(theta, phi - _PI / 2, _PI / 2 - phi, gamma)


def _rx(theta: Angles) -> Angles:
    return _r(theta, _ZERO)


def _ry(theta: Angles) -> Angles:
    return _u(theta, _ZERO, _ZERO)


def _rz(theta: Angles) -> Angles:
    return _u(_ZERO, _ZERO, theta, -theta / 2)


def _p(lam: Angles) -> Angles:
    return _u(_ZERO, _ZERO, lam)


_X = _u(_PI, _ZERO, _PI)
_Y = _u(_PI, _PI / 2, _PI / 2)
_Z = _p(_PI)
_H = _u(_PI / 2, _ZERO, _PI)
_SX = _r(_PI / 2, _ZERO, _PI / 4)

GATES: dict[str, list[tuple[str, str, Angles]]] = {
    "id": [("0", "1", _p(_ZERO))],
    "x": [("0", "1", _X)],
    "y": [("0", "1", _Y)],
    "z": [("0", "1", _Z)],
    "h": [("0", "1", _H)],
    "s": [("0", "1", _p(_PI / 2))],
    "sdg": [("0", "1", _p(-_PI / 2))],
    "t": [("0", "1", _p(_PI / 4))],
    "tdg": [("0", "1", _p(-_PI / 4))],
    "sx": [("0", "1", _SX)],
    "sxdg": [("0", "1", _r(-_PI / 2, _ZERO, -_PI / 4))],
    "rx": [("0", "1", _rx(_A))],
    "ry": [("0", "1", _ry(_A))],
    "rz": [("0", "1", _rz(_A))],
    "r": [("0", "1", _r(_A, _B))],
    "p": [("0", "1", _p(_A))],
    "u": [("0", "1", _u(_A, _B, _C))],
    "u1": [("0", "1", _p(_A))],
    "u2": [("0", "1", _u(_PI / 2, _A, _B))],
    "u3": [("0", "1", _u(_A, _B, _C))],
    "cx": [("01", "11", _X)],
    "cy": [("01", "11", _Y)],
    "cz": [("01", "11", _Z)],
    "ch": [("01", "11", _H)],
    "cs": [("01", "11", _p(_PI / 2))],
    "csdg": [("01", "11", _p(-_PI / 2))],
    "csx": [("01", "11", _SX)],
    "crx": [("01", "11", _rx(_A))],
    "cry": [("01", "11", _ry(_A))],
    "crz": [("01", "11", _rz(_A))],
    "cp": [("01", "11", _p(_A))],
    "cu": [("01", "11", _u(_A, _B, _C, _D))],
    "cu1": [("01", "11", _p(_A))],
    "cu3": [("01", "11", _u(_A, _B, _C))],
    "dcx": [("01", "11", _X), ("10", "11", _X)],
    "swap": [("01", "10", _X)],
    "iswap": [("01", "10", _rx(-_PI))],
    "ecr": [("00", "10", _rx(_PI / 2)), ("01", "11", _rx(-_PI / 2)), ("00", "01", _X), ("10", "11", _X)],
    "rxx": [("00", "11", _rx(_A)), ("01", "10", _rx(_A))],
    "ryy": [("00", "11", _rx(-_A)), ("01", "10", _rx(_A))],
    "rzz": [("00", "01", _rz(_A)), ("10", "11", _rz(-_A))],
    "rzx": [("00", "10", _rx(_A)), ("01", "11", _rx(-_A))],
    "xx_minus_yy": [("00", "11", _r(_A, _B))],
    "xx_plus_yy": [("01", "10", _r(_A, _B))],
    "ccx": [("011", "111", _X)],
    "ccz": [("011", "111", _Z)],
    "cswap": [("011", "101", _X)],
    "rccx": [("011", "111", _Y), ("001", "101", _Z)],
    "c3sx": [("0111", "1111", _SX)],
    "rcccx": [("0011", "1011", _rz(-_PI)), ("0111", "1111", _ry(-_PI))],
}
"""For each of Qiskit's gate names, narrowest first: two basis states and the angles, in order of action."""


class GateArrays(NamedTuple):
    """`GATES` as arrays."""

    first_of_width: NDArray[np.int64]
    """The gates on w qubits are those from `first_of_width[w - 1]` up to `first_of_width[w]`."""
    width: NDArray[np.int64]
    num_params: NDArray[np.int64]
    first_step: NDArray[np.int64]
    """Gate g is made of the two-level unitaries from `first_step[g]` up to `first_step[g + 1]`."""
    levels: NDArray[np.int64]
    angles: NDArray[np.float64]


def _tabulate() -> GateArrays:
    gates = list(GATES.values())
    steps = [step for gate in gates for step in gate]
    width = np.array([len(gate[0][0]) for gate in gates])
    return GateArrays(
        first_of_width=np.searchsorted(width, np.arange(1, 6)),
        width=width,
        num_params=np.array([np.any([step[2] for step in gate], axis=(0, 1))[1:].sum() for gate in gates]),
        first_step=np.cumsum([0, *map(len, gates)]),
        levels=np.array([(int(low, 2), int(high, 2)) for low, high, _ in steps]),
        angles=np.array([angles for _, _, angles in steps]),
    )


TABLE = _tabulate()
