"""The simulator of a device with hidden errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.simulators.exact import Readings, exact_values
from zne_exp.simulators.hidden.flaws import Flaws
from zne_exp.simulators.hidden.timeline import Timeline
from zne_exp.simulators.hidden.transfer import FlawedEngine
from zne_exp.simulators.hidden.twirled import TwirledCircuit, TwirledEngine
from zne_exp.simulators.layer_twirls import Fold, split_folds
from zne_exp.simulators.shots import draw_task
from zne_exp.simulators.simulator import NoiseSource, Samples, Simulator, shortage
from zne_exp.support.identity import derive_rng

_PROBES = 8
"""How many twirls of a layered circuit are simulated, for each scale factor and basis."""
_WIDEST_WITH_ALL_PROBES = 8


class HiddenErrors(Simulator):
    """Supports every task whose state fits in memory. Each repetition is a job with flaws of its own."""

    def __init__(self, experiment: Experiment, source: NoiseSource, flaws: Flaws, run_seed: int) -> None:
        super().__init__(experiment, source)
        self._flaws, self._run_seed = flaws, run_seed

    def refusal(self, task: Task) -> str | None:
        return shortage(len(self.qubits), self.source)

    def sample(self, indices: Sequence[int]) -> Samples:
        folds, singles = split_folds(self, indices)
        samples = Samples(self._draw_singles(singles))
        for fold in folds:
            samples.counts |= self._draw_fold(fold)
        return samples

    def _draw_singles(self, indices: Sequence[int]) -> dict[tuple[int, int], Counts]:
        """Simulate each task in each of its jobs."""
        tasks, counts = self.experiment.tasks, {}
        timed, orders = self._timeline.with_waits([tasks[index].order for index in indices])
        scheduled = dict(zip(indices, orders, strict=True))
        jobs: dict[tuple[int, ...], list[tuple[int, int]]] = {}
        for index in indices:
            for repetition in tasks[index].seeds:
                jobs.setdefault(self._job(repetition), []).append((index, repetition))
        for job, runs in jobs.items():
            seeds = [tasks[index].seeds[repetition] for index, repetition in runs]
            gates, orders = self._detuned(timed, [scheduled[index] for index, _ in runs], seeds)
            wanted = [
                Readings.of(tasks[index], order) for (index, _), order in zip(runs, orders, strict=True)
            ]
            for at, value in exact_values(_engine(replace(self._flaws, job=job), self.qubits), gates, wanted):
                rng = np.random.default_rng(seeds[at])
                counts[runs[at]] = draw_task(tasks[runs[at][0]], value, self.experiment.shots, rng)
        return counts

    def _draw_fold(self, fold: Fold) -> dict[tuple[int, int], Counts]:
        """Simulate the mean of a fold's twirls, and a few of them."""
        flaws = replace(self._flaws, job=self._job(fold.repetition))
        wanted = _PROBES if len(self.qubits) <= _WIDEST_WITH_ALL_PROBES else _PROBES // 2
        probed = [self.experiment.tasks[index] for index in fold.probes(wanted)]
        timed, (untwirled, *orders) = self._timeline.with_waits([fold.mean, *(task.order for task in probed)])
        circuit = TwirledCircuit(_twirled_engine(flaws, self.qubits), timed, untwirled)
        mean = circuit.populations(fold.measured, fold.tolerance)
        orders = circuit.without_faint_crosstalk(timed, orders)
        gates, orders = self._detuned(timed, orders, [task.seeds[fold.repetition] for task in probed])
        engine = _engine(flaws, self.qubits)
        probes = engine.populations(gates, orders, fold.measured)
        return fold.draw(mean, probes, [engine.confusion(qubit) for qubit in fold.measured])

    def _job(self, repetition: int) -> tuple[int, ...]:
        """Return what seeds a repetition's drift. Without drift, all repetitions share one simulation."""
        return (self._run_seed, int(repetition)) if self._flaws.sizes.drift else ()

    def _detuned(
        self, gates: tuple[Gate, ...], orders: list[Order], seeds: Sequence[int]
    ) -> tuple[tuple[Gate, ...], list[Order]]:
        """Put before each circuit the detunings that it meets, which follow from the seed of its shots."""
        if not (size := self._flaws.sizes.detuning):
            return gates, orders
        drawn = [derive_rng("detunings", int(seed)).normal(0, size, len(self.qubits)) for seed in seeds]
        headers = (Gate("detunings", (), tuple(hertz)) for hertz in drawn)
        longer = [np.concatenate([[len(gates) + at], order]) for at, order in enumerate(orders)]
        return (*gates, *headers), longer

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self._flaws.device, self.qubits, self.experiment.gates, self._flaws.sizes)


@lru_cache(maxsize=512)
def _engine(flaws: Flaws, qubits: tuple[int, ...]) -> FlawedEngine:
    return FlawedEngine(flaws, qubits)


@lru_cache(maxsize=512)
def _twirled_engine(flaws: Flaws, qubits: tuple[int, ...]) -> TwirledEngine:
    return TwirledEngine(flaws, qubits)
