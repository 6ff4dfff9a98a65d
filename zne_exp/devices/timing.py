"""How long the gates of a compiled circuit take on its device.

Qiskit is imported late, so that a run whose measurements are stored starts without it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from qiskit.transpiler import Target

    from zne_exp.circuits.gates import Gate
    from zne_exp.devices.device import Device


@dataclass(frozen=True)
class Timing:
    describe: Callable[[int], Device] | None = None
    """`Backend.device`. It is called only when a step has a use for it, since that may ask a provider."""
    device_qubits: tuple[int, ...] = ()
    gains_from_decoupling: bool = False

    @cached_property
    def device(self) -> Device | None:
        """The device, or None for a backend of the user's that does not describe its qubits."""
        with suppress(InputError):
            return self.describe(max(self.device_qubits) + 1) if self.describe else None
        return None

    @property
    def is_known(self) -> bool:
        """Whether circuits can be scheduled, and padded with x pulses."""
        return bool(self.device) and all(self._seconds("x", (q,)) for q in range(len(self.device_qubits)))

    @property
    def step(self) -> float:
        """The scheduler's time step in seconds."""
        return (self.device and self.device.target.dt) or 1e-10

    def duration(self, gate: Gate) -> float:
        """Return seconds, or 0 where the device gives none."""
        return self._seconds(gate.name, gate.qubits)

    def target(self) -> Target:
        """Describe the qubits in use to Qiskit's passes, with the gates' errors and durations."""
        from qiskit.circuit import Delay, Parameter
        from qiskit.transpiler import InstructionProperties, Target

        if self.device is None:
            raise InputError("The backend does not describe its qubits, so there is no target.")
        local = self.device.target_on(self.device_qubits)
        alignment = self.device.target.pulse_alignment
        target = Target(num_qubits=local.num_qubits, dt=self.step, pulse_alignment=alignment)
        for name in local.operation_names:
            properties = {
                on: InstructionProperties(self._seconds(name, on), known.error)
                for on, known in local[name].items()
            }
            target.add_instruction(local.operation_from_name(name), properties)
        target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(local.num_qubits)})
        return target

    def _seconds(self, name: str, qubits: tuple[int, ...]) -> float:
        site = name, tuple(self.device_qubits[qubit] for qubit in qubits)
        return (self.device and getattr(self.device.gates.get(site), "duration", None)) or 0.0
