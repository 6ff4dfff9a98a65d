"""How each circuit is to be measured."""

from dataclasses import dataclass

from zne_exp.backends.base import Backend
from zne_exp.circuits.family import Workload
from zne_exp.identity import digest


@dataclass(frozen=True)
class Protocol:
    scale_factors: tuple[float, ...] = (1.0, 2.0, 3.0)
    folding: str = "random"
    shots: int = 10_000
    repetitions: int = 1
    repetitions_per_fold: int = 1
    """How many successive repetitions share one random folding."""
    readout_correction: bool = False
    seed: int = 0

    def setup(self, backend: Backend) -> str:
        """Name the part of the store that holds this protocol's measurements on a backend.

        Scale factors and repetitions are left out: they are rows in it, which runs share.
        """
        return digest(
            backend.fingerprint(),
            self.folding,
            self.shots,
            self.repetitions_per_fold,
            self.readout_correction,
            self.seed,
        )


def item_key(workload: Workload) -> str:
    """Identify a circuit and observable by content."""
    return digest(workload.key, [(term.label, float(term.weight)) for term in workload.observable.terms])
