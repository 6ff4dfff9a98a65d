"""Sampling the many twirls of a layered circuit from their mean, without simulating each of them.

A twirl's value is the mean, plus a deviation, read through that twirl's own bit flips and the device's
asymmetric readout. The deviations are taken from a few twirls that are simulated exactly, called probes.
Each twirl deviates as a random probe does, to either side, and the results are rescaled to be distributions
with exactly the mean. docs/reference/simulators.md says how far this can be trusted.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import cast

import numpy as np
from numpy.typing import NDArray

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment
from zne_exp.simulators.exact import Floats
from zne_exp.simulators.gate_twirls import twirl_of
from zne_exp.simulators.shots import odd_chances, parity_counts, with_flips
from zne_exp.simulators.simulator import Simulator

Columns = tuple[int, ...]

_FEWEST_TWIRLS = 3
"""Fewer are simulated one by one, since the mean and one probe would cost as much."""
_PROBABILITIES_AT_ONCE = 2**17
_HEAVIEST_WITH_SUBSETS = 3
_BALANCING_ROUNDS = 200


class Fold:
    """The twirls of one folded circuit, in one basis and repetition."""

    def __init__(self, experiment: Experiment, indices: list[int], repetition: int, pooled: int) -> None:
        """`pooled` counts the twirls of all the folds that have this scale factor, basis and repetition."""
        self.indices, self.repetition, self.shots = indices, repetition, experiment.shots
        self.tasks = [experiment.tasks[index] for index in indices]
        self.mean, self.measured = twirl_of(self.tasks[0]).mean, self.tasks[0].measured
        self.rng = np.random.default_rng(self.tasks[0].seeds[repetition])
        """One stream serves all the twirls, since seeding one for each would take longer than its shots."""
        self._pooled = pooled

    @cached_property
    def flips(self) -> NDArray[np.uint8]:
        """For each twirl, which of the measured bits it inverts."""
        return np.array([twirl_of(task).flips for task in self.tasks], dtype=np.uint8)

    @property
    def tolerance(self) -> float:
        """An error in the mean that shot noise hides: half the standard error of the pooled shots."""
        return 0.5 / math.sqrt(self._pooled * self.shots)

    def probes(self, wanted: int) -> list[int]:
        """Return the positions of the tasks to simulate: this fold's share of the number for its pool."""
        return self.indices[: math.ceil(wanted * len(self.indices) / self._pooled)]

    def keyed(self, counts: Iterable[Counts]) -> dict[tuple[int, int], Counts]:
        """Key each twirl's counts by its task's position and the repetition."""
        return {(index, self.repetition): each for index, each in zip(self.indices, counts, strict=True)}

    def draw(
        self, mean: Floats, probes: Floats, confusions: Sequence[Floats]
    ) -> dict[tuple[int, int], Counts]:
        """Draw the shots of every twirl.

        Args:
            mean: The probabilities of the measured bits before readout, averaged over the twirls.
            probes: Those of the first few twirls, each with its own flips.
            confusions: For each measured qubit, the chance of reading the row's bit given the column's.
        """
        masks = self.flips @ (1 << np.arange(len(self.measured)))
        unflipped = with_flips(probes, masks[: len(probes)])
        if self.tasks[0].parity_only:
            return self.keyed(self.draw_parities(self._parities(mean, unflipped, confusions, masks)))
        options = _around(mean, unflipped)
        choices = self.rng.integers(len(options), size=len(masks))
        step, counts = max(1, _PROBABILITIES_AT_ONCE // len(mean)), list[Counts]()
        for start in range(0, len(masks), step):
            some = slice(start, start + step)
            counts += self._draw_outcomes(
                on_each_bit(confusions, with_flips(options[choices[some]], masks[some]))
            )
        return self.keyed(counts)

    def draw_parities(self, parities: Floats) -> list[Counts]:
        """Draw each twirl's shots from the mean parity that it reads."""
        odd = self.rng.binomial(self.shots, odd_chances(parities))
        return [parity_counts(len(self.measured), self.shots, each) for each in odd.tolist()]

    def parities_from(self, term: Columns, moments: Mapping[Columns, float], offsets: Floats) -> Floats:
        """Return the mean parity that each twirl reads in some columns.

        Readout turns a qubit's sign z into g z + d, and a flip changes the sign of z. `moments` has the mean
        product of g z over subsets of the term, and `offsets` has each column's d. A subset that is left
        out only narrows the spread between twirls.
        """
        parities = np.full(len(self.tasks), offsets[list(term)].prod() if term else 0.0)
        for subset, moment in moments.items():
            signs = 1.0 - 2.0 * (self.flips[:, list(subset)].sum(axis=1) % 2)
            parities += moment * signs * math.prod(offsets[column] for column in term if column not in subset)
        return parities

    def _parities(
        self, mean: Floats, probes: Floats, confusions: Sequence[Floats], masks: NDArray[np.int64]
    ) -> Floats:
        signs = [confusion[0] - confusion[1] for confusion in confusions]
        by_mask = on_each_bit([np.array([sign, sign[::-1]]) for sign in signs], mean[None])[0]
        contrast = math.prod((sign[0] - sign[1]) / 2 for sign in signs)
        is_odd = np.bitwise_count(np.arange(len(mean))) % 2
        even_or_odd = np.stack([1.0 - is_odd, is_odd], axis=1)
        deviations = (_around(mean @ even_or_odd, probes @ even_or_odd) - mean @ even_or_odd) @ [1, -1]
        chosen = deviations[self.rng.integers(len(deviations), size=len(masks))]
        return by_mask[masks] + contrast * (1.0 - 2.0 * is_odd[masks]) * chosen

    def _draw_outcomes(self, probabilities: Floats) -> Iterator[Counts]:
        probabilities = probabilities.round(14).clip(min=0)
        drawn = self.rng.multinomial(self.shots, probabilities / probabilities.sum(axis=1, keepdims=True))
        twirls, outcomes = np.nonzero(drawn)
        bits = (outcomes[:, None] >> np.arange(len(self.measured)) & 1).astype(np.uint8)
        counts, bounds = drawn[twirls, outcomes], twirls.searchsorted(np.arange(len(drawn) + 1))
        return (Counts(bits[start:stop], counts[start:stop]) for start, stop in pairwise(bounds.tolist()))


def split_folds(simulator: Simulator, indices: Sequence[int]) -> tuple[list[Fold], list[int]]:
    """Return the folds among some tasks, and the positions of the tasks that must be simulated one by one."""
    if not simulator.source.averages_twirls:
        return [], list(indices)
    experiment = simulator.experiment
    groups: dict[tuple[object, ...], list[int]] = {}
    singles = set()
    for index in indices:
        task = experiment.tasks[index]
        if task.is_layered and task.twirl:
            reading = task.measured, task.parity_only, task.terms, task.signs_only, id(task.twirl.mean)
            for repetition in task.seeds:
                groups.setdefault((repetition, task.scale_factor, task.basis, reading), []).append(index)
        else:
            singles.add(index)
    pools = Counter[tuple[object, ...]]()
    for key, group in groups.items():
        pools[key[:3]] += len(group)
    folds = []
    for key, group in groups.items():
        if len(group) < _FEWEST_TWIRLS:
            singles.update(group)
        else:
            folds.append(Fold(experiment, group, cast(int, key[0]), pools[key[:3]]))
    return folds, sorted(singles)


def subsets(term: Columns) -> Iterator[Columns]:
    """Yield the term and, if it is light, every other subset that readout's asymmetry mixes into it."""
    yield term
    if len(term) <= _HEAVIEST_WITH_SUBSETS:
        yield from (some for size in range(1, len(term)) for some in combinations(term, size))


def _around(mean: Floats, probes: Floats) -> Floats:
    """Return distributions that deviate from `mean` as the probes do, to either side, and average to it.

    A mirrored probe may have negative entries. Clipping those would shift the average, so outcomes and
    distributions are then rescaled in turn until both have their sums again (Sinkhorn's iteration).
    """
    if not len(probes):
        return mean[None]
    options = np.concatenate([probes, 2 * mean - probes]).clip(min=1e-30)
    for _ in range(_BALANCING_ROUNDS):
        options *= mean.clip(min=1e-30) / options.mean(axis=0)
        totals = options.sum(axis=1, keepdims=True)
        options /= totals
        if np.ptp(totals) < 1e-6:
            break
    return options


def on_each_bit(matrices: Sequence[Floats], rows: Floats) -> Floats:
    """Apply the 2 x 2 `matrices[j]` to bit j of the position in each row, as two Kronecker products."""
    half = len(matrices) // 2
    low, high = _kronecker(matrices[:half]), _kronecker(matrices[half:])
    return (high @ (rows.reshape(-1, len(low)) @ low.T).reshape(len(rows), len(high), -1)).reshape(rows.shape)


def _kronecker(matrices: Sequence[Floats]) -> Floats:
    product: Floats = np.eye(1)
    for matrix in matrices:
        product = (matrix[:, None, :, None] * product[:, None]).reshape(2 * len(product), -1)
    return product
