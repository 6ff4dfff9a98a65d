"""From the measurements table to the estimates table."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zne_exp.extrapolation import Model
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.polynomial import Unextrapolated
from zne_exp.fitting.columns import CARRIED, FITTED, own_columns
from zne_exp.fitting.errors import uncertainty
from zne_exp.fitting.points import points_of
from zne_exp.fitting.repetitions import Means
from zne_exp.fitting.sums import TableOfSums
from zne_exp.fitting.term_fits import TermFits, TermFitter
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import GROUPING, Chunk, case_starts, term_cases
from zne_exp.tables.plain import Columns, taken

_CURVE_POINTS = 61


@dataclass(frozen=True)
class Fitter:
    model: Model
    bounded: bool = True
    solver: str = "fast"
    fit_against: str = "auto"
    """The `nominal` scale factors, or the `realised` ones where a case has them. `auto` asks the table."""
    ablation: bool = False
    """Also fit with infinite bounds, which shows what the bound itself contributes."""
    range: bool = True
    """Add the columns `low` and `high`."""

    def __call__(self, chunk: Chunk, curves: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a row for each case, and the fitted curves of up to `curves` evenly spaced cases."""
        points = points_of(chunk.measurements, self.fit_against)
        sums, ids = TableOfSums.of(points, chunk.terms, self.bounded), points["case_id"][case_starts(points)]
        drawn = np.unique(np.linspace(0, sums.count - 1, curves).astype(int))
        grid = np.linspace(0, points["factor"].max(), _CURVE_POINTS)
        model = self._model_for(chunk)
        fits = self._fit(model, sums, drawn, grid)
        found = _added_up(sums, fits)

        drawn = drawn[np.isfinite(found["estimate"][drawn])]
        lines = {
            "case_id": ids[drawn].astype(object).repeat(len(grid)),
            "scale_factor": np.tile(grid, len(drawn)),
            "value": np.ravel([_curve(sums, fits, one) for one in drawn]),
        }
        return self._described(model, found, chunk.measurements), pd.DataFrame(lines)

    def results(self, means: Means, curves: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a row for each experiment, fitted to the means of its repetitions, and some curves."""
        results, lines = replace(self, ablation=False)(means.chunk, curves)
        return results.assign(repetitions=means.repetitions, scatter=means.scatter), lines

    def of_terms(self, chunk: Chunk) -> pd.DataFrame | None:
        """Return a row for each term of each sum, fitted as it is in its sum, or None if there is no sum."""
        if (table := term_cases(chunk)) is None:
            return None
        sums = TableOfSums.of(points_of(chunk.measurements, self.fit_against), chunk.terms, self.bounded)
        model = self._model_for(chunk)
        fits = replace(self, ablation=False)._fit(model, sums, np.empty(0, int), np.empty(0))
        found = _added_up(TableOfSums.of(sums.terms, None, self.bounded), fits)
        return self._described(model, taken(found, slice(len(case_starts(table)))), table)

    def check(self, observable: Observable) -> None:
        """Refuse a number for `model.asymptote` that cannot be right for this observable."""
        if (pinned := self._pinned) is None:
            return
        for member in observable.members:
            if len(member.terms) == 1:
                self._check_asymptote(*member.bounds)
            elif any(term.asymptote != pinned for term in member.terms if term.basis.strip("I")):
                raise InputError(
                    f"model.asymptote={pinned:g} would apply to every term of the sum, since each is fitted "
                    "apart. With model.asymptote=observable, each term has its own value at infinite noise."
                )

    @property
    def _pinned(self) -> float | None:
        asymptote = getattr(self.model, "asymptote", None)
        return float(asymptote) if isinstance(asymptote, Real) else None

    def _check_asymptote(self, lower: ArrayLike, upper: ArrayLike) -> None:
        if self.bounded and (pinned := self._pinned) is not None:
            low, high = np.max(lower), np.min(upper)
            if not low <= pinned <= high:
                raise InputError(f"model.asymptote={pinned:g} is outside the bounds, {low:g} to {high:g}.")

    def _model_for(self, chunk: Chunk) -> Model:
        """Return the model, unless noise was never amplified and so there is nothing to extrapolate."""
        return Unextrapolated() if (chunk.measurements["scale_factor"].to_numpy() == 1).all() else self.model

    def _fit(self, model: Model, sums: TableOfSums, drawn: np.ndarray, grid: Floats) -> TermFits:
        """Fit each term within its own bounds, and keep the curves of those in the sums that are `drawn`."""
        terms = sums.terms
        if self._pinned is not None and (varies := terms["lower"] < terms["upper"]).any():
            self._check_asymptote(terms["lower"][varies], terms["upper"][varies])
        ids = sums.ids[np.isin(sums.owner, drawn)] if len(drawn) else ()
        fitter = TermFitter(model, self.bounded, self.solver, self.ablation, self.range, set(ids), grid)
        return fitter(terms, sums.shares())

    def _described(self, model: Model, found: Columns, table: pd.DataFrame) -> pd.DataFrame:
        """Return the estimates table: the fits, beside what the measurements table says of each case."""
        starts = case_starts(table)
        estimates: dict[Any, Any] = {"case_id": table["case_id"].values[starts]}
        estimates |= {"model": model.name, "bounded": self.bounded}
        estimates |= {name: found[name] for name in FITTED if name in found}
        for name in ("value", "ideal", "lower", "upper", *CARRIED, *GROUPING):
            if name in table:
                estimates["unmitigated" if name == "value" else name] = table[name].values[starts]
        estimates.update(own_columns(table).items())
        return pd.DataFrame(estimates, copy=False)


def _added_up(sums: TableOfSums, fits: TermFits) -> Columns:
    """Return the fitted columns of each sum.

    Probabilities that are each within their bounds can add up to more than 1. Such a total is moved to the
    nearest of the sum's bounds.
    """
    if not sums.has_terms:
        blank = {"flagged_terms": np.full(sums.count, "", object)}
        return fits.terms | blank | uncertainty(sums, fits, fits.terms["estimate"])[0]
    total = sums.total(fits.terms["estimate"])
    estimate = np.clip(total, sums.lower, sums.upper)
    errors, doubts = uncertainty(sums, fits, estimate)
    found = {"estimate": estimate} | errors | sums.statuses(fits.terms)

    terms = taken(sums.terms, sums.heads)
    signals = np.where(terms["lower"] == terms["upper"], 0, fits.terms["estimate"] - terms["asymptote"])
    flags = np.where(np.isnan(total)[sums.owner], "", fits.terms["flags"])
    found |= sums.flags(flags, signals, doubts, np.abs(estimate - total) > 0)
    if "infinite_bounds" in fits.terms:
        found["infinite_bounds"] = sums.total(fits.terms["infinite_bounds"])
    return found


def _curve(sums: TableOfSums, fits: TermFits, number: int) -> Floats:
    """Add up the fitted curves of one sum's terms."""
    own = np.flatnonzero(sums.owner == number)
    if not sums.labels[own[0]]:
        return fits.curves[sums.ids[own[0]]]
    line = sums.weights[own] @ np.array([fits.curves[term] for term in sums.ids[own]])
    return np.clip(line, sums.lower[number], sums.upper[number])
