"""The backend for IBM's devices. It connects only when the store and the ledger lack something."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.backends.base import Context
from zne_exp.backends.ibm.options import Options
from zne_exp.backends.ibm.quotas import JOB_OVERHEAD, USUAL_IN_A_JOB
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.backends.jobs.transport import Delivery
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.experiment import Experiment
from zne_exp.devices.layouts import choose_layout, layout_path, layout_tables
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.backends.ibm.transport import IBMTransport
    from zne_exp.backends.jobs.circuits import Case, JobCircuit
    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.device import Device

_WIDEST_LOCAL = 14


@dataclass(frozen=True, kw_only=True)
class IBMDevice(Options, JobBackend):
    """One of IBM's devices, through Qiskit Runtime and a saved account. It needs a `cache_dir`.

    It follows the hardware protocol of arXiv:2604.24475. docs/reference/ibm.md has the further settings.

    Args:
        name: Such as `ibm_kingston`, or `fake_kingston` to rehearse in Runtime's local mode.
        account: The name under which the account was saved, if it is not the default.
        instance: The instance that pays, if it is not the account's default.
        submit: Consent to spend time on a real device.
        shot_budget: The most shots that all runs with one `cache_dir` may send to this device together.
        circuit_budget: The same for circuits. None is no limit.
        job_budget: The same for jobs.
        retries: How many times a case whose job failed may be submitted again.
        attempt: Another number measures afresh, on a newly chosen layout.

    Example:
        >>> import tempfile
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1)
        >>> device = IBMDevice(name="fake_manila", transpilations=2)
        >>> estimate = mitigate(circuit, "ZZ", device, scale_factors=[1, 9, 17], cache_dir=tempfile.mkdtemp())
        To submit to fake_manila: 1 job(s), 3 circuits, 30,000 shots, about 10 s of QPU time.
        >>> 0.8 < estimate.value <= 1
        True
    """

    @cached_property
    def service(self) -> IBMTransport:
        from zne_exp.backends.ibm.transport import IBMTransport  # It loads Qiskit Runtime.

        return IBMTransport(self)

    @property
    def gains_from_decoupling(self) -> bool:
        return self.dynamical_decoupling is None

    @property
    def label(self) -> str:
        return f"{self.name}_local" if self.is_local else self.name

    @property
    def most_circuits(self) -> int:
        return int(USUAL_IN_A_JOB.circuits)

    @property
    def takes_parameters(self) -> bool:
        return not self.twirling

    def identity(self) -> object:
        return "ibm", self.name, self.selection_key, self.treatment

    def check(self, survey: Survey) -> None:
        """Check nothing: only the calibration tells what fits, and it is not fetched unless it is needed."""

    def device(self, num_qubits: int = 0) -> Device:
        return self.service.snapshot().device

    def check_dynamic(self, compiled: Compiled) -> None:
        if self.twirling or self.dynamical_decoupling:
            raise InputError(
                "For a dynamic circuit, use twirls and decoupling in the place of backend.twirling and "
                "backend.dynamical_decoupling. Nothing was submitted."
            )
        super().check_dynamic(compiled)

    def compile(self, workload: Workload, context: Context) -> Compiled:
        """Return the layout that earlier jobs ran, or else choose one under the present calibration."""
        if self.twirling:
            context.warn(
                "With backend.twirling=true the standard errors leave out the spread between twirls, so "
                "they may be too small. twirls=32 in its place includes that spread."
            )
        if pinned := self.pinned(workload, context):
            return pinned
        device = self.device()
        path = layout_path(device.fingerprint, workload.key, self, context.seed, context.cache_dir)
        layout = choose_layout(workload, device, self, context.seed, path, context.warn)
        if self.twirling:  # It merges each run of one-qubit gates, so their folds add no noise.
            return replace(layout, errors={site: e for site, e in layout.errors.items() if len(site[1]) == 2})
        return layout

    def repetitions(self, experiments: Iterable[Experiment]) -> list[Case]:
        from zne_exp.backends.jobs.circuits import cases_of  # It loads Qiskit.

        found = []
        for experiment in experiments:
            if self.is_local and (width := len(experiment.compiled.device_qubits)) > _WIDEST_LOCAL:
                raise InputError(
                    f"Runtime's local mode rehearses up to {_WIDEST_LOCAL} qubits, not {width}. "
                    f"For wider circuits use the simulator: backend=fake backend.name={self.name}."
                )
            # The twirls of a layered case can be more than a job holds, so they may be divided.
            is_divisible = any(task.is_layered for task in experiment.tasks)
            found += cases_of(experiment, self.treatment, is_divisible)
        return found

    def estimate_seconds(self, experiment: Experiment) -> float:
        load = self.service.usage([c for case in self.repetitions([experiment]) for c in case])
        return load.seconds + JOB_OVERHEAD * load.shots / self.shots_per_job

    def tables(self, keys: Iterable[tuple[str, str]], context: Context) -> dict[str, list[dict[str, Any]]]:
        ledger = self.ledger(context)
        return layout_tables((name, ledger.layout_file(self._layout_key(key, context))) for name, key in keys)

    @property
    def _ledger_name(self) -> str:
        return self.name

    def _readout(
        self, circuit: JobCircuit, delivery: Delivery, context: Context
    ) -> tuple[tuple[float, float], ...]:
        compiled, at_run_time = circuit.experiment.compiled, delivery.readout
        pairs = zip(compiled.device_qubits, compiled.readout, strict=True)
        readout = [at_run_time[qubit] or earlier for qubit, earlier in pairs]
        if self.twirling:  # It reads each qubit inverted half of the time.
            return tuple((sum(flips) / 2, sum(flips) / 2) for flips in readout)
        return tuple(readout)
