"""The simulated measurements on which the range is tuned and judged: single cases, lists, scans and sums.

Each study is what one user would run, and is fitted by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, cycle, islice, product
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks._circuits import HELD_OUT, TUNED_ON, circuit_of, draw
from benchmarks._hamiltonians import Problem, heisenberg, ising, maxcut, molecule
from benchmarks._measure import measure
from zne_exp.backends import Realistic
from zne_exp.circuits import Request, Workload, parse_observable, workload_of
from zne_exp.observables.several import parse_observables
from zne_exp.simulators.hidden.flaws import HARSH
from zne_exp.tables.measurements import Chunk

_MEASURED = dict(adaptive=True, references="auto", readout_correction="measured")
ROBUST = _MEASURED | dict(folding="layers", twirls="auto", decoupling="auto")
WAYS = {
    "robust": ROBUST,
    "twirled gates": _MEASURED | dict(twirls=64),
    "plain": dict(readout_correction=True),
}
SHOTS = (60_000, 1_000_000)


class Source(NamedTuple):
    """Where studies come from. Two sources share no device and no seed."""

    devices: tuple[str, ...]
    families: tuple[str, ...]
    first_seed: int


TUNING = Source(("fez", "algiers", "marrakesh"), TUNED_ON, 0)
JUDGING = Source(("pittsburgh", "kingston", "brisbane"), ("ising", "hopping", *HELD_OUT), 100_000)


class Study(NamedTuple):
    chunk: Chunk
    traits: dict[str, Any]
    """What it can be sliced by."""


@dataclass(frozen=True)
class _Circuits:
    """One circuit, or the points of a scan."""

    circuits: Sequence[QuantumCircuit]
    observable: Any

    def workloads(self, request: Request) -> Iterator[Workload]:
        parse = parse_observables if isinstance(self.observable, list) else parse_observable
        for step, circuit in enumerate(self.circuits, 1):
            workload = workload_of(circuit, f"c{step}", parse(self.observable))
            yield replace(workload, columns={"steps": step}) if len(self.circuits) > 1 else workload


def _measured(family: _Circuits, kind: str, device: str, seed: int, way: str, shots: int) -> Chunk:
    backend = Realistic(name=f"fake_{device}", seed=seed, **(HARSH if kind == "harsh" else {}))
    if way != "plain":
        return measure(backend, [family], seed=seed, total_shots=shots, **WAYS[way])
    bases = len(next(family.workloads(Request(parse_observable("Z"), seed))).observable.settings)
    return measure(backend, [family], seed=seed, shots=shots // (3 * bases), **WAYS[way])


def _numbered(source: Source, offset: int, number: int, *choices: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield `number` seeds, each with a device and the next combination of the choices."""
    combinations = cycle(product(source.devices, *choices))
    for seed, combination in zip(count(source.first_seed + offset), islice(combinations, number)):
        yield seed, *combination


def single_observables(source: Source, kind: str, number: int, way: str = "robust") -> Iterator[Study]:
    for seed, device, shots, is_deep, family in _numbered(
        source, 0, number, SHOTS, (False, True), source.families
    ):
        circuit, label, _ = draw(family, seed, is_deep=is_deep)
        chunk = _measured(_Circuits([circuit], label), kind, device, seed, way, shots)
        yield Study(chunk, dict(family=family, device=device, shots=shots, is_deep=is_deep))


def lists(source: Source, kind: str, number: int, way: str = "robust") -> Iterator[Study]:
    """Measure Z on every site of a circuit."""
    for seed, device, shots, is_deep, family in _numbered(
        source, 20_000, number, SHOTS, (False, True), source.families
    ):
        circuit = draw(family, seed, (5, 6), is_deep)[0]
        chunk = _measured(_Circuits([circuit], ["Z_i"]), kind, device, seed, way, shots)
        yield Study(chunk, dict(family=family, device=device, shots=shots))


def scans(source: Source, kind: str, number: int, way: str = "robust") -> Iterator[Study]:
    """Follow one observable or one sum of a spin chain through twelve steps."""
    dynamics = [name for name in source.families if name in ("ising", "hopping", "xxz", "floquet")]
    labels = ("Z0", "Z0 Z1 + Z1 Z2 + Z2 Z3 + Z3 Z4 + 0.5*X0 + 0.5*X2 + 0.5*X4", "Z1 Z2", "Z0 - Z1 + Z2 - Z3")
    for seed, device, label, family in _numbered(source, 40_000, number, labels, dynamics):
        shots = (20_000, 300_000)[np.random.default_rng(seed).integers(2)]
        circuits = [circuit_of(family, 5, depth, np.random.default_rng(seed)) for depth in range(1, 13)]
        chunk = _measured(_Circuits(circuits, label), kind, device, seed, way, shots)
        yield Study(chunk, dict(family=family, device=device, shots=shots))


def _magnetisation(qubits: int, rng: np.random.Generator) -> Problem:
    circuit = circuit_of("ising", qubits, int(rng.integers(4, 25)), rng)
    return circuit, SparsePauliOp.from_sparse_list([("Z", [q], 1 / qubits) for q in range(qubits)], qubits)


_ENERGIES = [*product((4, 6), (ising, heisenberg, maxcut, molecule, _magnetisation))]


def energies(source: Source, kind: str, number: int, way: str = "robust") -> Iterator[Study]:
    for seed, device, shots, (qubits, build) in _numbered(
        source, 60_000, number, (200_000, 2_000_000), _ENERGIES
    ):
        circuit, hamiltonian = build(qubits, np.random.default_rng(seed))
        chunk = _measured(_Circuits([circuit], hamiltonian), kind, device, seed, way, shots)
        yield Study(chunk, dict(family=build.__name__.strip("_"), device=device, shots=shots))
