"""From the measurements table to the estimates table."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from zne_exp.extrapolation import Model
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.shared_rates import Kinship
from zne_exp.fitting import uncertainty
from zne_exp.fitting.case_fits import CaseFits, CaseFitter
from zne_exp.fitting.columns import CARRIED, FITTED, numbers, own_columns
from zne_exp.fitting.kinship import kinship_of
from zne_exp.fitting.points import points_of, points_of_terms
from zne_exp.fitting.repetitions import Means
from zne_exp.fitting.sums import Sums
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import GROUPING, Chunk, case_starts
from zne_exp.tables.plain import Columns, length, stacked, taken

Indices = NDArray[np.intp]
Curves = dict[str, Floats]
"""The fitted curves of some cases."""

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
        table = chunk.measurements
        points = points_of(table, self.fit_against)
        starts, own = case_starts(points), own_columns(table)
        drawn = points["case_id"][starts[np.unique(np.linspace(0, len(starts) - 1, curves).astype(int))]]
        grid = np.linspace(0, points["factor"].max(), _CURVE_POINTS)
        are_terms = {"sum_id", "term", "weight"} <= set(table)  # As in the table that `term_cases` makes.
        fitter = CaseFitter(
            self.model, self.bounded, self.solver, self.ablation, self.range, are_terms, set(drawn), grid
        )
        settings = [name for name in own if not (are_terms and name in ("sum_id", "term", "weight"))]
        kinship = kinship_of(chunk, starts, settings)

        if chunk.terms is None:
            fits, lines = self._fit_cases(fitter, points, kinship)
        else:
            fits, lines = self._fit_sums_and_cases(fitter, points, kinship, chunk.terms)
        estimates: dict[Any, Any] = {"case_id": table["case_id"].values[starts]}
        estimates |= {"model": self.model.name, "bounded": self.bounded} | fits
        for name in ("value", "ideal", "lower", "upper", *CARRIED, *GROUPING):
            if name in table:
                estimates["unmitigated" if name == "value" else name] = table[name].values[starts]
        estimates.update(own.items())
        shown = [case for case in drawn if case in lines]
        return pd.DataFrame(estimates, copy=False), pd.DataFrame(
            {
                "case_id": np.array(shown, dtype=object).repeat(len(grid)),
                "scale_factor": np.tile(grid, len(shown)),
                "value": np.array([lines[case] for case in shown], dtype=float).ravel(),
            }
        )

    def results(self, means: Means, curves: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a row for each experiment, fitted to the means of its repetitions, and some curves."""
        results, lines = replace(self, ablation=False)(means.chunk, curves)
        return results.assign(repetitions=means.repetitions, scatter=means.scatter), lines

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

    def _bounds(self, points: Columns, rows: Indices) -> tuple[Floats, Floats]:
        if not self.bounded:
            return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        return points["lower"][rows], points["upper"][rows]

    def _fit(self, fitter: CaseFitter, points: Columns, kinship: Kinship) -> CaseFits:
        if self._pinned is not None and (varies := points["lower"] < points["upper"]).any():
            self._check_asymptote(points["lower"][varies], points["upper"][varies])
        return fitter(points, kinship)

    def _fit_cases(self, fitter: CaseFitter, points: Columns, kinship: Kinship) -> tuple[Columns, Curves]:
        fits = self._fit(fitter, points, kinship)
        found = fits.cases | {"flagged_terms": np.full(length(fits.cases), "", object)}
        errors = uncertainty.of_cases(points, fits, self._bounds(points, case_starts(points)))
        return _arranged(found | errors), fits.curves

    def _fit_sums_and_cases(
        self, fitter: CaseFitter, points: Columns, kinship: Kinship, terms: pd.DataFrame
    ) -> tuple[Columns, Curves]:
        """A list of observables can hold both sums and single ones."""
        starts = case_starts(points)
        number_of = {case: number for number, case in enumerate(points["case_id"][starts])}
        case_of_row = np.array([number_of[case] for case in terms["sum_id"].to_numpy()])
        fits, lines = self._fit_sums(fitter, points, kinship, terms, case_of_row)
        is_single = np.bincount(case_of_row, minlength=len(starts)) == 0
        if not is_single.any():
            return fits, lines
        rows = np.repeat(is_single, np.diff(starts, append=length(points)))
        others, more = self._fit_cases(fitter, taken(points, rows), kinship.of(is_single))
        order = np.argsort(np.argsort(is_single, kind="stable"))
        return taken(stacked([fits, others]), order), lines | more

    def _fit_sums(
        self, fitter: CaseFitter, points: Columns, kinship: Kinship, table: pd.DataFrame, case_of_row: Indices
    ) -> tuple[Columns, Curves]:
        """Fit each term within its own bounds, and add the fits up.

        Probabilities that are each within their bounds can add up to more than 1. Such a total is moved to
        the nearest of the sum's bounds.
        """
        starts = case_starts(points)
        terms = points_of_terms(table, points, starts[case_of_row])
        heads = case_starts(terms)
        cases, owner = np.unique(case_of_row[heads], return_inverse=True)
        firsts, labels = starts[cases], table["term"].to_numpy()[heads]
        weights = numbers(table, "weight")[heads]
        of_sums = (points[name][firsts] for name in ("readout_stderr", "readout_correction", "misfit"))
        sums = Sums(owner, weights, labels, self._bounds(points, firsts), *of_sums)

        ids, term_ids = points["case_id"][firsts], terms["case_id"][heads]
        is_drawn = np.fromiter(map(fitter.drawn.__contains__, ids), bool)
        fitter = replace(fitter, are_terms=True, drawn=set(term_ids[is_drawn[owner]]))
        fits = self._fit(fitter, terms, kinship.of(cases[owner]).split_by(pd.factorize(labels)[0]))

        total = sums.total(fits.cases["estimate"])
        estimate = np.clip(total, *sums.bounds)
        errors, doubts = uncertainty.of_sums(terms, fits, self._bounds(terms, heads), sums, estimate)
        found = {"estimate": estimate} | errors | sums.statuses(fits.cases)
        is_constant = terms["lower"][heads] == terms["upper"][heads]
        signals = np.where(is_constant, 0, fits.cases["estimate"] - terms["asymptote"][heads])
        flags = np.where(np.isnan(total)[owner], "", fits.cases["flags"])
        found |= sums.flags(flags, signals, doubts, np.abs(estimate - total) > 0)
        if self.ablation:
            found["infinite_bounds"] = sums.total(fits.cases["infinite_bounds"])

        lines = {}
        for one in np.flatnonzero(is_drawn & np.isfinite(total)):
            line = weights[owner == one] @ np.array([fits.curves[term] for term in term_ids[owner == one]])
            lines[ids[one]] = np.clip(line, sums.bounds[0][one], sums.bounds[1][one])
        return _arranged(found), lines


def _arranged(fits: Columns) -> Columns:
    """Keep the columns of the estimates table, in their order."""
    return {name: fits[name] for name in FITTED if name in fits}
