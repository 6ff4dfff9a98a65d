"""The simulated backends. They import Qiskit only once they are put to work."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from zne_exp.backends.base import Backend, Context
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.devices.layouts import choose_layout, layout_path, layout_tables
from zne_exp.devices.remembered import Outline, fake_outline
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError
from zne_exp.support.memory import total_memory

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.backends.sampling import Engine
    from zne_exp.backends.wide_sampling import Wide
    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.device import Device, Site
    from zne_exp.simulators.pauli.channels import Channels

T = TypeVar("T")

_WIDEST_WHOLE = {True: 20, False: 10}
"""By `is_pure`: the width beyond which contracting along the chain is tried before the whole state."""


@dataclass(frozen=True, kw_only=True)
class Simulated(Selection, Backend):
    """Simulates the qubits that a circuit uses, exactly if it can, and draws shots from the result."""

    simulator: Literal["auto", "aer"] = "auto"

    @abstractmethod
    def device(self, num_qubits: int) -> Device:
        """Return the device that runs circuits of this width."""

    def noise(self, qubits: tuple[int, ...], only: Container[Site] | None = None) -> NoiseModel:
        """Return the noise on these qubits, renumbered from 0. It need cover `only` those gates."""
        from zne_exp.simulators.noise import noise_model

        return noise_model(self.device(max(qubits) + 1), qubits, only)

    @property
    def is_pure(self) -> bool:
        """Whether no gate is noisy, so that a state vector serves."""
        return False

    def check(self, survey: Survey) -> None:
        if survey.deep or self.simulator == "aer":
            advice = "" if survey.deep else " With backend.simulator=auto, shallow circuits may be wider."
            self._check_memory(max(survey.circuits), advice)

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.devices.compiler import compile_for_region

        device = self._device_for(workload)
        if self.searches:
            path = layout_path(self.fingerprint(), workload.key, self, context.seed, context.cache_dir)
            return choose_layout(workload, device, self, context.seed, path, context.warn)
        return compile_for_region(workload, device, self.optimization_level, context.seed, context.warn)

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        for experiment in experiments:
            from zne_exp.simulators.pauli import Unsupported  # It loads Aer, and there may be nothing to run.

            try:
                outcome = self._simulate(experiment)
            except Unsupported:
                outcome = replace(self, simulator="aer")._simulate(experiment)
            yield outcome

    def estimate_seconds(self, experiment: Experiment) -> float | None:
        return self._foresee(experiment, lambda wide: wide.estimate_seconds())

    def outlook(self, experiment: Experiment) -> dict[str, str]:
        return self._foresee(experiment, lambda wide: wide.outlook()) or {}

    def tables(self, keys: Iterable[tuple[str, str]], context: Context) -> dict[str, list[dict[str, Any]]]:
        if not self.searches:
            return {}
        return layout_tables(
            (name, layout_path(self.fingerprint(), key, self, context.seed, context.cache_dir))
            for name, key in keys
        )

    @property
    def _averages_twirls(self) -> bool:
        """The mean is exact enough only for errors as nearly diagonal as a calibration's."""
        return self.simulator == "auto" and not self.is_pure

    def _device_for(self, workload: Workload) -> Device:
        return self.device(workload.num_qubits)

    def _foresee(self, experiment: Experiment, ask: Callable[[Wide], T]) -> T | None:
        """Answer only for a circuit that is beyond the whole state, and whose noise is not left to Aer."""
        from zne_exp.simulators.pauli import Unsupported

        if self.simulator == "auto" and not self._fits(len(experiment.compiled.device_qubits)):
            with suppress(Unsupported):
                return ask(self._wide(experiment))
        return None

    def _simulate(self, experiment: Experiment) -> Outcome:
        """Contract along the chain what allows it. The rest is simulated whole, or else term by term."""
        width = len(experiment.compiled.device_qubits)
        if width <= _WIDEST_WHOLE[self.is_pure] or self.simulator == "aer":
            self._check_memory(width, "")
            return Outcome(experiment.key, experiment.compiled.digest, self._whole(experiment))
        wide, tasks = self._wide(experiment), experiment.tasks
        if self._fits(width):
            counts, left = wide.along_chain([[index] for index in range(len(tasks))], cheaply=False)
            if indices := list(left):
                whole = self._whole(replace(experiment, tasks=tuple(tasks[index] for index in indices)))
                counts |= {(indices[at], repetition): shots for (at, repetition), shots in whole.items()}
            return Outcome(experiment.key, experiment.compiled.digest, counts)
        counts, left = wide.along_chain(wide.pools(), cheaply=True)
        for index, reason in left.items():
            if not tasks[index].terms:
                advice = f" Shallow circuits may be wider, but for {experiment.name} {reason}."
                self._check_memory(width, advice)
        return Outcome(experiment.key, experiment.compiled.digest, counts, marginals=wide.term_by_term(left))

    def _whole(self, experiment: Experiment) -> dict[tuple[int, int], Counts]:
        from zne_exp.backends.sampling import sample

        qubits = experiment.compiled.device_qubits
        averages = self._averages_twirls and any(task.twirl for task in experiment.tasks)
        return sample(_engine(self, qubits), experiment, _engine(self, qubits, True) if averages else None)

    def _wide(self, experiment: Experiment) -> Wide:
        from zne_exp.backends.wide_sampling import Wide

        qubits, sites = experiment.compiled.device_qubits, frozenset(gate[:2] for gate in experiment.gates)
        plain, twirled = _channels(self, qubits, sites)
        return Wide(experiment, plain, twirled if self._averages_twirls or self.is_pure else None)

    def _fits(self, width: int) -> bool:
        """Whether there is memory for the whole state."""
        needed = 16 * (2 if self.is_pure else 4) ** width
        return width <= _WIDEST_WHOLE[self.is_pure] or needed <= total_memory() // 2

    def _check_memory(self, width: int, advice: str) -> None:
        if not self._fits(width):
            memory = total_memory()
            most = ((memory // 32).bit_length() - 1) // (1 if self.is_pure else 2)
            raise InputError(
                f"Simulating {width} qubits on {self.label} needs more memory than this machine's "
                f"{memory / 2**30:.0f} GiB, which is enough for {most} qubits.{advice}"
            )


@lru_cache(maxsize=32)
def _engine(backend: Simulated, qubits: tuple[int, ...], twirled: bool = False) -> Engine:
    from zne_exp.simulators.aer import AerEngine
    from zne_exp.simulators.pauli import PauliEngine

    if backend.simulator == "aer" or backend.is_pure:
        return AerEngine(backend.noise(qubits), [backend.device(max(qubits) + 1).readout[q] for q in qubits])
    return PauliEngine(backend.noise(qubits), len(qubits), twirled)


@lru_cache(maxsize=4)
def _channels(
    backend: Simulated, qubits: tuple[int, ...], sites: frozenset[Site]
) -> tuple[Channels, Channels]:
    """Return the channels of these gates, and their means over twirls. A scan's circuits share them."""
    from zne_exp.simulators.pauli.channels import Channels, TwirledChannels

    noise = backend.noise(qubits, sites)
    return Channels(noise, len(qubits)), TwirledChannels(noise, len(qubits))


@dataclass(frozen=True, kw_only=True)
class _Calibrated(Simulated):
    """One device, whatever the circuit's width."""

    def _outline(self) -> Device | Outline:
        return self.device(0)

    def fingerprint(self) -> object:
        return self._outline().fingerprint, self.simulator, self.selection_key

    def check(self, survey: Survey) -> None:
        widest, available = max(survey.circuits), self._outline().num_qubits
        if widest > available:
            raise InputError(f"A circuit has {widest} qubits, and {self.label} has only {available}.")
        super().check(survey)


@dataclass(frozen=True, kw_only=True)
class FakeDevice(_Calibrated):
    """A snapshot of an IBM device: `fake_fez`, also spelt `FakeFez` or `fez`."""

    name: str
    reduction: Literal["routed", "paper"] = "routed"
    """`paper` folds before translating and does not route, so that uncoupled pairs have no noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reduction == "paper" and self.searches:
            raise InputError(
                "backend.reduction=paper puts qubit i on the device's qubit i, so it takes no "
                "backend.transpilations, max_readout_error or max_two_qubit_error."
            )

    def _outline(self) -> Device | Outline:
        is_snapshot = type(self).device is FakeDevice.device  # A subclass may alter the device.
        return fake_outline(self.label) if is_snapshot else self.device()

    def fingerprint(self) -> object:
        if self.reduction == "paper":
            return self._outline().fingerprint, self.simulator, "paper"
        return super().fingerprint()

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.devices.unrouted import unrouted

        if self.reduction == "paper":
            if workload.layout:
                context.warn(f"backend.reduction=paper does not keep the layout of {workload.name}.")
            return unrouted(workload.build(), self.device())
        return super().compile(workload, context)

    @property
    def label(self) -> str:
        return "fake_" + re.sub(r"^fake_?|v2$", "", self.name.lower())

    def device(self, num_qubits: int = 0) -> Device:
        from zne_exp.devices.fakes import fake_device

        return fake_device(self.label)


@dataclass(frozen=True, kw_only=True)
class RepairedDevice(FakeDevice):
    """A snapshot whose broken gates are as good as the median one, so that its whole lattice can be used."""

    @property
    def label(self) -> str:
        return f"{super().label}_repaired"

    def device(self, num_qubits: int = 0) -> Device:
        from zne_exp.devices.repair import repaired

        return repaired(FakeDevice(name=self.name).device())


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
        super().__post_init__()
        for key, most in [("one_qubit_error", 1), ("two_qubit_error", 1), ("readout_error", 0.5)]:
            if not 0 <= getattr(self, key) <= most:
                raise InputError(f"backend.{key} must be between 0 and {most}, not {getattr(self, key)}.")

    @property
    def label(self) -> str:
        return "depolarizing"

    @property
    def misreads(self) -> bool:
        return self.readout_error > 0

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
        return "depolarizing", errors, self.simulator, self.selection_key


@dataclass(frozen=True, kw_only=True)
class Noiseless(Simulated):
    """Fully connected perfect qubits. Shot noise remains."""

    @property
    def label(self) -> str:
        return "noiseless"

    @property
    def misreads(self) -> bool:
        return False

    @property
    def is_pure(self) -> bool:
        return True

    def device(self, num_qubits: int) -> Device:
        return _uniform(num_qubits, 0.0, 0.0, 0.0)

    def fingerprint(self) -> object:
        return "noiseless", self.selection_key


@lru_cache(maxsize=64)
def _uniform(num_qubits: int, one_qubit: float, two_qubit: float, readout: float) -> Device:
    from zne_exp.devices.device import uniform_device

    return uniform_device(num_qubits, one_qubit, two_qubit, readout)
