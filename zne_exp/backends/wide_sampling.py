"""Drawing shots from circuits that are too wide to simulate whole: along the chain, or term by term."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import combinations
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from zne_exp.backends.sampling import by_outcome, by_parity, sample_chain, with_marks
from zne_exp.circuits.propagation.network import MOST_BYTES
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.devices.marginals import Marginals
from zne_exp.simulators.chain import Chain, OutOfReach
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.simulators.termwise import USELESS, Termwise, means, threads
from zne_exp.support.approximate import TOLERANCE, Approximate
from zne_exp.support.errors import InputError

Floats = NDArray[np.float64]
T = TypeVar("T")
Columns = tuple[int, ...]
Moments = dict[Columns, Approximate]
"""The mean product of the signs in some of a task's columns."""

_WHOLE_MARGINAL = 3
"""The weight up to which a term's bits follow their true distribution, at a propagation for each subset."""
_HEAVIEST_MARGINAL = 20
_PILOT_TERMS = 6
_LONG_PILOT = 15.0
"""Seconds."""


class Wide:
    def __init__(self, experiment: Experiment, channels: Channels, twirled: Channels | None) -> None:
        """`twirled` are the channels' means over twirls, if those may stand in for each twirl."""
        self._experiment, self._channels, self._twirled = experiment, channels, twirled

    def pools(self) -> list[list[int]]:
        """Group the tasks whose counts may be pooled, as those of a circuit's twirls are."""
        everything = range(len(self._experiment.tasks))
        return self._grouped(everything, lambda t: (t.basis, t.measured, t.scale_factor, *t.seeds))

    def along_chain(
        self, groups: Iterable[list[int]], cheaply: bool
    ) -> tuple[dict[tuple[int, int], Counts], dict[int, str]]:
        """Return the counts of the groups that can be contracted, and why each other task cannot.

        `cheaply` contracts each twirl only where that takes less than simulating their mean term by term.
        """
        tasks = self._experiment.tasks
        counts: dict[tuple[int, int], Counts] = {}
        left: dict[int, str] = {}
        for group in groups:
            first = tasks[group[0]]
            chain = self._cheap_chain if cheaply and first.terms and self._is_averaged(first) else self._chain
            try:
                drawn = {index: sample_chain(chain, tasks[index], self._experiment.shots) for index in group}
            except OutOfReach as reason:
                left |= dict.fromkeys(group, str(reason))
            else:
                counts |= {(index, r): shots for index in group for r, shots in drawn[index].items()}
        return counts, left

    def term_by_term(self, indices: Iterable[int]) -> dict[tuple[int, int], Marginals]:
        """Simulate each circuit once, or the mean of its twirls once, and draw each term's shots alone."""
        drawn = {}
        for alike in self._circuits(indices):
            moments = self._moments(first := self._experiment.tasks[alike[0]])
            if _worst(moments) > USELESS:
                raise InputError(self._refusal(first, _worst(moments)))
            errors = np.array([moments[term].error for term in first.terms])
            for index in alike:
                task = self._experiment.tasks[index]
                for repetition, seed in task.seeds.items():
                    rng = np.random.default_rng(seed)
                    counts = tuple(self._draw(task, term, moments, rng) for term in task.terms)
                    drawn[index, repetition] = marginals = Marginals(task.terms, counts, errors)
                    if task.twirl and self._is_averaged(task):
                        drawn[index, repetition] = marginals.flipped(task.twirl.flips)
        return drawn

    def estimate_seconds(self) -> float:
        return sum(self._pilot(indices)[0] for indices in self._kinds())

    def outlook(self) -> dict[str, str]:
        """Say how the circuit would be simulated, and whether a few of its terms converge."""
        errors = [error for indices in self._kinds() if (error := self._pilot(indices)[1]) is not None]
        if not errors:
            return {"Simulation": "exact, along the chain"}
        if (error := max(errors)) > USELESS:
            return {"Simulation": "out of reach: the run would be refused"}
        verdict = "converged" if error <= TOLERANCE else "not converged"
        return {
            "Simulation": "term by term, with Pauli propagation",
            "Its estimated error, on a few terms": f"{error:.1g} ({verdict})",
            "Its memory, beside the run's own": f"at most {threads() * MOST_BYTES >> 20:,} MiB",
        }

    def _pilot(self, indices: list[int]) -> tuple[float, float | None]:
        """Try a few terms of the first task. Return the time for all, and the error unless it is a chain."""
        task = self._experiment.tasks[indices[0]]
        seconds, (_, left) = _timed(lambda: self.along_chain([[indices[0]]], cheaply=True))
        if not left:
            return seconds * len(indices), None
        if not task.terms:
            return 0.0, math.inf
        terms = task.terms[len(task.terms) // (2 * _PILOT_TERMS) :: -(-len(task.terms) // _PILOT_TERMS)]
        some, moments = _timed(lambda: self._moments(replace(task, terms=terms)))
        each = seconds + some * len(task.terms) / len(terms)
        return each * len(self._circuits(indices)), _worst(moments)

    def _kinds(self) -> list[list[int]]:
        return self._grouped(range(len(self._experiment.tasks)), lambda task: (task.basis, task.measured))

    def _circuits(self, indices: Iterable[int]) -> list[list[int]]:
        """Group the tasks that one simulation serves."""

        def key(task: Task) -> Hashable:
            order = task.twirl.mean if task.twirl and self._is_averaged(task) else task.order
            return order.tobytes(), task.measured, task.terms

        return self._grouped(indices, key)

    def _grouped(self, indices: Iterable[int], key: Callable[[Task], Hashable]) -> list[list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for index in indices:
            groups.setdefault(key(self._experiment.tasks[index]), []).append(index)
        return list(groups.values())

    def _is_averaged(self, task: Task) -> bool:
        return task.twirl is not None and self._twirled is not None

    def _moments(self, task: Task) -> Moments:
        if task.twirl and self._is_averaged(task):
            marked = len(self._experiment.gates) + self._channels.num_qubits
            network = self._averaging.network(task.twirl.mean % marked)
        else:
            network = self._termwise.network(task.order, centred=not task.signs_only)
        if not task.signs_only and (weight := max(map(len, task.terms), default=0)) > _HEAVIEST_MARGINAL:
            raise InputError(
                f"On a circuit as wide as {self._experiment.name}, readout_correction can be simulated for "
                f"terms on up to {_HEAVIEST_MARGINAL} qubits, and one is on {weight}. Add twirls=16, with "
                "which any weight can."
            )
        needed = list(dict.fromkeys(some for term in task.terms for some in _parts(task, term)))
        found = means(network, [[task.measured[column] for column in some] for some in needed])
        return dict(zip(needed, found, strict=False))

    def _draw(self, task: Task, term: Columns, moments: Moments, rng: np.random.Generator) -> Counts:
        shots = self._experiment.shots
        if not term:
            return Counts(np.zeros((1, 0), dtype=np.uint8), np.array([shots]))
        if task.signs_only:
            return by_parity(moments[term], len(term), shots, rng)
        offsets = self._termwise.offsets[[task.measured[column] for column in term]]
        known = {some: moments[some] for some in _parts(task, term)}
        return by_outcome(_distribution(term, offsets, known), len(term), shots, rng)

    def _refusal(self, task: Task, error: float) -> str:
        return (
            f"{self._experiment.name} is out of reach. Its {self._channels.num_qubits} qubits are too many "
            f"to simulate whole, and at scale factor {task.scale_factor:g} Pauli propagation stopped with an "
            f"estimated error of {error:.1g}, where {USELESS:g} is the most that is accepted. Fewer layers, "
            "smaller angles or an observable on fewer qubits reach further."
        )

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._channels, self._experiment.gates)

    @cached_property
    def _cheap_chain(self) -> Chain:
        return Chain(self._channels, self._experiment.gates, cheaply=True)

    @cached_property
    def _termwise(self) -> Termwise:
        return Termwise(self._channels, self._experiment.gates)

    @cached_property
    def _averaging(self) -> Termwise:
        assert self._twirled
        return Termwise(self._twirled, with_marks(self._experiment))


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    """Quick work is done twice, since the first time also builds channels and loads kernels."""
    for _ in range(2):
        start, result = time.perf_counter(), work()
        if (seconds := time.perf_counter() - start) > _LONG_PILOT:
            break
    return seconds, result


def _worst(moments: Moments) -> float:
    return max(mean.error for mean in moments.values())


def _parts(task: Task, term: Columns) -> Iterator[Columns]:
    """Yield the sets of columns whose means a term's shots are drawn from."""
    yield term
    if not task.signs_only and len(term) <= _WHOLE_MARGINAL:
        yield from (some for size in range(1, len(term)) for some in combinations(term, size))


def _distribution(term: Sequence[int], offsets: Floats, moments: Moments) -> Floats:
    """Return the chances of a term's bits, from the mean products of their signs less their `offsets`.

    A product that is not given is taken as 0. The term's mean after readout correction needs none of those.
    """
    signs, chances = np.array([1.0, -1.0]), np.zeros(2 ** len(term))
    for some, mean in [((), 1.0), *moments.items()]:
        halves = [signs if column in some else 1 + d * signs for column, d in zip(term, offsets, strict=True)]
        chances += mean * reduce(np.kron, reversed(halves)) / len(chances)
    return chances
