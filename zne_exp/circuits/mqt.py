"""MQT Bench's algorithm-level circuits (Quetschlich, Burgholzer and Wille, Quantum 7, 1062, 2023)."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.circuits.family import Request, Survey, Workload, sizes
from zne_exp.circuits.scan import Scan, ScanFile, scan_of
from zne_exp.support.errors import InputError, suggest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.template import Template

_MAX_QUBITS = 1_000
_WIDEST = {
    "grover": 20,
    "qwalk": 100,
    "multiplier": 300,
    "rg_qft_multiplier": 300,
    "hrs_cumulative_multiplier": 300,
}
"""Benchmarks that pass the limit on gates soon after these sizes, and would take long to show it."""
_PINNED: dict[str, dict[str, Any]] = {"graphstate": {"seed": 10}}
"""MQT Bench seeds its other benchmarks with 10 itself."""


@dataclass(frozen=True)
class MQTBench:
    """A family with one of MQT Bench's algorithms at each number of qubits. It is the same under every seed.

    Args:
        name: The benchmark, as MQT Bench calls it.
        qubits: A number of qubits, or several.
        parameters: The angles of a variational circuit: one set, or a scan as `CircuitFiles` takes it.
            None means the fixed pseudo-random angles that MQT Bench gives it.

    Example:
        >>> from zne_exp.circuits import Request, parse_observable
        >>> (workload,) = MQTBench("qft", qubits=3).workloads(Request(parse_observable("X")))
        >>> workload.name, round(workload.ideal(), 6)
        ('qft_3', 1.0)
    """

    name: str = "qft"
    qubits: int | tuple[int, ...] = (4,)
    parameters: Any = None

    def __post_init__(self) -> None:
        self._sizes()
        _ = self._scan

    def survey(self, request: Request) -> Survey:
        workloads = list(self.workloads(request))
        observables = {workload.num_qubits: workload.observable for workload in workloads}
        return Survey(dict(Counter(workload.num_qubits for workload in workloads)), observables=observables)

    def workloads(self, request: Request) -> Iterator[Workload]:
        from zne_exp.circuits.workload import workload_of

        for size, circuit in self._circuits.items():
            if self._scan:
                names = [parameter.name for parameter in circuit.parameters]
                yield from self._scan.workloads(self._templates[size], names, request)
            else:
                observable = request.observable(circuit.num_qubits)
                yield workload_of(circuit, f"{self.name}_{size}", observable, self.parameters)

    @cached_property
    def _scan(self) -> Scan | ScanFile | None:
        return scan_of(self.parameters)

    @cached_property
    def _templates(self) -> dict[int, "Template"]:
        from zne_exp.circuits.template import Template

        return {size: Template(circuit, f"{self.name}_{size}") for size, circuit in self._circuits.items()}

    def _sizes(self) -> tuple[int, ...]:
        return sizes("qubits", self.qubits, _WIDEST.get(self.name, _MAX_QUBITS))

    @cached_property
    def _circuits(self) -> dict[int, "QuantumCircuit"]:
        from mqt.bench import get_benchmark_alg
        from mqt.bench.benchmarks import get_available_benchmark_names

        if self.name not in (names := get_available_benchmark_names()):
            raise InputError(f"MQT Bench has no benchmark '{self.name}'. {suggest(self.name, names)}")
        circuits = {}
        for size in self._sizes():
            try:
                circuits[size] = get_benchmark_alg(
                    self.name, size, random_parameters=self.parameters is None, **_PINNED.get(self.name, {})
                )
            except Exception as error:  # Each benchmark refuses a size in its own way.
                raise InputError(f"MQT Bench cannot make '{self.name}' on {size} qubits: {error}") from error
        return circuits
