"""GHZ and W states, with ideal values in closed form at any width.

The gates are those of MQT Bench's algorithm-level circuits (Quetschlich, Burgholzer and Wille,
Quantum 7, 1062, 2023).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from zne_exp.circuits.family import Request, Survey, Workload, sizes
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.identity import digest
from zne_exp.support.limits import MAX_QUBITS

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True)
class _KnownState(ABC):
    """One circuit for each number of qubits."""

    qubits: int | tuple[int, ...] = (4, 6)

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        sizes("qubits", self.qubits, MAX_QUBITS)

    def survey(self, request: Request) -> Survey:
        return Survey({workload.num_qubits: 1 for workload in self.workloads(request)})

    def workloads(self, request: Request) -> Iterator[Workload]:
        for width in sizes("qubits", self.qubits, MAX_QUBITS):
            observable = request.observable(width)
            yield Workload(
                name=f"{self._name}_{width}",
                key=digest(self._name, width),
                num_qubits=width,
                observable=observable,
                build=partial(self._build, width),
                ideal=partial(self._ideal, observable),
            )

    def _build(self, width: int) -> "QuantumCircuit":
        from qiskit import QuantumCircuit

        circuit = QuantumCircuit(width, name=f"{self._name}_{width}")
        self._prepare(circuit)
        return circuit

    def _ideal(self, observable: Observable) -> float:
        return math.fsum(term.weight * self._value(term) for term in observable.terms)

    @abstractmethod
    def _prepare(self, circuit: "QuantumCircuit") -> None:
        """Append the gates that take |0...0> to the state."""

    @abstractmethod
    def _value(self, term: Term) -> float:
        """Return the term's expectation value, without its weight."""


@dataclass(frozen=True)
class GHZ(_KnownState):
    """A family of circuits that prepare (|0...0> + |1...1>) / sqrt(2), with h and a chain of cx.

    Args:
        qubits: A number of qubits, or several. The family has one circuit for each.

    Example:
        >>> from zne_exp.circuits import Request, parse_observable
        >>> workloads = GHZ(qubits=(3, 100)).workloads(Request(parse_observable("Z")))
        >>> [(workload.name, workload.ideal()) for workload in workloads]
        [('ghz_3', 0.0), ('ghz_100', 1.0)]
    """

    _name = "ghz"

    def _prepare(self, circuit: "QuantumCircuit") -> None:
        top = circuit.num_qubits - 1
        circuit.h(top)
        for qubit in range(top, 0, -1):
            circuit.cx(qubit, qubit - 1)

    def _value(self, term: Term) -> float:
        """A Pauli string counts only if it flips no qubit or all of them.

        With z factors Z and no flip its value is (1 + (-1)^z) / 2. With y factors Y and the rest X it
        is the real part of i^y.
        """
        letters = set(term.label)
        if term.is_probability:
            return 0.5 if len(letters) == 1 else 0.0
        if letters <= set("IZ"):
            return 1.0 - term.label.count("Z") % 2
        if letters <= set("XY"):
            return (1.0, 0.0, -1.0, 0.0)[term.label.count("Y") % 4]
        return 0.0


@dataclass(frozen=True)
class WState(_KnownState):
    """A family of circuits that prepare the equal superposition of the n bitstrings with a single 1.

    Args:
        qubits: A number of qubits, or several. The family has one circuit for each.

    Example:
        >>> from zne_exp.circuits import Request, parse_observable
        >>> (workload,) = WState(qubits=4).workloads(Request(parse_observable("P0010")))
        >>> workload.ideal()
        0.25
    """

    _name = "wstate"

    def _prepare(self, circuit: "QuantumCircuit") -> None:
        top = circuit.num_qubits - 1
        circuit.x(top)
        for qubit in range(top, 0, -1):
            angle = math.acos(math.sqrt(1 / (qubit + 1)))
            circuit.ry(-angle, qubit - 1)
            circuit.cz(qubit, qubit - 1)
            circuit.ry(angle, qubit - 1)
        for qubit in range(top, 0, -1):
            circuit.cx(qubit - 1, qubit)

    def _value(self, term: Term) -> float:
        """A Pauli string counts only if it leaves the 1 in place or moves it.

        With z factors Z and no flip its value is 1 - 2z/n. With a pair XX or YY and the rest diagonal
        it is 2/n.
        """
        width = len(term.label)
        if term.is_probability:
            return 1 / width if term.label.count("1") == 1 else 0.0
        flips = term.label.replace("I", "").replace("Z", "")
        if not flips:
            return (width - 2 * term.label.count("Z")) / width
        return 2 / width if flips in ("XX", "YY") else 0.0
