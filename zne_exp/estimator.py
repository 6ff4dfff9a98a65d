"""Mitigation behind Qiskit's Estimator interface, for optimisers and other code that expects one."""

import itertools
import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike

from zne_exp.circuits import Workload, parse_observable
from zne_exp.circuits.template import Template
from zne_exp.measuring.protocol import Protocol
from zne_exp.observables.several import ObservableList
from zne_exp.runs.display import PythonDisplay
from zne_exp.runs.pipeline import Pipeline
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed

_MOST_TEMPLATES = 16
_NUMBERS = {"evs": "estimate", "ci_low": "ci_low", "ci_high": "ci_high", "unmitigated": "unmitigated"}
_RANGE = {"low": "low", "high": "high"}

Case = tuple[str, str]
"""The names of a circuit and an observable."""


class Estimator(BaseEstimatorV2):
    """Takes the backend and the keywords of `mitigate`. Circuits need not be transpiled.

    A parameterised circuit is compiled once. Every call draws fresh shots, in a sequence that `seed` fixes.
    The observables that meet one set of parameters share their shots. With `range`, the data also have
    `low` and `high`.
    """

    def __init__(
        self, backend: Any, *, strategy: str = "robust", range: bool = False, **options: Any
    ) -> None:
        pipeline = Pipeline.from_keywords(backend, strategy, options | {"range": range})
        self._pipeline = replace(pipeline, finds_ideals=False)
        self._pubs = itertools.count()
        self._templates: list[tuple[QuantumCircuit, Template]] = []

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> PrimitiveJob:
        """A `precision` asks for 1 / precision² shots, in the place of `shots`. `total_shots` stays."""
        work = []
        for pub in (EstimatorPub.coerce(pub, precision) for pub in pubs):
            procedure = self._pipeline.procedure
            protocol = replace(
                procedure.protocol, seed=derive_seed(self._pipeline.layout_seed, next(self._pubs))
            )
            if pub.precision is not None and protocol.total_shots:
                warnings.warn("precision is ignored, since total_shots sets the shots.", stacklevel=2)
            elif pub.precision is not None:
                protocol = replace(protocol, shots=_shots_for(pub.precision))
            procedure = replace(procedure, protocol=protocol)
            pipeline = replace(self._pipeline, procedure=procedure, display=PythonDisplay())
            work.append((pub, *self._workloads(pub), pipeline))
        job = PrimitiveJob(lambda: PrimitiveResult([_result(*item) for item in work], {"version": 2}))
        job._submit()
        return job

    def _workloads(self, pub: EstimatorPub) -> tuple[list[Workload], list[Case]]:
        """Return a workload for each distinct set of parameters, and the case of each of the pub's cells."""
        template, parameters = self._template(pub.circuit), pub.circuit.parameters
        values = np.broadcast_to(pub.parameter_values.as_array(parameters), (*pub.shape, len(parameters)))
        observables = np.broadcast_to(np.asarray(pub.observables), pub.shape)
        cells: dict[tuple[float, ...], list[tuple[int, ...]]] = {}
        for index in np.ndindex(pub.shape):
            cells.setdefault(tuple(values[index].tolist()), []).append(index)
        workloads, cases = [], {}
        for number, (angles, indices) in enumerate(cells.items()):
            specs = [parse_observable(observables[index]) for index in indices]
            spec = ObservableList(tuple(specs)) if len(specs) > 1 else specs[0]
            workloads.append(workload := replace(template.workload(angles, spec), name=f"circuit_{number}"))
            for index, member in zip(indices, workload.observable.members, strict=True):
                cases[index] = workload.name, member.name
        return workloads, [cases[index] for index in np.ndindex(pub.shape)]

    def _template(self, circuit: QuantumCircuit) -> Template:
        """Find it by the circuit's content, since clients copy their circuits and users edit them."""
        for known, template in self._templates:
            if known == circuit and known.layout == circuit.layout:
                return template
        known = circuit.copy()
        self._templates = [(known, Template(known, "circuit")), *self._templates[: _MOST_TEMPLATES - 1]]
        return self._templates[0][1]


def _shots_for(precision: float) -> int:
    if not precision >= 1e-6:
        raise InputError(f"precision must be at least 1e-6, since shots are really drawn; got {precision}.")
    return math.ceil(round(precision**-2, 6))


def _shots_of(protocol: Protocol) -> dict[str, Any]:
    """Return the shots behind one estimate, over all of its repetitions."""
    repetitions, shots = protocol.repetitions, protocol.shots
    if protocol.total_shots:
        return {"total_shots": protocol.total_shots * repetitions, "repetitions": repetitions}
    in_all = shots * repetitions if isinstance(shots, int) else tuple(one * repetitions for one in shots)
    return {"shots": in_all, "repetitions": repetitions}


def _result(pub: EstimatorPub, workloads: list[Workload], cases: list[Case], pipeline: Pipeline) -> PubResult:
    numbers = _NUMBERS | _RANGE if pipeline.procedure.fitting.range else _NUMBERS
    lost = dict.fromkeys(numbers.values(), math.nan) | {"flags": "", "reason": "its job was lost"}
    found = {}
    for result in pipeline.run(workloads) if workloads else []:
        table = result.results
        for circuit, name, *row in zip(
            *(table[key] for key in ("circuit", "observable", *lost)), strict=True
        ):
            found[circuit, name] = dict(zip(lost, row, strict=True))
    rows = [found.get(case, lost) for case in cases]

    def cells(column: str, kind: type = float) -> np.ndarray:
        return np.array([row[column] for row in rows], dtype=kind).reshape(pub.shape)

    for reason in {row["reason"] for row in rows} - {""}:
        warnings.warn(f"An estimate is NaN: {reason}.", stacklevel=1)
    data, flags = {name: cells(column) for name, column in numbers.items()}, cells("flags", object)
    data["stds"] = np.asarray((data["ci_high"] - data["ci_low"]) / (2 * 1.96))
    metadata: dict[str, Any] = {"target_precision": pub.precision, "flags": flags}
    metadata |= _shots_of(pipeline.procedure.protocol)
    return PubResult(DataBin(**data, shape=pub.shape), metadata | {"circuit_metadata": pub.circuit.metadata})
