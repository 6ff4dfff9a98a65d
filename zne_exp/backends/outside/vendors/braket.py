"""Amazon Braket, through qiskit-braket-provider.

A job is a program set or a list of tasks, and some of its circuits may fail while it counts as done. The
provider can neither recover the former nor read the latter, so results come from Braket's own tasks.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from qiskit import QuantumCircuit

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.transport import Failure, Job, Limits
from zne_exp.backends.outside.qiskit_transport import QiskitTransport
from zne_exp.backends.outside.vendors.ionq import MS_RANGE
from zne_exp.circuits.gates import Gate
from zne_exp.devices.natives import Natives


class BraketTransport(QiskitTransport):
    angles = MS_RANGE

    @property
    def limits(self) -> Limits:
        if self.is_local or self._aws_device is None:
            return super().limits
        properties, limits = self._aws_device.properties, super().limits
        fewest, most = properties.service.shotsRange
        if sets := properties.action.get("braket.ir.openqasm.program_set"):
            in_a_set = limits.most._replace(circuits=sets.maximumExecutables, shots=sets.maximumTotalShots)
            limits = limits._replace(most=in_a_set)
        return limits._replace(fewest_shots=fewest, most_shots=most or math.inf)

    def traits(self) -> dict[str, object]:
        """Add the ARN if the caller has renamed the backend, and the settings that a sampler hides."""
        found = super().traits()
        if self._aws_device is not None and self._aws_device.name != self.backend.name:
            found["arn"] = self._aws_device.arn
        return found | {key: value for key, value in self._sampler_settings.items() if value}

    def optimiser(self, circuits: Sequence[JobCircuit]) -> str:
        options = {**self.options, **self._sampler_settings}
        if options.get("verbatim"):
            return ""
        if options.get("optimization_level"):
            return "Braket's provider transpiles at that optimization_level. Leave it out."
        is_qpu = self._aws_device is not None and self._aws_device.type == "QPU"
        if is_qpu and not (options.get("native") or options.get("pass_manager")):
            how = (
                "run_options={'verbatim': True}"
                if self.source is self.backend
                else "verbatim=True to the sampler"
            )
            return f"Braket compiles circuits again unless they are verbatim. Pass {how}."
        return ""

    def build(self, circuit: JobCircuit, angles: Sequence[Any] | None = None) -> QuantumCircuit:
        """Build a circuit with at least one gate: Braket drops an empty box, and may then move qubits."""
        built = super().build(circuit, angles)
        if not self.is_local and not built.count_ops().keys() - {"measure", "barrier"}:
            nothing = QuantumCircuit(*built.qregs)
            for gate in _no_operation(Natives.of(circuit.experiment.compiled.basis), circuit.measured[0]):
                nothing.append(gate.operation(), gate.qubits)
            built.compose(nothing, front=True, inplace=True)
        return built

    def read(self, job: Job) -> object:
        if self.is_local or self.source is not self.backend:
            return super().read(job)
        return [counts for task in self._tasks(job.job_id()) for counts in _counts(task)]

    def retrieve(self, job_id: str) -> Job | None:
        from qiskit_braket_provider import BraketQuantumTask

        if self.source is not self.backend:
            return None
        tasks = self._tasks(job_id)
        for task in tasks:
            task.metadata()  # It raises if the task is not known.
        return BraketQuantumTask(job_id, self.backend, tasks)

    def _tasks(self, job_id: str) -> list[Any]:
        from braket.aws import AwsQuantumTask

        return [
            AwsQuantumTask(arn, getattr(self._aws_device, "aws_session", None)) for arn in job_id.split(";")
        ]

    @property
    def _aws_device(self) -> Any:
        """The provider's private device, or None, in which case limits are left to the service."""
        device = getattr(self.backend, "_device", None)
        return device if hasattr(device, "arn") else None

    @property
    def _sampler_settings(self) -> dict[str, Any]:
        names = ("verbatim", "optimization_level")
        return {name: getattr(self.source, f"_{name}") for name in names if hasattr(self.source, f"_{name}")}


def _no_operation(natives: Natives, qubit: int) -> Sequence[Gate]:
    for gate in (Gate("rz", (qubit,), (0.0,)), Gate("r", (qubit,), (0.0, 0.0))):
        if natives.allows(gate):
            return [gate]
    return natives.pauli(1, qubit) * 2


def _counts(task: Any) -> Iterator[object]:
    """Yield the counts of a task's circuits. Braket has the first bit leftmost."""
    if (result := task.result()) is None:
        yield Failure(task.metadata().get("failureReason") or task.state().lower())
    elif hasattr(result, "measurement_counts"):
        yield {bits[::-1]: count for bits, count in result.measurement_counts.items()}
    else:
        for program in result:
            if hasattr(entry := program[0], "counts"):
                yield {bits[::-1]: count for bits, count in entry.counts.items()}
            else:
                yield Failure(getattr(getattr(entry, "failureMetadata", None), "failureReason", "cancelled"))
