"""The circuits that a backend is given, and the counts that it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts, Marginals

if TYPE_CHECKING:
    from zne_exp.circuits.gates import Gate, Order
    from zne_exp.devices.twirl_templates import Twirls


class Twirl(NamedTuple):
    """What a simulator needs to average over the twirls of one circuit. Other backends ignore it."""

    mean: Order
    """The circuit without its twirl, with ~q wherever half of the twirls have an x on qubit q."""
    flips: NDArray[np.uint8]
    """Which of the measured bits this twirl inverts."""


@dataclass(frozen=True, eq=False)
class Task:
    """One folded circuit in one measurement basis, to be sampled once for each repetition.

    Example:
        >>> task = Task(np.array([0, 0, 0]), (0,), {0: 7}, parity_only=False, scale_factor=3.0, basis="Z")
        >>> len(task.order), list(task.seeds)  # Three times the experiment's first gate, in repetition 0.
        (3, [0])
    """

    order: Order
    """Positions in the experiment's gates, basis rotations included."""
    measured: tuple[int, ...]
    seeds: Mapping[int, int]
    """The seed of each repetition's shots."""
    parity_only: bool
    """Only the parity of the bits will be used, so a simulator may give one outcome for each parity."""
    scale_factor: float
    basis: str
    """The Pauli that is measured on each qubit of the source circuit, with qubit 0 rightmost."""
    twirl: Twirl | None = None
    terms: tuple[tuple[int, ...], ...] = ()
    """For each Pauli string that will be read, its positions in `measured`. Empty if more is needed."""
    signs_only: bool = True
    """Only the parity of each term's bits will be used."""
    is_layered: bool = False
    """Every qubit is twirled in every layer, and the twirls of one `twirl.mean` differ only in rz angles."""


class TwirlTask(Task):
    """A task that is given `Twirls` and its number among them as its `order`, and spells that when read."""

    @property
    def order(self) -> Order:
        given = vars(self)["order"]
        return given[0][given[1]] if isinstance(given, tuple) else given

    @order.setter
    def order(self, given: Order | tuple[Twirls, int]) -> None:
        vars(self)["order"] = given


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that is to be measured for one circuit and observable.

    `Backend.execute` gets a list of them. A task's circuit is `gates[i]` for each `i` of its `order`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Noiseless
        >>> class Watched(Noiseless):
        ...     def execute(self, experiments, context):
        ...         for experiment in experiments:
        ...             print([[experiment.gates[i].name for i in task.order] for task in experiment.tasks])
        ...             yield from super().execute([experiment], context)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> _ = mitigate(circuit, "Z", Watched(), scale_factors=[1, 3])
        [['x'], ['x', 'x', 'x']]
    """

    key: str
    """Identifies the circuit, observable, folding, shots, scale factors and repetitions."""
    compiled: Compiled
    gates: tuple[Gate, ...]
    tasks: tuple[Task, ...]
    shots: int
    name: str
    """The circuit's name, for messages."""
    records: Sequence[Mapping[str, Any]] = ()
    """For a device that keeps a ledger: what each task's counts mean, as JSON values to keep with them."""
    before_sending: Callable[[], None] = lambda: None
    """A caller's own hook, which a device calls before any task leaves. A run sets none."""


class Source(NamedTuple):
    """A circuit's entry in the ledger of a device."""

    circuit_id: str
    job: str
    """The vendor's id of the job that ran it or, where there is none, the ledger's tag or the file's name."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The shots of some repetitions of an experiment, with all of their tasks.

    Example:
        >>> zeros = Counts(np.zeros((1, 1), np.uint8), np.array([100]))
        >>> outcome = Outcome("the experiment's key", "job 17", {(0, 0): zeros, (1, 0): zeros})
        >>> sorted({repetition for _, repetition in outcome.counts})
        [0]
    """

    key: str
    """The experiment's key."""
    origin: str
    """The points of one fit always share an origin: a compiled circuit, or a job on a real device."""
    counts: Mapping[tuple[int, int], Counts]
    """By the task's position and the repetition."""
    readout: tuple[tuple[float, float], ...] | None = None
    """The readout errors when the shots were taken, where they may differ from the compiled circuit's."""
    marginals: Mapping[tuple[int, int], Marginals] = field(default_factory=dict)
    """In the place of `counts`, for the tasks that a simulator could only take term by term."""
    sources: Mapping[tuple[int, int], Source] = field(default_factory=dict)
    """Where a device's ledger keeps each of the `counts`."""
