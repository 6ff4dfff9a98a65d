"""A user's own Aer noise model: what it says about a device, and the part of it on some qubits."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit import Delay
from qiskit.quantum_info import PTM
from qiskit_aer.noise import NoiseModel, QuantumError, RelaxationNoisePass

from zne_exp.simulators.pauli.channels import error_matrix
from zne_exp.support.identity import digest


class OwnNoise:
    """Aer has no public way to look an error up, so this reads the model's own fields.

    Of its transpiler passes, only the one for relaxation during delays is kept. Aer applies none of them to
    a circuit without a delay.
    """

    def __init__(self, model: NoiseModel) -> None:
        self.model = model
        self._matrices: dict[str, np.ndarray] = {}

    @cached_property
    def digest(self) -> str:
        """It follows from what the errors do, and not from their ids or their order."""
        gates = sorted([name, on or (), _rounded(self._matrix(error))] for name, on, error in self.errors())
        readout = {str(on): error for on, error in self.model._local_readout_errors.items()}
        readout |= {"all": self.model._default_readout_error} if self.model._default_readout_error else {}
        chances = {on: _rounded(error.probabilities) for on, error in readout.items()}
        return digest(gates, chances, sorted(self.model.basis_gates))

    @property
    def joint_readouts(self) -> list[tuple[int, ...]]:
        """The qubits of each readout error that is on more than one."""
        return sorted(on for on in self.model._local_readout_errors if len(on) > 1)

    @property
    def errs_in_preparing(self) -> bool:
        """Whether its author gave `reset` an error. `from_backend` adds one with its pass for relaxation."""
        return "reset" in self.model.noise_instructions and not self.model._custom_noise_passes

    def errors(self) -> Iterator[tuple[str, tuple[int, ...] | None, QuantumError]]:
        """Yield each error with its instruction's name and its qubits, or None for all qubits."""
        yield from ((name, None, error) for name, error in self.model._default_quantum_errors.items())
        for name, by_qubits in self.model._local_quantum_errors.items():
            yield from ((name, tuple(qubits), error) for qubits, error in by_qubits.items())

    def infidelity(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return a gate's average infidelity."""
        if (error := self._error(name, qubits)) is None:
            return 0.0
        matrix, levels = self._matrix(error), 2**error.num_qubits
        return max(0.0, float(1 - np.trace(matrix) / len(matrix)) * levels / (levels + 1))

    def readout(self, qubit: int) -> tuple[float, float]:
        """Return P(read 1 | 0) and P(read 0 | 1), with any error that comes just before the measurement."""
        chances = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
        if (before := self._error("measure", (qubit,))) is not None:
            chances = chances @ self._matrix(before)
        if error := self.model._local_readout_errors.get((qubit,), self.model._default_readout_error):
            chances = error.probabilities.T @ chances
        return round(float(chances[1] @ [1, 0, 0, 1]), 15), round(float(chances[0] @ [1, 0, 0, -1]), 15)

    def reset_error(self, qubit: int) -> float:
        """Return the chance that a reset leaves a 1."""
        error = self._error("reset", (qubit,))
        return (
            0.0 if error is None else max(0.0, float([0.5, 0, 0, -0.5] @ self._matrix(error) @ [1, 0, 0, 1]))
        )

    def on(self, qubits: Sequence[int]) -> NoiseModel:
        """Cut the model down to `qubits`, renumbered from 0."""
        position = {qubit: index for index, qubit in enumerate(qubits)}
        cut = NoiseModel(self.model.basis_gates)
        for name, on, error in self.errors():
            if on is None:
                cut.add_all_qubit_quantum_error(error, name, warnings=False)
            elif position.keys() >= set(on):
                cut.add_quantum_error(error, name, [position[qubit] for qubit in on], warnings=False)
        if self.model._default_readout_error:
            cut.add_all_qubit_readout_error(self.model._default_readout_error)
        for on, error in self.model._local_readout_errors.items():
            if position.keys() >= set(on):
                cut.add_readout_error(error, [position[qubit] for qubit in on], warnings=False)
        for extra in self.model._custom_noise_passes:
            is_for_delays = isinstance(extra, RelaxationNoisePass) and extra._ops == (Delay,)
            if is_for_delays and max(qubits) < len(extra._t1s):
                t1s, t2s, excited = (
                    each[list(qubits)].tolist() for each in (extra._t1s, extra._t2s, extra._p1s)
                )
                cut._custom_noise_passes.append(RelaxationNoisePass(t1s, t2s, None, Delay, excited))
        return cut

    def _error(self, name: str, qubits: tuple[int, ...]) -> QuantumError | None:
        local = self.model._local_quantum_errors.get(name, {})
        return local.get(qubits, self.model._default_quantum_errors.get(name))

    def _matrix(self, error: QuantumError) -> np.ndarray:
        if error.id not in self._matrices:
            small = error.num_qubits <= 2
            self._matrices[error.id] = (
                error_matrix(error) if small else PTM(error.to_quantumchannel()).data.real
            )
        return self._matrices[error.id]


def _rounded(numbers: np.ndarray) -> str:
    return hashlib.blake2b((np.round(numbers, 13) + 0.0).astype("<f8").tobytes(), digest_size=16).hexdigest()
