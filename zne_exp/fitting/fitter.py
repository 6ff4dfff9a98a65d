"""From the measurements table to the estimates table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from zne_exp.extrapolation import Model, extrapolate
from zne_exp.extrapolation.ranges import MOST_MISFIT
from zne_exp.extrapolation.shot_noise import floored
from zne_exp.fitting import uncertainty
from zne_exp.fitting.columns import CARRIED, numbers, own_columns
from zne_exp.fitting.repetitions import Means
from zne_exp.fitting.sums import add_up
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import GROUPING, Chunk, case_starts, prefers_nominal
from zne_exp.tables.plain import Columns, columns_of, groups, stacked, taken

Indices = NDArray[np.intp]
Lines = dict[str, NDArray[np.float64]]
"""The fitted curves of some cases."""

_CURVE_POINTS = 61
_FITTED = ("value", "stderr", "lower", "upper", "asymptote", "shots", "expected_rate", "expected_rate_spread")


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
        points = self._points(table)
        starts = case_starts(points)
        drawn = points["case_id"][starts[np.unique(np.linspace(0, len(starts) - 1, curves).astype(int))]]
        grid = np.linspace(0, points["factor"].max(), _CURVE_POINTS)

        if chunk.terms is None:
            fits, lines = self._fit(points, set(drawn), grid)
        else:
            fits, lines = self._fit_sums(points, columns_of(chunk.terms), set(drawn), grid)
        bounds = (points["lower"][starts], points["upper"][starts]) if self.bounded else (-np.inf, np.inf)
        estimates: dict[Any, Any] = {"case_id": table["case_id"].values[starts]}
        estimates |= {"model": self.model.name, "bounded": self.bounded} | uncertainty.widened(fits, *bounds)
        for name in ("value", "ideal", "lower", "upper", *CARRIED, *GROUPING):
            if name in table:
                estimates["unmitigated" if name == "value" else name] = table[name].values[starts]
        estimates.update(own_columns(table).items())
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
                    "alone. With model.asymptote=observable, each term has its own value at infinite noise."
                )

    @property
    def _ends(self) -> tuple[str, ...]:
        return ("low", "high") * self.range + ("ci_low", "ci_high")

    @property
    def _pinned(self) -> float | None:
        asymptote = getattr(self.model, "asymptote", None)
        return float(asymptote) if isinstance(asymptote, Real) else None

    def _check_asymptote(self, lower: ArrayLike, upper: ArrayLike) -> None:
        if self.bounded and (pinned := self._pinned) is not None:
            low, high = np.max(lower), np.min(upper)
            if not low <= pinned <= high:
                raise InputError(f"model.asymptote={pinned:g} is outside the bounds, {low:g} to {high:g}.")

    def _points(self, table: pd.DataFrame) -> Columns:
        """Take the columns that a fit reads. `factor` is the scale factor that it is fitted against."""
        points = {name: numbers(table, name) for name in (*_FITTED, "readout_stderr") if name in table}
        points |= {"case_id": table["case_id"].to_numpy(), "misfit": _misfits(table)}
        points["use_realised"] = np.full(len(table), self.fit_against != "nominal")
        if self.fit_against == "auto":
            points["use_realised"] = ~prefers_nominal(table)
        return points | {"factor": _factors(table, points["use_realised"])}

    def _fit(self, table: Columns, drawn: set[str], grid: NDArray[np.float64]) -> tuple[Columns, Lines]:
        """Fit each case on its own values; cases with equally many points go in one batch."""
        ids, factors, shared = table["case_id"], table["factor"], uncertainty.errors(table)
        value, stderr, lower, upper, asymptote, shots, rate, spread = (
            numbers(table, name) for name in _FITTED
        )
        parts: list[tuple[Indices, Columns]] = []
        lines: Lines = {}
        for rows in _batches(table):
            constant = lower[rows[:, 0]] == upper[rows[:, 0]]  # The identity, which needs no fit.
            if constant.any():
                first = rows[constant, 0]
                parts.append((first, self._exact(lower[first])))
                lines |= {ids[row]: np.full_like(grid, lower[row]) for row in first if ids[row] in drawn}
            if constant.all():
                continue
            rows, first = rows[~constant], rows[~constant, 0]
            x = factors[rows[0]] if (factors[rows] == factors[rows[0]]).all() else factors[rows]
            bounds = lower[first], upper[first]
            self._check_asymptote(*bounds)
            errors = floored(stderr[rows], upper[rows] - lower[rows], shots[rows])
            decay = (rate[first], spread[first]) if "expected_rate" in table else None
            solve = partial(
                extrapolate, x, model=self.model, asymptote=asymptote[first], solver=self.solver, decay=decay
            )
            misfit = table["misfit"][first[0]]
            fit = solve(value[rows], bounded=self.bounded, bounds=bounds, stderr=errors, misfit=misfit)
            columns = {"estimate": fit.value} | {
                name: getattr(fit, name) for name in (*self._ends, "status", "reason", "flags")
            }
            columns["flagged_terms"] = np.full(len(first), "", dtype=object)
            # Errors that do not move the estimate would only cost an interval.
            solve = partial(solve, stderr=errors if self.model.weighs_errors else None)
            refit = partial(solve, bounded=self.bounded, bounds=bounds)
            columns[uncertainty.REACH] = uncertainty.reach(refit, value[rows], shared[rows], fit.value)
            if self.ablation:
                columns["infinite_bounds"] = solve(value[rows], bounds=(-np.inf, np.inf)).value
            parts.append((first, columns))
            is_drawn = np.fromiter(map(drawn.__contains__, ids[first]), bool)
            if len(chosen := np.flatnonzero(is_drawn & (fit.status == "ok"))):
                lines.update(zip(ids[first[chosen]], fit.curve(grid, chosen), strict=True))
        return _in_order(parts), lines

    def _exact(self, values: NDArray[np.float64]) -> Columns:
        texts = dict(status="ok", reason="", flags="", flagged_terms="")
        columns: Columns = dict.fromkeys(("estimate", *self._ends), values)
        columns |= {name: np.full(len(values), text, dtype=object) for name, text in texts.items()}
        columns[uncertainty.REACH] = np.zeros(len(values))
        return columns | ({"infinite_bounds": values} if self.ablation else {})

    def _fit_sums(
        self, table: Columns, terms: Columns, drawn: set[str], grid: NDArray[np.float64]
    ) -> tuple[Columns, Lines]:
        """Fit each term within its own bounds, and add the fits up."""
        ids, starts, heads = table["case_id"], case_starts(table), case_starts(terms)
        first_row = dict(zip(ids[starts], starts, strict=True))
        owner = np.array([first_row[case] for case in terms["sum_id"]])
        drawn_terms = {terms["case_id"][row] for row in heads if ids[owner[row]] in drawn}
        inherited = {name: numbers(table, name)[owner] for name in ("shots", "misfit")}
        inherited["factor"] = _factors(terms, table["use_realised"][owner])
        fits, lines = self._fit(terms | inherited, drawn_terms, grid)
        shared, sums, firsts = uncertainty.errors(table), [], np.unique(owner)
        for first, own, rows in zip(firsts, groups(owner[heads]), groups(owner), strict=True):
            parts, fitted = taken(terms, heads[own]), taken(fits, own)
            bounds = (table["lower"][first], table["upper"][first]) if self.bounded else (-np.inf, np.inf)
            reach = uncertainty.reach_of_sum(fitted[uncertainty.REACH], parts, shared[first])
            sums.append(add_up(fitted, parts, taken(terms, rows), bounds) | {uncertainty.REACH: reach})
            if ids[first] in drawn and sums[-1]["status"] == "ok":
                curves = np.array([lines[term] for term in parts["case_id"]])
                lines[ids[first]] = np.clip(parts["weight"] @ curves, *bounds)
        found = [(firsts, {name: np.array([one[name] for one in sums], fits[name].dtype) for name in fits})]
        if len(firsts) < len(starts):
            is_plain = np.repeat(~np.isin(starts, firsts), np.diff(starts, append=len(ids)))
            others, more = self._fit(taken(table, is_plain), drawn, grid)
            found.append((starts[is_plain[starts]], others))
            lines |= more
        return _in_order(found), lines


def _factors(table: pd.DataFrame | Columns, use_realised: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each row's realised scale factor if its whole case has them and may use them, or its nominal."""
    nominal = numbers(table, "scale_factor")
    if "realised_scale_factor" not in table:
        return nominal
    realised, starts = numbers(table, "realised_scale_factor"), case_starts(table)
    known = np.logical_and.reduceat(use_realised & np.isfinite(realised) & (realised > 0), starts)
    return np.where(np.repeat(known, np.diff(starts, append=len(nominal))), realised, nominal)


def _misfits(table: pd.DataFrame) -> NDArray[np.float64]:
    """Return each row's `misfit`, which is that of plain folding where the table gives none."""
    misfits = numbers(table, "misfit")
    if (wrong := (misfits < 0) | (misfits > MOST_MISFIT)).any():
        raise InputError(
            f"The column 'misfit' sets how far the range allows for a wrong model, from 0 to {MOST_MISFIT}, "
            f"but the case '{table['case_id'].to_numpy()[wrong][0]}' has {misfits[wrong][0]:g}. "
            "If the column means something else, rename it."
        )
    return np.where(np.isnan(misfits), 1.0, misfits)


def _in_order(parts: list[tuple[Indices, Columns]]) -> Columns:
    """Join batches of fits, each with the first rows of its cases."""
    order = np.argsort(np.concatenate([first for first, _ in parts]))
    return taken(stacked([fits for _, fits in parts]), order)


def _batches(table: Columns) -> Iterator[Indices]:
    """Yield the row positions, of shape (cases, points), of the cases that are alike in points and misfit."""
    starts = case_starts(table)
    lengths = np.diff(starts, append=len(table["case_id"]))
    for length in np.unique(lengths):
        firsts = starts[lengths == length]
        for alike in groups(pd.factorize(table["misfit"][firsts])[0]):
            yield firsts[alike, None] + np.arange(length)
