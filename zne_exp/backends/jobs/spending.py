"""What the user has agreed to spend on a device."""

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

    def __post_init__(self) -> None:
        for key in ("shot_budget", "retries"):
            if (getattr(self, key) or 0) < 0:
                raise InputError(f"backend.{key} cannot be negative.")

    @property
    def is_limited(self) -> bool:
        return self.shot_budget is not None

    def check_budget(self, cost: Cost, spent: int) -> None:
        """`spent` is the shots that the ledger has seen so far."""
        if self.shot_budget is not None and spent + cost.shots > self.shot_budget:
            earlier = f", on top of {spent:,} that were sent from this cache_dir before," if spent else ""
            raise InputError(
                f"Nothing was submitted: {cost.shots:,} shots{earlier} would pass backend.shot_budget="
                f"{self.shot_budget}. It would have to be at least {spent + cost.shots}."
            )

    def check_consent(self, cost: Cost, device: str) -> None:
        if not self.has_consent:
            raise InputError(
                f"Nothing was submitted. {device} is not known to run on this machine, so its "
                f"{cost.shots:,} shots may be paid for: add backend.submit=true (submit=True in Python) to "
                "go ahead."
            )
