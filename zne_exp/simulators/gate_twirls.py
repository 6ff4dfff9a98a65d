"""Sparing the simulation of most twirls, where single gates are twirled and errors are nearly diagonal."""

from collections.abc import Iterator, Sequence

import numpy as np

from zne_exp.circuits.gates import Gate
from zne_exp.devices.experiment import Experiment, Task, Twirl
from zne_exp.simulators.exact import Engine, Floats, Readings, exact_values
from zne_exp.simulators.shots import with_flips
from zne_exp.support.identity import derive_rng

_PROBES = 2
"""How many of a circuit's twirls are simulated, to see how far they deviate from the mean."""
_SMALL_SPREAD = 0.5
"""The variance between twirls, over that of one twirl's shots."""


def averaged_values(
    engine: Engine, averaging: Engine, experiment: Experiment, tasks: Sequence[Task]
) -> Iterator[tuple[int, Floats]]:
    """Yield each position in `tasks` with its parity or distribution.

    `averaging` simulates the mean over a circuit's twirls, and `engine` a few of the twirls themselves. Each
    other twirl gets the mean, plus or minus the deviation of one of those few. If the deviations are not
    small beside shot noise, every twirl is simulated.
    """

    def simulated(indices: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        found = exact_values(engine, experiment.gates, [Readings.of(tasks[index]) for index in indices])
        return ((indices[at], value) for at, value in found)

    groups: dict[int, list[int]] = {}
    for index, task in enumerate(tasks):
        if task.twirl:
            groups.setdefault(id(task.twirl.mean), []).append(index)
    many = [group for group in groups.values() if len(group) > _PROBES + 1]
    marked, firsts = with_marks(experiment), [tasks[group[0]] for group in many]
    circuits = [Readings.of(task, twirl_of(task).mean % len(marked)) for task in firsts]
    means = dict(exact_values(averaging, marked, circuits))
    known = dict(simulated([index for group in many for index in group[:_PROBES]]))
    for number, group in enumerate(many):
        mean, first = means[number], firsts[number]
        deviations = np.array([_flipped(known[index], tasks[index]) - mean for index in group[:_PROBES]])
        variance = 1 - mean**2 if first.parity_only else mean
        spread = (deviations**2 / (variance + 1 / experiment.shots)).mean() * experiment.shots
        if spread < _SMALL_SPREAD:
            rng = derive_rng("strays", *first.seeds.values())
            choices = rng.integers(2 * _PROBES, size=len(group) - _PROBES)
            options = np.concatenate([mean + deviations, mean - deviations])
            for index, choice in zip(group[_PROBES:], choices, strict=True):
                known[index] = _flipped(options[choice], tasks[index])
    yield from known.items()
    yield from simulated([index for index in range(len(tasks)) if index not in known])


def with_marks(experiment: Experiment) -> tuple[Gate, ...]:
    """Extend the gates so that position ~q, as a twirl's `mean` has it, is an `id` on qubit q."""
    qubits = reversed(range(len(experiment.compiled.device_qubits)))
    return *experiment.gates, *(Gate("id", (qubit,)) for qubit in qubits)


def twirl_of(task: Task) -> Twirl:
    """Return the twirl of a task that is known to have one."""
    assert task.twirl
    return task.twirl


def _flipped(value: Floats, task: Task) -> Floats:
    """Invert the bits that a task's twirl inverts."""
    flips = twirl_of(task).flips
    if task.parity_only:
        return value * (-1.0) ** int(flips.sum())
    return with_flips(value, flips @ (1 << np.arange(len(flips))))
