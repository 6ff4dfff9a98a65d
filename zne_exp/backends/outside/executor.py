"""Any function that turns circuits into counts."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.transport import ONE_CASE, Limits, Transport
from zne_exp.backends.outside.backend import USUAL_BASIS, Outside
from zne_exp.backends.outside.function_identity import ignoring_own_changes, looks, signature, traits
from zne_exp.backends.outside.identity import Looks
from zne_exp.backends.spending import Spending
from zne_exp.support.errors import InputError
from zne_exp.support.targets import imported

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import Case, JobCircuit
    from zne_exp.backends.jobs.ledger import JobRecord
    from zne_exp.devices.counts import Counts


@dataclass(frozen=True, init=False)
class Executor(Outside):
    """A device that is reached through a function of yours.

    Args:
        run: `run(circuits, shots)` takes a list of Qiskit circuits, and returns a dictionary of counts for
            each. It must run them as they are, since optimising cancels the folds. A call holds one case.
        basis: The names of the gates that the circuits may have.
        coupling: The device's directed pairs of qubits, or a `CouplingMap`. None is fully connected.
        name: Tells this device's stored counts from those of others.
        shot_budget: The most shots that all runs with one `cache_dir` may take together. None is no limit.
        options: `durations`, `angles`, `reverse_bits` and the others of docs/reference/outside.md.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> def run(circuits, shots):  # Each x gate spoils 2% of the shots.
        ...     wrong = [shots * circuit.count_ops()["x"] // 50 for circuit in circuits]
        ...     return [{"0": count, "1": shots - count} for count in wrong]
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> estimate = mitigate(circuit, "Z", Executor(run), scale_factors=[1, 3, 5], model="poly1")
        >>> round(estimate.unmitigated, 2), round(estimate.value, 2)
        (-0.96, -1.0)
    """

    run: Callable[..., Any]
    name: str | None
    shot_budget: int | None
    _signature: object

    def __init__(
        self,
        run: Callable[..., Any] | str,
        basis: Sequence[str] = USUAL_BASIS,
        coupling: Any = None,
        *,
        name: str | None = None,
        shot_budget: int | None = None,
        **options: Any,
    ) -> None:
        run = imported("backend.run", run) if isinstance(run, str) else run
        if not callable(run):
            raise InputError(f"An Executor needs a function run(circuits, shots), not {run!r}.")
        super().__init__(basis=basis, coupling=coupling, **options)
        vars(self).update(run=run, name=name, shot_budget=shot_budget, _signature=signature(run))

    @property
    def label(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name) if self.name else "executor"

    @property
    def doubt_on_reuse(self) -> str:
        return (
            ""
            if self.name or self.same_as
            else (
                "Stored counts are reused because the executor's function looks the same as before. If it "
                "now reaches another device or other noise, they are wrong: give each Executor its own "
                "name=..."
            )
        )

    def identity(self) -> object:
        return (
            ("executor", self.name)
            if self.name
            else self._with_traits(("executor", self._signature), self._traits)
        )

    def check_identity(self, context: Context) -> None:
        for stale in ("_traits", "_looks"):  # The objects that the function holds may have been changed.
            vars(self).pop(stale, None)
        super().check_identity(context)

    def obtain(self, wanted: Sequence[Case], context: Context) -> Iterator[Mapping[JobCircuit, Counts]]:
        with nullcontext() if self._looks is None else ignoring_own_changes(self.run):
            yield from super().obtain(wanted, context)

    @cached_property
    def _traits(self) -> object:
        return traits(self.run)

    @cached_property
    def _looks(self) -> Looks | None:
        return None if self.name or self.same_as else looks(self.run)

    @property
    def service(self) -> Transport:
        return FunctionTransport(self.label, self.run)

    @property
    def _spending(self) -> Spending:
        return Spending(shot_budget=self.shot_budget)


class FunctionTransport(Transport):
    """Calls a function that waits for its counts."""

    is_local = True

    def __init__(self, name: str, run: Callable[..., Any]) -> None:
        self.name, self._run = name, run

    @property
    def limits(self) -> Limits:
        return ONE_CASE

    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> _Call:
        given = self._run([circuit.build() for circuit in circuits], circuits[0].shots)
        return _Call(record.tag, list(given) if isinstance(given, Iterator) else given)

    def counts(self, job: _Call) -> object:
        return job.returned


class _Call(NamedTuple):
    tag: str
    returned: object

    def job_id(self) -> str:
        return self.tag
