"""A fake device with the errors that calibrations leave out (docs/reference/realistic.md)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from zne_exp.backends.base import Context
from zne_exp.backends.simulated import FakeDevice
from zne_exp.devices.experiment import Experiment
from zne_exp.simulators.hidden.flaws import HARSH, Flaws, Sizes
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.circuits.family import Survey
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device
    from zne_exp.simulators.simulator import Simulator

_MODEL = 1
"""Raise it whenever the same keys come to mean other errors, so that stored measurements are not reused."""
_GATES = frozenset({"rz", "sx", "x", "cx", "cz", "ecr"})


@dataclass(frozen=True, kw_only=True)
class Realistic(FakeDevice, Sizes):
    """Compiles as the fake device does and reports its calibration, but runs with hidden errors too.

    Each repetition is one job, with a drift of its own. A size of 0 turns its error off.

    Args:
        name: A fake device that has sx pulses.
        seed: Chooses the hidden errors.
        coherent_one_qubit: The mean infidelity of a pulse's over-rotation, as a share of its error.
        coherent_two_qubit: The same for the stray ZZ and Z rotations of a two-qubit gate.
        idle: Multiplies the calibrated rates at which a waiting qubit relaxes and dephases.
        static_zz: Multiplies the ZZ rate that is typical of the device's couplers.
        readout_mismatch: The standard deviation of the logarithm of a readout error over its calibration.
        drift: The standard deviation of the logarithm of an error rate from job to job.
        detuning: In hertz, the standard deviation of a qubit's detuning, drawn anew for each circuit.
        preparation: The chance that a qubit starts in |1>. With this or `detuning`, the label is `harsh`.

    Example:
        >>> from zne_exp.backends import Realistic
        >>> backend = Realistic(name="fake_manila", seed=3, drift=0)
        >>> backend.label, backend.device().name
        ('realistic_manila_3', 'fake_manila')
    """

    name: str = "fake_fez"
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_sizes()
        for key, only in [("reduction", "routed"), ("simulator", "auto")]:
            if getattr(self, key) != only:
                raise InputError(f"backend=realistic takes no backend.{key}={getattr(self, key)}.")

    @property
    def label(self) -> str:
        # The label salts the shots, so with the seed in it two devices share no shot noise.
        kind = "harsh" if self.detuning or self.preparation else "realistic"
        return super().label.replace("fake", kind, 1) + (f"_{self.seed}" if self.seed else "")

    def device(self, num_qubits: int = 0) -> Device:
        device = FakeDevice(name=self.name).device()
        if not device.natives <= _GATES:
            raise InputError(
                f"backend=realistic needs a device with sx pulses, such as fake_fez, and {device.name} has "
                f"{', '.join(sorted(device.natives))}. Set backend.name, or use backend=fake."
            )
        return device

    @property
    def gains_from_decoupling(self) -> bool:
        return True

    def fingerprint(self) -> object:
        # The sizes of `harsh` are left out at 0, so that measurements stored without them are still found.
        sizes = {key: size for key, size in self.sizes.items() if size or key not in HARSH}
        return "realistic", _MODEL, super().fingerprint(), self.seed, sizes

    def check(self, survey: Survey) -> None:
        super().check(survey)
        self._check_memory(max(survey.circuits), " With backend=fake, shallow circuits may be wider.")

    def check_dynamic(self, compiled: Compiled) -> None:
        raise InputError(
            f"{self.label} cannot simulate mid-circuit measurements, resets or conditional gates. Use "
            f"backend=fake backend.name={self.name}, which has the same calibration and no hidden errors."
        )

    def _simulators(self, experiment: Experiment, context: Context) -> list[Simulator]:
        from zne_exp.simulators.hidden.simulator import HiddenErrors

        return [HiddenErrors(experiment, self, Flaws(self.device(), self, self.seed), context.seed)]

    def _fallback(self, experiment: Experiment, context: Context, reason: Exception) -> list[Simulator]:
        raise InputError(f"{experiment.name} cannot be simulated. {reason}") from reason
