"""Folding and twirling single gates: the `FoldingSteps` of every value of `folding` but `layers`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from zne_exp.circuits.gates import Order
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup, each_distinct
from zne_exp.measuring.budget import Floats
from zne_exp.measuring.decay import LightCones
from zne_exp.measuring.folding.folder import Folder
from zne_exp.measuring.folding.pauli_frames import PARTLY_TWIRLED, GateTwirler
from zne_exp.measuring.folding.rules import draws_of, folds_for_twirls
from zne_exp.measuring.layers.cut import native_gates
from zne_exp.measuring.steps.decoupling import decoupled_whole
from zne_exp.measuring.steps.readout import Preparer
from zne_exp.support.identity import derive_rng

_Variant = tuple[list[Order], float, list[int]]
"""Some folds, the factor that they realise, and the repetitions that run them."""


@lru_cache(maxsize=2)  # Dividing the shots asks for them, and then the rows do.
def term_decays(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    """Sum the errors of the gates in each Pauli string's light cone."""
    cones = LightCones(compiled, bases)
    for gate in reversed(list(native_gates(compiled.gates, compiled))):
        cones.pass_back(gate, compiled.error(gate))
    return cones.totals()


def waiting_errors(compiled: Compiled) -> Floats:
    """Return zeros, since a qubit that has no gates gets none."""
    return np.zeros(len(compiled.device_qubits))


def folded(batch: Batch, method: str, per_fold: int, twirls: bool, calibrates: bool) -> Batch:
    """Replace each group by one for each different fold, with the repetitions that run it."""
    circuits = [group.gates for group in batch.groups]
    folders = each_distinct(circuits, lambda gates: Folder(gates, batch.compiled.spellings, batch.table))

    @cache  # Every basis measures the same folds.
    def variants(folder: Folder, factor: float, repetitions: tuple[int, ...], parts: int) -> list[_Variant]:
        found: dict[bytes, _Variant] = {}
        for draw, some in draws_of(repetitions, factor, None if method == "global" else per_fold).items():
            stream = ("fold", *batch.circuit_stream, factor, draw)
            folds = [folder.fold(factor, method, derive_rng(*stream), part) for part in range(parts)]
            if (key := b"".join(fold.tobytes() for fold in folds)) not in found:
                found[key] = folds, batch.table.realised_factor(folder.original, folds, factor), []
            found[key][2].extend(some)
        return list(found.values())

    def folds_of(group: CircuitGroup, folder: Folder) -> Iterator[CircuitGroup]:
        factor = group.scale_factor
        parts = folds_for_twirls(factor, group.copies) if twirls and method in ("random", "two_qubit") else 1
        for folds, realised, repetitions in variants(folder, factor, tuple(group.repetitions), parts):
            yield replace(
                group,
                repetitions=repetitions,
                unamplified=folder.original,
                orders=folds * max(group.copies // parts, 1),
                folds=parts,
                realised_scale_factor=realised,
            )

    return batch.with_groups(part for parts in map(folds_of, batch.groups, folders) for part in parts)


def twirled(batch: Batch, twirls: bool, decoupling: str) -> Batch:
    """Twirl the circuits and then decouple them, since a twirl's x gates change the timing."""
    return decoupled_whole(_under_paulis(batch) if twirls else batch, decoupling)


def _under_paulis(batch: Batch) -> Batch:
    table, compiled = batch.table, batch.compiled
    twirler = GateTwirler(table.gates, batch.width, Natives.of(compiled.basis), table.position)
    if twirler.partly_twirled:
        batch.warn(PARTLY_TWIRLED.format(", ".join(twirler.partly_twirled)))

    def twirls_of(group: CircuitGroup, repetition: int) -> CircuitGroup:
        if not group.copies:
            return replace(group, repetitions=[repetition])
        rng = derive_rng("twirl", *batch.stream_of(group), repetition)
        orders, flips = zip(*(twirler.twirl(o, group.measured, rng) for o in group.orders), strict=True)
        realised = group.realised_scale_factor
        if group.unamplified is not None:  # The twirls' own gates count too.
            realised = table.realised_factor(group.unamplified, orders, group.scale_factor)
        return replace(
            group,
            repetitions=[repetition],
            orders=orders,
            flips=np.array(flips),
            means=[twirler.mean(order, group.measured) for order in group.orders[: group.folds]],
            realised_scale_factor=realised,
        )

    return batch.with_groups(twirls_of(group, r) for group in batch.groups for r in group.repetitions)


def bit_preparer(batch: Batch, qubits: list[int]) -> Preparer:
    """Prepare each 1 with an x."""
    flips = [Natives.of(batch.compiled.basis).pauli(1, qubit) for qubit in qubits]
    gates = batch.table.order_of(gate for flip in flips for gate in flip)
    owners = np.repeat(np.arange(len(flips)), list(map(len, flips)))
    return Preparer(lambda pattern: gates[pattern[owners] == 1], is_one_template=False)
