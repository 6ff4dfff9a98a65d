"""What the outside devices share: their gates and couplings, compiling for them, and the order of bits."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.devices.counts import Counts
from zne_exp.devices.layouts import Layout, choose_layout
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError, suggest
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import JobCircuit
    from zne_exp.circuits.family import Survey, Workload
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.device import Device

USUAL_BASIS = ("rz", "sx", "x", "cx")
_USUAL_CIRCUITS = 200
_TYPICAL_ERRORS = {1: 4e-4, 2: 6e-3}
"""By a gate's width, where no calibration is given. They weigh the folded gates against each other."""


@dataclass(frozen=True, kw_only=True)
class Outside(Selection, JobBackend):
    """A device with given gates and couplings. A subclass adds `label`, `identity` and `service`."""

    basis: Sequence[str] | None = USUAL_BASIS
    coupling: Any = None
    """Directed pairs of qubits, or a Qiskit `CouplingMap`. None is fully connected."""
    attempt: int = 1
    """Another number measures afresh."""
    reverse_bits: bool | None = None
    """Whether bitstrings have the first bit leftmost. None takes Qiskit's order, and checks it."""
    durations: Mapping[str, float] | None = None
    """Seconds by gate name, for a device that does not give them."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.basis, str):
            raise InputError(
                f"basis must be a list of gates, such as {list(USUAL_BASIS)}, not {self.basis!r}."
            )
        object.__setattr__(self, "coupling", _pairs(self.coupling))
        object.__setattr__(self, "durations", _seconds(self.durations))

    @property
    def most_circuits(self) -> int:
        return _USUAL_CIRCUITS

    @property
    def needs_store(self) -> bool:
        return False

    @property
    def knows_readout(self) -> bool:
        return False

    def device(self, num_qubits: int) -> Device:
        return self._timed(_plain(self.label, tuple(self.basis or USUAL_BASIS), num_qubits, self.coupling))

    def fingerprint(self) -> object:
        """Durations change a circuit's id only if they change its gates, so they are not in `_setup`."""
        return self._setup, bool(self.reverse_bits), *([self.durations] if self.durations else [])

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

    @property
    def _setup(self) -> str:
        basis = self.basis and sorted(self.basis)
        return digest(self.identity(), basis, self.coupling, self.selection_key, self.attempt)

    def _timed(self, device: Device) -> Device:
        return _with_durations(device, tuple(self.durations.items())) if self.durations else device

    def _in_qiskits_order(
        self, counts: Mapping[JobCircuit, Counts], context: Context
    ) -> Mapping[JobCircuit, Counts]:
        from zne_exp.backends.outside.bit_order import check_bit_order

        if self.reverse_bits:
            return {circuit: Counts(bits[:, ::-1], shots) for circuit, (bits, shots) in counts.items()}
        if self.reverse_bits is None:
            check_bit_order(counts, self.label, context.warn)
        return counts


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


def _seconds(durations: Any) -> dict[str, float] | None:
    if not durations:
        return None
    if not isinstance(durations, Mapping) or not all(
        isinstance(seconds, int | float) and 0 <= seconds < 1 for seconds in durations.values()
    ):
        raise InputError(
            f"durations must give seconds by gate name, such as {{'cz': 68e-9}}, not {durations!r}."
        )
    return {name: float(seconds) for name, seconds in durations.items()}


@lru_cache(maxsize=32)
def _with_durations(device: Device, durations: tuple[tuple[str, float], ...]) -> Device:
    from qiskit.transpiler import InstructionProperties

    seconds = dict(durations)
    for name in seconds.keys() - {*device.target.operation_names, "measure"}:
        raise InputError(
            f"durations has '{name}', which {device.name} lacks. {suggest(name, device.natives)}"
        )
    timed = copy.copy(device)
    vars(timed).pop("fingerprint", None)
    timed.gates = {
        site: InstructionProperties(seconds.get(site[0], gate.duration), gate.error)
        for site, gate in device.gates.items()
    }
    return timed


@lru_cache(maxsize=32)
def _plain(name: str, basis: tuple[str, ...], num_qubits: int, coupling: Any) -> Device:
    from zne_exp.devices.device import plain_device

    return plain_device(name, basis, num_qubits, coupling)
