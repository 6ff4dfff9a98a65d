"""Any function that turns circuits into counts."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from zne_exp.backends.jobs.spending import Spending
from zne_exp.backends.jobs.transport import ONE_CASE, Limits, Transport
from zne_exp.backends.outside.backend import USUAL_BASIS, Outside
from zne_exp.support.errors import InputError
from zne_exp.support.targets import imported

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import JobCircuit
    from zne_exp.backends.jobs.ledger import JobRecord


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
        options: `durations`, `reverse_bits`, `attempt` and the others of docs/reference/outside.md.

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
    _traits: object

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
        vars(self).update(run=run, name=name, shot_budget=shot_budget, _traits=name or _traits(run))

    @property
    def label(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name) if self.name else "executor"

    @property
    def doubt_on_reuse(self) -> str:
        return (
            ""
            if self.name
            else (
                "Stored counts are reused because the executor's function looks the same as before. If it "
                "now reaches another device or other noise, they are wrong: give each Executor its own "
                "name=..."
            )
        )

    def identity(self) -> object:
        return "executor", self._traits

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


def _traits(function: Any) -> object:
    """Take a function's name and the plain values bound to it, so that mending it loses no counts."""
    if isinstance(function, partial):
        return _traits(function.func), _plain([*function.args, *function.keywords.values()])
    bound = list(getattr(function, "__defaults__", None) or ())
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # The cell is empty.
            bound.append(cell.cell_contents)
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if name.endswith("<lambda>"):
        bound += [*function.__code__.co_names, *function.__code__.co_consts]
    return name, _plain(bound)


def _plain(values: Sequence[object]) -> list[object]:
    return [value for value in values if isinstance(value, str | int | float)]
