"""Noise-free expectation values, by whichever exact method is in reach, and else by Pauli propagation.

The reach is set by counts and not by the machine, so that a table is the same wherever it is made.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Pauli, StabilizerState

from zne_exp.circuits.deferred import deferred
from zne_exp.circuits.flatten import assemble
from zne_exp.circuits.gate_set import GATES, TABLE
from zne_exp.circuits.gates import DELAYS, DYNAMIC, Gate
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.approximate import TOLERANCE, Approximate

_VECTOR_QUBITS = 26
"""A state vector of 1 GiB."""
_VECTOR_WORK = 2**34
"""Gates and terms, times amplitudes: about half a minute."""
_SMALL_VECTOR_QUBITS = 16
"""Up to here a state vector is quicker than Qiskit's stabiliser tableau."""
_STABILISER_QUBITS = 1_000
_STABILISER_PROBABILITY_QUBITS = 64
_PYTHON_STEPS = 10**5
"""Gates that go one by one through a tableau, or into blocks."""
_MOST_SUMMED_OUT = 12
"""A probability is summed over the outcomes of the qubits that stand for measurements and resets."""
_DIAGONAL = frozenset(
    ["id", "z", "s", "sdg", "t", "tdg", "rz", "p", "u1", "cz", "cs", "csdg", "crz", "cp", "cu1", "rzz", "ccz"]
)

_POSITION = {name: position for position, name in enumerate(GATES)}


def ideal_value(gates: Sequence[Gate], observable: Observable) -> float:
    """Return <0|C^-1 O C|0> for the circuit C, or NaN if it is out of reach.

    Terms that are too wide to simulate together are tried one by one, each in its own light cone.
    Beyond that the value is `Approximate`, and NaN if it did not converge.
    """
    gates = [gate for gate in gates if gate.name != "barrier" and gate.name not in DELAYS]
    terms: Sequence[Term] = observable.terms
    if any(gate.name in DYNAMIC for gate in gates):
        gates, width = deferred(gates, own := len(terms[0].label))
        if width - own > _MOST_SUMMED_OUT and any(term.is_probability for term in terms):
            return math.nan
        terms = [wider for term in terms for wider in on_more_qubits(term, width - own)]
    value = _together(gates, terms, share=1)
    error = 0.0
    if math.isnan(value) and len(terms) * len(gates) <= 100 * _PYTHON_STEPS:
        value, error = _term_by_term(gates, terms)
    value = float(np.clip(value, *observable.bounds))
    return Approximate(value, error) if error else value


def on_more_qubits(term: Term, more: int) -> list[Term]:
    """Return terms that add up to this one, whatever the further qubits hold."""
    heads = product("01" if term.is_probability else "I", repeat=more)
    return [Term("".join(head) + term.label, term.weight) for head in heads]


def _term_by_term(gates: list[Gate], terms: Sequence[Term]) -> tuple[float, float]:
    """Return the sum and its estimated error, or NaN and the error of the first term that is out of reach."""
    value = error = 0.0
    for term in terms:
        part = _together(gates, [term], share=1 / len(terms)) if len(terms) > 1 else math.nan
        if math.isnan(part) and not term.is_probability and len(gates) <= _PYTHON_STEPS:
            part, doubt = _by_propagation(gates, term, share=1 / len(terms))
            error += doubt
        if math.isnan(value := value + part):
            break
    return value, error


def _by_propagation(gates: list[Gate], term: Term, share: float) -> tuple[float, float]:
    from zne_exp.circuits.propagation.noiseless import network_of

    digits = np.array(["IXYZ".index(letter) for letter in reversed(term.label)])
    found = network_of(tuple(gates), len(digits)).cone(digits).propagate()
    if found.error <= TOLERANCE:
        return term.weight * found, abs(term.weight) * found.error
    width, gates, terms = _light_cone(gates, [term], commuting=True)
    if _fits_vector(width, gates, terms, share):
        return _by_vector(width, gates, terms), 0.0
    return math.nan, abs(term.weight) * found.error


def _together(gates: list[Gate], terms: Sequence[Term], share: float) -> float:
    """Simulate once for all the terms, within a share of the allowed work."""
    width, gates, terms = _light_cone(gates, terms)
    if not terms:
        return 0.0
    if width > _SMALL_VECTOR_QUBITS and len(gates) <= share * _PYTHON_STEPS:
        value = _by_stabilisers(width, gates, terms)
        if not math.isnan(value):
            return value
    if not _fits_vector(width, gates, terms, share):
        return math.nan
    if width > _SMALL_VECTOR_QUBITS:
        width, gates, terms = _light_cone(gates, terms, commuting=True)
    return _by_vector(width, gates, terms)


def _fits_vector(width: int, gates: list[Gate], terms: Sequence[Term], share: float) -> bool:
    return width <= _VECTOR_QUBITS and (len(gates) + len(terms)) << width <= share * _VECTOR_WORK


def _light_cone(
    gates: list[Gate], terms: Sequence[Term], commuting: bool = False
) -> tuple[int, list[Gate], list[Term]]:
    """Keep the gates that can affect the terms, and renumber the qubits that those gates touch.

    Every other qubit may as well stay in |0>, where X, Y and the outcome 1 make a term vanish.
    `commuting` also drops the diagonal gates that meet nothing but Z, which halves an Ising circuit's cone.
    """
    read = {qubit for term in terms for qubit, letter in enumerate(reversed(term.label)) if letter != "I"}
    turned = {qubit for term in terms for qubit, letter in enumerate(reversed(term.label)) if letter in "XY"}
    kept = []
    for gate in reversed(gates):
        is_diagonal = commuting and gate.name in _DIAGONAL
        if not (turned if is_diagonal else read).isdisjoint(gate.qubits):
            read.update(gate.qubits)
            turned.update(() if is_diagonal else gate.qubits)
            kept.append(gate)
    active = sorted({qubit for gate in kept for qubit in gate.qubits}) or [0]
    place = {qubit: position for position, qubit in enumerate(active)}
    idle = read.difference(active)
    return (
        len(active),
        [
            Gate(name, tuple(map(place.__getitem__, qubits)), params)
            for name, qubits, params in reversed(kept)
        ],
        [
            Term("".join(term.label[~qubit] for qubit in reversed(active)), term.weight)
            for term in terms
            if all(term.label[~qubit] in "IZ0" for qubit in idle)
        ],
    )


def _by_vector(width: int, gates: list[Gate], terms: Sequence[Term]) -> float:
    from zne_exp.circuits.statevector import encode, simulate

    if not terms:
        return 0.0
    kinds = np.array([_POSITION[gate.name] for gate in gates], np.int64)
    qubits = np.array([(*gate.qubits, 0, 0, 0)[:4] for gate in gates], np.int64).reshape(-1, 4)
    params = np.array([(*gate.params, 0, 0, 0, 0)[:4] for gate in gates], np.float64).reshape(-1, 4)
    try:
        return simulate(TABLE, width, kinds, qubits, params, *encode(terms))
    except MemoryError:
        return math.nan


def _by_stabilisers(width: int, gates: list[Gate], terms: Sequence[Term]) -> float:
    """Use a tableau (Aaronson and Gottesman, Phys. Rev. A 70, 052328) if every gate is a Clifford gate."""
    probabilities = any(term.is_probability for term in terms)
    if width > (_STABILISER_PROBABILITY_QUBITS if probabilities else _STABILISER_QUBITS):
        return math.nan
    # Qiskit rounds a gate that is nearly a Clifford gate, so small rotations are ruled out first.
    if any(abs(math.remainder(angle, math.pi / 4)) > 1e-10 for gate in gates for angle in gate.params):
        return math.nan
    try:
        state = StabilizerState(Clifford(assemble(gates, width)), validate=False)
    except QiskitError:
        return math.nan
    return math.fsum(
        term.weight
        * (
            state.probabilities_dict_from_bitstring(term.label)[term.label]
            if term.is_probability
            else state.expectation_value(Pauli(term.label)).real
        )
        for term in terms
    )
