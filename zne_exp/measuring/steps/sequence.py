"""The steps that a protocol's keys stand for, and running them in order to make a batch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring.allocation import budget_for
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.decay import mean_decay, term_decays
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.steps.base import Technique, WithOwnCircuits
from zne_exp.measuring.steps.bases import BasisRotation
from zne_exp.measuring.steps.gate_folding import GateFolding
from zne_exp.measuring.steps.readout import ReadoutCalibration
from zne_exp.measuring.steps.references import References
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.store import Point


def steps_of(protocol: Protocol, warn: Callable[[str], None]) -> Iterator[Technique]:
    """A step treats all the circuits that come before it, so references are folded and twirled too."""
    if protocol.references:
        yield References(protocol.references)
    yield protocol.amplifier or GateFolding(
        protocol.folding, protocol.repetitions_per_fold, is_twirled=bool(protocol.twirls)
    )
    yield from protocol.technique
    yield BasisRotation()
    if protocol.twirls:
        from zne_exp.measuring.steps.twirling import GateTwirling  # It loads a kernel.

        yield GateTwirling(warn)
    if protocol.readout_correction == "measured":
        yield ReadoutCalibration()


def prepare(
    workload: Workload,
    compiled: Compiled,
    protocol: Protocol,
    points: Iterable[Point],
    backend_label: str = "",
    warn: Callable[[str], None] = lambda message: None,
) -> Batch:
    """Divide the shots, and let each step in turn prepare the circuits for these points.

    `backend_label` sets the shots apart from those of the same circuit on another backend.
    """
    observable, steps = workload.observable, list(steps_of(protocol, warn))
    decay = 0.0 if protocol.is_plain else mean_decay(term_decays(compiled, observable), observable)
    claims = [step.claim(compiled, observable, decay) for step in steps if isinstance(step, WithOwnCircuits)]
    budget = budget_for(protocol, observable, decay, claims)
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
        shots_stream=(protocol.seed, backend_label, item_key(workload), *filter(None, [protocol.additions])),
    )
    for step in steps:
        prepared = step.prepare(batch)
        if any(step is own for own in protocol.technique):
            _check_same_groups(batch, prepared, type(step).__name__)
        batch = prepared
    return batch.with_groups(_finished(group, batch) for group in sorted(batch.groups, key=_place))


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
    return replace(group, seeds=seeds, size=batch.table.size(max(group.orders, key=len)))
