"""One model fitted to a batch of checked cases, with each case's status and flags."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation import flags
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution

_OK, _FAILED, _NOT_APPLICABLE = range(3)
_STATUSES = np.array(["ok", "failed", "not_applicable"], dtype=object)


@dataclass(frozen=True, eq=False)
class FittedBatch:
    cases: Cases
    model: Model
    enough: NDArray[np.bool_]
    """The cases that have the distinct scale factors that the model needs."""
    solution: Solution | None
    """The model's answer for those cases, if there are any."""
    numbers: Floats
    """The estimates and the ends of their intervals, as three rows. They are NaN unless the fit succeeded."""
    outcome: NDArray[np.uint8]
    raised: NDArray[np.uint8]
    """Each case's flags, as an index into `flags.TEXTS`."""

    @classmethod
    def fit(cls, cases: Cases, model: Model, bounded: bool, solver: str) -> "FittedBatch":
        if not bounded:
            cases = cases.without_bounds()
        zero_errors = cases.claim_no_error()
        cases = cases.with_unknown_errors(zero_errors)
        enough = cases.distinct_factors() >= model.points_needed(cases.points)
        outcome = np.full(len(cases), _NOT_APPLICABLE, np.uint8)
        raised = np.zeros(len(cases), np.uint8)
        numbers, solution = np.full((3, len(cases)), np.nan), None
        if enough.any():
            rows = slice(None) if enough.all() else enough
            usable = cases[rows]
            with np.errstate(all="ignore"):
                solution = model.fit(usable, bounded=bounded, solver=solver)
            outcome[rows] = ~np.isfinite(solution.value) * np.uint8(_FAILED)
            raised[rows] = flags.codes(usable, model.baseline(usable), solution, zero_errors[rows])
            numbers[0, rows] = solution.value
            if solution.interval is not None:
                numbers[1, rows], numbers[2, rows] = solution.interval
            numbers[1:] = np.where(enough & (cases.lower == cases.upper), cases.lower, numbers[1:])
            failed = np.flatnonzero(outcome == _FAILED)
            numbers[:, failed], raised[failed] = np.nan, 0
        return cls(cases, model, enough, solution, numbers, outcome, raised)

    def texts(self) -> tuple[NDArray[np.object_], ...]:
        """Return each case's status, the reason for it, and its flags."""
        lacking = (
            f"{self.model.name} needs {self.model.points_needed(self.cases.points)} distinct scale factors"
        )
        reasons = np.array(["", self.solution.failure if self.solution else "", lacking], dtype=object)
        return _STATUSES.take(self.outcome), reasons.take(self.outcome), flags.TEXTS.take(self.raised)

    @property
    def parameters(self) -> Floats:
        """A row for each case, for the model's `curve`."""
        return self.for_all(self.solution.parameters if self.solution else np.empty((0, 0)))

    def influence(self) -> Floats:
        """Return the derivative of each estimate by each of its values."""
        if self.solution is None:
            return np.full(self.cases.values.shape, np.nan)
        usable = self.cases if self.enough.all() else self.cases[self.enough]
        with np.errstate(all="ignore"):
            return self.for_all(self.model.influence(usable, self.solution))

    def for_all(self, rows: Floats) -> Floats:
        """Put rows of NaN among the solution's rows, for the cases that had too few scale factors."""
        if self.enough.all():
            return rows
        spread = np.full((len(self.enough), rows.shape[1]), np.nan)
        spread[self.enough] = rows
        return spread
