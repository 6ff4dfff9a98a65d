"""What every simulator does, which one gets each task, and how many qubits fit in memory as one state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from zne_exp.devices.counts import Counts, Marginals
from zne_exp.devices.experiment import Experiment, Outcome, Task
from zne_exp.support.errors import InputError
from zne_exp.support.memory import total_memory

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.devices.device import Device, Site

_WIDEST_QUICK = {True: 20, False: 10}
"""By whether the state is pure."""


class NoiseSource(Hashable, Protocol):
    """What simulators ask of a backend. Whatever they build from it is cached, so it must not change."""

    @property
    def label(self) -> str: ...

    @property
    def is_pure(self) -> bool:
        """Whether no gate is noisy, so that a state vector serves."""

    @property
    def averages_twirls(self) -> bool:
        """Whether one simulation of the mean over a circuit's twirls may stand in for each of them."""

    def device(self, num_qubits: int) -> Device: ...

    def noise(self, qubits: tuple[int, ...], only: Container[Site] | None = None) -> NoiseModel: ...


@dataclass
class Samples:
    """The shots that a simulator drew, by the task's position and the repetition."""

    counts: dict[tuple[int, int], Counts] = field(default_factory=dict)
    marginals: dict[tuple[int, int], Marginals] = field(default_factory=dict)
    refusals: dict[int, str] = field(default_factory=dict)
    """Why it gave up on a task, where only trying could show that it is out of reach."""


class Simulator(ABC):
    """One way to sample the tasks of an experiment."""

    def __init__(self, experiment: Experiment, source: NoiseSource) -> None:
        self.experiment, self.source = experiment, source
        self.qubits = experiment.compiled.device_qubits

    @abstractmethod
    def refusal(self, task: Task) -> str | None:
        """Return a sentence that says why it cannot sample a task, or None if it supports the task."""

    @abstractmethod
    def sample(self, indices: Sequence[int]) -> Samples:
        """Draw every repetition of the supported tasks at these positions."""

    def grouped(self, indices: Iterable[int], key: Callable[[Task], Hashable]) -> list[list[int]]:
        """Put the positions of tasks that have the same key together."""
        groups: dict[Hashable, list[int]] = {}
        for index in indices:
            groups.setdefault(key(self.experiment.tasks[index]), []).append(index)
        return list(groups.values())


def simulate(experiment: Experiment, simulators: Sequence[Simulator]) -> Outcome:
    """Give each task to the first simulator that supports it. If none does, say why each refuses it."""
    drawn, waiting = Samples(), list(range(len(experiment.tasks)))
    reasons: dict[int, list[str]] = {}
    for simulator in simulators:
        refusals = {i: reason for i in waiting if (reason := simulator.refusal(experiment.tasks[i]))}
        is_hopeless = bool(refusals) and simulator is simulators[-1]
        if not is_hopeless and (supported := [index for index in waiting if index not in refusals]):
            samples = simulator.sample(supported)
            drawn.counts |= samples.counts
            drawn.marginals |= samples.marginals
            refusals |= samples.refusals
        waiting = sorted(refusals)
        for index in waiting:
            reasons.setdefault(index, []).append(refusals[index])
    if waiting:
        raise InputError(" ".join(reasons[waiting[0]]))
    return Outcome(experiment.key, experiment.compiled.digest, drawn.counts, marginals=drawn.marginals)


def is_quick(width: int, source: NoiseSource) -> bool:
    """Return whether the whole state is so small that no other method is worth trying."""
    return width <= _WIDEST_QUICK[source.is_pure]


def fits(width: int, source: NoiseSource) -> bool:
    """Return whether there is memory for the whole state."""
    needed = 16 * (2 if source.is_pure else 4) ** width
    return is_quick(width, source) or needed <= total_memory() // 2


def shortage(width: int, source: NoiseSource) -> str | None:
    """Return a sentence that says how far memory falls short of the whole state, or None if that fits."""
    if fits(width, source):
        return None
    memory = total_memory()
    most = ((memory // 32).bit_length() - 1) // (1 if source.is_pure else 2)
    return (
        f"Simulating {width} qubits on {source.label} needs more memory than this machine's "
        f"{memory / 2**30:.0f} GiB, which is enough for {most} qubits."
    )
