"""The steps that a protocol's keys stand for, and running them in order to make a batch."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from zne_exp.backends.base import Backend
from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.timing import Timing
from zne_exp.measuring.allocation import budget_for
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.decay import has_long_wait, layers_of, mean_decay, term_decays
from zne_exp.measuring.diagnostics import NOT_AMPLIFIED
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.steps.base import Technique, WithOwnCircuits
from zne_exp.measuring.steps.bases import BasisRotation
from zne_exp.measuring.steps.decoupling import Decoupling
from zne_exp.measuring.steps.gate_folding import GateFolding
from zne_exp.measuring.steps.layer_folding import LayerFolding
from zne_exp.measuring.steps.readout import ReadoutCalibration
from zne_exp.measuring.steps.references import References
from zne_exp.measuring.steps.twirling import GateTwirling, LayerTwirling
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.store import Point

_MOST_TWIRLS = 4096
_MOST_GATES = 6_000_000
"""Of all of a case's twirls before folding, so that they fit in memory and in a few jobs."""
_MOST_SIMULATED_DYNAMIC = 96
"""Each twirl of a dynamic circuit takes a simulation of its own."""
_LONG_WAIT = (
    "A qubit waits for microseconds with no echo. Unless it waits along Z, a slow detuning then makes its "
    "decay no exponential, and the estimate may fall short by more than its range. An x in the middle of the "
    "delay would echo that."
)
_NO_DELAYS = (
    "Delays are left out, since {} does not run them or has no dt. Pulses between them lose their spacing. "
    "If they are in dt, give them in ns instead."
)


def steps_of(protocol: Protocol, timing: Timing, warn: Callable[[str], None]) -> Iterator[Technique]:
    """A step treats all the circuits that come before it, so references are folded and twirled too."""
    is_twirled, per_fold = bool(protocol.twirls), protocol.repetitions_per_fold
    is_calibrated = protocol.readout_correction == "measured"
    if protocol.references:
        yield References(protocol.references)
    if protocol.is_layered:
        yield LayerFolding(per_fold, is_twirled, timing.duration, is_calibrated, warn)
    else:
        yield protocol.amplifier or GateFolding(protocol.folding, per_fold, is_twirled)
    yield from protocol.technique
    yield BasisRotation()
    if is_twirled and not protocol.is_layered:
        yield GateTwirling(warn)
    if protocol.decoupling != "none":  # A layer's twirls leave its timing as it is, so they can come after.
        yield Decoupling(protocol.decoupling, timing, protocol.is_layered)
    if is_twirled and protocol.is_layered:
        yield LayerTwirling(warn)
    if is_calibrated:
        yield ReadoutCalibration(protocol.is_layered)


def prepare(
    workload: Workload,
    compiled: Compiled,
    protocol: Protocol,
    points: Iterable[Point],
    backend: Backend,
    warn: Callable[[str], None] = lambda message: None,
) -> Batch:
    """Divide the shots, and let each step in turn prepare the circuits for these points."""
    if compiled.is_dynamic:
        backend.check_dynamic(compiled)
        warn(NOT_AMPLIFIED)
    if compiled.lost_delays:
        warn(_NO_DELAYS.format(backend.label))
    if backend.gains_from_decoupling and has_long_wait(compiled):
        warn(_LONG_WAIT)
    observable, timing = workload.observable, _timing(backend, compiled, protocol)
    steps = list(steps_of(protocol, timing, warn))
    decay = (
        0.0
        if protocol.is_plain
        else mean_decay(term_decays(compiled, observable, protocol.is_layered), observable)
    )
    claims = [step.claim(compiled, observable, decay) for step in steps if isinstance(step, WithOwnCircuits)]
    most_twirls = _most_twirls(backend, compiled, protocol)
    fewest_shots = backend.fewest_shots if protocol.twirls == "auto" else 1
    budget = budget_for(protocol, observable, decay, claims, most_twirls, fewest_shots)
    repetitions: dict[int, list[int]] = {}
    for point in sorted(points):
        repetitions.setdefault(protocol.scale_factors.index(point.scale_factor), []).append(point.repetition)
    groups = [
        CircuitGroup(
            role="target",
            scale_factor=budget.factors[factor],
            basis=setting.basis,
            copies=int(budget.circuits[factor, position]),
            shots=budget.shots,
            repetitions=repetitions[factor],
            setting=position,
            gates=compiled.gates,
        )
        for factor in repetitions
        for position, setting in enumerate(observable.settings)
    ]
    batch = Batch(
        groups,
        compiled,
        observable,
        GateTable(compiled.errors),
        budget,
        protocol.scale_factors,
        decay,
        circuit_stream=(protocol.seed, workload.key),
        shots_stream=(protocol.seed, backend.label, item_key(workload), *filter(None, [protocol.additions])),
    )
    for step in steps:
        prepared = step.prepare(batch)
        if any(step is own for own in protocol.technique):
            _check_same_groups(batch, prepared, type(step).__name__)
        batch = prepared
    return batch.with_groups(_finished(group, batch) for group in sorted(batch.groups, key=_place))


def _timing(backend: Backend, compiled: Compiled, protocol: Protocol) -> Timing:
    """Ask for the device only if a step has a use for it, since that may take a call to its provider."""
    if protocol.is_layered or protocol.decoupling != "none":
        with suppress(InputError):  # A backend of the user's need not describe its qubits.
            device = backend.device(max(compiled.device_qubits) + 1)
            return Timing(device, compiled.device_qubits, backend.gains_from_decoupling)
    return Timing()


def _most_twirls(backend: Backend, compiled: Compiled, protocol: Protocol) -> int:
    """Return how many circuits `twirls=auto` may make of one case."""
    if protocol.twirls != "auto":
        return 0
    gates = 5 * len(compiled.device_qubits) * len(layers_of(compiled))
    reasonable = None if backend.takes_parameters else backend.most_circuits
    if compiled.is_dynamic and not backend.drifts:
        reasonable = min(reasonable or _MOST_TWIRLS, _MOST_SIMULATED_DYNAMIC)
    return min(_MOST_TWIRLS, _MOST_GATES // gates, reasonable or _MOST_TWIRLS)


def _check_same_groups(before: Batch, after: object, name: str) -> None:
    if not isinstance(after, Batch):
        raise InputError(f"{name}.prepare must return a Batch, not {type(after).__name__}.")
    if sorted(map(_place, before.groups)) != sorted(map(_place, after.groups)):
        raise InputError(f"{name}.prepare must return one group for each that it is given.")


def _place(group: CircuitGroup) -> tuple[bool, float, int, int, int]:
    reference = group.answer.number if group.answer else -1
    return group.role == "calibration", group.scale_factor, group.repetitions[0], reference, group.setting


def _finished(group: CircuitGroup, batch: Batch) -> CircuitGroup:
    """Note the size of a group's circuits, and give each one its seeds."""

    def seed(repetition: int, copy: int) -> int:
        if group.role == "calibration":
            return int(digest("calibration", *batch.shots_stream, repetition, copy), 16)
        which = (repetition, copy) if copy else (repetition,)  # Stored seeds give the first copy no number.
        return int(digest("shots", *stream, *which), 16)

    stream = batch.stream_of(group)
    seeds = [{r: seed(r, copy) for r in group.repetitions} for copy in range(group.copies)]
    longest = max(group.orders[: group.folds] if group.is_layered else group.orders, key=len)
    return replace(group, seeds=seeds, size=batch.table.size(longest))
