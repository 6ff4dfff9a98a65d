"""The simulator that lets Aer take the shots, for a user's noise that no engine can compute."""

from collections.abc import Sequence

import numpy as np
from qiskit import ClassicalRegister
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.simulators.aer import for_aer
from zne_exp.simulators.simulator import NoiseSource, Samples, Simulator
from zne_exp.support.cores import available_cores
from zne_exp.support.errors import InputError


class AerShots(Simulator):
    """Supports every task. It runs on the model's own qubits, so the model need not be cut down."""

    def __init__(self, experiment: Experiment, source: NoiseSource, model: NoiseModel) -> None:
        super().__init__(experiment, source)
        self._aer = AerSimulator(noise_model=model, max_parallel_threads=available_cores())

    def refusal(self, task: Task) -> None:
        return None

    def sample(self, indices: Sequence[int]) -> Samples:
        experiment, qubits, samples = self.experiment, self.qubits, Samples()
        gates = [gate._replace(qubits=tuple(qubits[q] for q in gate.qubits)) for gate in experiment.gates]
        for index in indices:
            task = experiment.tasks[index]
            circuit = for_aer(gates, task.order, max(qubits) + 1)
            circuit.add_register(bits := ClassicalRegister(len(task.measured)))
            circuit.measure([qubits[q] for q in task.measured], bits)
            for repetition, seed in task.seeds.items():
                result = self._aer.run(circuit, shots=experiment.shots, seed_simulator=seed % 2**31).result()
                if not result.success:
                    raise InputError(f"Aer could not simulate {experiment.name}: {result.status}")
                seen = result.get_counts()
                rows = np.array([list(map(int, reversed(outcome))) for outcome in seen], dtype=np.uint8)
                samples.counts[index, repetition] = Counts(rows, np.array(list(seen.values())))
        return samples
