"""Exact simulation of wide, shallow circuits, by contracting them one qubit at a time.

In the Pauli basis a noisy circuit is a network of real tensors. Each block of gates on two qubits is split
into two halves, joined by a bond of at most 16 values. Taking the qubits in order along the chain, only the
bonds that cross the current cut are open, so the cost grows with the number of blocks on a coupling and is
linear in the width (Markov and Shi, arXiv:quant-ph/0511069). Nothing above rounding error is truncated.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.counts import Counts
from zne_exp.simulators.pauli.channels import PERFECT_READOUT, Channels
from zne_exp.simulators.pauli.fusion import fuse, outline

Tensor = NDArray[np.floating]

_MOST_ENTRIES = 2**24
_FEW_ENTRIES = 2**16
_WIDEST_SAMPLED_CUT = 512
_MOST_SAMPLED_SHOTS = 10**7
_SHOTS_AT_ONCE = 2**14


class OutOfReach(Exception):
    """The circuit cannot be contracted. The message says why."""


class _Half(NamedTuple):
    """One qubit's side of a block."""

    block: int
    tensor: Tensor
    """Indexed by the qubit's output, its input, and the bond."""


class Chain:
    def __init__(self, channels: Channels, gates: Sequence[Gate], cheaply: bool = False) -> None:
        """`cheaply` leaves whatever takes more than milliseconds out of reach."""
        self._most_entries = _FEW_ENTRIES if cheaply else _MOST_ENTRIES
        self._table = channels.table(gates)
        self._readout = [channels.readout(qubit) for qubit in range(channels.num_qubits)]

    def parity(self, order: Order, measured: Sequence[int]) -> float:
        """Return the mean product of the signs that are read."""
        lines = self._lines(order, measured, [np.array([[1.0, -1.0]]) @ readout for readout in self._readout])
        if max(_sizes(lines)) > self._most_entries:
            raise _too_deep()
        frontier: Tensor = np.ones(1)
        bonds: list[int] = []
        for halves in lines.values():
            frontier = _absorb(frontier, bonds, halves)[..., 0]
        return float(frontier.item())

    def outcomes(self, order: Order, measured: Sequence[int], misread: bool = True) -> "Outcomes":
        """Return the distribution of the bits that are read, or of the true ones if not `misread`."""
        lines = self._lines(
            order, measured, self._readout if misread else [PERFECT_READOUT] * len(self._readout)
        )
        matrices, shape, bonds = [], tuple[int, ...](), list[int]()
        for halves, size in zip(lines.values(), _sizes(lines), strict=True):
            cut = math.prod(shape)
            if cut > _WIDEST_SAMPLED_CUT or cut * size > self._most_entries:
                raise OutOfReach("it is too deep to draw whole bitstrings along the chain")
            tensor = _absorb(np.eye(cut).reshape(cut, *shape), bonds, halves)
            shape = tensor.shape[1:-1]
            matrices.append(np.moveaxis(tensor.reshape(cut, -1, tensor.shape[-1]), -1, 0).copy())
        return Outcomes(matrices, [list(lines).index(qubit) for qubit in measured])

    def _lines(
        self, order: Order, measured: Sequence[int], readings: Sequence[Tensor]
    ) -> dict[int, list[_Half]]:
        """List each qubit's halves in time, with the qubits in the order of contraction.

        `readings` map each qubit's state to what is read. Fusion takes the initial state and the readout
        into a qubit's first and last block, which narrows the bonds of those.
        """
        width = len(self._readout)
        is_read = np.isin(np.arange(width), measured)
        plan = outline(self._table, order, is_read)
        if len(plan.pairs) > 32 * width:
            raise _too_deep()
        ends = [readings[q] if is_read[q] else np.eye(1, 4) for q in range(width)]
        endings = np.array([np.pad(end.ravel(), (0, 16 - end.size)) for end in ends])
        blocks, alone = fuse(self._table, order, plan, endings)
        pairs = plan.pairs.tolist()
        last = {qubit: block for block, pair in enumerate(pairs) for qubit in pair}
        lines: list[list[_Half]] = [[] for _ in range(width)]
        for block, pair in enumerate(pairs):
            low, high = ((len(ends[q]) if last[q] == block else 4, 4 if lines[q] else 1) for q in pair)
            for qubit, tensor in zip(pair, _split(blocks[block], low, high), strict=True):
                lines[qubit].append(_Half(block, tensor))
        return {
            q: lines[q] or [_Half(-1, alone[q, : len(ends[q]), None, None])] for q in _sweep(pairs, width)
        }


class Outcomes:
    """A distribution of bitstrings in the form P(b) = M_1[b_1] M_2[b_2] ... M_n[b_n]."""

    def __init__(self, matrices: Sequence[Tensor], columns: Sequence[int]) -> None:
        """A qubit that is not read has one matrix. `columns` are the positions of those that are."""
        self._matrices, self._columns = matrices, list(columns)
        self._rests = [np.ones(1)]  # For each qubit, the later ones summed over their bits.
        for matrix in matrices[:0:-1]:
            self._rests.insert(0, matrix.sum(axis=0) @ self._rests[0])

    def draw(self, shots: int, rng: np.random.Generator) -> Counts:
        if shots > _MOST_SAMPLED_SHOTS:
            raise OutOfReach(f"whole bitstrings are drawn for at most {_MOST_SAMPLED_SHOTS:,} shots")
        parts = [self._draw(min(left, _SHOTS_AT_ONCE), rng) for left in range(shots, 0, -_SHOTS_AT_ONCE)]
        return Counts(*map(np.concatenate, zip(*parts, strict=True)))

    def _draw(self, shots: int, rng: np.random.Generator) -> Counts:
        """Divide the shots that share their bits so far by the next bit, given those."""
        counts, states = np.array([shots]), np.ones((1, 1))
        bits: NDArray[np.uint8] = np.zeros((1, len(self._matrices)), dtype=np.uint8)
        for position, (matrix, rest) in enumerate(zip(self._matrices, self._rests, strict=True)):
            branches = states @ matrix
            if len(matrix) == 1:
                states = branches[0]
                continue
            chances = (branches @ rest).clip(min=0)
            ones = rng.binomial(counts, (chances[1] / chances.sum(axis=0)).round(12))
            divided = np.array([counts - ones, ones])
            bit, row = np.nonzero(divided)
            counts, states, bits = divided[bit, row], branches[bit, row] / chances[bit, row, None], bits[row]
            bits[:, position] = bit
        return Counts(bits[:, self._columns], counts)


def _too_deep() -> OutOfReach:
    return OutOfReach(
        "too many two-qubit gates cross one cut to contract it along the chain. That reaches a few "
        "layers on each coupling, to which folding=global adds and the other methods do not"
    )


def _split(block: Tensor, low: tuple[int, int], high: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Return the halves of a block, given how many outputs and inputs each of its qubits has."""
    by_qubit = block.reshape(4, 4, 4, 4).transpose(1, 3, 0, 2)[: low[0], : low[1], : high[0], : high[1]]
    left, values, right = np.linalg.svd(by_qubit.reshape(math.prod(low), -1), full_matrices=False)
    rank = max(1, np.count_nonzero(values > 1e-14 * values[0]))
    return (left * values)[:, :rank].reshape(*low, rank), right[:rank].T.reshape(*high, rank)


def _sweep(pairs: Sequence[Sequence[int]], width: int) -> list[int]:
    """Order the qubits: start from an end, and take next the neighbour that leaves the fewest open bonds."""
    links: list[Counter[int]] = [Counter() for _ in range(width)]
    for a, b in pairs:
        links[a][b] += 1
        links[b][a] += 1
    growth = {qubit: links[qubit].total() for qubit in range(width)}
    order, reached = [], set[int]()
    while growth:
        if reached := reached & growth.keys():
            qubit = min(reached, key=lambda q: (growth[q], q))
        else:
            qubit = min(growth, key=lambda q: len(links[q]))
        order.append(qubit)
        del growth[qubit]
        for other in links[qubit].keys() & growth.keys():
            growth[other] -= 2 * links[qubit][other]
            reached.add(other)
    return order


def _sizes(lines: dict[int, list[_Half]]) -> Iterator[int]:
    """Yield the size of the largest tensor that absorbing each qubit makes."""
    bonds: dict[int, int] = {}
    for halves in lines.values():
        largest = 1
        for block, tensor in halves:
            if bonds.pop(block, None) is None:
                bonds[block] = tensor.shape[2]
            largest = max(largest, math.prod(bonds.values()) * len(tensor))
        yield largest


def _absorb(frontier: Tensor, bonds: list[int], halves: Sequence[_Half]) -> Tensor:
    """Contract one qubit into the frontier, and append an axis for its readout.

    The frontier has a leading axis that is left alone, and then one for each of `bonds`, which is updated.
    """
    frontier = frontier[..., None]
    for block, tensor in halves:
        if tensor.shape[2] == 1:
            frontier = frontier @ tensor[:, :, 0].T
        elif block in bonds:
            frontier = np.tensordot(frontier, tensor, ([1 + bonds.index(block), -1], [2, 1]))
            bonds.remove(block)
        else:
            frontier = np.tensordot(frontier, tensor.transpose(1, 2, 0), 1)
            bonds.append(block)
    return frontier
