"""The simulator of wide, deeper circuits, which finds each Pauli string's mean and draws its shots alone."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from zne_exp.devices.counts import Counts, Marginals
from zne_exp.devices.experiment import Task
from zne_exp.simulators.gate_twirls import twirl_of, with_marks
from zne_exp.simulators.layer_twirls import Columns, Fold, split_folds, subsets
from zne_exp.simulators.light_cones import USELESS, Termwise, means
from zne_exp.simulators.shots import by_outcome, by_parity, odd_chances, parity_counts
from zne_exp.simulators.simulator import Samples
from zne_exp.simulators.wide import WideSimulator
from zne_exp.support.approximate import Approximate
from zne_exp.support.errors import InputError

Floats = NDArray[np.float64]
Moments = dict[Columns, Approximate]
"""The mean product of the signs in some of a task's columns."""

_HEAVIEST_MARGINAL = 20


class TermByTerm(WideSimulator):
    """Supports the tasks that name the Pauli strings to be read from them. It never gives bitstrings."""

    def refusal(self, task: Task) -> str | None:
        if task.terms:
            return None
        return (
            "Pauli strings can still be simulated one by one, but that gives no whole bitstrings, which "
            "probabilities, keep_counts=true and techniques that read bits need."
        )

    def sample(self, indices: Sequence[int]) -> Samples:
        samples = Samples()
        for alike in self.circuits(indices):
            first = self.experiment.tasks[alike[0]]
            moments = self.moments(first, first.terms)
            if worst_error(moments) > USELESS:
                raise InputError(self._not_converged(first, worst_error(moments)))
            errors = np.array([moments[term].error for term in first.terms])
            folds, singles = split_folds(self, alike)
            for index in singles:
                task = self.experiment.tasks[index]
                for repetition, seed in task.seeds.items():
                    rng = np.random.default_rng(seed)
                    counts = tuple(self._draw(task, term, moments, rng) for term in task.terms)
                    marginals = Marginals(task.terms, counts, errors)
                    if self.is_averaged(task):
                        marginals = marginals.flipped(twirl_of(task).flips)
                    samples.marginals[index, repetition] = marginals
            for fold in folds:
                for index, counts in zip(fold.indices, self._draw_fold(fold, moments), strict=True):
                    samples.marginals[index, fold.repetition] = Marginals(first.terms, counts, errors)
        return samples

    def circuits(self, indices: Iterable[int]) -> list[list[int]]:
        """Group the tasks that one simulation serves."""

        def key(task: Task) -> Hashable:
            if task.is_layered and self.is_averaged(task):
                return id(twirl_of(task).mean), task.measured, task.terms
            order = twirl_of(task).mean if self.is_averaged(task) else task.order
            return order.tobytes(), task.measured, task.terms

        return self.grouped(indices, key)

    def moments(self, task: Task, terms: Sequence[Columns], most_work: int | None = None) -> Moments:
        """Simulate a task's circuit, or the mean of its twirls, for all that these of its terms need."""
        if self.is_averaged(task):
            marked = len(self.experiment.gates) + len(self.qubits)
            network = self._averaging.network(twirl_of(task).mean % marked)
        else:
            network = self._termwise.network(task.order, centred=not task.signs_only)
        if not task.signs_only and (weight := max(map(len, terms), default=0)) > _HEAVIEST_MARGINAL:
            raise InputError(
                f"On a circuit as wide as {self.experiment.name}, readout_correction can be simulated for "
                f"terms on up to {_HEAVIEST_MARGINAL} qubits, and one is on {weight}. Add twirls=16, with "
                "which any weight can."
            )
        needed = list(dict.fromkeys(some for term in terms for some in _parts(task, term)))
        found = means(network, [[task.measured[column] for column in some] for some in needed], most_work)
        return dict(zip(needed, found, strict=False))

    def _draw(
        self, task: Task, term: Columns, moments: Mapping[Columns, float], rng: np.random.Generator
    ) -> Counts:
        shots = self.experiment.shots
        if not term:
            return Counts(np.zeros((1, 0), dtype=np.uint8), np.array([shots]))
        if task.signs_only:
            return by_parity(moments[term], len(term), shots, rng)
        offsets = self.offsets[[task.measured[column] for column in term]]
        known = {some: moments[some] for some in _parts(task, term)}
        return by_outcome(_distribution(term, offsets, known), len(term), shots, rng)

    def _draw_fold(self, fold: Fold, moments: Moments) -> Iterator[tuple[Counts, ...]]:
        """Yield each twirl's counts for each term. Twirls differ only in how their flips meet the readout."""
        terms = fold.tasks[0].terms
        if not fold.tasks[0].signs_only:
            for task, flips in zip(fold.tasks, fold.flips, strict=True):
                signed = {some: mean * (-1) ** int(flips[list(some)].sum()) for some, mean in moments.items()}
                yield tuple(self._draw(task, term, signed, fold.rng) for term in terms)
            return
        offsets = self.offsets[list(fold.measured)]
        parities = [
            fold.parities_from(term, {s: moments[s] for s in subsets(term)}, offsets) for term in terms
        ]
        weights = [len(term) for term in terms]
        for odd in fold.rng.binomial(fold.shots, odd_chances(np.transpose(parities))).tolist():
            yield tuple(map(parity_counts, weights, repeat(fold.shots), odd))

    def _not_converged(self, task: Task, error: float) -> str:
        return (
            f"{self.experiment.name} is out of reach. Its {len(self.qubits)} qubits are too many "
            f"to simulate whole, and at scale factor {task.scale_factor:g} Pauli propagation stopped with an "
            f"estimated error of {error:.1g}, where {USELESS:g} is the most that is accepted. Fewer layers, "
            "smaller angles or an observable on fewer qubits reach further."
        )

    @cached_property
    def _termwise(self) -> Termwise:
        return Termwise(self.channels.plain, self.experiment.gates)

    @cached_property
    def _averaging(self) -> Termwise:
        return Termwise(self.channels.twirled, with_marks(self.experiment))


def worst_error(moments: Moments) -> float:
    """Return the largest of the estimated errors."""
    return max(mean.error for mean in moments.values())


def _parts(task: Task, term: Columns) -> Iterable[Columns]:
    """Return the sets of columns whose means a term's shots are drawn from. Each takes a propagation."""
    return subsets(term) if task.is_layered or not task.signs_only else [term]


def _distribution(term: Sequence[int], offsets: Floats, moments: Mapping[Columns, float]) -> Floats:
    """Return the chances of a term's bits, from the mean products of their signs less their `offsets`.

    A product that is not given is taken as 0. The term's mean after readout correction needs none of those.
    """
    signs, chances = np.array([1.0, -1.0]), np.zeros(2 ** len(term))
    for some, mean in [((), 1.0), *moments.items()]:
        halves = [signs if column in some else 1 + d * signs for column, d in zip(term, offsets, strict=True)]
        chances += mean * reduce(np.kron, reversed(halves)) / len(chances)
    return chances
