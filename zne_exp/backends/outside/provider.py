"""Any Qiskit backend or sampler, really run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Context
from zne_exp.backends.outside.backend import Outside
from zne_exp.backends.outside.identity import Looks
from zne_exp.backends.spending import Spending
from zne_exp.support.targets import built

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import JobCircuit
    from zne_exp.backends.outside.qiskit_transport import QiskitTransport
    from zne_exp.circuits.family import Workload
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device


@dataclass(frozen=True)
class Provider(Outside):
    """A device that is reached through a Qiskit provider.

    Args:
        source: A `BackendV2` or `SamplerV2`, or the `_target_` that makes one.
        run_options: Passed to its `run`, such as the vendor's way to leave circuits as they are.
        basis: The names of gates. With `coupling`, it takes the place of the backend's target.
        submit: Consent to run anywhere but on this machine.
        shot_budget: The most shots that all runs with one `cache_dir` may send to a remote device together.
        circuit_budget: The same for circuits. None is no limit.
        job_budget: The same for jobs.
        name: Tells this device's stored counts from those of one that looks the same.
        check_circuits: Whether to refuse, before paying, circuits that the device would not run as they are.
        retries: How many times a circuit whose remote job failed or was lost may be submitted again.
        reverse_bits: Whether bitstrings have the first bit leftmost. None checks that they do not.
        durations: Seconds by gate name, if the target gives none. Decoupling needs them.
        attempt: Another number measures afresh.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_aer.noise import NoiseModel, depolarizing_error
        >>> from zne_exp import mitigate
        >>> noise = NoiseModel()
        >>> noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> device = Provider(AerSimulator(noise_model=noise))
        >>> estimate = mitigate(circuit, "ZZ", device, scale_factors=[1, 3, 5])
        >>> round(estimate.unmitigated, 1), round(estimate.value, 1)
        (0.9, 1.0)
    """

    source: Any
    run_options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    basis: Sequence[str] | None = field(default=None, kw_only=True)
    submit: bool = field(default=False, kw_only=True)
    shot_budget: int = field(default=10_000_000, kw_only=True)
    retries: int = field(default=0, kw_only=True)
    circuit_budget: int | None = field(default=None, kw_only=True)
    job_budget: int | None = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    check_circuits: bool = field(default=True, kw_only=True)

    @cached_property
    def service(self) -> QiskitTransport:
        from zne_exp.backends.outside.vendors import transport_for

        return transport_for(built("backend.source", self.source), self.run_options)

    @property
    def label(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name or self.service.name).strip("_")

    @property
    def needs_store(self) -> bool:
        return not self.service.is_local

    @property
    def knows_readout(self) -> bool:
        return any(map(any, self.device(1).readout))

    @property
    def most_circuits(self) -> int:
        """As many as fit in a few jobs, since a vendor may charge by the job."""
        if self.service.is_local:
            return 1_000
        return int(min(super().most_circuits, max(16, 4 * self.service.limits.most.circuits)))

    @property
    def fewest_shots(self) -> int:
        return self.service.limits.fewest_shots

    @property
    def takes_parameters(self) -> bool:
        return self.service.takes_parameters

    def identity(self) -> object:
        made_from = self.source if self.service.is_local and isinstance(self.source, str | Mapping) else None
        return self._with_traits(("provider", self.service.identity, made_from), self._traits)

    def check_identity(self, context: Context) -> None:
        vars(self).pop("_traits", None)  # The backend's options may have been changed since the last run.
        self.service.forget_identity()
        super().check_identity(context)

    def compile(self, workload: Workload, context: Context) -> Compiled:
        compiled = super().compile(workload, context)
        if self.service.is_local and (model := self.service.noise_model) is not None:
            from zne_exp.simulators.own_device import dynamic_errors, escaped_noise, with_errors
            from zne_exp.simulators.own_noise import OwnNoise

            noise = OwnNoise(model)
            if problem := escaped_noise(workload.build().count_ops(), with_errors(compiled, noise), noise):
                context.warn(problem)
            compiled = replace(
                compiled, pause_errors={**compiled.pause_errors, **dynamic_errors(compiled, noise)}
            )
        return compiled

    def device(self, num_qubits: int) -> Device:
        own = None if self.basis or self.coupling else self.service.device
        return self._as_stated(own, self.service.angles) if own else super().device(num_qubits)

    def commit(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        """Pin the layouts, and keep today's readout errors: a layout has those of the day it first ran."""
        super().commit(circuits, context)
        if self.knows_readout and not self.service.is_local:
            today, ledger = self.service.readout(), self.ledger(context)
            for case, compiled in {c.case: c.experiment.compiled for c in circuits}.items():
                pairs = zip(compiled.device_qubits, compiled.readout, strict=True)
                ledger.keep_readout(case, [today[q] if any(today[q]) else earlier for q, earlier in pairs])

    @property
    def _spending(self) -> Spending:
        if self.service.is_local:
            return Spending(checks_circuits=self.check_circuits)
        budgets = self.circuit_budget, self.job_budget
        return Spending(self.submit, self.shot_budget, self.retries, *budgets, self.check_circuits)

    @cached_property
    def _traits(self) -> object:
        """A simulator's arguments in the config are in its identity already."""
        known = self.source if self.service.is_local and isinstance(self.source, Mapping) else {}
        traits = {key: value for key, value in self.service.traits().items() if key not in known}
        return traits | ({"name": self.name} if self.name else {})

    @property
    def _looks(self) -> Looks | None:
        return None if self.name or self.same_as or self.service.is_local else Looks(self.service.looks())
