"""QAOA for MaxCut (Farhi, Goldstone and Gutmann, arXiv:1411.4028)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from zne_exp.circuits.family import Request, Survey, Workload
from zne_exp.circuits.grids import ScanPoint, grid, labels, numbers
from zne_exp.circuits.models.graph import Graph, graph_of
from zne_exp.observables.named import resolved, term_on
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError

_MAX_LAYERS = 1_000


@dataclass(frozen=True)
class QAOA:
    """A family of QAOA circuits for MaxCut, with one circuit for each combination of the angles.

    From |+...+>, each layer applies exp(-i gamma C) and then exp(-i beta sum X). The cut C is the sum over
    the edges of their weight times (1 - ZZ) / 2. The observable "cut" measures it.

    Args:
        graph: "chain", "ring", "complete", "device", or a list of pairs, each with an optional weight.
        qubits: The number of nodes. None means 6, or as many as the listed pairs or the device have.
        layers: The number of layers, often called p.
        gamma: A number, a list, or a range such as "0:pi:9". With several layers, one of those for each.
        beta: The mixer's angles, in the same form.

    Example:
        One layer at the best angles cuts three quarters of a ring's edges.

        >>> from zne_exp.circuits import Request, parse_observable
        >>> (workload,) = QAOA("ring", qubits=4).workloads(Request(parse_observable("cut")))
        >>> round(workload.ideal(), 6)
        3.0
    """

    graph: Any = "ring"
    qubits: int | None = None
    layers: int = 1
    gamma: Any = "pi/4"
    beta: Any = "pi/8"

    def __post_init__(self) -> None:
        if not 1 <= self.layers <= _MAX_LAYERS:
            raise InputError(f"circuit.layers must be from 1 to {_MAX_LAYERS:,}, not {self.layers}.")
        self._points()

    def survey(self, request: Request) -> Survey:
        return Survey.like(next(self.workloads(request)), len(self._points()))

    def workloads(self, request: Request) -> Iterator[Workload]:
        from zne_exp.circuits.models.repeated import repeated
        from zne_exp.circuits.models.steps import maxcut

        graph, points = graph_of("graph", self.graph, self.qubits, request), self._points()
        observable = resolved(request.observable, "cut", partial(_cut, graph))(graph.width)
        circuit = repeated(graph, tuple(("h", site) for site in range(graph.width)), maxcut)
        for point, label in zip(points, labels(points), strict=True):
            yield circuit.workload(f"qaoa_{graph.width}{label}", observable, point, 1, point)

    def _points(self) -> list[ScanPoint]:
        given = {"gamma": self.gamma, "beta": self.beta}
        if self.layers == 1:
            return grid({name: numbers(f"circuit.{name}", value) for name, value in given.items()})
        for name, value in given.items():
            if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != self.layers:
                raise InputError(
                    f"With circuit.layers={self.layers}, circuit.{name} must list {self.layers} entries, one "
                    f"for each layer; got {value!r}. An entry may be a number, a list or a range."
                )
        return grid(
            {
                f"{name}_{layer + 1}": numbers(f"circuit.{name}", value[layer])
                for layer in range(self.layers)
                for name, value in given.items()
            }
        )


def _cut(graph: Graph, width: int) -> Observable:
    edges = [term_on(width, dict.fromkeys(edge, "Z"), -weight / 2) for edge, weight in graph.weights.items()]
    return Observable("cut", (term_on(width, {}, sum(graph.weights.values()) / 2), *edges))
