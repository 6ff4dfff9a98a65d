"""The twirls of a layered circuit in the compact form in which a backend gets them.

Thousands of twirls would not fit in memory as lists of gates. Templates, flips and a seed fix them all.
"""

from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import Order

Bits = NDArray[np.uint8]
Indices = NDArray[np.intp]


class Layer(NamedTuple):
    """A pair's Paulis are one number, with the second qubit's bits two places higher."""

    pairs: Indices
    passing: Bits
    """By gate and random number below 16: Paulis that can pass the gate, each equally often."""
    passed: Bits
    """By gate and the Paulis that go in: those that come out."""
    untwirled: Indices
    """The qubits of dynamic operations. They enter with no Pauli, so that outcomes mean what they did."""
    is_busy: NDArray[np.bool_]
    """For each qubit, whether it does more than idle."""


class TwirlTemplate:
    """A layered circuit whose slots are yet to be filled."""

    def __init__(
        self, frame: Order, options: np.ndarray, kinds: Indices, layers: Sequence[Layer], width: int
    ) -> None:
        """Describe the circuit. `frame` has -2 where slots go, and `kinds` a number for each slot and qubit.

        `options` has the gates of each kind, by the Pauli before them and the one after.
        """
        self._frame, self._width = frame, width
        self._options, self._rows = options.reshape(-1, options.shape[3]), 16 * kinds
        self._places, self._is_ragged = np.flatnonzero(frame == -2), bool((options < 0).any())
        pairs, passing, passed, untwirled, _ = zip(*layers, strict=True)
        starts = width * np.arange(len(layers))
        self._first, self._second = np.concatenate(pairs).T + starts.repeat(list(map(len, pairs)))
        self._untwirled = np.concatenate(untwirled) + starts.repeat(list(map(len, untwirled)))
        self._passing, self._passed = np.concatenate(passing), np.concatenate(passed)
        none = np.zeros(len(kinds), dtype=np.uint8)
        self.untwirled = self._filled(none, none)

    def twirl(self, measured: Sequence[int], flips: Bits, seed: Sequence[int]) -> Order:
        """Return a random equivalent of the circuit, in which the `measured` bits come out XOR `flips`."""
        applied = np.random.default_rng(seed).integers(0, 4, len(self._rows), dtype=np.uint8)
        last = len(applied) - self._width + np.asarray(measured, dtype=np.intp)
        applied[last] = applied[last] & 2 | flips
        applied[self._untwirled] = 0
        gates = np.arange(len(self._first))
        entering = self._passing[gates, applied[self._first] | applied[self._second] << 2]
        applied[self._first], applied[self._second] = entering & 3, entering >> 2
        # Each slot first undoes what the layer before it has made of its Paulis.
        undone = np.concatenate([np.zeros(self._width, dtype=np.uint8), applied[: -self._width]])
        leaving = self._passed[gates, entering]
        undone[self._first + self._width], undone[self._second + self._width] = leaving & 3, leaving >> 2
        return self._filled(undone, applied)

    def _filled(self, before: Bits, after: Bits) -> Order:
        order = self._frame.copy()
        order[self._places] = self._options.take(self._rows + (4 * before + after), axis=0).ravel()
        return order[order >= 0] if self._is_ragged else order


class Twirls(Sequence[Order]):
    """A group's twirls. Each is made only when it is asked for, and a simulator asks for few."""

    def __init__(
        self, templates: Sequence[TwirlTemplate], measured: Sequence[int], flips: Bits, seed: int
    ) -> None:
        self._templates, self._measured, self._flips, self._seed = templates, measured, flips, seed

    def __len__(self) -> int:
        return len(self._flips)

    @overload
    def __getitem__(self, copy: int) -> Order: ...
    @overload
    def __getitem__(self, copy: slice) -> list[Order]: ...
    def __getitem__(self, copy: int | slice) -> Order | list[Order]:
        if isinstance(copy, slice):
            return [self[one] for one in range(len(self))[copy]]
        template = self._templates[copy % len(self._templates)]
        return template.twirl(self._measured, self._flips[copy], [self._seed, copy % len(self)])
