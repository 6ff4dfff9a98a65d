"""Fitting the cases of a table, each of which is a single observable or one term of a sum."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.extrapolation import Auto, Model, defaults, flags
from zne_exp.extrapolation.auto.model import BayesianSolution, WithPrior
from zne_exp.extrapolation.auto.prior import Prior
from zne_exp.extrapolation.batch import FittedBatch
from zne_exp.extrapolation.cases import Cases, Floats, checked
from zne_exp.extrapolation.exponential import Decay
from zne_exp.extrapolation.margins import Margins, Z
from zne_exp.extrapolation.ranges import Range
from zne_exp.extrapolation.shared_rates import Kinship, SharedRates, share_rates
from zne_exp.extrapolation.shot_noise import floored
from zne_exp.tables.measurements import case_starts
from zne_exp.tables.plain import Columns, groups, length, stacked, taken

Indices = NDArray[np.intp]

_MISFIT_OF_A_VALUE = 0.01
"""In half ranges, for a `misfit` of 1. A signal that small says little of its rate at any shots."""
_MOST_OWN_ERROR = 0.15
"""A term keeps an exponential model's own fit if its rate then moves it by less than this share."""
_MOST_GAIN = 0.5
"""A term that a misfit could move by more keeps it only if the model changes its signal by less than this."""
_ALL_IS_WELL = {"status": "ok", "reason": "", "flags": ""}


@dataclass
class CaseFits:
    """The fits of a table's cases, with what is needed to add them up and to find their uncertainty."""

    cases: Columns
    """A row for each case.

    Besides the columns of the estimates table there are `group`, `lever` and `level_doubt` as in
    `SharedRates`, and `calibration_reach` where a case was refitted for it. `margins` are those of the range
    and `own_margins` those of a term's interval, each as a row of `Margins`.
    """
    rows: Columns
    """`influence` and `vote` for each row of the table, as in `SharedRates`."""
    curves: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class CaseFitter:
    """The settings of `Fitter`, and the cases whose curves are wanted on a grid."""

    model: Model
    bounded: bool
    solver: str
    ablation: bool
    range: bool
    are_terms: bool
    drawn: set[str]
    grid: Floats

    def __call__(self, points: Columns, kinship: Kinship) -> CaseFits:
        """Fit the cases in batches that are alike in their number of points and their `misfit`."""
        starts, parts, order = case_starts(points), [], []
        found = CaseFits({}, {name: np.zeros(length(points)) for name in ("influence", "vote")})
        for cases, rows in _batches(points, starts):
            if points["lower"][rows[0, 0]] == points["upper"][rows[0, 0]]:
                fits = self._constants(points, rows[:, 0])
            else:
                fits = self._fit(points, rows, kinship.of(cases))
            for name, values in fits.rows.items():
                found.rows[name][rows] = values
            found.curves |= fits.curves
            parts.append(fits.cases)
            order.append(cases)
        found.cases = (
            parts[0] if len(parts) == 1 else taken(stacked(parts), np.argsort(np.concatenate(order)))
        )
        found.cases["group"] = kinship.group
        return found

    def _constants(self, points: Columns, first: Indices) -> CaseFits:
        """An observable whose bounds are equal, such as the identity, needs no fit."""
        value, ids = points["lower"][first], points["case_id"][first]
        margins = np.column_stack(Margins.between(value, value, value))
        columns: Columns = dict.fromkeys(("estimate", "ci_low", "ci_high"), value)
        columns |= {name: np.full(len(first), text, object) for name, text in _ALL_IS_WELL.items()}
        columns |= {"lever": np.zeros(len(first)), "level_doubt": np.zeros(len(first))}
        columns |= {"low": value, "high": value, "margins": margins} if self.range else {}
        columns |= {"own_margins": margins} if self.are_terms else {}
        columns |= {"infinite_bounds": value} if self.ablation else {}
        curves = {case: np.full_like(self.grid, one) for case, one in zip(ids, value, strict=True)}
        return CaseFits(columns, {}, {case: curves[case] for case in self.drawn & curves.keys()})

    def _fit(self, points: Columns, rows: Indices, kinship: Kinship) -> CaseFits:
        cases, misfit, model = _cases(points, rows), points["misfit"][rows[0, 0]], self.model
        if not self.bounded:
            cases = cases.without_bounds()
        elif doubt := defaults.doubt_bounds(cases, assumed=False):
            warnings.warn(doubt, stacklevel=2)

        shared, decay = self._shared_rates(cases, kinship, misfit)
        wary_decay = decay
        if self.range and self.are_terms and kinship.joins_sums:
            # Rates from the other sums improve an estimate, but ranges that trust them hold less often.
            wary_decay = self._shared_rates(cases, kinship._replace(group=kinship.owner), misfit)[1]
        if isinstance(model, Auto):
            cases = replace(cases, decay=decay) if model.pool else cases
            model = (
                WithPrior(model.pool, replace(model.prior, is_for_terms=True), model.name)
                if self.are_terms
                else model
            )
        batch = FittedBatch.fit(cases, model, self.bounded, self.solver)
        names = ("estimate", "ci_low", "ci_high", *_ALL_IS_WELL)
        columns: Columns = dict(zip(names, (*batch.numbers, *batch.texts()), strict=True))
        columns |= {"lever": np.zeros(len(cases)), "level_doubt": np.zeros(len(cases))}
        ids = points["case_id"][rows[:, 0]]
        fits = CaseFits(columns, {}, self._curves(batch, ids))

        if self.range:
            prior, loss = (
                Prior(misfit=misfit, is_for_terms=self.are_terms),
                np.nan_to_num(points["unscaled_loss"][rows[:, 0]]),
            )
            ranges = Range(batch, prior, model.baseline(cases), wary_decay, loss)
            columns |= dict(zip(("low", "high"), ranges.ends, strict=True))
            columns["margins"] = np.column_stack(ranges.margins)
        if self.ablation:
            columns["infinite_bounds"] = self._refit(cases.without_bounds(), model, bounded=True)

        if isinstance(model, Auto):
            # Without pooling, nothing but the case's own values moves its estimate.
            own = shared if shared and model.pool else share_rates(cases, Kinship.none(len(cases)))
            fits.rows = {"influence": own.influence, "vote": own.vote}
            columns |= {"lever": own.lever, "level_doubt": own.level_doubt}
        else:
            fits.rows = {"influence": batch.influence()}
            if shared and self.are_terms and isinstance(model, Decay):
                self._replace_faint_terms(fits, batch, shared, ids)
            elif not self.are_terms and (errors := points["readout_stderr"][rows]).any():
                columns["calibration_reach"] = self._calibration_reach(batch, errors)

        if self.are_terms:
            columns["own_margins"] = (
                batch.for_all(np.column_stack(batch.solution.margins))
                if isinstance(batch.solution, BayesianSolution)
                else np.column_stack(
                    Margins.between(columns["ci_low"], columns["estimate"], columns["ci_high"])
                )
            )
        return fits

    def _shared_rates(
        self, cases: Cases, kinship: Kinship, misfit: float
    ) -> tuple[SharedRates | None, Floats | None]:
        """Fit the rates together if anything will use them. Also return all that is then known of `decay`."""
        is_used = (
            self.range or isinstance(self.model, Auto) or (self.are_terms and isinstance(self.model, Decay))
        )
        if not (self.bounded and is_used and cases.points > 1):
            return None, cases.decay
        has_company = np.bincount(kinship.group)[kinship.group] > 1
        if not (has_company.any() or self.are_terms):
            return None, cases.decay
        about_baseline = replace(cases, asymptote=self.model.baseline(cases))
        shared = share_rates(about_baseline, kinship, _MISFIT_OF_A_VALUE * misfit)
        return shared, np.where(
            has_company[:, None], shared.decay, np.nan if cases.decay is None else cases.decay
        )

    def _replace_faint_terms(
        self, fits: CaseFits, batch: FittedBatch, shared: SharedRates, ids: np.ndarray
    ) -> None:
        """Give the shared rate to terms that cannot measure their own, which a model could fit to a bound."""
        cases, columns = batch.cases, fits.cases
        baseline = self.model.baseline(cases)
        faint = _is_faint(batch, shared, baseline)
        reach = Z * shared.signal_error * np.array([[0], [-1], [1]])
        estimate, low, high = np.clip(baseline + shared.signal + reach, cases.lower, cases.upper)
        new = dict(estimate=estimate, ci_low=low, ci_high=high, status="ok", reason="")
        new |= dict(flags=flags.TEXTS.take(batch.raised & ~flags.bits("on_bound")))
        new |= dict(lever=shared.lever, level_doubt=shared.level_doubt)
        if self.range:
            least, most = Margins(*columns["margins"].T).ends(cases.lower, cases.upper)
            new |= dict(low=np.minimum(least, low), high=np.maximum(most, high))
        columns |= {name: np.where(faint, cells, columns[name]) for name, cells in new.items()}
        fits.rows = {"influence": np.where(faint[:, None], shared.influence, fits.rows["influence"])}
        fits.rows["vote"] = shared.vote
        for case in np.flatnonzero(faint) if self.drawn else ():
            if ids[case] in self.drawn:
                fall = np.expm1(-shared.decay[case, 0] * self.grid)
                fits.curves[ids[case]] = estimate[case] + (estimate[case] - baseline[case]) * fall

    def _calibration_reach(self, batch: FittedBatch, errors: Floats) -> Floats:
        """Move each case's values up, then down, and return how far its estimate follows on average."""
        moved = (replace(batch.cases, values=batch.cases.values + sign * Z * errors) for sign in (1, -1))
        return np.mean(
            [np.abs(self._refit(c, self.model, self.bounded) - batch.numbers[0]) for c in moved], 0
        )

    def _refit(self, cases: Cases, model: Model, bounded: bool) -> Floats:
        if not model.weighs_errors:  # Errors that do not move the estimate would only cost an interval.
            cases = cases.with_unknown_errors(np.ones(len(cases), bool))
        return FittedBatch.fit(cases, model, bounded, self.solver).numbers[0]

    def _curves(self, batch: FittedBatch, ids: np.ndarray) -> dict[str, Floats]:
        if not self.drawn:
            return {}
        chosen = np.fromiter(map(self.drawn.__contains__, ids), bool) & np.isfinite(batch.numbers[0])
        if not chosen.any():
            return {}
        with np.errstate(all="ignore"):
            return dict(zip(ids[chosen], batch.model.curve(batch.parameters[chosen], self.grid), strict=True))


def _is_faint(batch: FittedBatch, shared: SharedRates, baseline: Floats) -> NDArray[np.bool_]:
    """Tell the terms whose own values do not measure their rate."""
    first = batch.cases.values[:, 0]
    is_moved_far = np.abs(batch.numbers[0] - first) > _MOST_GAIN * np.abs(first - baseline)
    is_faint = (shared.own_error > _MOST_OWN_ERROR) | (batch.raised & flags.bits("weak_signal") > 0)
    return batch.enough & (is_faint | (is_moved_far & (shared.own_error_with_noise > _MOST_OWN_ERROR)))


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


def _cases(points: Columns, rows: Indices) -> Cases:
    first, factors = rows[:, 0], points["factor"][rows]
    decay = (points["expected_rate"][first], points["expected_rate_spread"][first])
    return checked(
        factors[0] if (factors == factors[0]).all() else factors,
        points["value"][rows],
        floored(points["stderr"][rows]),
        (points["lower"][first], points["upper"][first]),
        points["asymptote"][first],
        None if np.isnan(decay[0]).all() else decay,
    )
