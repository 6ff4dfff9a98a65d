"""The simulator of wide, shallow circuits, which contracts them exactly along the chain of qubits."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Task
from zne_exp.simulators.contraction import Chain, OutOfReach
from zne_exp.simulators.layer_twirls import Fold, split_folds, subsets
from zne_exp.simulators.shots import by_parity
from zne_exp.simulators.simulator import Samples, fits, is_quick
from zne_exp.simulators.wide import WideSimulator

_SHOTS_AT_ONCE = 2**14


class AlongChain(WideSimulator):
    """Supports wide circuits with few two-qubit gates across any cut. Only contracting shows how few."""

    def refusal(self, task: Task) -> str | None:
        return "The whole state is quicker." if is_quick(len(self.qubits), self.source) else None

    def sample(self, indices: Sequence[int]) -> Samples:
        samples = Samples()
        for group in self._all_or_none(indices):
            try:
                samples.counts |= self._contract(group)
            except OutOfReach as reason:
                refusal = f"Shallow circuits may be wide, but for {self.experiment.name} {reason}."
                samples.refusals |= dict.fromkeys(group, refusal)
        return samples

    def _all_or_none(self, indices: Sequence[int]) -> list[list[int]]:
        """Group the tasks that must all be contracted, or none of them.

        The counts of a circuit's twirls are pooled, and shots drawn term by term cannot join whole ones.
        """
        if self._whole_state_fits:
            return [[index] for index in indices]
        return self.grouped(indices, lambda task: (task.basis, task.measured, task.scale_factor, *task.seeds))

    def _contract(self, group: list[int]) -> dict[tuple[int, int], Counts]:
        tasks, counts = self.experiment.tasks, {}
        first = tasks[group[0]]
        # Term by term, one simulation serves all twirls. So each is contracted only if that is very quick.
        cheaply = not self._whole_state_fits and bool(first.terms) and self.is_averaged(first)
        folds, singles = split_folds(self, group)
        for index in singles:
            task, chain = tasks[index], self._chain(False, cheaply)
            draw: Callable[[int, np.random.Generator], Counts]
            if task.parity_only:
                draw = partial(by_parity, chain.parity(task.order, task.measured), len(task.measured))
            else:
                draw = chain.outcomes(task.order, task.measured).draw
            for repetition, seed in task.seeds.items():
                counts[index, repetition] = draw(self.experiment.shots, np.random.default_rng(seed))
        for fold in folds:
            draw_fold = self._fold_parities if fold.tasks[0].parity_only else self._fold_outcomes
            counts |= fold.keyed(
                draw_fold(fold, self._chain(True, cheaply and not fold.tasks[0].parity_only))
            )
        return counts

    def _fold_parities(self, fold: Fold, chain: Chain) -> list[Counts]:
        """Contract the mean of the twirls, for the parity and for what an asymmetric readout mixes in."""
        term, offsets = tuple(range(len(fold.measured))), self.offsets[list(fold.measured)]
        first_order = (term[:at] + term[at + 1 :] for at in term if offsets[at] and len(term) > 1)
        moments = {
            some: chain.parity(fold.mean, [fold.measured[column] for column in some])
            for some in dict.fromkeys([*subsets(term), *first_order])
        }
        return fold.draw_parities(fold.parities_from(term, moments, offsets))

    def _fold_outcomes(self, fold: Fold, chain: Chain) -> Iterator[Counts]:
        """Draw true bitstrings from the mean of the twirls. Then flip and misread them, shot by shot."""
        outcomes, width = chain.outcomes(fold.mean, fold.measured, misread=False), len(fold.measured)
        up, down = np.array([self.channels.plain.confusion(q)[[1, 0], [0, 1]] for q in fold.measured]).T
        step, ones = max(1, _SHOTS_AT_ONCE // fold.shots), np.ones(fold.shots, dtype=np.int64)
        for start in range(0, len(fold.flips), step):
            flips = fold.flips[start : start + step, None]
            drawn = outcomes.draw(len(flips) * fold.shots, fold.rng)
            shuffled = fold.rng.permutation(drawn.bits.repeat(drawn.counts, axis=0))
            bits = shuffled.reshape(len(flips), fold.shots, width) ^ flips
            bits ^= fold.rng.random(bits.shape) < np.where(bits, down, up)
            yield from (Counts(rows, ones) for rows in bits)

    def _chain(self, twirled: bool, cheaply: bool) -> Chain:
        if (twirled, cheaply) not in self._chains:
            channels = self.channels.twirled if twirled else self.channels.plain
            self._chains[twirled, cheaply] = Chain(channels, self.experiment.gates, cheaply)
        return self._chains[twirled, cheaply]

    @cached_property
    def _whole_state_fits(self) -> bool:
        return fits(len(self.qubits), self.source)

    @cached_property
    def _chains(self) -> dict[tuple[bool, bool], Chain]:
        return {}
