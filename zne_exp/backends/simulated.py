"""The simulated backends. They import Qiskit only once they are put to work."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import psutil

from zne_exp.backends.base import Backend, Compiled, Context, Experiment, Outcome
from zne_exp.errors import InputError

if TYPE_CHECKING:
    from zne_exp.backends.device import Device
    from zne_exp.backends.sampling import Engine
    from zne_exp.circuits.family import Survey, Workload


@dataclass(frozen=True, kw_only=True)
class Simulated(Backend):
    """Simulates the qubits that a circuit uses exactly, and draws shots from the result."""

    simulator: Literal["auto", "aer"] = "auto"
    optimization_level: Literal[0, 1, 2, 3] = 1

    @abstractmethod
    def device(self, num_qubits: int) -> Device:
        """Return the device that runs circuits of this width."""

    @property
    def is_pure(self) -> bool:
        """Whether no gate is noisy, so that a state vector serves."""
        return False

    def check(self, survey: Survey) -> None:
        widest = max(survey.circuits)
        needed, memory = 16 * (2 if self.is_pure else 4) ** widest, psutil.virtual_memory().total
        if needed > memory / 2:
            most = ((memory // 32).bit_length() - 1) // (1 if self.is_pure else 2)
            raise InputError(
                f"Simulating {widest} qubits on {self.label} needs more memory than this machine's "
                f"{memory / 2**30:.0f} GiB, which is enough for {most} qubits."
            )

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.backends.compiler import compile_for_region

        device = self.device(workload.num_qubits)
        return compile_for_region(
            workload.build(), workload.name, device, self.optimization_level, context.seed
        )

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        from zne_exp.backends.pauli import Unsupported
        from zne_exp.backends.sampling import sample

        for experiment in experiments:
            qubits = experiment.compiled.device_qubits
            device = self.device(len(qubits))
            try:
                counts = sample(_engine(device, qubits, self.simulator == "aer" or self.is_pure), experiment)
            except Unsupported:
                counts = sample(_engine(device, qubits, True), experiment)
            yield Outcome(experiment.key, experiment.compiled.digest, counts)


@lru_cache(maxsize=32)
def _engine(device: Device, qubits: tuple[int, ...], use_aer: bool) -> Engine:
    from zne_exp.backends.aer import AerEngine
    from zne_exp.backends.noise import noise_model
    from zne_exp.backends.pauli import PauliEngine

    noise = noise_model(device, qubits)
    return (
        AerEngine(noise, [device.readout[q] for q in qubits]) if use_aer else PauliEngine(noise, len(qubits))
    )


@dataclass(frozen=True, kw_only=True)
class _Calibrated(Simulated):
    """One device, whatever the circuit's width."""

    def fingerprint(self) -> object:
        return self.device(0).fingerprint, self.simulator, self.optimization_level

    def check(self, survey: Survey) -> None:
        widest, available = max(survey.circuits), self.device(0).num_qubits
        if widest > available:
            raise InputError(f"A circuit has {widest} qubits, and {self.label} has only {available}.")
        super().check(survey)


@dataclass(frozen=True, kw_only=True)
class FakeDevice(_Calibrated):
    """A snapshot of an IBM device: `fake_fez`, also spelt `FakeFez` or `fez`."""

    name: str

    @property
    def label(self) -> str:
        return "fake_" + re.sub(r"^fake_?|v2$", "", self.name.lower())

    def device(self, num_qubits: int = 0) -> Device:
        from zne_exp.backends.fakes import fake_device

        return fake_device(self.label)


@dataclass(frozen=True, kw_only=True)
class OwnDevice(_Calibrated):
    """The calibration of a Qiskit backend that the user has made or edited."""

    calibration: Device

    @property
    def label(self) -> str:
        return self.calibration.name

    def device(self, num_qubits: int = 0) -> Device:
        return self.calibration


@dataclass(frozen=True, kw_only=True)
class Depolarizing(Simulated):
    """Fully connected qubits with rz, sx, x and cx.

    After each gate but rz, its qubits become fully mixed with the given probability, as in Aer's
    `depolarizing_error`. Each bit that is read flips with probability `readout_error`.
    """

    one_qubit_error: float = 0.001
    two_qubit_error: float = 0.01
    readout_error: float = 0.0

    def __post_init__(self) -> None:
        for key, most in [("one_qubit_error", 1), ("two_qubit_error", 1), ("readout_error", 0.5)]:
            if not 0 <= getattr(self, key) <= most:
                raise InputError(f"backend.{key} must be between 0 and {most}, not {getattr(self, key)}.")

    @property
    def label(self) -> str:
        return "depolarizing"

    @property
    def is_pure(self) -> bool:
        return not (self.one_qubit_error or self.two_qubit_error)

    def device(self, num_qubits: int) -> Device:
        # Probability p on d levels is an average gate infidelity of p (d - 1) / d.
        return _uniform(
            num_qubits, self.one_qubit_error / 2, self.two_qubit_error * 3 / 4, self.readout_error
        )

    def fingerprint(self) -> object:
        errors = [float(error) for error in (self.one_qubit_error, self.two_qubit_error, self.readout_error)]
        return "depolarizing", errors, self.simulator, self.optimization_level


@dataclass(frozen=True, kw_only=True)
class Noiseless(Simulated):
    """Fully connected perfect qubits. Shot noise remains."""

    @property
    def label(self) -> str:
        return "noiseless"

    @property
    def is_pure(self) -> bool:
        return True

    def device(self, num_qubits: int) -> Device:
        return _uniform(num_qubits, 0.0, 0.0, 0.0)

    def fingerprint(self) -> object:
        return "noiseless", self.optimization_level


@lru_cache(maxsize=64)
def _uniform(num_qubits: int, one_qubit: float, two_qubit: float, readout: float) -> Device:
    from zne_exp.backends.device import uniform_device

    return uniform_device(num_qubits, one_qubit, two_qubit, readout)
