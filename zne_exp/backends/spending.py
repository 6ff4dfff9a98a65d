"""What a paid backend would charge, and what the user has agreed to spend on it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from zne_exp.support.errors import InputError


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
    """The price of some experiments, by which several runs are approved together before any starts."""

    lots: Mapping[frozenset[str], Cost]
    """What is still to be bought. A lot is the digests of circuits that are only ever run together.

    A later run gets its circuits free if one lot of an earlier run has them all.
    """
    approve: Callable[[Cost], None]
    """Raises `InputError` unless consent and budget cover that much more on this device."""


@dataclass(frozen=True)
class Spending:
    """The user's consent and budgets. The defaults are those of a device that costs nothing."""

    has_consent: bool = True
    shot_budget: int | None = None
    """The most shots that all runs with one ledger may send together, failed jobs included."""
    retries: int = 0
    """How many times a circuit whose job failed or was lost may be submitted again."""
    circuit_budget: int | None = None
    job_budget: int | None = None
    checks_circuits: bool = True
    """Whether to refuse circuits that the device seems unable to run as they are."""

    def __post_init__(self) -> None:
        for key in ("shot_budget", "circuit_budget", "job_budget", "retries"):
            if (getattr(self, key) or 0) < 0:
                raise InputError(f"backend.{key} cannot be negative.")

    @property
    def is_limited(self) -> bool:
        return self.shot_budget is not None

    def check_budget(self, cost: Cost, spent: Cost) -> None:
        """Refuse a cost that would pass a budget, on top of all that the ledger shows as `spent`."""
        for unit, budget in [
            ("shot", self.shot_budget),
            ("circuit", self.circuit_budget),
            ("job", self.job_budget),
        ]:
            more, before = (math.ceil(round(getattr(amount, f"{unit}s"), 6)) for amount in (cost, spent))
            if budget is not None and before + more > budget:
                earlier = (
                    f", on top of {before:,} that were sent from this cache_dir before," if before else ""
                )
                raise InputError(
                    f"Nothing was submitted: {more:,} {unit}s{earlier} would pass backend.{unit}_budget="
                    f"{budget}. It would have to be at least {before + more}."
                )

    def check_consent(self, cost: Cost, device: str) -> None:
        if not self.has_consent:
            raise InputError(
                f"Nothing was submitted. {device} is not known to run on this machine, so its "
                f"{cost._replace(seconds=0)} may be paid for: add backend.submit=true (submit=True in "
                "Python) to go ahead."
            )
