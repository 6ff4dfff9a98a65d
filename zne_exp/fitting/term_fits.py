"""Fitting each term of a table's sums. A single observable is a sum of one term."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.extrapolation import Auto, Model, defaults, flags
from zne_exp.extrapolation.auto import BayesianSolution, posterior_for_range
from zne_exp.extrapolation.batch import FittedBatch
from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.bayes.posterior import Posterior, influence
from zne_exp.extrapolation.bayes.prior import Terms
from zne_exp.extrapolation.bayes.ranges import Margins, is_blind
from zne_exp.extrapolation.cases import Floats, checked
from zne_exp.extrapolation.exponential import Decay
from zne_exp.extrapolation.shot_noise import floored
from zne_exp.tables.measurements import case_starts
from zne_exp.tables.plain import Columns, groups, length, stacked, taken

Indices = NDArray[np.intp]

_ALL_IS_WELL = {"status": "ok", "reason": "", "flags": ""}


@dataclass
class TermFits:
    """The fits of some terms, with what is needed to add them up and to find their uncertainty."""

    terms: Columns
    """A row for each term, with the columns of the estimates table that a model gives.

    `own_margins` are those of the model's interval and `margins` those of the range, as rows of `Margins`.
    `doubt` is the half-width of the Bayesian interval if that was found, and else of the model's.
    """
    influence: Floats
    """The derivative of a term's estimate by each of its values."""
    curves: dict[str, Floats] = field(default_factory=dict)
    is_bayesian: bool = False


@dataclass(frozen=True)
class TermFitter:
    """The settings of `Fitter`, and the terms whose curves are wanted on a grid."""

    model: Model
    bounded: bool
    solver: str
    ablation: bool
    range: bool
    drawn: set[str]
    grid: Floats

    def __call__(self, points: Columns, shares: Floats) -> TermFits:
        """Fit the terms in batches that are alike in their number of points and their `misfit`.

        `shares` has a row for each term, with its `share` and `voice` as in `Terms`.
        """
        found = TermFits({}, np.zeros(length(points)), is_bayesian=isinstance(self.model, Auto))
        parts, order = [], []
        for terms, rows in _batches(points, case_starts(points)):
            if points["lower"][rows[0, 0]] == points["upper"][rows[0, 0]]:
                fits = self._constants(points, rows)
            else:
                fits = self._fit(points, rows, shares[terms])
            found.influence[rows] = fits.influence
            found.curves |= fits.curves
            parts.append(fits.terms)
            order.append(terms)
        found.terms = (
            parts[0] if len(parts) == 1 else taken(stacked(parts), np.argsort(np.concatenate(order)))
        )
        return found

    def _constants(self, points: Columns, rows: Indices) -> TermFits:
        """Give their value to terms whose bounds are equal, such as the identity."""
        value, ids = points["lower"][rows[:, 0]], points["case_id"][rows[:, 0]]
        margins = np.column_stack(Margins.between(value, value, value))
        columns: Columns = dict.fromkeys(("estimate", "ci_low", "ci_high"), value)
        columns |= {name: np.full(len(rows), text, object) for name, text in _ALL_IS_WELL.items()}
        columns |= {"own_margins": margins, "doubt": np.zeros(len(rows))}
        columns |= {"margins": margins} if self.range else {}
        columns |= {"infinite_bounds": value} if self.ablation else {}
        curves = {case: np.full_like(self.grid, one) for case, one in zip(ids, value, strict=True)}
        drawn = {case: curves[case] for case in self.drawn & curves.keys()}
        return TermFits(columns, np.zeros(rows.shape), drawn)

    def _fit(self, points: Columns, rows: Indices, shares: Floats) -> TermFits:
        terms, first = _terms(points, rows, shares), rows[:, 0]
        if self.bounded and (doubt := defaults.doubt_bounds(terms, assumed=False)):
            warnings.warn(doubt, stacklevel=2)
        batch = FittedBatch.fit(terms, self.model, self.bounded, self.solver)
        names = ("estimate", "ci_low", "ci_high", *_ALL_IS_WELL)
        columns: Columns = dict(zip(names, (*batch.numbers, *batch.texts()), strict=True))
        columns |= {"own_margins": _own_margins(batch), "doubt": (columns["ci_high"] - columns["ci_low"]) / 2}
        if self.ablation:
            columns["infinite_bounds"] = self._with_infinite_bounds(terms)
        fits = TermFits(columns, batch.influence(), self._curves(batch, points["case_id"][first]))

        is_part = batch.enough & (shares[:, 0] < constants.WHOLE_SHARE)
        may_be_faint = self.bounded and isinstance(self.model, Decay) and is_part.any()
        if self.range or may_be_faint:
            cases, misfit = (
                replace(batch.cases, asymptote=self.model.baseline(terms)),
                points["misfit"][first[0]],
            )
            found = posterior_for_range(batch, cases, misfit)
            columns["doubt"] = (found.high - found.low) / 2
        if self.range:
            loss = np.nan_to_num(points["unscaled_loss"][first])
            columns["margins"] = np.column_stack(Margins.of(cases, found, misfit, loss))
        if may_be_faint:
            faint = is_part & _is_faint(batch, found, cases.asymptote)
            self._replace(faint, fits, replace(batch, cases=cases), found, points["case_id"][first])
        return fits

    def _replace(
        self, faint: NDArray[np.bool_], fits: TermFits, batch: FittedBatch, found: Posterior, ids: np.ndarray
    ) -> None:
        """Give the Bayesian estimate to `faint` terms, whose noise an exponential could take to a bound."""
        if not faint.any():
            return
        cases = batch.cases
        estimate, low, high = np.clip([found.median, found.low, found.high], cases.lower, cases.upper)
        new = dict(estimate=estimate, ci_low=low, ci_high=high, status="ok", reason="")
        new["flags"] = flags.TEXTS.take(batch.raised & ~flags.bits("on_bound"))
        fits.terms |= {name: np.where(faint, cells, fits.terms[name]) for name, cells in new.items()}
        fits.terms["own_margins"][faint] = np.column_stack(Margins.between(low, estimate, high))[faint]
        fits.influence = np.where(faint[:, None], influence(cases, found), fits.influence)
        for term in np.flatnonzero(faint) if self.drawn else ():
            if ids[term] in self.drawn:
                fall = np.expm1(-found.rate[term] * self.grid)
                fits.curves[ids[term]] = estimate[term] + (estimate[term] - cases.asymptote[term]) * fall

    def _with_infinite_bounds(self, terms: Terms) -> Floats:
        cases = terms.without_bounds()
        if not self.model.weighs_errors:  # Errors that do not move the estimate would only cost an interval.
            cases = cases.with_unknown_errors(np.ones(len(cases), bool))
        return FittedBatch.fit(cases, self.model, True, self.solver).numbers[0]

    def _curves(self, batch: FittedBatch, ids: np.ndarray) -> dict[str, Floats]:
        if not self.drawn:
            return {}
        chosen = np.fromiter(map(self.drawn.__contains__, ids), bool) & np.isfinite(batch.numbers[0])
        if not chosen.any():
            return {}
        with np.errstate(all="ignore"):
            return dict(zip(ids[chosen], batch.model.curve(batch.parameters[chosen], self.grid), strict=True))


def _own_margins(batch: FittedBatch) -> Floats:
    """Return a row of `Margins` for each term's interval under its own model."""
    if isinstance(batch.solution, BayesianSolution) and isinstance(batch.model, Auto):
        margins = Margins.of(batch.cases[batch.enough], batch.solution.posterior, batch.model.prior.misfit)
        return batch.for_all(np.column_stack(margins))
    estimate, low, high = batch.numbers
    return np.column_stack(Margins.between(low, estimate, high))


def _is_faint(batch: FittedBatch, found: Posterior, asymptote: Floats) -> NDArray[np.bool_]:
    """Tell the terms whose own values do not measure their rate."""
    estimate, low, high = batch.numbers
    may_be_nothing = (found.low <= asymptote) & (asymptote <= found.high)
    is_unresolved = batch.raised & flags.bits("weak_signal") > 0
    return (
        may_be_nothing | is_unresolved | is_blind((low, high), (found.low, found.high)) | np.isnan(estimate)
    )


def _batches(points: Columns, starts: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield the numbers of some cases that are alike, and each one's rows by ascending factor."""
    lengths = np.diff(starts, append=length(points))
    is_constant = points["lower"][starts] == points["upper"][starts]
    kinds = pd.factorize(points["misfit"][starts])[0] * (lengths.max() + 1) + lengths
    for cases in groups(2 * kinds + is_constant):
        rows = starts[cases, None] + np.arange(lengths[cases[0]])
        factors = points["factor"][rows]
        if not (factors[:, 1:] > factors[:, :-1]).all():
            keys = (points[name][rows] for name in ("stderr", "value", "factor"))
            rows = np.take_along_axis(rows, np.lexsort(tuple(keys)), axis=1)
        yield cases, rows


def _terms(points: Columns, rows: Indices, shares: Floats) -> Terms:
    first, factors = rows[:, 0], points["factor"][rows]
    decay = (points["expected_rate"][first], points["expected_rate_spread"][first])
    cases = checked(
        factors[0] if (factors == factors[0]).all() else factors,
        points["value"][rows],
        floored(points["stderr"][rows]),
        (points["lower"][first], points["upper"][first]),
        points["asymptote"][first],
        None if np.isnan(decay[0]).all() else decay,
    )
    return Terms(**vars(cases), share=shares[:, 0], voice=shares[:, 1])
