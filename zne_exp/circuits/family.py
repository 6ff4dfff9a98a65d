"""What a circuit family is asked for, and what it yields."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.gates import Router, Routing
    from zne_exp.circuits.wiring import Wiring

Edge = tuple[int, int]
"""Two qubits, the lower first."""
Shared = Callable[[Hashable, "Router"], "list[Routing] | None"]


class Delays(NamedTuple):
    """A workload's circuit with its delays, which only some ways of folding can keep."""

    key: str
    build: Callable[[], "QuantumCircuit"]
    doubts: Sequence[str]
    """What was assumed or left out in reading them."""
    shared: Shared | None = None


@dataclass(frozen=True)
class Workload:
    """A circuit and the observable to measure on it.

    The circuit and the ideal values are made on demand, so a run that finds its measurements in
    the store builds neither.

    `workload_of` makes one from a Qiskit circuit.

    Args:
        name: Readable, and unique within the family.
        key: A digest that changes whenever the circuit does. It does not cover the name or the observable.
        num_qubits: The circuit's width.
        observable: What to measure, on that many qubits.
        build: Returns the circuit without delays, final measurements or unbound parameters.
        ideal: Returns the observable's noise-free value, or NaN if it is out of reach.
        layout: The device's number for each qubit, if the circuit is already transpiled. The key covers it.
        shared: Set for the workloads of a scan, so that they share one transpilation.
        columns: What was set to make the circuit, such as an angle. Each becomes a column of the tables.
        wiring: How the observable was laid on the circuit's wires, so that a later one can be laid alike.
        delays: Set if the circuit had delays. `with_delays` puts them back.

    Example:
        >>> from zne_exp.circuits import GHZ, parse_observable
        >>> (workload,) = GHZ(qubits=3).workloads(Request(parse_observable("XXX")))
        >>> dict(workload.build().count_ops()), workload.ideal()
        ({'cx': 2, 'h': 1}, 1.0)
    """

    name: str
    key: str
    num_qubits: int
    observable: Observable
    build: Callable[[], "QuantumCircuit"]
    ideal: Callable[[], float]
    layout: tuple[int, ...] | None = None
    shared: Shared | None = None
    columns: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    wiring: "Wiring | None" = field(default=None, compare=False)
    delays: Delays | None = field(default=None, compare=False)

    def with_delays(self) -> "Workload":
        """Return the workload whose circuit has the delays, and whose key covers them."""
        if (delays := self.delays) is None:
            return self
        key = digest(self.key, delays.key)
        return replace(self, key=key, build=delays.build, shared=delays.shared, delays=None)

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
    """What a run asks of a family of circuits.

    Args:
        observable: Gives the observable on that many qubits, or raises `InputError` if it has another width.
        seed: For a family that draws its circuits at random.
        cache_dir: Where a family may keep what is slow to find. Several processes share it.
        warn: Tells the user of a skipped file or an unfilled bin.
        status: Says what slow work is under way.
        preview: For a dry run: a family that searches for circuits may yield those it has, or others alike.
        couplings: Gives the backend's lattice, if it has one. That may take a call to its provider.

    Example:
        >>> from zne_exp.circuits import parse_observable
        >>> Request(parse_observable("Z"), seed=7).observable(3).terms[0].label
        'ZZZ'
    """

    observable: Callable[[int], Observable]
    seed: int = 0
    cache_dir: Path | None = None
    warn: Callable[[str], None] = lambda message: None
    status: Callable[[str], None] = lambda message: None
    preview: bool = False
    couplings: Callable[[], Couplings | None] = lambda: None


@dataclass(frozen=True)
class Survey:
    """The size of a family, which a run checks against its backend before any slow work.

    Args:
        circuits: The number of circuits, at most, for each number of qubits.
        deep: The circuits are known to entangle too much for any simulation but that of the whole state.
        observables: By number of qubits, where the family adapts the observable, as to transpiled circuits.

    Example:
        >>> from zne_exp.circuits import Trotter, parse_observable
        >>> Trotter(qubits=4, steps="1:5").survey(Request(parse_observable("Z0"))).circuits
        {4: 5}
    """

    circuits: dict[int, int]
    deep: bool = False
    observables: dict[int, Observable] = field(default_factory=dict)

    @classmethod
    def like(cls, workload: Workload, count: int) -> "Survey":
        """Describe a scan from one of its circuits."""
        return cls({workload.num_qubits: count}, observables={workload.num_qubits: workload.observable})

    def observable(self, width: int, asked: Callable[[int], Observable]) -> Observable:
        """Return what is measured on circuits of this width, given the request's observable."""
        return self.observables.get(width) or asked(width)


class Family(Protocol):
    """A source of circuits. Any class with these two methods is one, and `circuit._target_` can name it.

    Both methods take the run's `Request`. `survey` returns a `Survey`, and `workloads` yields a `Workload`
    for each circuit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp.circuits import parse_observable, workload_of
        >>> class Tilts:
        ...     def survey(self, request):
        ...         return Survey({1: 2})
        ...
        ...     def workloads(self, request):
        ...         for angle in (0.5, 1.0):
        ...             circuit = QuantumCircuit(1)
        ...             circuit.ry(angle, 0)
        ...             yield workload_of(circuit, f"tilt_{angle}", request.observable)
        >>> [round(one.ideal(), 3) for one in Tilts().workloads(Request(parse_observable("Z")))]
        [0.878, 0.54]
    """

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
