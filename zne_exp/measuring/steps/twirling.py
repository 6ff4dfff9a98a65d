"""`twirls`: running each folded circuit under random Paulis, which turn coherent errors into a decay."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.folding.pauli_frames import GateTwirler
from zne_exp.measuring.layers.twirls import LayerTwirler, Twirls
from zne_exp.measuring.records import balanced_bits
from zne_exp.measuring.steps.base import Technique
from zne_exp.support.identity import derive_rng


def _partly_twirled(gates: list[str]) -> str:
    return (
        f"Not every Pauli can pass {', '.join(gates)}, so those gates are only partly twirled, and some "
        "coherent error may remain."
    )


@dataclass(frozen=True)
class GateTwirling(Technique):
    warn: Callable[[str], None]

    def prepare(self, batch: Batch) -> Batch:
        table, compiled = batch.table, batch.compiled
        twirler = GateTwirler(
            table.gates, len(compiled.device_qubits), Natives.of(compiled.basis), table.position
        )
        if twirler.partly_twirled:
            self.warn(_partly_twirled(twirler.partly_twirled))

        def twirled(group: CircuitGroup, repetition: int) -> CircuitGroup:
            if not group.copies:
                return replace(group, repetitions=[repetition])
            assert group.unamplified is not None
            rng = derive_rng("twirl", *batch.stream_of(group), repetition)
            orders, flips = zip(*(twirler.twirl(o, group.measured, rng) for o in group.orders), strict=True)
            folds = group.orders[: group.folds]
            is_regular = all(order is folds[copy % len(folds)] for copy, order in enumerate(group.orders))
            return replace(
                group,
                repetitions=[repetition],
                orders=orders,
                flips=np.array(flips),
                means=[twirler.mean(order, group.measured) for order in folds] if is_regular else (),
                realised_scale_factor=table.realised_factor(group.unamplified, orders, group.scale_factor),
            )

        return batch.with_groups(twirled(group, r) for group in batch.groups for r in group.repetitions)


@dataclass(frozen=True)
class LayerTwirling(Technique):
    """Twirls every qubit in every layer. The Paulis change only angles, so they add no noise."""

    warn: Callable[[str], None]

    def prepare(self, batch: Batch) -> Batch:
        compiled = batch.compiled
        twirler = LayerTwirler(
            batch.table, Natives.of(compiled.basis), len(compiled.device_qubits), compiled.delays
        )
        groups = []
        for group in batch.groups:
            distinct = {id(order): order for order in group.orders}
            made = {key: twirler.template(order) for key, order in distinct.items()}
            templates = (
                list(made.values()) if len(made) == group.folds else [made[id(o)] for o in group.orders]
            )
            is_averageable = twirler.is_averageable and not twirler.partly_twirled
            has_mean = twirler.slots.differ_only_in_rz and is_averageable and len(made) == group.folds
            for repetition in group.repetitions:
                if not group.copies:
                    groups.append(replace(group, repetitions=[repetition]))
                    continue
                rng = derive_rng("twirl", *batch.stream_of(group), repetition)
                flips = balanced_bits(group.copies, len(group.measured), rng)
                groups.append(
                    replace(
                        group,
                        repetitions=[repetition],
                        orders=Twirls(templates, group.measured, flips, int(rng.integers(2**63))),
                        flips=flips,
                        means=[template.untwirled for template in templates] if has_mean else (),
                        is_layered=twirler.slots.differ_only_in_rz,
                    )
                )
        if twirler.partly_twirled:
            self.warn(_partly_twirled(sorted(twirler.partly_twirled)))
        return batch.with_groups(groups)
