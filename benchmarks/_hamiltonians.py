"""Energies to mitigate, each from a seed: hydrogen chains, spin chains in a field, and MaxCut."""

from itertools import combinations, product

import numpy as np
from numpy.random import Generator
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy import linalg, optimize, special

from benchmarks._data import Floats

Problem = tuple[QuantumCircuit, SparsePauliOp]

# Hydrogen's 1s orbital in the STO-3G basis (Hehre, Stewart and Pople, J. Chem. Phys. 51, 2657).
_EXPONENTS = np.array([3.42525091, 0.62391373, 0.16885540])
_COEFFICIENTS = np.array([0.15432897, 0.53532814, 0.44463454])


def _boys(t: Floats) -> Floats:
    root = np.sqrt(np.maximum(t, 1e-20))
    return np.sqrt(np.pi) / 2 * special.erf(root) / root


def _integrals(places: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the overlaps, and the one- and two-electron integrals, of hydrogen atoms on a line, in bohr."""
    exponent, centre = np.tile(_EXPONENTS, len(places)), places.repeat(3)
    total = exponent[:, None] + exponent
    reduced, squared = np.outer(exponent, exponent) / total, (centre[:, None] - centre) ** 2
    middle = ((exponent * centre)[:, None] + exponent * centre) / total
    overlap = (np.pi / total) ** 1.5 * np.exp(-reduced * squared)
    attraction = sum(_boys(total * (middle - place) ** 2) for place in places) * 2 * np.sqrt(total / np.pi)
    core = overlap * (reduced * (3 - 2 * reduced * squared) - attraction)
    joint = np.multiply.outer(total, total) / np.add.outer(total, total)
    repulsion = np.multiply.outer(overlap, overlap) * 2 * np.sqrt(joint / np.pi)
    repulsion *= _boys(joint * np.subtract.outer(middle, middle) ** 2)
    contraction = np.kron(np.eye(len(places)), _COEFFICIENTS * (2 * _EXPONENTS / np.pi) ** 0.75).T
    return (*(contraction.T @ one @ contraction for one in (overlap, core)), _rotated(repulsion, contraction))


def _rotated(repulsion: Floats, basis: Floats) -> Floats:
    return np.einsum("abcd,ap,bq,cr,ds->pqrs", repulsion, basis, basis, basis, basis, optimize=True)


def hydrogen_chain(places: Floats) -> SparsePauliOp:
    """Return the Hamiltonian in Hartree-Fock orbitals, by Jordan and Wigner's map, spins interleaved."""
    overlap, core, repulsion = _integrals(places)
    count, density = len(places), np.zeros_like(core)
    for _ in range(50):
        mean_field = np.einsum("pqrs,rs", 2 * repulsion - repulsion.transpose(0, 2, 1, 3), density)
        orbitals = linalg.eigh(core + mean_field, overlap)[1]
        density = (density + orbitals[:, : count // 2] @ orbitals[:, : count // 2].T) / 2
    orbitals *= np.sign(orbitals[0])
    repulsion = _rotated(repulsion, orbitals)
    core = orbitals.T @ core @ orbitals - np.einsum("prrq", repulsion) / 2

    strings = ([("Z" * k + end).ljust(2 * count, "I")[::-1] for end in "XY"] for k in range(2 * count))
    lower = [SparsePauliOp(pair, [0.5, 0.5j]) for pair in strings]
    hops = {
        (p, q): sum(lower[2 * p + spin].adjoint().dot(lower[2 * q + spin]) for spin in (0, 1))
        for p, q in product(range(count), repeat=2)
    }
    nuclei = sum(1 / abs(one - other) for one, other in combinations(places, 2))
    parts = [SparsePauliOp("I" * 2 * count, nuclei)]
    for pair, hop in hops.items():
        field = SparsePauliOp.sum([repulsion[pair][other] / 2 * hops[other] for other in hops]).simplify()
        parts += [core[pair] * hop, hop.dot(field)]
    total = SparsePauliOp.sum(parts).simplify(atol=1e-7)
    return SparsePauliOp(total.paulis, total.coeffs.real)


def _pair_rotations(orbitals: int, angles: Floats) -> QuantumCircuit:
    """Move pairs of electrons out of the lowest orbitals. Each orbital has one qubit here."""
    circuit, filled = QuantumCircuit(orbitals), orbitals // 2
    circuit.x(range(filled))
    moves = [step for top in reversed(range(filled)) for step in range(top, top + orbitals - filled)]
    for qubit, angle in zip(moves, angles, strict=True):
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
        circuit.ry(angle, [qubit, qubit + 1])
        circuit.cx(qubit, qubit + 1)
        circuit.h(qubit)
    return circuit


def molecule(qubits: int, rng: Generator) -> Problem:
    """Return evenly spaced atoms, an ion if their number is odd, and the best state of paired electrons."""
    atoms = qubits // 2
    hamiltonian = hydrogen_chain(np.arange(atoms) * rng.uniform(1.3, 3.2))
    paired = [int(f"{state:b}", 4) * 3 for state in range(2**atoms)]
    matrix = hamiltonian.to_matrix(sparse=True)[paired][:, paired].toarray()

    def energy(angles: Floats) -> float:
        state = Statevector(_pair_rotations(atoms, angles)).data
        return float((state.conj() @ matrix @ state).real)

    best = optimize.minimize(energy, np.full(atoms // 2 * (atoms - atoms // 2), 0.2), options={"maxiter": 6})
    circuit = QuantumCircuit(qubits).compose(_pair_rotations(atoms, best.x), range(0, qubits, 2))
    circuit.cx(range(0, qubits, 2), range(1, qubits, 2))
    return circuit, hamiltonian


def bonds(qubits: int) -> list[tuple[int, int]]:
    return [(left, left + 1) for left in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2))]


def _chain(qubits: int, couplings: dict[str, float], fields: dict[str, float]) -> SparsePauliOp:
    terms = [(pair, bond, size) for pair, size in couplings.items() for bond in bonds(qubits)]
    terms += [(letter, [site], size) for letter, size in fields.items() for site in range(qubits)]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def ising_steps(qubits: int, steps: int, coupling: float, field: float) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(field, circuit.qubits)
        for bond in bonds(qubits):
            circuit.rzz(coupling, *bond)
    return circuit


def ising(qubits: int, rng: Generator) -> Problem:
    """Return a quench of an Ising chain, and its energy with a field along it as well as across."""
    coupling, field = rng.uniform(0.3, 0.8, 2)
    circuit = ising_steps(qubits, int(rng.integers(2, 8)), coupling, field)
    return circuit, _chain(qubits, {"ZZ": 1}, {"X": field / coupling, "Z": rng.uniform(0, 0.5)})


def heisenberg(qubits: int, rng: Generator) -> Problem:
    """Return singlets after some exchanges, and their energy in a field. Symmetry makes its terms 0."""
    circuit = QuantumCircuit(qubits)
    circuit.x(circuit.qubits)
    circuit.h(range(0, qubits, 2))
    circuit.cx(range(0, qubits, 2), range(1, qubits, 2))
    for _ in range(rng.integers(1, 4)):
        for bond in reversed(bonds(qubits)):
            angle = rng.uniform(0.2, 0.8)
            for exchange in (circuit.rxx, circuit.ryy, circuit.rzz):
                exchange(angle, *bond)
    fields = dict(zip("XZ", rng.uniform(0.2, 1, 2), strict=True))
    return circuit, _chain(qubits, {"XX": 1, "YY": 1, "ZZ": 1}, fields)


def maxcut(qubits: int, rng: Generator) -> Problem:
    """Return QAOA on a ring with chords and random weights, and the weight of the cut."""
    edges = {tuple(sorted((site, (site + 1) % qubits))) for site in range(qubits)}
    edges |= {tuple(sorted(rng.choice(qubits, 2, replace=False).tolist())) for _ in range(2)}
    weights = {edge: rng.uniform(0.5, 1.5) for edge in sorted(edges)}
    circuit, layers = QuantumCircuit(qubits), int(rng.integers(1, 3))
    circuit.h(circuit.qubits)
    for ramp in (np.arange(layers) + 0.5) / layers:
        for edge, weight in weights.items():
            circuit.rzz(1.2 * ramp * weight, *edge)
        circuit.rx(1.5 * (ramp - 1), circuit.qubits)
    terms = [("ZZ", edge, -weight / 2) for edge, weight in weights.items()]
    return circuit, SparsePauliOp.from_sparse_list([*terms, ("", [], sum(weights.values()) / 2)], qubits)
