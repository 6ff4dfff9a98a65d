"""How large the hidden errors are, and what they come to on given qubits during one job."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

if TYPE_CHECKING:
    from zne_exp.devices.device import Device

_STATIC_ZZ = {True: 4e3, False: -60e3}
"""In hertz, by whether couplers are tunable: what IBM's snapshots typically report, where they do."""
_STATIC_ZZ_SPREAD = 0.25
"""The standard deviation of its logarithm between the couplings of a device."""
_LARGEST = {"readout_mismatch": 2, "drift": 2, "detuning": 1e6, "preparation": 0.5}

HARSH = {"detuning": 30e3, "preparation": 0.01}
"""The sizes that `backend=harsh` turns on."""


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """Each is off at 0. docs/reference/realistic.md has the evidence for the defaults."""

    coherent_one_qubit: float = 0.25
    """The mean infidelity of a pulse's over-rotation, as a share of its calibrated error."""
    coherent_two_qubit: float = 0.25
    """The same for the stray ZZ and Z rotations of a two-qubit gate."""
    idle: float = 1.0
    """Multiplies the calibrated rates at which a waiting qubit relaxes and dephases."""
    static_zz: float = 1.0
    """Multiplies the ZZ rate that is typical of the device's couplers."""
    readout_mismatch: float = 0.3
    """The standard deviation of the logarithm of a readout error over its calibrated value."""
    drift: float = 0.15
    """The standard deviation of the logarithm of an error rate from job to job."""
    detuning: float = 0.0
    """In hertz, the standard deviation of a qubit's detuning, which is drawn anew for each circuit."""
    preparation: float = 0.0
    """The chance that a qubit starts in |1>."""

    @property
    def sizes(self) -> dict[str, float]:
        return {field.name: float(getattr(self, field.name)) for field in fields(Sizes)}

    def check_sizes(self) -> None:
        for key, size in self.sizes.items():
            most = _LARGEST.get(key, 100)
            if not 0 <= size <= most:
                raise InputError(
                    f"backend.{key} must be between 0, which is off, and {most:g}, not {size:g}."
                )


@dataclass(frozen=True)
class Flaws:
    """The truth about a device during one job. Qubits have the device's numbers.

    Each number follows from the seeds and its own qubits, whatever else the circuit uses.
    """

    device: Device
    sizes: Sizes
    seed: int
    job: tuple[int, ...] = ()

    def gate_error(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return the average infidelity of a gate's depolarisation and relaxation."""
        return self._calibrated(name, qubits) * self._drifted("gate", *sorted(qubits))

    def coherence(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2 in seconds."""
        t1, t2 = self.device.coherence(qubit)
        factor = self._drifted("coherence", qubit)
        return t1 / factor, t2 / factor

    def over_rotation(self, name: str, qubit: int) -> float:
        """Return the angle by which an sx or x pulse turns too far."""
        infidelity = self.sizes.coherent_one_qubit * self._calibrated(name, (qubit,))
        return math.sqrt(6 * infidelity) * self._wandering(name, qubit)  # An angle a costs a^2 / 6.

    def stray_angles(self, name: str, qubits: tuple[int, ...]) -> list[float]:
        """Return the angles of rz on a two-qubit gate's first qubit, rz on its second, and rzz."""
        infidelity = self.sizes.coherent_two_qubit * self._calibrated(name, qubits)
        size = math.sqrt(5 * infidelity / 3)  # Each of the three angles a costs a^2 / 5.
        return [size * self._wandering("stray", *sorted(qubits), axis) for axis in (*qubits, "zz")]

    def static_zz(self, qubits: tuple[int, ...]) -> float:
        """Return in hertz how far either qubit's frequency moves when the other is excited."""
        typical = self.sizes.static_zz * _STATIC_ZZ["cz" in self.device.natives]
        return typical * math.exp(_STATIC_ZZ_SPREAD * self._normal("static_zz", *sorted(qubits)))

    def preparation(self, qubit: int) -> float:
        """Return the chance that a qubit starts in |1>."""
        return min(self.sizes.preparation * self._drifted("preparation", qubit), 0.5)

    def readout(self, qubit: int) -> list[float]:
        """Return P(read 1 | 0) and P(read 0 | 1). Neither is moved beyond one half."""
        flips = []
        for bit, calibrated in enumerate(self.device.readout[qubit]):
            mismatch = math.exp(self.sizes.readout_mismatch * self._normal("readout", qubit, bit))
            flips.append(
                min(calibrated * mismatch * self._drifted("readout", qubit, bit), max(calibrated, 0.5))
            )
        return flips

    def _calibrated(self, name: str, qubits: tuple[int, ...]) -> float:
        return self.device.gates[name, qubits].error or 0.0

    def _normal(self, *item: object) -> float:
        return derive_rng("hidden", self.device.name, self.seed, *item).standard_normal()

    def _drift(self, *item: object) -> float:
        return self.sizes.drift * self._normal("drift", self.job, *item)

    def _drifted(self, *item: object) -> float:
        return math.exp(self._drift(*item))

    def _wandering(self, *item: object) -> float:
        return self._normal(*item) + self._drift(*item)
