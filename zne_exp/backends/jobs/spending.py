"""What the user has agreed to spend on a device."""

import math
from dataclasses import dataclass

from zne_exp.backends.quote import Cost
from zne_exp.support.errors import InputError


@dataclass(frozen=True)
class Spending:
    """The defaults are those of a device that costs nothing."""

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
        """`spent` is all that the ledger has seen so far."""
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
