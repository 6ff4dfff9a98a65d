"""How long the gates of a compiled circuit take on its device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zne_exp.circuits.gates import Gate
    from zne_exp.devices.device import Device


@dataclass(frozen=True)
class Timing:
    device: Device | None = None
    """None if the backend does not describe it."""
    device_qubits: tuple[int, ...] = ()
    gains_from_decoupling: bool = False

    @property
    def is_known(self) -> bool:
        """Whether circuits can be scheduled, and padded with x pulses."""
        from zne_exp.circuits.gates import Gate

        return bool(
            self.device and all(self.duration(Gate("x", (q,))) for q in range(len(self.device_qubits)))
        )

    def duration(self, gate: Gate) -> float:
        """Return seconds, or 0 where the device gives none."""
        if self.device is None:
            return 0.0
        known = self.device.gates.get((gate.name, tuple(self.device_qubits[qubit] for qubit in gate.qubits)))
        return (known and known.duration) or 0.0
