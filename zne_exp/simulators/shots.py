"""Drawing shots from an exact parity or distribution."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Task

_DIGITS = 12
"""NumPy draws differently on either side of p = 1/2, where symmetric circuits lie. Rounding keeps the last
bits of a simulation from choosing the side."""


def draw_task(task: Task, value: NDArray[np.float64], shots: int, rng: np.random.Generator) -> Counts:
    """Draw from a task's exact parity if only that is read, and otherwise from its distribution."""
    draw = by_parity if task.parity_only else by_outcome
    return draw(value, len(task.measured), shots, rng)


def by_parity(
    parity: float | NDArray[np.float64], width: int, shots: int, rng: np.random.Generator
) -> Counts:
    """Draw how many shots have odd parity. One made-up outcome stands for each parity."""
    odd = rng.binomial(shots, min(max(round((1 - float(parity)) / 2, _DIGITS), 0.0), 1.0))
    return parity_counts(width, shots, odd)


def odd_chances(parities: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the chance of an odd shot for each mean parity."""
    return ((1 - parities) / 2).round(_DIGITS).clip(0, 1)


@lru_cache(maxsize=4096)
def parity_counts(width: int, shots: int, odd: int) -> Counts:
    """Return counts with so many odd shots. They are shared between calls, and so cannot be written to."""
    bits, counts = np.zeros((2, width), dtype=np.uint8), np.array([shots - odd, odd])
    bits[1, :1] = 1
    bits.flags.writeable = counts.flags.writeable = False
    return Counts(bits, counts)


def by_outcome(
    probabilities: NDArray[np.float64], width: int, shots: int, rng: np.random.Generator
) -> Counts:
    """Draw whole bitstrings. Bit j of a position in `probabilities` becomes column j."""
    probabilities = probabilities.astype(float).round(14).clip(min=0)
    counts = rng.multinomial(shots, probabilities / probabilities.sum())
    seen = np.flatnonzero(counts)
    return Counts((seen[:, None] >> np.arange(width) & 1).astype(np.uint8), counts[seen])


def with_flips(distributions: NDArray[np.float64], masks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Invert the bits that are set in a mask, for one distribution or for each of a stack."""
    outcomes = np.arange(distributions.shape[-1]) ^ masks[..., None]
    return np.take_along_axis(distributions, outcomes, axis=-1)
