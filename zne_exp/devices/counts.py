"""What a device returns for one circuit."""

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
