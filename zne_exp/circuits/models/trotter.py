"""Spin dynamics by first-order Trotter steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from zne_exp.circuits.family import Request, Survey, Workload
from zne_exp.circuits.grids import ScanPoint, counts, grid, labels, numbers
from zne_exp.circuits.models.graph import Graph, graph_of
from zne_exp.observables.named import resolved, term_on
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError, suggest

_DEFAULTS: dict[str, ScanPoint] = {
    "ising": {"coupling": 1.0, "field": 1.0, "dt": 0.2},
    "kicked_ising": {"theta_j": -math.pi / 2, "theta_h": math.pi / 8},
    "heisenberg": {"coupling": 1.0, "anisotropy": 1.0, "field": 0.0, "dt": 0.2},
}
_SETTINGS = {key: None for defaults in _DEFAULTS.values() for key in defaults}
_STATES = ("up", "plus", "neel", "wall", "flip")
_MAX_STEPS = 10_000


@dataclass(frozen=True)
class Trotter:
    """A family of spin-dynamics circuits, with one for each number of steps and combination of settings.

    With J the coupling, h the field and D the anisotropy, the models are

        ising          H = -J sum ZZ + h sum X
        heisenberg     H = J sum (XX + YY + D ZZ) + h sum Z
        kicked_ising   rx(theta_h) on each site, then rzz(theta_j) on each edge (Kim et al., Nature 618, 2023)

    A step applies the field for `dt`, and then the edges, layer by layer.

    Args:
        model: One of the three above.
        lattice: "chain", "ring", "complete", "device", or a list of pairs, each with an optional weight.
        qubits: The number of sites. None means 6, or as many as the listed pairs or the device have.
        steps: A number of steps, a list, or a range such as "1:4".
        initial: "up", "plus", "neel", "wall" or "flip". None means "neel" for heisenberg, and else "up".
        coupling: J, which is 1 by default. This and each setting below take a number, a list or a range.
        field: h, which by default is 1 for ising and 0 for heisenberg.
        anisotropy: D, which is 1 by default.
        dt: The time of one step, which is 0.2 by default.
        theta_h: The kick's angle, which is pi/8 by default.
        theta_j: The edges' angle, which is -pi/2 by default.

    Example:
        With no coupling, each spin precesses as cos(2 h t).

        >>> from zne_exp.circuits import Request, parse_observable
        >>> family = Trotter("ising", qubits=2, steps=[1, 2], coupling=0)
        >>> workloads = family.workloads(Request(parse_observable("Z0")))
        >>> [(workload.columns["time"], round(workload.ideal(), 3)) for workload in workloads]
        [(0.2, 0.921), (0.4, 0.697)]
    """

    model: Literal["ising", "kicked_ising", "heisenberg"] = "ising"
    lattice: Any = "chain"
    qubits: int | None = None
    steps: Any = "1:4"
    initial: str | None = None
    coupling: Any = None
    field: Any = None
    anisotropy: Any = None
    dt: Any = None
    theta_h: Any = None
    theta_j: Any = None

    def __post_init__(self) -> None:
        self._points()
        if self.initial not in (None, *_STATES):
            raise InputError(
                f"circuit.initial cannot be '{self.initial}'. {suggest(str(self.initial), _STATES)}"
            )

    def survey(self, request: Request) -> Survey:
        return Survey.like(next(self.workloads(request)), len(self._points()))

    def workloads(self, request: Request) -> Iterator[Workload]:
        from zne_exp.circuits.models.repeated import repeated
        from zne_exp.circuits.models.steps import step_of

        graph, points = graph_of("lattice", self.lattice, self.qubits, request), self._points()
        # All spins up is an eigenstate of the Heisenberg model, so nothing would move.
        start = _start(graph, self.initial or ("neel" if self.model == "heisenberg" else "up"))
        for point, label in zip(points, labels(points), strict=True):
            spec = resolved(request.observable, "hamiltonian", partial(self._hamiltonian, graph, point))
            steps, angles = int(point["steps"]), self._angles(point)
            columns = point | ({"time": round(steps * point["dt"], 12)} if "dt" in point else {})
            yield repeated(graph, start, step_of(self.model, graph, angles)).workload(
                f"{self.model}_{graph.width}{label}", spec(graph.width), angles, steps, columns
            )

    def _points(self) -> list[ScanPoint]:
        defaults, given = _DEFAULTS[self.model], {key: getattr(self, key) for key in _SETTINGS}
        if unused := [key for key, value in given.items() if value is not None and key not in defaults]:
            raise InputError(
                f"circuit.model={self.model} has no circuit.{unused[0]}. It takes {', '.join(defaults)}."
            )
        axes = {
            key: (default,) if given[key] is None else numbers(f"circuit.{key}", given[key])
            for key, default in defaults.items()
        }
        return grid(axes | {"steps": counts("circuit.steps", self.steps, _MAX_STEPS)})

    def _angles(self, point: ScanPoint) -> ScanPoint:
        if self.model == "kicked_ising":
            return {"site": point["theta_h"], "edge": point["theta_j"]}
        site, edge = (2 * point[key] * point["dt"] for key in ("field", "coupling"))
        if self.model == "ising":
            return {"site": site, "edge": -edge}
        return {"site": site, "edge": edge, "zz": edge * point["anisotropy"]}

    def _hamiltonian(self, graph: Graph, point: ScanPoint, width: int) -> Observable:
        if self.model == "kicked_ising":
            raise InputError("circuit.model=kicked_ising conserves no energy. Try observable=Mz.")
        if self.model == "ising":
            field, bonds = "X", {"Z": -1.0}
        else:
            field, bonds = "Z", {"X": 1.0, "Y": 1.0, "Z": point["anisotropy"]}
        terms = [term_on(width, {site: field}, point["field"]) for site in range(width)]
        terms += [
            term_on(width, dict.fromkeys(edge, letter), point["coupling"] * share * weight)
            for letter, share in bonds.items()
            for edge, weight in graph.weights.items()
        ]
        kept = tuple(term for term in terms if term.weight)
        return Observable("hamiltonian", kept or (term_on(width, {}, 0.0),))


def _start(graph: Graph, initial: str) -> tuple[tuple[str, int], ...]:
    """Name the gate that each site starts with, if it has one."""
    if initial == "plus":
        return tuple(("h", site) for site in range(graph.width))
    middle = graph.width // 2
    down = {"up": [], "neel": graph.odd_sites, "wall": range(middle, graph.width), "flip": [middle]}
    return tuple(("x", site) for site in down[initial])
