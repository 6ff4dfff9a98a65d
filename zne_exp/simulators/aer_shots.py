"""The simulator that lets Aer take the shots, for the circuits and the noise that no engine can compute."""

from collections import Counter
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
    """Supports every task."""

    def __init__(self, experiment: Experiment, source: NoiseSource, model: NoiseModel | None = None) -> None:
        """A user's whole `model` runs on its own qubits, so that it need not be cut down."""
        super().__init__(experiment, source)
        self._model, self._wires = model, self.qubits if model else range(len(self.qubits))

    def refusal(self, task: Task) -> None:
        return None

    def sample(self, indices: Sequence[int]) -> Samples:
        experiment, qubits, samples = self.experiment, self._wires, Samples()
        # Shot branching would be quicker, but in Aer 0.18 it misreads all the shots of a branch alike.
        noise = self._model or self.source.noise(self.qubits)
        aer = AerSimulator(noise_model=noise, max_parallel_threads=available_cores())
        gates = [gate._replace(qubits=tuple(qubits[q] for q in gate.qubits)) for gate in experiment.gates]
        for index in indices:
            task = experiment.tasks[index]
            circuit = for_aer(gates, task.order, max(qubits) + 1)
            circuit.add_register(bits := ClassicalRegister(len(task.measured)))
            circuit.measure([qubits[q] for q in task.measured], bits)
            for repetition, seed in task.seeds.items():
                result = aer.run(circuit, shots=experiment.shots, seed_simulator=seed % 2**31).result()
                if not result.success:
                    raise InputError(f"Aer could not simulate {experiment.name}: {result.status}")
                seen = Counter[str]()
                for registers, count in result.get_counts().items():
                    seen[registers.split()[0]] += count  # The register that was added last is leftmost.
                rows = np.array([list(map(int, reversed(outcome))) for outcome in seen], dtype=np.uint8)
                samples.counts[index, repetition] = Counts(rows, np.array(list(seen.values())))
        return samples
