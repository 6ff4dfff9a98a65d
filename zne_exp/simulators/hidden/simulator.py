"""The simulator of a device with hidden errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.simulators.exact import Readings, exact_values
from zne_exp.simulators.hidden.flaws import Flaws
from zne_exp.simulators.hidden.timeline import Timeline
from zne_exp.simulators.hidden.transfer import FlawedEngine
from zne_exp.simulators.memory import shortage
from zne_exp.simulators.shots import draw_task
from zne_exp.simulators.simulator import NoiseSource, Samples, Simulator
from zne_exp.support.identity import derive_rng


class HiddenErrors(Simulator):
    """Supports every task whose state fits in memory. Each repetition is a job with flaws of its own."""

    def __init__(self, experiment: Experiment, source: NoiseSource, flaws: Flaws, run_seed: int) -> None:
        super().__init__(experiment, source)
        self._flaws, self._run_seed = flaws, run_seed

    def refusal(self, task: Task) -> str | None:
        return shortage(len(self.qubits), self.source)

    def sample(self, indices: Sequence[int]) -> Samples:
        tasks, samples = self.experiment.tasks, Samples()
        timeline = Timeline(self._flaws.device, self.qubits, self.experiment.gates, self._flaws.sizes)
        timed, orders = timeline.with_waits([tasks[index].order for index in indices])
        scheduled = dict(zip(indices, orders, strict=True))
        for flaws, runs in self._jobs(indices).items():
            gates, orders = timed, [scheduled[index] for index, _ in runs]
            if flaws.sizes.detuning:
                gates, orders = self._detuned(gates, orders, [tasks[index].seeds[r] for index, r in runs])
            wanted = [
                Readings.of(tasks[index], order) for (index, _), order in zip(runs, orders, strict=True)
            ]
            for at, value in exact_values(_engine(flaws, self.qubits), gates, wanted):
                index, repetition = runs[at]
                rng = np.random.default_rng(tasks[index].seeds[repetition])
                samples.counts[index, repetition] = draw_task(tasks[index], value, self.experiment.shots, rng)
        return samples

    def _detuned(
        self, gates: Sequence[Gate], orders: Sequence[Order], seeds: Sequence[int]
    ) -> tuple[tuple[Gate, ...], list[Order]]:
        """Put before each circuit the detunings that it meets, which follow from the seed of its shots."""
        size, width = self._flaws.sizes.detuning, len(self.qubits)
        drawn = [derive_rng("detunings", int(seed)).normal(0, size, width) for seed in seeds]
        headers = (Gate("detunings", (), tuple(hertz)) for hertz in drawn)
        longer = [np.concatenate([[len(gates) + at], order]) for at, order in enumerate(orders)]
        return (*gates, *headers), longer

    def _jobs(self, indices: Sequence[int]) -> dict[Flaws, list[tuple[int, int]]]:
        """Return the tasks and repetitions that meet each state of the device. Without drift there is one."""
        runs: dict[int, list[tuple[int, int]]] = {}
        for index in indices:
            for repetition in self.experiment.tasks[index].seeds:
                runs.setdefault(repetition, []).append((index, repetition))
        if not self._flaws.sizes.drift:
            return {self._flaws: [run for some in runs.values() for run in some]}
        return {replace(self._flaws, job=(self._run_seed, int(r))): some for r, some in runs.items()}


@lru_cache(maxsize=512)
def _engine(flaws: Flaws, qubits: tuple[int, ...]) -> FlawedEngine:
    return FlawedEngine(flaws, qubits)
