"""A circuit as blocks, the light cone of a Pauli string in it, and how far a truncated value can be trusted.

Every limit is a count, so a value is the same on any machine.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.propagation.cones import Route, cheapest_route, light_cone
from zne_exp.circuits.propagation.kernel import sweep
from zne_exp.support.approximate import TOLERANCE, Approximate

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MOST_BYTES = 2**28
"""For the strings of one propagation."""
MOST_WORK = 2**27
"""Strings times blocks, at one threshold: about ten seconds."""
_LEAST_WORK = 2**15
"""With less, a value can stand still from one threshold to the next while far from its limit."""
_LEAST_SHARE = 0.9
_THRESHOLDS = 4.0 ** -np.arange(3, 21)


class Truncated(NamedTuple):
    """One propagation, in which coefficients under a threshold were dropped."""

    value: float
    lost: float
    """The summed sizes of those coefficients: a strict bound on the error, and mostly a loose one."""
    squares: float
    """Their summed squares."""
    share: float
    """The part of the squared norm that was kept, multiplied over the steps."""
    work: int

    def error(self, before: float) -> float:
        """Estimate the error, given the value at the previous threshold.

        The change in the value shows losses that add up, and the norm of the losses shows those that it
        misses by chance. Once much of the operator is gone neither says anything, and the bound must serve.
        """
        bound = min(self.lost, 1 + abs(self.value))
        if self.share < _LEAST_SHARE:
            return bound
        return min(bound, 2 * abs(self.value - before) + math.sqrt(self.squares))


class Cone(NamedTuple):
    """All that the mean of one Pauli string depends on."""

    blocks: Floats
    """The whole network's."""
    sequence: Ints
    """The block of each step, going backwards."""
    entries: Ints
    """The string's digits on the qubits that each step meets first."""
    route: Route
    factor: float
    """From the qubits that are in no block."""

    @property
    def width(self) -> int:
        """The most qubits that are live at once."""
        return int(self.route.widths.max(initial=0))

    def propagate(self, most_work: int | None = None) -> Approximate:
        """Lower the threshold until the estimated error is within `TOLERANCE`, or a limit is reached."""
        value, error, most_work = 0.0, 1.0, most_work or MOST_WORK
        for threshold in _THRESHOLDS:
            found = self.truncated(threshold, most_work)
            if found.work < 0:
                break
            value, error = found.value, found.error(before=value)
            is_settled = error <= TOLERANCE and found.work >= max(_LEAST_WORK, 32 * len(self.sequence))
            if is_settled or not found.lost or found.work > most_work // 2:
                break
        return Approximate(self.factor * min(max(value, -1.0), 1.0), abs(self.factor) * error)

    def truncated(self, threshold: float, most_work: int) -> Truncated:
        words = self.width // 32 + 1
        # A string and its coefficient are held before and after a block, and grouping takes 24 bytes.
        most_strings = MOST_BYTES // (16 * (words + 1) + 24)
        steps = self.sequence, self.route.wires, self.entries
        return Truncated(*sweep(self.blocks, *steps, words, threshold, most_strings, most_work))


class Network(NamedTuple):
    """Each block is a 16 x 16 Pauli transfer matrix, in which a qubit's first block also prepares it."""

    blocks: Floats
    pairs: Ints
    """Each block's qubits, the low digit first."""
    alone: Floats
    """By qubit and digit: the mean for a qubit that is in no block, and 1 for any other."""

    def cone(self, digits: Ints) -> Cone:
        """Return the light cone of a Pauli string.

        For each qubit, `digits` picks a row of its last block. It is 0 for a qubit that is not read.
        """
        blocks, ends = light_cone(self.pairs, digits > 0)
        pairs = self.pairs[blocks]
        route = cheapest_route(pairs, np.zeros(len(digits), dtype=bool))
        entries = (ends & 1) * digits[pairs[:, 0]] + (ends & 4) * digits[pairs[:, 1]]
        factor = float(self.alone[np.arange(len(digits)), digits].prod())
        return Cone(self.blocks, blocks[route.sequence], entries[route.sequence], route, factor)
