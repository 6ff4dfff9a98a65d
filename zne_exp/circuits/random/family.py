"""The random family of "Improving Zero-Noise Extrapolation via Physically Bounded Models"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product, zip_longest

import numpy as np

from zne_exp.circuits.family import Request, Survey, Workload, sizes
from zne_exp.circuits.random.candidates import Candidates
from zne_exp.circuits.random.search import Bins, Search
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

_MAX_QUBITS = 20
_MAX_DEPTH = 1_000
_MAX_BINS = 10_000
_PREVIEW_DRAWS = 500
_DEEP = 5
"""Layers after which a typical random circuit has entangled all its qubits."""


@dataclass(frozen=True)
class RandomCircuits:
    """A family of circuits distributed as Qiskit's `random_circuit`, chosen for evenly spread ideal values.

    For each number of qubits and depth, the observable's range is cut into bins, and each bin keeps the first
    circuits that fall in it. Of a list of observables, the first one chooses the circuits.

    Args:
        qubits: A number of qubits, or several.
        depths: A number of layers, or several.
        bin_width: The width of a bin, in the observable's units.
        per_bin: How many circuits each bin keeps.
        draws_per_circuit: The search ends after `per_bin` times so many draws, and reports short bins.

    Example:
        >>> from zne_exp.circuits import Request, parse_observable
        >>> workloads = RandomCircuits(qubits=2, bin_width=1).workloads(Request(parse_observable("Z")))
        >>> [workload.ideal() < 0 for workload in workloads]
        [True, False]
    """

    qubits: int | tuple[int, ...] = (2, 3, 4)
    depths: int | tuple[int, ...] = (10,)
    bin_width: float = 0.1
    per_bin: int = 1
    draws_per_circuit: int = 200_000

    def __post_init__(self) -> None:
        self._sizes()
        if not 0 < self.bin_width < math.inf:
            raise InputError(f"circuit.bin_width must be a positive number, not {self.bin_width}.")
        for key in ("per_bin", "draws_per_circuit"):
            if getattr(self, key) < 1:
                raise InputError(f"circuit.{key} must be at least 1, not {getattr(self, key)}.")

    def survey(self, request: Request) -> Survey:
        widths, depths = self._sizes()
        per_bin = self.per_bin * len(depths)
        circuits = {
            width: self._bins(request.observable(width).members[0]).count * per_bin for width in widths
        }
        return Survey(circuits, deep=max(depths) >= _DEEP)

    def workloads(self, request: Request) -> Iterator[Workload]:
        for width, depth in product(*self._sizes()):
            candidates, observable = Candidates(request.seed, width, depth), request.observable(width)
            budget = self.draws_per_circuit * self.per_bin
            first = observable.members[0]
            search = Search(candidates, first, self._bins(first), self.per_bin, budget)
            if request.preview and not search.is_cached(request.cache_dir):
                # Another seed's circuits, so that none of them is mistaken for a stored one.
                candidates = Candidates(request.seed + 1_000_003, width, depth)
                search = replace(search, candidates=candidates, per_bin=1, budget=_PREVIEW_DRAWS)
            found = search.run(request.cache_dir, request.status)
            held = np.array([len(members) for members in found])
            if not request.preview and (short := np.flatnonzero(held < self.per_bin)).size:
                request.warn(
                    f"Random circuits of {width} qubits and depth {depth}: {budget:,} draws left "
                    f"{short.size} of {held.size} bins short (ideal values {search.bins.describe(short)}). "
                    f"The run goes on with {held.sum():,} circuits of this size. To search longer, raise "
                    "circuit.draws_per_circuit."
                )
            # Every bin's first circuit comes before any bin's second, so a larger per_bin only appends.
            for index, value in filter(None, chain.from_iterable(zip_longest(*found))):
                yield Workload(
                    name=f"random_q{width}_d{depth}_{index}",
                    key=digest(candidates.key, index),
                    num_qubits=width,
                    observable=observable,
                    build=partial(candidates.circuit, index),
                    ideal=partial(float, value),
                )

    def _sizes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return sizes("qubits", self.qubits, _MAX_QUBITS), sizes("depths", self.depths, _MAX_DEPTH)

    def _bins(self, observable: Observable) -> Bins:
        lower, upper = observable.bounds
        if (upper - lower) / self.bin_width > _MAX_BINS:
            raise InputError(
                f"circuit.bin_width={self.bin_width:g} cuts the observable's range, {lower:g} to {upper:g}, "
                f"into more than the limit of {_MAX_BINS:,} bins."
            )
        return Bins(lower, upper, self.bin_width)
