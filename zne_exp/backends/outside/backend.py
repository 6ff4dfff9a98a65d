"""What the outside devices share: a layout that stays once it has run, and checks on what comes back."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from zne_exp.backends.base import Backend, Context
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.devices.layouts import Layout, choose_layout
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.backends.ledger import Ledger
    from zne_exp.backends.outside.circuits import Circuit, Repetition
    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device

USUAL_BASIS = ("rz", "sx", "x", "cx")
_TYPICAL_ERRORS = {1: 4e-4, 2: 6e-3}
"""By a gate's width, where no calibration is given. They weigh the folded gates against each other."""


@dataclass(frozen=True, kw_only=True)
class Outside(Selection, Backend):
    basis: Sequence[str] | None = USUAL_BASIS
    coupling: Any = None
    """Directed pairs of qubits, or a Qiskit `CouplingMap`. None is fully connected."""
    attempt: int = 1
    """Another number measures afresh."""
    reverse_bits: bool | None = None
    """Whether bitstrings have the first bit leftmost. None takes Qiskit's order, and checks it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.basis, str):
            raise InputError(
                f"basis must be a list of gates, such as {list(USUAL_BASIS)}, not {self.basis!r}."
            )
        object.__setattr__(self, "coupling", _pairs(self.coupling))

    @property
    def drifts(self) -> bool:
        return True

    @property
    def needs_store(self) -> bool:
        return False

    @property
    def knows_readout(self) -> bool:
        return False

    @abstractmethod
    def identity(self) -> object:
        """Return JSON values that tell this device from others, whatever its calibration."""

    @abstractmethod
    def obtain(self, wanted: Sequence[Repetition], context: Context) -> Iterator[Mapping[Circuit, Counts]]:
        """Yield the counts of circuits, some at a time, each once it is safely kept."""

    def device(self, num_qubits: int) -> Device:
        return _plain(self.label, tuple(self.basis or USUAL_BASIS), num_qubits, self.coupling)

    def fingerprint(self) -> object:
        return self._setup, bool(self.reverse_bits)

    def check(self, survey: Survey) -> None:
        if (widest := max(survey.circuits)) > (available := self.device(widest).num_qubits):
            raise InputError(f"A circuit has {widest} qubits, and {self.label} has only {available}.")

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.devices.compiler import compile_for_region
        from zne_exp.devices.natives import VIRTUAL

        device = self.device(workload.span)
        if layout := self.ledger(context).layout(self._layout_key(workload.key, context)):
            return replace(layout, gates=device.natives.fitted(layout.gates), basis=device.natives)
        if self.searches:
            layout = choose_layout(workload, device, self, context.seed, None, context.warn)
        else:
            compiled = compile_for_region(
                workload, device, self.optimization_level, context.seed, context.warn
            )
            layout = Layout(**vars(compiled), circuit_key=workload.key, statistics={})
        if any(layout.errors.values()):
            return layout
        typical = {site: _TYPICAL_ERRORS[len(site[1])] for site in layout.errors if site[0] not in VIRTUAL}
        return replace(layout, errors=typical)

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        from zne_exp.backends.outside.returned import in_qiskits_order

        experiments = list(experiments)
        yield from (Outcome(e.key, e.compiled.digest, {}) for e in experiments if not e.tasks)
        wanted = self.repetitions(experiments)
        home = {circuit: repetition for repetition in wanted for circuit in repetition.circuits}
        arrived: dict[Repetition, dict[Circuit, Counts]] = {}
        for some in self.obtain(wanted, context) if wanted else ():
            for circuit, counts in some.items():
                so_far = arrived.setdefault(repetition := home[circuit], {})
                so_far[circuit] = counts
                if len(so_far) == len(repetition.circuits):
                    ordered = in_qiskits_order(arrived.pop(repetition), self.reverse_bits, self.label)
                    by_task = {
                        (c.position, c.repetition): Counts(bits[:, c.columns], shots)
                        for c, (bits, shots) in ordered.items()
                    }
                    readout = self.ledger(context).readout(repetition.key)
                    yield Outcome(circuit.experiment.key, repetition.key, by_task, readout)

    def held(self, experiment: Experiment, context: Context) -> set[int]:
        from zne_exp.backends.outside.journal import Journal

        wanted = self.repetitions([experiment])
        held = Journal(self.ledger(context), wanted, self.label).held()
        return {one.number for one in wanted if held.issuperset(one.circuits)}

    def estimate_seconds(self, experiment: Experiment) -> float:
        """It cannot be known, and a dry run must not find out by running."""
        return float("nan")

    def repetitions(self, experiments: Iterable[Experiment]) -> list[Repetition]:
        from zne_exp.backends.outside.circuits import repetitions_of

        return [one for experiment in experiments for one in repetitions_of(experiment, self._setup)]

    def ledger(self, context: Context) -> Ledger:
        from zne_exp.backends.ledger import Ledger

        if context.cache_dir is None:
            raise InputError(f"{self.label} needs a cache_dir, in which its counts are kept.")
        return Ledger(context.cache_dir, f"outside-{self.label}")

    def commit(self, circuits: Sequence[Circuit], context: Context) -> None:
        """Keep the compilations that are about to run, so that a new calibration changes no circuit."""
        ledger = self.ledger(context)
        for layout in {cast(Layout, circuit.experiment.compiled) for circuit in circuits}:
            if not (path := ledger.layout_file(self._layout_key(layout.circuit_key, context))).exists():
                layout.save(path)

    @property
    def _setup(self) -> str:
        basis = self.basis and sorted(self.basis)
        return digest(self.identity(), basis, self.coupling, self.selection_key, self.attempt)

    def _layout_key(self, circuit_key: str, context: Context) -> str:
        return digest(self._setup, circuit_key, context.seed)


def _pairs(coupling: Any) -> tuple[tuple[int, int], ...] | None:
    if coupling is None:
        return None
    try:
        pairs = sorted({(a, b) for a, b in coupling})
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(
        isinstance(q, int | np.integer) and q >= 0 and a != b for a, b in pairs for q in (a, b)
    ):
        raise InputError(f"coupling must list pairs of qubits, such as [[0,1],[1,2]], not {coupling!r}.")
    return tuple((int(a), int(b)) for a, b in pairs)


@lru_cache(maxsize=32)
def _plain(name: str, basis: tuple[str, ...], num_qubits: int, coupling: Any) -> Device:
    from zne_exp.devices.device import plain_device

    return plain_device(name, basis, num_qubits, coupling)
