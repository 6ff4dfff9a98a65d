"""What a device returns for one circuit."""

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
