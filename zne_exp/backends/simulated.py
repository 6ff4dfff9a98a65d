"""The simulated backends. They import Qiskit only once they are put to work."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

from zne_exp.backends.base import Backend, Context
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.devices.fake_summary import FakeSummary, fake_summary
from zne_exp.devices.layouts import choose_layout, layout_path, layout_tables
from zne_exp.devices.selection import Selection
from zne_exp.simulators.simulator import Simulator, fits, shortage, simulate
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.device import Device, Site
    from zne_exp.simulators.forecast import Forecast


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

    @property
    def averages_twirls(self) -> bool:
        """The mean over twirls is exact enough only for errors as nearly diagonal as a calibration's."""
        return self.simulator == "auto"

    @property
    def gains_from_decoupling(self) -> bool:
        return False

    @property
    def most_circuits(self) -> int | None:
        """A limit where each twirl takes a simulation, and a low one where the gates are perfect."""
        return 32 if self.is_pure else None if self.averages_twirls else 200

    def check(self, survey: Survey) -> None:
        if survey.deep or self.simulator == "aer":
            advice = "" if survey.deep else " With backend.simulator=auto, shallow circuits may be wider."
            self._check_memory(max(survey.circuits), advice)

    def check_dynamic(self, compiled: Compiled) -> None:
        """Accept every dynamic operation, whether or not the real device would."""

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
                outcome = simulate(experiment, self._simulators(experiment, context))
            except Unsupported as reason:
                outcome = simulate(experiment, self._fallback(experiment, context, reason))
            yield outcome

    def estimate_seconds(self, experiment: Experiment) -> float | None:
        forecast = self._forecast(experiment)
        return forecast.seconds if forecast else None

    def outlook(self, experiment: Experiment) -> dict[str, str]:
        forecast = self._forecast(experiment)
        return forecast.rows() if forecast else {}

    def tables(self, keys: Iterable[tuple[str, str]], context: Context) -> dict[str, list[dict[str, Any]]]:
        if not self.searches:
            return {}
        return layout_tables(
            (name, layout_path(self.fingerprint(), key, self, context.seed, context.cache_dir))
            for name, key in keys
        )

    def _simulators(self, experiment: Experiment, context: Context) -> list[Simulator]:
        """Return the simulators in the order in which they are offered each task."""
        from zne_exp.simulators.aer_shots import AerShots
        from zne_exp.simulators.along_chain import AlongChain
        from zne_exp.simulators.by_outcome import ByOutcome
        from zne_exp.simulators.term_by_term import TermByTerm
        from zne_exp.simulators.whole_state import WholeState, WholeStateByAer

        if experiment.compiled.is_dynamic:
            by_aer = AerShots(experiment, self)
            return [by_aer] if self.simulator == "aer" else [ByOutcome(experiment, self), by_aer]
        if self.simulator == "aer":
            return [WholeStateByAer(experiment, self)]
        return [AlongChain(experiment, self), WholeState(experiment, self), TermByTerm(experiment, self)]

    def _fallback(self, experiment: Experiment, context: Context, reason: Exception) -> list[Simulator]:
        """Return the simulators for noise or gates that have no Pauli transfer matrices here."""
        return replace(self, simulator="aer")._simulators(experiment, context)

    def _device_for(self, workload: Workload) -> Device:
        return self.device(workload.num_qubits)

    def _forecast(self, experiment: Experiment) -> Forecast | None:
        """Answer only for a circuit that is beyond the whole state, and whose noise is not left to Aer."""
        compiled = experiment.compiled
        if self.simulator == "auto" and not (compiled.is_dynamic or fits(len(compiled.device_qubits), self)):
            from zne_exp.simulators.forecast import forecast
            from zne_exp.simulators.pauli import Unsupported

            with suppress(Unsupported):
                return forecast(experiment, self)
        return None

    def _check_memory(self, width: int, advice: str) -> None:
        if problem := shortage(width, self):
            raise InputError(problem + advice)


@dataclass(frozen=True, kw_only=True)
class _Calibrated(Simulated):
    """One device, whatever the circuit's width."""

    def _outline(self) -> Device | FakeSummary:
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
    """Simulates a snapshot of an IBM device, with the noise that Aer derives from its calibration.

    Args:
        name: One of Qiskit Runtime's fake devices: `fake_fez`, also spelt `FakeFez` or `fez`.
        reduction: `routed` compiles as for the real device. `paper` folds before translating and does not
            route, so that uncoupled pairs have no noise.
        simulator: `auto` for the fastest that serves, or `aer` for Aer's density matrix.
        optimization_level: Qiskit's level of optimisation.
        transpilations: With more than 1, the best of so many layouts is used.
        max_readout_error: Qubits with a larger readout error are left out.
        max_two_qubit_error: Couplings with a larger error are left out.

    Example:
        >>> from zne_exp.backends import FakeDevice
        >>> backend = FakeDevice(name="FakeManilaV2")
        >>> backend.label, backend.device().num_qubits
        ('fake_manila', 5)
    """

    name: str
    reduction: Literal["routed", "paper"] = "routed"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reduction == "paper" and self.searches:
            raise InputError(
                "backend.reduction=paper puts qubit i on the device's qubit i, so it takes no "
                "backend.transpilations, max_readout_error or max_two_qubit_error."
            )

    def _outline(self) -> Device | FakeSummary:
        is_snapshot = type(self).device is FakeDevice.device  # A subclass may alter the device.
        return fake_summary(self.label) if is_snapshot else self.device()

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
    """A snapshot whose broken gates are as good as the median one, so that its whole lattice can be used.

    Args:
        name: One of Qiskit Runtime's fake devices. The other arguments are those of `FakeDevice` too.

    Example:
        >>> from zne_exp.backends import RepairedDevice
        >>> gates = RepairedDevice(name="fake_brisbane").device().gates
        >>> any(gate.error == 1 for (name, _), gate in gates.items() if name == "ecr")
        False
    """

    @property
    def label(self) -> str:
        return f"{super().label}_repaired"

    def device(self, num_qubits: int = 0) -> Device:
        from zne_exp.devices.fakes import repaired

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

    Args:
        one_qubit_error: The probability that an sx or x leaves its qubit fully mixed, as in Aer's
            `depolarizing_error`. An rz has no error.
        two_qubit_error: The same for a cx and its two qubits.
        readout_error: The probability that a bit is misread.
        simulator: `auto` for the fastest that serves, or `aer` for Aer's density matrix.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Depolarizing
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.1)
        >>> estimate = mitigate(bell, "ZZ", backend, scale_factors=[1, 3, 5], shots=10**8)
        >>> estimate.measurements["value"].round(2).tolist()
        [0.9, 0.73, 0.59]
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
    """Fully connected perfect qubits. Shot noise remains.

    Args:
        optimization_level: Qiskit's level of optimisation.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Noiseless
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> mitigate(bell, "ZZ", Noiseless(), scale_factors=[1, 3, 5]).measurements["value"].tolist()
        [1.0, 1.0, 1.0]
    """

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
