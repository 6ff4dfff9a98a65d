"""The family of the Qiskit circuits that `zne_exp.run` is given."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit

from zne_exp.circuits.family import Request, Survey, Workload
from zne_exp.circuits.parameters import HAMILTONIAN, checked
from zne_exp.circuits.scan import Scan, ScanFile, scan_of
from zne_exp.circuits.template import Template
from zne_exp.circuits.workload import workload_of
from zne_exp.observables.spec import parse_observable
from zne_exp.support.errors import InputError


class CircuitsInMemory:
    """Some circuits, or one at many sets of parameters. They are stored as the same circuits in files are.

    The numbers in a circuit's `metadata`, such as a time, become columns of the tables.
    """

    def __init__(self, circuits: Sequence[QuantumCircuit], parameters: Any) -> None:
        if not circuits or not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
            raise InputError("circuit must name an option, or be a Qiskit QuantumCircuit or a list of them.")
        self._circuits, self._parameters = circuits, parameters
        self._names = _names(circuits)
        self._parameter_names = [parameter.name for parameter in circuits[0].parameters]
        self._scan = _scan(parameters, self._parameter_names)
        if self._scan and len(circuits) > 1:
            raise InputError(f"A scan is of one circuit, and {len(circuits):,} are given.")
        self._template = Template(circuits[0], self._names[0])

    @property
    def name(self) -> str:
        return self._names[0] if len(self._names) == 1 else f"{len(self._names):,} circuits"

    def survey(self, request: Request) -> Survey:
        workloads = self.workloads(replace(request, warn=lambda message: None))
        if self._scan:
            return Survey.like(next(workloads), self._scan.size(self._parameter_names))
        sizes = [(workload.num_qubits, workload.observable) for workload in workloads]
        return Survey(Counter(width for width, _ in sizes), observables=dict(sizes))

    def workloads(self, request: Request) -> Iterator[Workload]:
        if self._scan:
            yield from self._scan.workloads(self._template, self._parameter_names, request)
            return
        for circuit, name in zip(self._circuits, self._names, strict=True):
            workload = workload_of(circuit, name, request.observable, self._parameters, request.warn)
            numbers = {str(key): value for key, value in circuit.metadata.items() if isinstance(value, Real)}
            yield replace(workload, columns={key: float(value) for key, value in numbers.items()})


def _names(circuits: Sequence[QuantumCircuit]) -> list[str]:
    """Drop the numbers that Qiskit gives unnamed circuits, which differ from one session to the next."""
    names = [re.sub(r"^circuit-\d+(-\d+)*$", "circuit", circuit.name) for circuit in circuits]
    uses = Counter(names)
    return [f"{name}_{place}" if uses[name] > 1 else name for place, name in enumerate(names)]


def _scan(parameters: Any, names: Sequence[str]) -> Scan | ScanFile | None:
    """Read `parameters` as the config key is read, or as an array or a table with a row for each set."""
    if isinstance(parameters, pd.DataFrame):
        return _scan_of_table(parameters.rename(columns=str), names)
    if isinstance(parameters, np.ndarray | pd.Series | range) and len(names) == 1:
        values = np.asarray(parameters)
        parameters = values.reshape(-1, 1) if values.size > 1 else values
    return scan_of(parameters.tolist() if isinstance(parameters, np.ndarray) else parameters)


def _scan_of_table(table: pd.DataFrame, names: Sequence[str]) -> Scan:
    """Read the columns as those of a scan's CSV file: parameters, labels, and each row's Hamiltonian."""
    if table.empty or (names and not table.columns.isin(names).any()):
        raise InputError(f"parameters needs a row for each set, with columns such as {list(names[:3])}.")
    sets, notes = [], []
    for row in table.drop(columns=HAMILTONIAN, errors="ignore").to_dict("records"):
        sets.append(checked({name: value for name, value in row.items() if name in names}))
        notes.append({str(name): _label(value) for name, value in row.items() if name not in names})
    return Scan(sets, notes, [parse_observable(operator) for operator in table.get(HAMILTONIAN, [])])


def _label(value: object) -> float | str:
    return float(value) if isinstance(value, Real) else str(value)
