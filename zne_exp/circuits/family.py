"""What a circuit family is asked for, and what it yields."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.gates import Router, Routing
    from zne_exp.circuits.wiring import Wiring

Edge = tuple[int, int]
"""Two qubits, the lower first."""


@dataclass(frozen=True)
class Workload:
    """A circuit and the observable to measure on it.

    The circuit and the ideal values are made on demand, so a run that finds its measurements in
    the store builds neither.
    """

    name: str
    """Readable, and unique within the family."""
    key: str
    """A digest that changes whenever the circuit does. It does not cover the name or observable."""
    num_qubits: int
    observable: Observable
    build: Callable[[], "QuantumCircuit"]
    """Returns gates and barriers alone: no measurement, classical bit or unbound parameter."""
    ideal: Callable[[], float]
    """Returns the observable's noise-free value, or NaN if it is out of reach."""
    layout: tuple[int, ...] | None = None
    """The device's number for each qubit, if the circuit is already transpiled. The key covers it."""
    shared: Callable[[Hashable, "Router"], "list[Routing] | None"] | None = None
    """Set for the workloads of a scan, which share their transpilations."""
    columns: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    """What was set to make the circuit, such as an angle. Each becomes a column of the tables."""
    wiring: "Wiring | None" = field(default=None, compare=False)
    """How the observable was laid on the circuit's wires, so that a later one can be laid on them alike."""

    @property
    def span(self) -> int:
        """How many qubits a device needs to run it where its layout puts it."""
        return max(self.layout) + 1 if self.layout else self.num_qubits

    def routed(self, settings: Hashable, route: "Router") -> "list[Routing]":
        """Transpile the circuit with `route`, which `settings` identify."""
        return (self.shared and self.shared(settings, route)) or route(self.build())


class Couplings(NamedTuple):
    """A device's lattice."""

    num_qubits: int
    working: Sequence[Edge]
    broken: Sequence[Edge] = ()


@dataclass(frozen=True)
class Request:
    """What a run asks of a family."""

    observable: Callable[[int], Observable]
    """Gives the observable on that many qubits, or raises `InputError` if it has another width."""
    seed: int = 0
    cache_dir: Path | None = None
    """Where a family may keep what is slow to find. Several processes share it."""
    warn: Callable[[str], None] = lambda message: None
    """Tells the user of a skipped file or an unfilled bin."""
    status: Callable[[str], None] = lambda message: None
    """Says what slow work is under way."""
    preview: bool = False
    """For a dry run: a family that searches for circuits may yield those it has, or a few like them."""
    couplings: Callable[[], Couplings | None] = lambda: None
    """Gives the backend's lattice, if it has one. That may take a call to its provider."""


@dataclass(frozen=True)
class Survey:
    """The size of a family."""

    circuits: dict[int, int]
    """The number of circuits, at most, for each number of qubits."""
    deep: bool = False
    """The circuits are known to entangle too much for any simulation but that of the whole state."""
    observables: dict[int, Observable] = field(default_factory=dict)
    """By number of qubits, where the family fits the observable to its circuits, as to transpiled ones."""

    @classmethod
    def like(cls, workload: Workload, count: int) -> "Survey":
        """Describe a scan from one of its circuits."""
        return cls({workload.num_qubits: count}, observables={workload.num_qubits: workload.observable})

    def observable(self, width: int, asked: Callable[[int], Observable]) -> Observable:
        """Return what is measured on circuits of this width, given the request's observable."""
        return self.observables.get(width) or asked(width)


class Family(Protocol):
    def survey(self, request: Request) -> Survey:
        """Check the family against the request, before any slow work, and say how large it is."""

    def workloads(self, request: Request) -> Iterator[Workload]:
        """Yield the circuits, in an order that depends on the request alone."""


def sizes(key: str, value: int | Sequence[int], most: int) -> tuple[int, ...]:
    """Check a setting that takes one whole number or a list of them, and return the list."""
    values = tuple(value) if isinstance(value, Sequence) else (value,)
    if not values:
        raise InputError(f"circuit.{key} is empty. Give one number or a list, such as [4,6].")
    for size in values:
        if isinstance(size, bool) or not isinstance(size, int) or not 1 <= size <= most:
            raise InputError(f"circuit.{key} takes whole numbers from 1 to {most:,}, not {size!r}.")
        if values.count(size) > 1:
            raise InputError(f"circuit.{key} lists {size} more than once.")
    return values
