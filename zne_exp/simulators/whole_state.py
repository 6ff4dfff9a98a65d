"""The simulator that evolves the whole state of the qubits, and draws shots from the exact result."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Task
from zne_exp.simulators.aer import AerEngine
from zne_exp.simulators.exact import Engine, Floats, Readings, exact_values
from zne_exp.simulators.gate_twirls import averaged_values
from zne_exp.simulators.layer_twirls import Fold, split_folds
from zne_exp.simulators.pauli import PauliEngine
from zne_exp.simulators.shots import draw_task
from zne_exp.simulators.simulator import NoiseSource, Samples, Simulator, shortage

_PROBES = 2
"""For each scale factor and basis. Few will do, since only relaxation makes these twirls differ."""
_FOLDS_AT_ONCE = 16
"""Enough to share the cores, and few enough that their circuits and results take little memory."""
_MOST_QUICK_QUBITS = 6
"""Up to this width, the Pauli engine is done before Aer's circuits could be built."""


class WholeState(Simulator):
    """Supports every task whose state fits in memory. It uses the Pauli engine, or a pure state vector."""

    def refusal(self, task: Task) -> str | None:
        return shortage(len(self.qubits), self.source)

    def sample(self, indices: Sequence[int]) -> Samples:
        folds, singles = split_folds(self, indices)
        tasks, samples = [self.experiment.tasks[index] for index in singles], Samples()
        for at, value in self._values(tasks):
            for repetition, seed in tasks[at].seeds.items():
                counts = draw_task(tasks[at], value, self.experiment.shots, np.random.default_rng(seed))
                samples.counts[singles[at], repetition] = counts
        for measured in dict.fromkeys(fold.measured for fold in folds):
            alike = [fold for fold in folds if fold.measured == measured]
            for start in range(0, len(alike), _FOLDS_AT_ONCE):
                samples.counts |= self._draw_folds(alike[start : start + _FOLDS_AT_ONCE], measured)
        return samples

    def _draw_folds(self, folds: list[Fold], measured: tuple[int, ...]) -> dict[tuple[int, int], Counts]:
        """Simulate the means and the probes of folds that read the same qubits, and draw their shots."""
        engine, gates, tasks = self._engine(), self.experiment.gates, self.experiment.tasks
        is_pure = self.source.is_pure  # All twirls then leave the same state.
        averaging = engine if is_pure else _pauli_engine(self.source, self.qubits, twirled=True)
        means = averaging.populations(gates, [fold.mean for fold in folds], measured)
        chosen = [[] if is_pure else fold.probes(_PROBES) for fold in folds]
        orders = [tasks[index].order for indices in chosen for index in indices]
        probes = engine.populations(gates, orders, measured) if orders else means[:0]
        by_fold = np.split(probes, np.cumsum(list(map(len, chosen)))[:-1])
        confusions = list(map(engine.confusion, measured))
        counts: dict[tuple[int, int], Counts] = {}
        for fold, mean, own in zip(folds, means, by_fold, strict=True):
            counts |= fold.draw(mean, own, confusions)
        return counts

    def _engine(self) -> Engine:
        wants_state_vector = self.source.is_pure and len(self.qubits) > _MOST_QUICK_QUBITS
        build = _aer_engine if wants_state_vector else _pauli_engine
        return build(self.source, self.qubits)

    def _values(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Floats]]:
        if self.source.averages_twirls and not self.source.is_pure and any(task.twirl for task in tasks):
            averaging = _pauli_engine(self.source, self.qubits, twirled=True)
            return averaged_values(self._engine(), averaging, self.experiment, tasks)
        return exact_values(self._engine(), self.experiment.gates, [Readings.of(task) for task in tasks])


class WholeStateByAer(WholeState):
    """The same with Aer's density matrix, which is slower and takes any noise that gates have."""

    def _engine(self) -> Engine:
        return _aer_engine(self.source, self.qubits)


@lru_cache(maxsize=32)
def _pauli_engine(source: NoiseSource, qubits: tuple[int, ...], twirled: bool = False) -> Engine:
    return PauliEngine(source.noise(qubits), len(qubits), twirled)


@lru_cache(maxsize=32)
def _aer_engine(source: NoiseSource, qubits: tuple[int, ...]) -> Engine:
    return AerEngine(source.noise(qubits), [source.device(max(qubits) + 1).readout[q] for q in qubits])
