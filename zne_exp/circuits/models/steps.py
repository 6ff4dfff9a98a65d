"""The gates of one step of each model. An angle is a number or one of Qiskit's parameter expressions."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from zne_exp.circuits.gates import Gate
from zne_exp.circuits.models.graph import Graph

Angles = Mapping[str, Any]
Step = Callable[[Graph, Angles], Iterator[Gate]]


def step_of(model: str, graph: Graph, angles: Angles) -> Step:
    """Choose the step of one of `Trotter`'s models."""
    if model == "heisenberg":
        return heisenberg
    quarter = all(abs(math.cos(weight * angles["edge"])) < 1e-12 for weight in graph.weights.values())
    return quarter_turn_ising if quarter and model == "kicked_ising" else ising


def ising(graph: Graph, angles: Angles) -> Iterator[Gate]:
    """Apply rx to every site, and then rzz to every edge."""
    yield from _on_sites(graph, "rx", angles["site"])
    for edge, angle in _on_edges(graph, angles["edge"]):
        yield Gate("rzz", edge, (angle,))


def quarter_turn_ising(graph: Graph, angles: Angles) -> Iterator[Gate]:
    """Make the Ising step for rzz angles that are odd multiples of pi/2, with one cz for each edge."""
    yield from _on_sites(graph, "rx", angles["site"])
    for layer in graph.layers:
        yield from (Gate("cz", edge) for edge in layer)
    turns = [0.0] * graph.width
    for (a, b), weight in graph.weights.items():
        turns[a] += weight
        turns[b] += weight
    yield from (Gate("rz", (site,), (turn * angles["edge"],)) for site, turn in enumerate(turns) if turn)


def heisenberg(graph: Graph, angles: Angles) -> Iterator[Gate]:
    """Apply rz to every site, and then rxx, ryy and rzz to every edge.

    The three take three cx between them (Vatan and Williams, Phys. Rev. A 69, 032315), where a transpiler
    that does not know the angles would spend six.
    """
    yield from _on_sites(graph, "rz", angles["site"])
    quarter = math.pi / 2
    for ((a, b), across), (_, along) in zip(
        _on_edges(graph, angles["edge"]), _on_edges(graph, angles["zz"]), strict=True
    ):
        yield Gate("rz", (b,), (-quarter,))
        yield Gate("cx", (b, a))
        yield Gate("rz", (a,), (along - quarter,))
        yield Gate("ry", (b,), (quarter - across,))
        yield Gate("cx", (a, b))
        yield Gate("ry", (b,), (across - quarter,))
        yield Gate("cx", (b, a))
        yield Gate("rz", (a,), (quarter,))


def maxcut(graph: Graph, angles: Angles) -> Iterator[Gate]:
    """Apply exp(-i gamma C) for the cut C, and then exp(-i beta X) to every site, for each layer in turn."""
    values = list(angles.values())
    for layer, (gamma, beta) in enumerate(zip(values[::2], values[1::2], strict=True)):
        if layer:
            yield Gate("barrier", tuple(range(graph.width)))
        for edge, angle in _on_edges(graph, -gamma):
            yield Gate("rzz", edge, (angle,))
        yield from _on_sites(graph, "rx", 2 * beta)


def _on_sites(graph: Graph, name: str, angle: Any) -> Iterator[Gate]:
    return (Gate(name, (site,), (angle,)) for site in range(graph.width))


def _on_edges(graph: Graph, angle: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    return ((edge, graph.weights[edge] * angle) for layer in graph.layers for edge in layer)
