"""Drawing shots from exactly simulated circuits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from zne_exp.backends.sent import on_device, read_on_device
from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Task, Twirl
from zne_exp.simulators.aer import for_aer
from zne_exp.simulators.chain import Chain
from zne_exp.support.cores import available_cores
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

Floats = NDArray[np.float64]

_PROBABILITIES_AT_ONCE = 2**24
_PROBES = 2
_SMALL_SPREAD = 0.5
"""The variance between twirls, over that of one twirl's shots."""


class Engine(Protocol):
    def parities(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: tuple[int, ...]
    ) -> NDArray[np.float64]: ...

    def distributions(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: tuple[int, ...]
    ) -> NDArray[np.float64]: ...


def sample(
    engine: Engine, experiment: Experiment, averaging: Engine | None = None
) -> dict[tuple[int, int], Counts]:
    """Simulate each circuit once, and draw each of its repetitions with that repetition's own seed.

    `averaging` is an engine for the mean over twirls, which then need not all be simulated.
    """
    tasks = experiment.tasks
    exact = (
        _exact(engine, experiment.gates, tasks)
        if averaging is None
        else _averaged(engine, averaging, experiment)
    )
    counts = {}
    for index, truth in exact:
        draw = by_parity if tasks[index].parity_only else by_outcome
        for repetition, seed in tasks[index].seeds.items():
            rng = np.random.default_rng(seed)
            counts[index, repetition] = draw(truth, len(tasks[index].measured), experiment.shots, rng)
    return counts


def _exact(engine: Engine, gates: Sequence[Gate], tasks: Sequence[Task]) -> Iterator[tuple[int, Floats]]:
    """Yield each task's position with its parity or its distribution."""
    alike: dict[tuple[tuple[int, ...], bool], dict[int, list[int]]] = {}
    for index, task in enumerate(tasks):
        alike.setdefault((task.measured, task.parity_only), {}).setdefault(id(task.order), []).append(index)
    for (measured, parity_only), by_order in alike.items():
        simulate, copies = engine.parities if parity_only else engine.distributions, list(by_order.values())
        step = len(copies) if parity_only else max(1, _PROBABILITIES_AT_ONCE >> len(measured))
        for start in range(0, len(copies), step):
            batch = copies[start : start + step]
            for indices, truth in zip(
                batch, simulate(gates, [tasks[i[0]].order for i in batch], measured), strict=True
            ):
                yield from ((index, truth) for index in indices)


def _averaged(engine: Engine, averaging: Engine, experiment: Experiment) -> Iterator[tuple[int, Floats]]:
    """Simulate the mean over a circuit's twirls, and a few of them to see how far they stray from it.

    Every other twirl strays as one of those does, to either side. Where that is not small beside shot noise,
    each one is simulated.
    """
    tasks, gates = experiment.tasks, experiment.gates
    groups: dict[int, list[int]] = {}
    for index, task in enumerate(tasks):
        if task.twirl:
            groups.setdefault(id(task.twirl.mean), []).append(index)
    many = [group for group in groups.values() if len(group) > _PROBES + 1]
    marked = with_marks(experiment)
    firsts = [tasks[group[0]] for group in many]
    means = dict(
        _exact(averaging, marked, [replace(task, order=_twirl(task).mean % len(marked)) for task in firsts])
    )
    probed = [index for group in many for index in group[:_PROBES]]
    known = {probed[at]: truth for at, truth in _exact(engine, gates, [tasks[index] for index in probed])}
    for number, group in enumerate(many):
        mean, first = means[number], tasks[group[0]]
        strays = np.array([_flipped(known[index], tasks[index]) - mean for index in group[:_PROBES]])
        variance = 1 - mean**2 if first.parity_only else mean
        misfit = (strays**2 / (variance + 1 / experiment.shots)).mean() * experiment.shots
        if misfit < _SMALL_SPREAD:
            rng = derive_rng("strays", *first.seeds.values())
            choices = rng.integers(2 * _PROBES, size=len(group) - _PROBES)
            options = np.concatenate([mean + strays, mean - strays])
            known |= {
                i: _flipped(options[c], tasks[i]) for i, c in zip(group[_PROBES:], choices, strict=True)
            }
    yield from known.items()
    rest = [index for index in range(len(tasks)) if index not in known]
    yield from ((rest[at], truth) for at, truth in _exact(engine, gates, [tasks[index] for index in rest]))


def with_marks(experiment: Experiment) -> tuple[Gate, ...]:
    """Extend the gates so that position ~q, as a twirl's `mean` has it, is an `id` on qubit q."""
    qubits = reversed(range(len(experiment.compiled.device_qubits)))
    return *experiment.gates, *(Gate("id", (qubit,)) for qubit in qubits)


def _twirl(task: Task) -> Twirl:
    assert task.twirl
    return task.twirl


def _flipped(truth: Floats, task: Task) -> Floats:
    """Invert the bits that a task's twirl inverts."""
    flips = _twirl(task).flips
    if task.parity_only:
        return truth * (-1.0) ** int(flips.sum())
    return truth[np.arange(len(truth)) ^ int(flips @ (1 << np.arange(len(flips))))]


def sample_chain(chain: Chain, task: Task, shots: int) -> dict[int, Counts]:
    """Contract a task once, and draw each of its repetitions."""
    draw: Callable[[int, np.random.Generator], Counts]
    if task.parity_only:
        draw = partial(by_parity, chain.parity(task.order, task.measured), len(task.measured))
    else:
        draw = chain.outcomes(task.order, task.measured).draw
    return {repetition: draw(shots, np.random.default_rng(seed)) for repetition, seed in task.seeds.items()}


def sample_with_aer(noise: NoiseModel, experiment: Experiment) -> dict[tuple[int, int], Counts]:
    """Let Aer take the shots, on the model's own qubits. It serves noise that no engine can."""
    simulator, counts = AerSimulator(noise_model=noise, max_parallel_threads=available_cores()), {}
    gates, width = on_device(experiment), max(experiment.compiled.device_qubits) + 1
    for index, task in enumerate(experiment.tasks):
        circuit = for_aer(gates, task.order, width)
        circuit.add_register(bits := ClassicalRegister(len(task.measured)))
        circuit.measure(read_on_device(experiment, task), bits)
        for repetition, seed in task.seeds.items():
            result = simulator.run(circuit, shots=experiment.shots, seed_simulator=seed % 2**31).result()
            if not result.success:
                raise InputError(f"Aer could not simulate {experiment.name}: {result.status}")
            seen = result.get_counts()
            rows = np.array([list(map(int, reversed(outcome))) for outcome in seen], dtype=np.uint8)
            counts[index, repetition] = Counts(rows, np.array(list(seen.values())))
    return counts


def by_parity(
    parity: float | NDArray[np.float64], width: int, shots: int, rng: np.random.Generator
) -> Counts:
    # NumPy draws differently on either side of p = 1/2, where symmetric circuits lie. Rounding keeps
    # the last bits of a simulation from choosing the side.
    odd = rng.binomial(shots, min(max(round((1 - float(parity)) / 2, 12), 0.0), 1.0))
    bits = np.zeros((2, width), dtype=np.uint8)
    bits[1, 0] = 1
    return Counts(bits, np.array([shots - odd, odd]))


def by_outcome(
    probabilities: NDArray[np.float64], width: int, shots: int, rng: np.random.Generator
) -> Counts:
    probabilities = probabilities.astype(float).round(14).clip(min=0)
    counts = rng.multinomial(shots, probabilities / probabilities.sum())
    seen = np.flatnonzero(counts)
    return Counts((seen[:, None] >> np.arange(width) & 1).astype(np.uint8), counts[seen])
