"""The ways of folding, each with all that follows from choosing it.

What a run needs in order to find and fit stored measurements is here. What makes circuits is in each way's
`steps`, which are imported late because they load Qiskit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

from zne_exp.extrapolation.bayes.constants import GATE_TWIRLED_MISFIT, TWIRLED_MISFIT

if TYPE_CHECKING:
    from zne_exp.devices.compiled import Compiled
    from zne_exp.measuring.batch import Batch
    from zne_exp.measuring.budget import Floats
    from zne_exp.measuring.steps.readout import Preparer


class FoldingSteps(Protocol):
    """The functions of `steps/gate_folding.py`, and of `steps/layer_folding.py`."""

    def term_decays(self, compiled: Compiled, bases: tuple[str, ...]) -> Floats:
        """Return, for each Pauli string, the summed error in its light cone: about c in exp(-c λ)."""

    def waiting_errors(self, compiled: Compiled) -> Floats:
        """Return, for each qubit, the summed error of the pulses that it gets even if it has no gates."""

    def folded(self, batch: Batch, method: str, per_fold: int, twirls: bool, calibrates: bool) -> Batch:
        """Amplify each group's circuit. `per_fold` successive repetitions share a random choice."""

    def twirled(self, batch: Batch, twirls: bool, decoupling: str) -> Batch:
        """Twirl and decouple the finished circuits, as far as that is asked for."""

    def bit_preparer(self, batch: Batch, qubits: list[int]) -> Preparer:
        """Say how a readout calibration prepares bitstrings on these qubits."""


@dataclass(frozen=True)
class Folding(ABC):
    name: str
    """The value of the key `folding`."""

    misfit: ClassVar[float]
    """How far twirled and corrected values depart from one exponential, where plain folding has 1."""
    ladder: ClassVar[dict[float, tuple[float, ...]]]
    """Scale factors, by the expected decay up to which they are used. The middle one exposes a wrong shape.

    Shot noise is least where the last point has about a third of the first one's signal.
    """
    in_place_of_auto: ClassVar[dict[str, object]]
    """What the keys that it cannot choose for each circuit become, if they are `auto`."""
    twirls_in_a_set: ClassVar[int]
    """How many twirls it takes for their readout flips to balance."""
    keeps_delays: ClassVar[bool]

    @property
    @abstractmethod
    def steps(self) -> FoldingSteps:
        """The functions that make its circuits."""

    def suitable_factors(self, decay: float) -> tuple[float, ...]:
        return next(factors for most, factors in self.ladder.items() if decay <= most)


class GateFolding(Folding):
    """Folds single gates, by one of the rules in `folding/rules.py`. Each twirl is a circuit of its own."""

    misfit = GATE_TWIRLED_MISFIT
    # It stops short of the least shot noise, since a longer reach lets a wrong shape show more.
    ladder: ClassVar = {
        0.10: (1.0, 4.0, 7.0),
        0.25: (1.0, 3.0, 5.0),
        0.65: (1.0, 2.0, 3.0),
        1.4: (1.0, 1.5, 2.0),
        math.inf: (1.0, 1.25, 1.5),
    }
    in_place_of_auto: ClassVar = {"twirls": 64, "decoupling": "none"}
    twirls_in_a_set = 1
    keeps_delays = False

    @property
    def steps(self) -> FoldingSteps:
        from zne_exp.measuring.steps import gate_folding

        return gate_folding


class LayerFolding(Folding):
    """Folds whole layers, so that waiting scales too. The twirls of a fold share one template."""

    misfit = TWIRLED_MISFIT
    # Folded layers keep close to one exponential, and an odd factor folds every layer alike.
    ladder: ClassVar = {
        0.2: (1.0, 3.0, 7.0),
        0.38: (1.0, 3.0, 5.0),
        0.9: (1.0, 2.0, 3.0),
        1.7: (1.0, 1.5, 2.0),
        math.inf: (1.0, 1.25, 1.5),
    }
    in_place_of_auto: ClassVar = {}
    twirls_in_a_set = 2
    keeps_delays = True

    @property
    def steps(self) -> FoldingSteps:
        from zne_exp.measuring.steps import layer_folding

        return layer_folding


FOLDINGS: dict[str, Folding] = {
    **{name: GateFolding(name) for name in ("random", "two_qubit", "global", "paper")},
    "layers": LayerFolding("layers"),
}
