"""What a device returns for one circuit, and what a simulator does if it cannot draw whole bitstrings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Counts(NamedTuple):
    """The outcomes of one circuit's shots, and how often each came.

    Example:
        >>> bell = Counts(np.array([[0, 0], [1, 1]], np.uint8), np.array([480, 520]))
        >>> (bell.counts @ bell.bits).tolist()  # How often each bit was 1.
        [520, 520]
    """

    bits: NDArray[np.uint8]
    """A row for each outcome; column j is the bit read from the task's `measured[j]`."""
    counts: NDArray[np.int64]


class Marginals(NamedTuple):
    """Shots that were drawn for each of a task's terms by itself, so that no two terms are correlated."""

    columns: tuple[tuple[int, ...], ...]
    """The task's `terms`."""
    counts: tuple[Counts, ...]
    """For each term, the bits of its own columns."""
    errors: NDArray[np.float64]
    """How far truncation may have moved each term's mean. It is 0 where nothing was truncated."""

    def flipped(self, flips: NDArray[np.uint8]) -> "Marginals":
        """Invert the bits that a twirl inverts."""
        pairs = zip(self.columns, self.counts, strict=True)
        return self._replace(
            counts=tuple(Counts(bits ^ flips[list(columns)], counts) for columns, (bits, counts) in pairs)
        )


def as_text(bits: NDArray[np.uint8]) -> list[str]:
    """Spell each row of bits with the first one rightmost, as Qiskit does."""
    if not bits.shape[1]:
        return [""] * len(bits)
    digits = np.ascontiguousarray(bits[:, ::-1] + ord("0"), dtype=np.uint8)
    return digits.view(f"S{bits.shape[1]}")[:, 0].astype(str).tolist()


def as_bits(texts: Sequence[str], width: int) -> NDArray[np.uint8]:
    """Undo `as_text`."""
    digits = np.frombuffer("".join(texts).encode(), dtype=np.uint8)
    return digits.reshape(len(texts), width)[:, ::-1] - np.uint8(ord("0"))
