"""Amplifying noise by folding gates: every value of `folding` but `layers`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from zne_exp.circuits.gates import Order
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.folding import Folder
from zne_exp.measuring.steps.base import Technique
from zne_exp.support.identity import derive_rng


def folds_for_twirls(factor: float, twirls: int) -> int:
    """Return among how many folds the twirls take turns, so that every gate is folded about equally often.

    A factor of 2 folds half of the gates, and so needs two folds. Each fold needs two twirls or more.
    """
    folds = {0.0: 1, 0.5: 2}.get((factor - 1) / 2 % 1, 4)
    return folds if twirls % folds == 0 and twirls >= 2 * folds else 1


def draws_of(group: CircuitGroup, repetitions_per_fold: int | None) -> dict[int, list[int]]:
    """Gather the repetitions that share a random fold. With None, or at an odd factor, there is no choice."""
    if repetitions_per_fold is None or group.scale_factor % 2 == 1:
        return {0: list(group.repetitions)}
    draws: dict[int, list[int]] = {}
    for repetition in group.repetitions:
        draws.setdefault(repetition // repetitions_per_fold, []).append(repetition)
    return draws


@dataclass(frozen=True)
class GateFolding(Technique):
    method: str
    repetitions_per_fold: int
    is_twirled: bool

    def prepare(self, batch: Batch) -> Batch:
        sources = {group.answer: group.gates for group in batch.groups}
        folders = {
            key: Folder(gates, batch.compiled.spellings, batch.table) for key, gates in sources.items()
        }

        @cache  # Every basis measures the same folds.
        def fold(folder: Folder, factor: float, draw: int, part: int) -> Order:
            return folder.fold(
                factor, self.method, derive_rng("fold", *batch.circuit_stream, factor, draw), part
            )

        def folded(group: CircuitGroup) -> Iterator[CircuitGroup]:
            """Yield a group for each different fold, with the repetitions that run it."""
            folder, factor = folders[group.answer], group.scale_factor
            takes_turns = self.is_twirled and self.method in ("random", "two_qubit")
            parts = folds_for_twirls(factor, group.copies) if takes_turns else 1
            distinct: dict[bytes, tuple[list[Order], list[int]]] = {}
            per_fold = None if self.method == "global" else self.repetitions_per_fold
            for draw, repetitions in draws_of(group, per_fold).items():
                folds = [fold(folder, factor, draw, part) for part in range(parts)]
                distinct.setdefault(b"".join(one.tobytes() for one in folds), (folds, []))[1].extend(
                    repetitions
                )
            for folds, repetitions in distinct.values():
                yield replace(
                    group,
                    repetitions=repetitions,
                    unamplified=folder.original,
                    orders=folds * max(group.copies // parts, 1),
                    folds=parts,
                    realised_scale_factor=batch.table.realised_factor(folder.original, folds, factor),
                )

        return batch.with_groups(part for group in batch.groups for part in folded(group))
