"""Azure Quantum. It takes one circuit a job, and lists IonQ's native gates without their matrices."""

import math
from collections.abc import Sequence
from functools import cached_property

from qiskit.transpiler import Target

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.transport import Limits
from zne_exp.backends.outside.qiskit_transport import QiskitTransport
from zne_exp.backends.outside.vendors.ionq import MS_RANGE
from zne_exp.devices.device import Device
from zne_exp.support.errors import InputError


class AzureTransport(QiskitTransport):
    angles = MS_RANGE

    @property
    def limits(self) -> Limits:
        configuration = getattr(self.backend, "_config", None)  # Its public accessor is deprecated.
        return super().limits._replace(most_shots=getattr(configuration, "max_shots", None) or math.inf)

    @cached_property
    def device(self) -> Device | None:
        if not self._is_ionq_native:
            return super().device
        try:
            import qiskit_ionq as ionq
        except ImportError:
            raise InputError(
                "IonQ's native gates on Azure need their definitions: pip install qiskit-ionq"
            ) from None
        ionq.add_equivalences()
        kinds = {"gpi": ionq.GPIGate, "gpi2": ionq.GPI2Gate, "ms": ionq.MSGate, "zz": ionq.ZZGate}
        unused = "zz" if "forte" not in self.backend.name else "ms"  # Azure lists both for every device.
        target = Target(num_qubits=self.backend.num_qubits)
        for operation in self.backend.target.operations:
            if operation.name != unused:
                kind = kinds.get(operation.name)
                target.add_instruction(kind(*operation.params) if kind else operation)
        return Device(self.name, target, [(0.0, 0.0)] * target.num_qubits)

    def traits(self) -> dict[str, object]:
        return super().traits() | ({"gateset": "native"} if self._is_ionq_native else {})

    def optimiser(self, circuits: Sequence[JobCircuit]) -> str:
        if not self.backend.name.startswith("ionq.qpu") or self._is_ionq_native:
            return ""
        return (
            "IonQ optimises all but its native gates. Use get_backend(name, "
            "input_data_format='ionq.circuit.v1', gateset='native')."
        )

    @property
    def _is_ionq_native(self) -> bool:
        return "gpi2" in self.backend.target
