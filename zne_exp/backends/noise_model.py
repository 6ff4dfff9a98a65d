"""The user's own Aer noise model, as a backend."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Context
from zne_exp.backends.simulated import Simulated
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.support.errors import InputError
from zne_exp.support.targets import built

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device
    from zne_exp.simulators.own_noise import OwnNoise


@dataclass(frozen=True, eq=False)
class Aer(Simulated):
    """Simulates the given noise with the Pauli engine where it can, and by Aer's own shots otherwise."""

    noise_model: Any
    """A `NoiseModel` or an `AerSimulator` that has one, or the `_target_` that makes either."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def label(self) -> str:
        return "aer"

    @property
    def misreads(self) -> bool:
        return "measure" in self._noise.model.noise_instructions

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

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        from zne_exp.backends.sampling import sample_with_aer
        from zne_exp.simulators.pauli import Unsupported

        for experiment in experiments:
            try:
                outcome = self._simulate(experiment) if self.simulator == "auto" else None
            except Unsupported:
                outcome = None
            yield outcome or Outcome(
                experiment.key, experiment.compiled.digest, sample_with_aer(self._noise.model, experiment)
            )

    @property
    def _averages_twirls(self) -> bool:
        return False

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
