"""What a paid backend would charge, so that several runs can be approved together before any starts."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Cost(NamedTuple):
    circuits: int = 0
    shots: int = 0
    seconds: float = 0.0
    """Of device time, or 0 if the backend cannot tell."""
    jobs: float = 0.0
    """Circuits that share a job with others count for their share of it."""

    def __str__(self) -> str:
        time = f", about {self.seconds:,.0f} s of QPU time" if self.seconds else ""
        return (
            f"{math.ceil(self.jobs - 1e-6):,} job(s), {self.circuits:,} circuits, {self.shots:,} shots{time}"
        )


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(*costs, strict=True)))


@dataclass(frozen=True)
class Quote:
    lots: Mapping[frozenset[str], Cost]
    """What is still to be bought. A lot is the digests of circuits that are only ever run together.

    A later run gets its circuits free if one lot of an earlier run has them all.
    """
    approve: Callable[[Cost], None]
    """Raises `InputError` unless consent and budget cover that much more on this device."""
