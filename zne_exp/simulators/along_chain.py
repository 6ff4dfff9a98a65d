"""The simulator of wide, shallow circuits, which contracts them exactly along the chain of qubits."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Task
from zne_exp.simulators.chain import Chain, OutOfReach
from zne_exp.simulators.memory import fits, is_quick
from zne_exp.simulators.shots import by_parity
from zne_exp.simulators.simulator import Samples
from zne_exp.simulators.wide import WideSimulator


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
        has_rival = not self._whole_state_fits and first.terms and self.is_averaged(first)
        chain = self._cheap_chain if has_rival else self._chain
        for index in group:
            task = tasks[index]
            draw: Callable[[int, np.random.Generator], Counts]
            if task.parity_only:
                draw = partial(by_parity, chain.parity(task.order, task.measured), len(task.measured))
            else:
                draw = chain.outcomes(task.order, task.measured).draw
            for repetition, seed in task.seeds.items():
                counts[index, repetition] = draw(self.experiment.shots, np.random.default_rng(seed))
        return counts

    @cached_property
    def _whole_state_fits(self) -> bool:
        return fits(len(self.qubits), self.source)

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self.channels.plain, self.experiment.gates)

    @cached_property
    def _cheap_chain(self) -> Chain:
        return Chain(self.channels.plain, self.experiment.gates, cheaply=True)
