"""The user's own Aer noise model, as a backend."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Context
from zne_exp.backends.simulated import Simulated
from zne_exp.devices.experiment import Experiment
from zne_exp.support.errors import InputError
from zne_exp.support.targets import built

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device
    from zne_exp.simulators.own_noise import OwnNoise
    from zne_exp.simulators.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Aer(Simulated):
    """Simulates the given noise with the Pauli engine where it can, and by Aer's own shots otherwise.

    Args:
        noise_model: A `NoiseModel` or an `AerSimulator` that has one, or the `_target_` that makes either.
        simulator: With `aer`, Aer always takes the shots.

    Example:
        >>> from qiskit_aer.noise import NoiseModel, depolarizing_error
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Aer
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> model = NoiseModel()
        >>> model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
        >>> estimate = mitigate(bell, "ZZ", Aer(model), scale_factors=[1, 3, 5], shots=10**8)
        >>> estimate.measurements["value"].round(2).tolist()
        [0.9, 0.73, 0.59]
    """

    noise_model: Any

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def label(self) -> str:
        return "aer"

    @property
    def misreads(self) -> bool:
        return "measure" in self._noise.model.noise_instructions

    @property
    def averages_twirls(self) -> bool:
        """False: its errors may be coherent, so every twirl is simulated."""
        return False

    def fingerprint(self) -> object:
        return "aer", self._noise.digest, self._coupling, self.simulator, self.selection_key

    def check(self, survey: Survey) -> None:
        if (widest := max(survey.circuits)) > (available := self.device(widest).num_qubits):
            raise InputError(f"A circuit has {widest} qubits, and the noise model couples only {available}.")
        super().check(survey)

    def device(self, num_qubits: int) -> Device:
        from zne_exp.simulators.own_device import device_of

        if num_qubits not in self._devices:
            self._devices[num_qubits] = device_of(self._noise, num_qubits, self._coupling)
        return self._devices[num_qubits]

    def noise(self, qubits: tuple[int, ...], only: object = None) -> NoiseModel:
        return self._noise.on(qubits)

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.simulators.own_device import escaped_noise, with_errors

        compiled = with_errors(super().compile(workload, context), self._noise)
        if problem := escaped_noise(workload.build().count_ops(), compiled, self._noise):
            context.warn(problem)
        return compiled

    def _simulators(self, experiment: Experiment, context: Context) -> list[Simulator]:
        from zne_exp.simulators.aer_shots import AerShots

        if self.simulator == "aer":
            return [AerShots(experiment, self, self._noise.model)]
        return super()._simulators(experiment, context)

    def _fallback(self, experiment: Experiment, context: Context, reason: Exception) -> list[Simulator]:
        from zne_exp.simulators.aer_shots import AerShots

        return [AerShots(experiment, self, self._noise.model)]

    def _device_for(self, workload: Workload) -> Device:
        return self.device(workload.span)

    @cached_property
    def _source(self) -> Any:
        return built("backend.noise_model", self.noise_model)

    @cached_property
    def _noise(self) -> OwnNoise:
        from qiskit_aer.backends.aerbackend import AerBackend
        from qiskit_aer.noise import NoiseModel

        from zne_exp.simulators.own_noise import OwnNoise

        model = self._source.options.noise_model if isinstance(self._source, AerBackend) else self._source
        if model is None:
            raise InputError(
                "The AerSimulator has no noise model. Give it one, or use the backend 'noiseless'."
            )
        if not isinstance(model, NoiseModel):
            raise InputError(
                f"backend.noise_model must be a NoiseModel or an AerSimulator, not {type(model).__name__}."
            )
        return OwnNoise(copy.deepcopy(model))  # A later edit must not change what the fingerprint names.

    @cached_property
    def _coupling(self) -> list[tuple[int, int]] | None:
        coupling = getattr(self._source, "coupling_map", None)
        return sorted(coupling) if coupling else None

    @cached_property
    def _devices(self) -> dict[int, Device]:
        return {}
