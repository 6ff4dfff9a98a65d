"""What the outside devices share: their gates and couplings, compiling for them, and the order of bits."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.backends.outside.identity import NO_TRAITS, Looks, in_doubt, keep_looks, looks_the_same, token
from zne_exp.devices.angles import AngleRanges, angle_ranges, check_ranges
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


class _Traits(str):
    """The last part of an identity that has traits."""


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
    angles: Any = None
    """The ranges of the gates' angles, as `devices.angles.angle_ranges` reads them."""
    max_shots: int | None = None
    """The most shots that one circuit may have. More are taken in parts."""
    same_as: str | None = None
    """The answer to a doubt about stored counts, which the question gives."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.basis, str):
            raise InputError(
                f"basis must be a list of gates, such as {list(USUAL_BASIS)}, not {self.basis!r}."
            )
        object.__setattr__(self, "coupling", _pairs(self.coupling))
        object.__setattr__(self, "durations", _seconds(self.durations))
        angle_ranges(self.angles)
        if self.max_shots is not None and not (isinstance(self.max_shots, int) and self.max_shots >= 1):
            raise InputError(f"backend.max_shots must be a whole number from 1, not {self.max_shots!r}.")
        if self.same_as is not None and not re.fullmatch(
            f"{NO_TRAITS}|device-[0-9a-f]{{12}}", str(self.same_as)
        ):
            raise InputError(f"backend.same_as takes the word that a run has offered, not {self.same_as!r}.")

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
        return self._as_stated(
            _plain(self.label, tuple(self.basis or USUAL_BASIS), num_qubits, self.coupling)
        )

    def fingerprint(self) -> object:
        """Identify the device. Durations are not in `_setup`, since they alter ids only through gates."""
        return self._setup, bool(self.reverse_bits), *([self.durations] if self.durations else [])

    @property
    def planning_key(self) -> object:
        return self._setup, self.durations and dict(self.durations)

    def check_identity(self, context: Context) -> None:
        if context.cache_dir and (looks := self._looks) is not None:
            identity = cast(tuple[object, ...], self.identity())
            if not looks_the_same(self.ledger(context).looks_file(identity), looks):
                raise in_doubt(self.label, identity[-1] if isinstance(identity[-1], _Traits) else NO_TRAITS)

    def commit(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        """Pin the layouts, and note how the device looks, so that another is not taken for it later."""
        if (looks := self._looks) is not None:
            Outside.check_identity(self, context)  # Another run may have been first.
            keep_looks(self.ledger(context).looks_file(self.identity()), looks)
        super().commit(circuits, context)

    def check(self, survey: Survey) -> None:
        if (widest := max(survey.circuits)) > (available := self.device(widest).num_qubits):
            raise InputError(f"A circuit has {widest} qubits, and {self.label} has only {available}.")

    def restored(self, compiled: Compiled) -> Compiled:
        natives = self.device(max(compiled.device_qubits) + 1).natives
        return replace(compiled, gates=natives.fitted(compiled.gates), basis=natives)

    def compile(self, workload: Workload, context: Context) -> Compiled:
        from zne_exp.devices.compiler import compile_for_region
        from zne_exp.devices.natives import VIRTUAL

        if pinned := self.pinned(workload, context):
            return pinned
        device = self.device(workload.span)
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
        basis, ranges = self.basis and sorted(self.basis), angle_ranges(self.angles)
        return digest(self.identity(), basis, self.coupling, self.selection_key, self.attempt, *ranges)

    @property
    def _most_shots(self) -> float:
        return self.max_shots or super()._most_shots

    @property
    def _looks(self) -> Looks | None:
        """How the device looks, or None if the user has named it or nothing could be mistaken for it."""
        return None

    def _with_traits(self, base: tuple[object, ...], traits: object) -> tuple[object, ...]:
        """Complete an identity. Without traits it is what it was before they were looked at."""
        word = self.same_as or token(traits)
        return base if word == NO_TRAITS else (*base, _Traits(word))

    def _as_stated(self, device: Device, angles: AngleRanges = ()) -> Device:
        """Give a device the user's durations, and the user's angle ranges or else those given."""
        if stated := angle_ranges(self.angles):
            check_ranges(stated, {name: device.target.operation_from_name(name) for name in device.natives})
        ranges = tuple(one for one in stated or angles if one[0] in device.natives)
        if not (self.durations or ranges):
            return device
        return _amended(device, tuple((self.durations or {}).items()), ranges)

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
def _amended(device: Device, durations: tuple[tuple[str, float], ...], ranges: AngleRanges) -> Device:
    from qiskit.transpiler import InstructionProperties

    from zne_exp.devices.natives import Natives

    seconds = dict(durations)
    for name in seconds.keys() - {*device.target.operation_names, "measure"}:
        raise InputError(
            f"durations has '{name}', which {device.name} lacks. {suggest(name, device.natives)}"
        )
    amended = copy.copy(device)
    vars(amended).pop("fingerprint", None)
    amended.natives = Natives(device.natives.ordered, device.target, ranges)
    amended.gates = {
        site: InstructionProperties(seconds.get(site[0], gate.duration), gate.error)
        for site, gate in device.gates.items()
    }
    return amended


@lru_cache(maxsize=32)
def _plain(name: str, basis: tuple[str, ...], num_qubits: int, coupling: Any) -> Device:
    from zne_exp.devices.device import plain_device

    return plain_device(name, basis, num_qubits, coupling)
