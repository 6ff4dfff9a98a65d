"""A start and one step, transpiled once for any angles and any number of steps."""

import math
from collections.abc import Hashable, Mapping
from functools import lru_cache, partial

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from zne_exp.circuits.family import Workload
from zne_exp.circuits.flatten import assemble
from zne_exp.circuits.gates import Gate, Router, Routing
from zne_exp.circuits.ideal import ideal_value
from zne_exp.circuits.models.graph import Graph
from zne_exp.circuits.models.steps import Angles, Step
from zne_exp.circuits.template import Routings
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.support.limits import check_size

Start = tuple[tuple[str, int], ...]
"""The name and the site of each gate that prepares the initial state."""


class Repeated:
    """An initial state and a step that is repeated, from which workloads are made at any angles.

    Barriers part the steps, so that no angle lets gates cancel and the noise is alike along a scan.
    """

    def __init__(self, graph: Graph, start: Start, step: Step) -> None:
        self._graph, self._step = graph, step
        self._start = [Gate(name, (site,)) for name, site in start]
        self._barrier = Gate("barrier", tuple(range(graph.width)))
        self._routings: dict[Hashable, Routings] = {}

    def workload(
        self, name: str, observable: Observable, angles: Angles, steps: int, columns: Mapping[str, float]
    ) -> Workload:
        one = self._gates(angles, 1)
        check_size(name, gates=steps * len(one))
        if not all(math.isfinite(angle) for gate in one for angle in gate.params):
            raise InputError(f"The settings of {name} give an angle that is too large to compute with.")
        return Workload(
            name,
            digest("repeated", one, steps, self._graph.layout),
            self._graph.width,
            observable,
            build=partial(self._circuit, angles, steps),
            ideal=lambda: ideal_value(self._gates(angles, steps), observable),
            layout=self._graph.layout,
            shared=partial(self._routed, angles, steps),
            columns=columns,
        )

    def _gates(self, angles: Angles, steps: int) -> list[Gate]:
        return [*self._start, self._barrier, *[*self._step(self._graph, angles), self._barrier] * steps]

    def _circuit(self, angles: Angles, steps: int) -> QuantumCircuit:
        return assemble(self._gates(angles, steps), self._graph.width)

    def _routed(self, angles: Angles, steps: int, settings: Hashable, route: Router) -> list[Routing] | None:
        """Repeat one transpiled step. If routing moves qubits within it, transpile all the steps instead."""

        def transpiled(count: int) -> list[Routing] | None:
            if (key := (count, *angles)) not in self._routings:
                symbols = {name: Parameter(name) for name in angles}
                self._routings[key] = Routings(partial(self._circuit, symbols, count))
            return self._routings[key].bound(angles, settings, route)

        if (single := transpiled(1)) is None or steps == 1:
            return single
        return [whole for routing in single if (whole := _repeat(routing, steps))] or transpiled(steps)


@lru_cache(maxsize=8)
def repeated(graph: Graph, start: Start, step: Step) -> Repeated:
    """Return the same object for the same circuit, so that its transpilations are kept."""
    return Repeated(graph, start, step)


def _repeat(routing: Routing, steps: int) -> Routing | None:
    """Repeat a transpiled step, or return None if its qubits do not end where they began.

    A barrier lists the circuit's qubits in their order, and so shows where routing has put each one.
    """
    gates = routing.gates
    first, *_, last = (index for index, gate in enumerate(gates) if gate.name == "barrier")
    step = gates[first + 1 : last + 1]
    inside = {qubit for gate in gates for qubit in gate.qubits} == set(routing.final_layout)
    if (
        inside
        and last == len(gates) - 1
        and gates[first].qubits == step[-1].qubits == (*routing.final_layout,)
    ):
        return routing._replace(gates=gates[: first + 1] + step * steps)
    return None
