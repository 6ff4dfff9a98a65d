"""The settings of an IBM device. None of them is a secret: they are saved and tracked."""

import re
from dataclasses import dataclass
from typing import Literal

from zne_exp.backends.ibm.quotas import MOST_IN_A_JOB
from zne_exp.backends.spending import Spending
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError

_RANDOMISATIONS = 32


@dataclass(frozen=True, kw_only=True)
class Options(Selection):
    name: str
    """`ibm_kingston`, or `fake_kingston` for Runtime's local mode."""
    account: str | None = None
    """The name under which the account was saved, if it is not the default."""
    instance: str | None = None

    submit: bool = False
    """Consent to spend time on a real device."""
    shot_budget: int = 10_000_000
    """The most shots that all runs with one `cache_dir` may send to this device together."""
    circuit_budget: int | None = None
    job_budget: int | None = None
    retries: int = 0
    """How many times a case whose job failed may be submitted again."""
    attempt: int = 1
    """Another number measures afresh, on a newly chosen layout."""
    batch: bool = True
    shots_per_job: int = 1_000_000

    twirling: bool = False
    dynamical_decoupling: Literal["XX", "XpXm", "XY4"] | None = None

    optimization_level: Literal[0, 1, 2, 3] = 3
    transpilations: int = 100
    max_readout_error: float | None = 0.05
    max_two_qubit_error: float | None = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[a-z]+_[a-z0-9_]+", self.name):
            raise InputError("backend.name must be a device's name, such as ibm_kingston or fake_kingston.")
        if self.name.startswith("mock_"):
            raise mock_device(self.name)
        _ = self._spending  # It refuses negative limits.
        if not 1 <= self.shots_per_job <= MOST_IN_A_JOB.shots:
            raise InputError(f"backend.shots_per_job must be between 1 and {MOST_IN_A_JOB.shots:,}.")

    @property
    def is_local(self) -> bool:
        return self.name.startswith("fake_")

    @property
    def _spending(self) -> Spending:
        has_consent = self.submit or self.is_local
        return Spending(has_consent, self.shot_budget, self.retries, self.circuit_budget, self.job_budget)

    @property
    def treatment(self) -> object:
        """JSON values that set the shots of equal circuits apart."""
        return self.attempt, self.twirling, self.dynamical_decoupling

    def randomisations(self, shots: int) -> int:
        return min(_RANDOMISATIONS, shots) if self.twirling else 1

    def shots_taken(self, shots: int) -> int:
        """Round up, since each twirled copy of a circuit takes the same number of shots."""
        return shots + -shots % self.randomisations(shots)


def mock_device(name: str) -> InputError:
    place = name.partition("_")[2]
    return InputError(
        f"backend.name: {name} is a mock device, which returns random bits whatever the circuit. "
        f"Write ibm_{place} for the real device, or fake_{place} to rehearse."
    )
