"""What every backend does, and the surroundings in which it works."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zne_exp.backends.spending import Quote
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.circuits.family import Couplings, Survey, Workload
    from zne_exp.devices.device import Device


@dataclass(frozen=True)
class Context:
    """The surroundings in which a backend works.

    Args:
        seed: For the backend's own random choices, such as a layout.
        cache_dir: Where it may keep files, if anywhere.
        say: Tells the user of progress.
        warn: Tells the user of a doubt, which the report repeats.

    Example:
        >>> Context(seed=1, warn=print).warn("Qubit 3 is poorly calibrated.")
        Qubit 3 is poorly calibrated.
    """

    seed: int = 0
    cache_dir: Path | None = None
    say: Callable[[str], None] = lambda message: None
    warn: Callable[[str], None] = lambda message: None


class Backend(ABC):
    """Compiles circuits and samples them.

    A subclass gives `label`, `fingerprint`, `check`, `compile` and `execute`. For a machine that only turns
    circuits into counts, `Executor` is less work.

    Example:
        >>> import numpy as np
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Counts, Noiseless
        >>> class AlwaysOne(Backend):
        ...     label = "always_one"
        ...     def fingerprint(self):
        ...         return self.label
        ...     def check(self, survey):
        ...         pass
        ...     def compile(self, workload, context):
        ...         return Noiseless().compile(workload, context)
        ...     def execute(self, experiments, context):
        ...         for experiment in experiments:
        ...             ones = Counts(np.ones((1, 1), np.uint8), np.array([experiment.shots]))
        ...             tasks = enumerate(experiment.tasks)
        ...             counts = {(at, repetition): ones for at, task in tasks for repetition in task.seeds}
        ...             yield Outcome(experiment.key, experiment.compiled.digest, counts)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> mitigate(circuit, "Z", AlwaysOne(), scale_factors=[1, 3, 5]).value
        -1.0
    """

    @property
    def drifts(self) -> bool:
        """Whether noise changes with time, so that new scale factors cannot join stored ones."""
        return False

    @property
    def needs_store(self) -> bool:
        """Whether measurements are paid for, and so must outlive the process."""
        return self.drifts

    @property
    def doubt_on_reuse(self) -> str:
        """A warning for a run that finds stored measurements, if the fingerprint may miss a change."""
        return ""

    @property
    def knows_readout(self) -> bool:
        """Whether compiled circuits have its calibrated readout errors."""
        return True

    @property
    def misreads(self) -> bool:
        """Whether reading a qubit can give the wrong bit."""
        return True

    @property
    def most_circuits(self) -> int | None:
        """How many circuits are reasonable for one case, or None if their number costs nothing.

        Where the backend `takes_parameters`, a template counts once for all of its twirls.
        """
        return None

    @property
    def fewest_shots(self) -> int:
        """The least that it takes for one circuit."""
        return 1

    @property
    def takes_parameters(self) -> bool:
        """Whether layered twirls go as one template with an array of angles, so that many cost little."""
        return False

    @property
    def gains_from_decoupling(self) -> bool:
        """Whether its waiting qubits gather phases that nothing else echoes, as `decoupling=auto` asks."""
        return True

    @property
    @abstractmethod
    def label(self) -> str:
        """The name in tables and in MLflow."""

    @abstractmethod
    def fingerprint(self) -> object:
        """Return JSON values that differ whenever stored measurements must not be reused."""

    @abstractmethod
    def check(self, survey: Survey) -> None:
        """Raise `InputError` if the family does not fit the device or the memory."""

    @abstractmethod
    def compile(self, workload: Workload, context: Context) -> Compiled:
        """Compile a circuit once, for all of its folded variants."""

    @abstractmethod
    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        """Yield outcomes as they become known, in any order."""

    def check_identity(self, context: Context) -> None:
        """Raise `InputError` if what is stored under this fingerprint may be another device's."""
        return

    def device(self, num_qubits: int) -> Device:
        """Return the device that runs circuits of this width."""
        raise InputError(f"{self.label} does not describe its qubits.")

    def check_dynamic(self, compiled: Compiled) -> None:
        """Raise `InputError` unless it runs a circuit's mid-circuit measurements, resets and conditions."""
        device, names = self.device(max(compiled.device_qubits) + 1), {gate.name for gate in compiled.gates}
        lacking = [name for name in ("reset", "if_else") if device.lacks(name)]
        # A target does not say where it can measure, but one with neither of those can only at the end.
        if needed := sorted(names.intersection(lacking)) or ["measure"] * (len(lacking) == 2):
            raise InputError(
                f"Nothing was submitted: the circuit has a mid-circuit '{needed[0]}', which {self.label} "
                "does not support. Choose a device that runs dynamic circuits."
            )

    def couplings(self) -> Couplings | None:
        """Return the device's lattice, or None if every pair of qubits is coupled."""
        from zne_exp.devices.region import couplings_of  # It loads Qiskit.

        return couplings_of(self.device(3))

    def estimate_seconds(self, experiment: Experiment) -> float | None:
        """Return the time that executing an experiment would take, or None to have it timed by doing so."""
        return None

    def quote(self, experiments: Iterable[Experiment], context: Context) -> Quote | None:
        """Say what `execute` would buy, and buy nothing. A free backend returns None, unread."""
        return None

    def outlook(self, experiment: Experiment) -> dict[str, str]:
        """Return further rows for a dry run's table."""
        return {}

    def held(self, experiment: Experiment, context: Context) -> set[int]:
        """Return the repetitions whose counts are already paid for. A run does not ask this."""
        return set()

    def tables(self, keys: Iterable[tuple[str, str]], context: Context) -> dict[str, list[dict[str, Any]]]:
        """Return titled tables for the report on the circuits with these names and keys."""
        return {}
