"""Mitigation behind Qiskit's Estimator interface, for optimisers and other code that expects one."""

import itertools
import math
import warnings
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers import ObservablesArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from zne_exp.circuits import Workload
from zne_exp.circuits.template import Template
from zne_exp.extrapolation import FLAGS
from zne_exp.measuring.protocol import Protocol
from zne_exp.observables.several import ObservableList, parse_member
from zne_exp.runs.display import PythonDisplay
from zne_exp.runs.pipeline import Pipeline
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed
from zne_exp.support.locks import in_turn

_MOST_TEMPLATES = 16
_COLUMNS = {
    "evs": "estimate",
    "stds": "stderr",
    "ci_low": "ci_low",
    "ci_high": "ci_high",
    "unmitigated": "unmitigated",
}
"""The column of the results table behind each field of a PUB's data."""
_RANGE = {"low": "low", "high": "high"}
_DOUBTFUL = {"no_signal", "weak_signal", "not_monotone", "poor_fit"}
"""The flags under which an estimate and its range are not to be trusted. Clients read no metadata."""


class Estimator(BaseEstimatorV2):
    """A Qiskit Estimator whose expectation values are extrapolated to zero noise.

    Circuits need not be transpiled, and a parameterised one is compiled once. The observables that meet one
    set of parameters share their shots. Every call draws fresh shots, in a sequence that `seed` fixes, and
    so does every copy of the estimator.

    Args:
        backend: Where the circuits run, as for `mitigate`.
        strategy: "robust" or "plain".
        range: Also give the 95% range, as `data.low` and `data.high`. An optimiser has no use for it.
        **options: The other keywords of `mitigate`, except `parameters` and `target_error`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> job = Estimator("fake_manila", total_shots=200_000).run([(bell, ["XX", "YY"])])
        >>> job.result()[0].data.evs.round(1).tolist()
        [1.0, -1.0]
    """

    default_precision = 0.0
    """Qiskit's clients read it. A precision of 0 leaves the shots to `shots` or `total_shots`."""

    def __init__(
        self, backend: Any, *, strategy: str = "robust", range: bool = False, **options: Any
    ) -> None:
        pipeline = Pipeline.from_keywords(backend, strategy, options | {"range": range})
        if pipeline.procedure.target_error:
            raise InputError(
                "target_error would measure a pilot at every step. Call mitigate with it once, and give the "
                "Estimator the total_shots that it names."
            )
        self.__setstate__({"_pipeline": replace(pipeline, finds_ideals=False), "_lineage": ()})

    def __getstate__(self) -> dict[str, Any]:
        """Number each copy, whether by `deepcopy` or `pickle`, so that it draws shots of its own."""
        return vars(self) | {
            "_lineage": (*self._lineage, "copy", next(self._copy_numbers)),
            **dict.fromkeys(["_pub_numbers", "_copy_numbers", "_templates"]),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._pipeline: Pipeline = state["_pipeline"]
        self._lineage: tuple[object, ...] = state["_lineage"]
        self._pub_numbers, self._copy_numbers = itertools.count(), itertools.count()
        self._templates: list[tuple[QuantumCircuit, Template]] = []

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> PrimitiveJob:
        """Estimate expectation values.

        Args:
            pubs: Qiskit's tuples of a circuit, its observables, and any parameter values and precision.
            precision: Take 1 / precision² shots in the place of `shots`. `total_shots` overrules it.

        Returns:
            A job, which on a simulator has finished. Its result has for each PUB `data.evs`, their standard
            errors `data.stds`, the model's interval `data.ci_low` to `data.ci_high`, and `data.unmitigated`.
        """
        tasks = [self._task(_coerced(pub, precision)) for pub in pubs]
        if self._pipeline.is_simulated:
            return _finished_job(tasks)
        job = PrimitiveJob(_results, tasks)
        job._submit()
        return job

    def _task(self, pub: EstimatorPub) -> "_PubTask":
        seed = derive_seed(self._pipeline.layout_seed, *self._lineage, next(self._pub_numbers))
        pipeline = replace(self._pipeline, display=PythonDisplay()).with_protocol(seed=seed)
        if pub.precision and pipeline.procedure.protocol.total_shots:
            warnings.warn("precision is ignored, since total_shots sets the shots.", stacklevel=4)
        elif pub.precision:
            pipeline = pipeline.with_protocol(shots=_shots_for(pub.precision))
        return _PubTask(pub, pipeline, *self._workloads(pub))

    def _workloads(self, pub: EstimatorPub) -> tuple[list[Workload], list[tuple[str, str]]]:
        """Return a workload for each distinct set of parameters, and the case of each of the PUB's cells."""
        template, parameters = self._template(pub.circuit), pub.circuit.parameters
        values = np.broadcast_to(pub.parameter_values.as_array(parameters), (*pub.shape, len(parameters)))
        specs = np.empty(pub.observables.shape, dtype=object)
        for index, operator in np.ndenumerate(pub.observables.sparse_observables_array()):
            specs[index] = parse_member(operator)
        specs = np.broadcast_to(specs, pub.shape)
        cells: dict[tuple[float, ...], list[tuple[int, ...]]] = {}
        for index in np.ndindex(pub.shape):
            cells.setdefault(tuple(values[index].tolist()), []).append(index)
        workloads, cases = [], {}
        for number, (angles, indices) in enumerate(cells.items()):
            own = tuple(specs[index] for index in indices)
            spec = ObservableList(own) if len(own) > 1 else own[0]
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
        template = Template(known, "circuit")
        self._templates = [(known, template), *self._templates[: _MOST_TEMPLATES - 1]]
        return template


@dataclass(frozen=True)
class _PubTask:
    """One PUB, ready to be measured."""

    pub: EstimatorPub
    pipeline: Pipeline
    workloads: list[Workload]
    cases: list[tuple[str, str]]
    """For each of the PUB's cells, the names of its circuit and its observable."""

    def result(self) -> PubResult:
        procedure = self.pipeline.procedure
        columns = _COLUMNS | _RANGE if procedure.fitting.range else _COLUMNS
        lost = dict.fromkeys(columns.values(), math.nan) | {"flags": "", "reason": "its job was lost"}
        found = {}
        for result in self.pipeline.run(self.workloads) if self.workloads else []:
            table = [result.results[name] for name in ("circuit", "observable", *lost)]
            for circuit, observable, *row in zip(*table, strict=True):
                found[circuit, observable] = dict(zip(lost, row, strict=True))
        rows = [found.get(case, lost) for case in self.cases]

        def cells(column: str, kind: type = float) -> np.ndarray:
            return np.array([row[column] for row in rows], dtype=kind).reshape(self.pub.shape)

        for reason in {row["reason"] for row in rows} - {""}:
            warnings.warn(f"An estimate is NaN: {reason}.", stacklevel=1)
        raised = {flag for row in rows for flag in row["flags"].split(",")}
        for flag in sorted(raised & _DOUBTFUL):
            warnings.warn(
                f"An estimate is flagged {flag}, as metadata['flags'] shows. {FLAGS[flag]}", stacklevel=1
            )
        metadata = {
            "target_precision": self.pub.precision,
            "flags": cells("flags", object),
            **_shots_of(procedure.protocol),
            "circuit_metadata": self.pub.circuit.metadata,
        }
        data = {field: cells(column) for field, column in columns.items()}
        return PubResult(DataBin(**data, shape=self.pub.shape), metadata)


def _results(tasks: list[_PubTask]) -> PrimitiveResult:
    with in_turn():
        return PrimitiveResult([task.result() for task in tasks], {"version": 2})


def _finished_job(tasks: list[_PubTask]) -> PrimitiveJob:
    """Work in the caller's thread, which may have the turn already. The job keeps an error for `result`."""
    outcome: Future[PrimitiveResult] = Future()
    try:
        outcome.set_result(_results(tasks))
    except Exception as error:
        outcome.set_exception(error)
    job = PrimitiveJob(outcome.result)
    job._submit()
    with suppress(Exception):
        job.result()
    return job


def _coerced(pub: EstimatorPubLike, precision: float | None) -> EstimatorPub:
    """Check a PUB as Qiskit does, but let through the zero operator, which Qiskit calls empty."""
    try:
        return EstimatorPub.coerce(pub, precision)
    except ValueError as error:
        if "Empty observable" not in str(error):
            raise
    circuit, given, *rest = pub
    operators = ObservablesArray(given, circuit.num_qubits, validate=False).sparse_observables_array()
    zeros = [index for index, operator in np.ndenumerate(operators) if _is_zero(operator)]
    for index in zeros:
        operators[index] = SparseObservable.identity(circuit.num_qubits)
    coerced = EstimatorPub.coerce((circuit, operators, *rest), precision)
    for index in zeros:
        coerced.observables.sparse_observables_array()[index] = SparseObservable.zero(circuit.num_qubits)
    return coerced


def _is_zero(operator: object) -> bool:
    return isinstance(operator, SparsePauliOp | SparseObservable) and not np.any(operator.simplify().coeffs)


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
