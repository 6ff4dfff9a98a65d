"""Compiled state-vector simulation. The tests hold it to Qiskit's `Statevector`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gate_set import GateArrays
from zne_exp.observables.observable import Term
from zne_exp.support.jit import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]

_FLIPS = str.maketrans("IXYZ", "0110")
_SIGNS = str.maketrans("IXYZ", "0011")


def encode(terms: Sequence[Term]) -> tuple[Ints, Complexes]:
    """Return the terms as a row of three bit masks each, and their complex weights.

    The masks are the qubits with an X or Y, the qubits with a Y or Z, and a probability's bitstring, which
    is -1 for a Pauli string. Y is iXZ, so the weight takes a factor i for each Y.
    """
    masks = [
        (0, 0, int(term.label, 2))
        if term.is_probability
        else (int(term.label.translate(_FLIPS), 2), int(term.label.translate(_SIGNS), 2), -1)
        for term in terms
    ]
    weights = [term.weight * 1j ** term.label.count("Y") for term in terms]
    return np.array(masks, np.int64), np.array(weights, np.complex128)


@compiled()
def _polar(radius: float, angle: float) -> complex:
    """Return radius * exp(i angle), with exact zeros so that no subnormal number slows the simulation."""
    real, imag = radius * math.cos(angle), radius * math.sin(angle)
    return complex(real if abs(real) > 1e-15 else 0.0, imag if abs(imag) > 1e-15 else 0.0)


@compiled()
def simulate(
    table: GateArrays, width: int, gates: Ints, qubits: Ints, params: Floats, masks: Ints, weights: Complexes
) -> float:
    """Apply the gates to |0...0>, and return the expectation value of the encoded terms.

    `gates` holds positions in the table, and `qubits` and `params` a row of four for each gate.
    """
    state = np.zeros(1 << width, np.complex128)
    state[0] = 1
    for row in range(len(gates)):
        gate = gates[row]
        for step in range(table.first_step[gate], table.first_step[gate + 1]):
            free, low, high = len(state) - 1, 0, 0
            for slot in range(table.width[gate]):
                free ^= 1 << qubits[row, slot]
                low |= (table.levels[step, 0] >> slot & 1) << qubits[row, slot]
                high |= (table.levels[step, 1] >> slot & 1) << qubits[row, slot]
            angles = table.angles[step]
            theta, phi, lam, gamma = angles[0, 0], angles[1, 0], angles[2, 0], angles[3, 0]
            for slot in range(table.num_params[gate]):
                theta += angles[0, slot + 1] * params[row, slot]
                phi += angles[1, slot + 1] * params[row, slot]
                lam += angles[2, slot + 1] * params[row, slot]
                gamma += angles[3, slot + 1] * params[row, slot]
            cos, sin = math.cos(theta / 2), math.sin(theta / 2)
            u00, u01 = _polar(cos, gamma), _polar(-sin, gamma + lam)
            u10, u11 = _polar(sin, gamma + phi), _polar(cos, gamma + phi + lam)
            rest = 0  # Runs through the subsets of `free`.
            for _ in range(len(state) >> table.width[gate]):
                i, j = np.uint64(rest | low), np.uint64(rest | high)
                state[i], state[j] = u00 * state[i] + u01 * state[j], u10 * state[i] + u11 * state[j]
                rest = (rest - free) & free
    return _expectation(state, masks, weights)


@compiled()
def _expectation(state: Complexes, masks: Ints, weights: Complexes) -> float:
    total = 0.0
    for term in range(len(weights)):
        flip, sign, bitstring = masks[term, 0], masks[term, 1], masks[term, 2]
        overlap = 0j
        for i in range(max(bitstring, 0), len(state) if bitstring < 0 else bitstring + 1):
            parity = i & sign
            for shift in (16, 8, 4, 2, 1):
                parity ^= parity >> shift
            overlap += (1 - 2 * (parity & 1)) * state[i ^ flip].conjugate() * state[i]
        total += (weights[term] * overlap).real
    return total
