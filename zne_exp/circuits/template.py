"""A circuit with parameters that is run at many values, and so is worth transpiling only once."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.exceptions import QiskitError

from zne_exp.circuits.family import Shared, Workload
from zne_exp.circuits.flatten import assemble, flatten, without_delays
from zne_exp.circuits.gates import Gate, Router, Routing
from zne_exp.circuits.parameters import checked, match
from zne_exp.circuits.workload import on_wires, workload_of
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError


class Routings:
    """The transpilations of a symbolic circuit, each made when it is first asked for."""

    def __init__(self, symbolic: Callable[[], QuantumCircuit]) -> None:
        self._symbolic = symbolic
        self._found: dict[Hashable, list[Routing] | None] = {}

    def bound(self, values: Mapping[str, float], settings: Hashable, route: Router) -> list[Routing] | None:
        """Return the circuit as `route` transpiles it, with these values bound.

        Return None if it cannot be transpiled while its parameters are unbound.
        """
        if settings not in self._found:
            try:
                self._found[settings] = route(self._symbolic())
            except (InputError, QiskitError, TypeError):
                self._found[settings] = None
        if (routings := self._found[settings]) is None:
            return None
        return [routing._replace(gates=_bind(routing.gates, values)) for routing in routings]


class Template:
    """Makes workloads that share their transpilations. It keeps a copy of the circuit."""

    def __init__(self, circuit: QuantumCircuit, name: str) -> None:
        self._circuit, self.name = circuit.copy(), name
        self._routings: dict[tuple[tuple[int, ...] | None, bool], Routings] = {}

    @property
    def is_symbolic(self) -> bool:
        """Whether the circuit can be written in standard gates before its parameters have values."""
        return self._gates is not None

    def workload(
        self,
        values: Sequence[float] | Mapping[str, float],
        observable: Observable | Callable[[int], Observable],
        warn: Callable[[str], None] = warnings.warn,
    ) -> Workload:
        """Make the workload at these values. The arguments are those of `workload_of`."""
        workload = workload_of(self._circuit, self.name, observable, values, warn)
        if (gates := self._gates) is None:
            return workload
        named = match([parameter.name for parameter in self._circuit.parameters], checked(values), self.name)

        def shared(has_delays: bool) -> Shared:
            if (key := (workload.layout, has_delays)) not in self._routings:
                own = on_wires(gates if has_delays else without_delays(gates), workload.layout)
                self._routings[key] = Routings(partial(assemble, own, workload.num_qubits))
            return partial(self._routings[key].bound, named)

        delays = workload.delays and workload.delays._replace(shared=shared(True))
        return replace(workload, shared=shared(False), delays=delays)

    @cached_property
    def _gates(self) -> list[Gate] | None:
        try:
            return flatten(self._circuit, self.name, symbolic=True).gates
        except (InputError, QiskitError, TypeError):
            return None


def _bind(gates: Iterable[Gate], values: Mapping[str, float]) -> list[Gate]:
    def number(angle: float | ParameterExpression) -> float:
        if not isinstance(angle, ParameterExpression):
            return angle
        return complex(angle.bind_all({symbol: values[symbol.name] for symbol in angle.parameters})).real

    def bound(gate: Gate) -> Gate:
        if gate.name == "if_else":
            return gate.with_branches(lambda branch: map(bound, branch))
        return gate._replace(params=tuple(map(number, gate.params))) if gate.params else gate

    return list(map(bound, gates))
