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
from zne_exp.simulators.memory import shortage
from zne_exp.simulators.pauli import PauliEngine
from zne_exp.simulators.shots import draw_task
from zne_exp.simulators.simulator import NoiseSource, Samples, Simulator

_PROBES = 2
"""For each scale factor and basis. Few will do, since only relaxation makes these twirls differ."""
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
        for fold in folds:
            samples.counts |= self._draw_fold(fold)
        return samples

    def _draw_fold(self, fold: Fold) -> dict[tuple[int, int], Counts]:
        engine, gates = self._engine(), self.experiment.gates
        if self.source.is_pure:  # All twirls leave the same state.
            (mean,) = engine.populations(gates, [fold.mean], fold.measured)
            probes: Floats = np.empty((0, len(mean)))
        else:
            averaging = _pauli_engine(self.source, self.qubits, twirled=True)
            (mean,) = averaging.populations(gates, [fold.mean], fold.measured)
            orders = [self.experiment.tasks[index].order for index in fold.probes(_PROBES)]
            probes = engine.populations(gates, orders, fold.measured)
        return fold.draw(mean, probes, [engine.confusion(qubit) for qubit in fold.measured])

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
