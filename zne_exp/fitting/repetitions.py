"""Combining the repetitions of an experiment: their measurements are averaged, and the means are fitted.

Averaging their estimates instead would go wrong in three ways. Fits that rest on a bound would pull the mean
inward. Fits that failed would be left out, and they are not a random few. And the part of an interval that
allows for a wrong curve, which all repetitions share, would shrink as if it were shot noise.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from zne_exp.fitting.columns import BOOKKEEPING, codes_of, numbers, own_columns
from zne_exp.tables.measurements import FURTHER, GROUPING, Chunk, case_starts

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_SHARED = (*(name for name in GROUPING if name != "repetition"), "ideal", "lower", "upper", "asymptote")
_LABELS = (r"(^|[\W_])(repetition|repeat|rep|trial|run)[=_ -]?", r"(^|[\W_])r", r"[\W_]?(?<![\d.])")
"""What may stand before a repetition's number in an id, the surest first."""
_ALPHA = 0.05


@dataclass(frozen=True)
class Means:
    chunk: Chunk
    """A case for each experiment, with the mean of its repetitions at each scale factor."""
    repetitions: Indices
    scatter: Floats
    """The repetitions' spread over what their errors explain, where that is more than chance; else NaN."""


def average(chunk: Chunk) -> Means:
    """Average the repetitions in a table that has a `repetition` column."""
    table = chunk.measurements
    starts = case_starts(table)
    experiment, names = _experiments(table)
    points = _Points(table, np.repeat(experiment, np.diff(starts, append=len(table))))
    errors = points.propagated(table)
    widened, scatter = _allow_for_scatter(points, table["value"].to_numpy(float), errors)
    widened = np.hypot(widened, points.shared(np.nan_to_num(numbers(table, "simulation_error"))))
    means = points.averaged(table).assign(case_id=names[points.group], stderr=widened)
    means = means.drop(columns="repetition")
    if "shot_stderr" in table:
        means["shot_stderr"] = points.propagated(table, "shot_stderr")
    for name in table.columns.intersection(["shots", "total_shots"]):
        means[name] = pd.Series(points.total(numbers(table, name))).round().astype("Int64")
    for name in table.columns.difference([*_SHARED, *_Points.AVERAGED, *_Points.REPLACED], sort=False):
        means[name] = means[name].where(points.agree(codes_of(table[name])))

    terms = None
    if chunk.terms is not None:
        name_of = pd.Series(names[experiment], index=table["case_id"].to_numpy()[starts])
        widening = np.divide(widened, errors, out=np.ones_like(errors), where=errors > 0)
        terms = _average_terms(chunk.terms, name_of, means.assign(widening=widening))
    return Means(Chunk(means, terms), np.bincount(experiment), scatter)


def _experiments(table: pd.DataFrame) -> tuple[Indices, NDArray[np.object_]]:
    """Return the number of each case's experiment, and the experiments' names.

    To merge different things would give a wrong number, so the rule is strict: repetitions have ids that
    differ only in their `repetition`, and agree in every other column that describes a case.
    """
    cases, own = table.iloc[case_starts(table)], own_columns(table)
    ids = cases["case_id"].to_numpy()
    counts = cases["repetition"].to_numpy(object, na_value=None)
    stems = np.array([without_number(*case) for case in zip(ids, counts, strict=True)], dtype=object)
    columns = [cases[name] for name in _SHARED if name in cases]
    columns += [own[name] for name in own if not BOOKKEEPING.search(name)]
    keys = pd.DataFrame(dict(enumerate([pd.factorize(stems)[0], *map(codes_of, columns)])))
    keys["alone"] = np.where([stem is None for stem in stems], np.arange(len(ids)), -1)
    experiment = keys.groupby(list(keys), sort=False).ngroup().to_numpy()

    members = pd.Series(ids).groupby(experiment)
    first, last = members.first().to_numpy(), members.last().to_numpy()
    stems = stems[np.unique(experiment, return_index=True)[1]]
    uses = Counter([*stems, *first[first == last]])
    names = [
        one if one == other else stem if stem and uses[stem] == 1 else f"{one} to {other}"
        for stem, one, other in zip(stems, first, last, strict=True)
    ]
    return experiment, np.array(names, dtype=object)


def without_number(case_id: str, repetition: float | None) -> str | None:
    """Return an id without its repetition's number, or None if it does not hold that number."""
    if repetition is None:
        return None
    number = f"{repetition:.0f}"
    if case_id.endswith(f"/{number}"):
        return case_id[: -len(number) - 1]
    for label in _LABELS:
        pattern = rf"{label}0*{number}(?!\.?\d)"
        if found := list(re.finditer(pattern, case_id, re.IGNORECASE)):
            return (case_id[: found[-1].start()] + case_id[found[-1].end() :]).strip("/_- ")
    return None


class _Points:
    """The rows of a table, gathered by their group and scale factor, and weighted by their shots.

    Weights from the standard errors would be biased, since a value near a bound has a smaller error.
    """

    AVERAGED = ("value", "realised_scale_factor", *sorted(set(FURTHER) - {"total_shots", "fit_against"}))
    """Repetitions may share a calibration, so its error is not taken to shrink."""
    REPLACED = ("case_id", "scale_factor", "stderr", "shots", "total_shots", "repetition")

    def __init__(self, table: pd.DataFrame, group: Indices) -> None:
        factors = table["scale_factor"].to_numpy(float)
        self._order = np.lexsort([factors, group])
        new = np.diff(group[self._order], prepend=-1) != 0
        new |= np.diff(factors[self._order], prepend=0) != 0
        self._starts = np.flatnonzero(new)
        self.of_row = np.empty(len(table), np.intp)
        self.of_row[self._order] = np.cumsum(new) - 1
        self.count = np.bincount(self.of_row)
        self.group = group[self._order[self._starts]]
        shots = table["shots"].to_numpy(float, na_value=np.nan) if "shots" in table else factors * np.nan
        weight = shots / self.total(shots)[self.of_row]
        self.weight = np.where(np.isnan(weight), 1 / self.count[self.of_row], weight)

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values[self._order], self._starts)

    def mean(self, values: Floats) -> Floats:
        """Equal values give that very value, with no rounding."""
        first = values[self._order[self._starts]]
        return first + self.total(self.weight * (values - first[self.of_row]))

    def agree(self, codes: Indices) -> NDArray[np.bool_]:
        codes = codes[self._order]
        return np.minimum.reduceat(codes, self._starts) == np.maximum.reduceat(codes, self._starts)

    def propagated(self, table: pd.DataFrame, column: str = "stderr") -> Floats:
        return np.sqrt(self.total((self.weight * numbers(table, column)) ** 2))

    def shared(self, errors: Floats) -> Floats:
        """Return what `propagated` leaves out of an error that has the same sign in every repetition."""
        parts = self.weight * errors
        return np.sqrt(np.maximum(self.total(parts) ** 2 - self.total(parts**2), 0))

    def averaged(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return each point's first row, with the means in place of its own numbers."""
        means = {name: self.mean(numbers(table, name)) for name in self.AVERAGED if name in table}
        return table.iloc[self._order[self._starts]].reset_index(drop=True).assign(**means)


def _allow_for_scatter(points: _Points, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the standard error of each mean, and each experiment's `scatter`.

    Drift, or another choice of folded gates, can spread repetitions by more than their errors. If a χ² test
    over an experiment's scale factors says so, or the errors are unknown, the spread gives the error instead.
    It is known from few values, so it is stretched by Student's t over the normal quantile.
    """
    spare = points.count - 1
    squares = points.total(points.weight * (values - points.mean(values)[points.of_row]) ** 2)
    variance = squares / np.maximum(spare, 1)
    tested = (errors > 0) & (spare > 0)
    ratios = np.divide(variance, errors**2, out=np.zeros_like(variance), where=tested)
    chi2, freedom = np.bincount(points.group, spare * ratios), np.bincount(points.group, spare * tested)
    scattered = (freedom > 0) & (special.chdtrc(np.maximum(freedom, 1), chi2) < _ALPHA)

    # About two of the scale factors carry an intercept, so the others add little to what is known.
    effective = np.minimum(np.bincount(points.group, spare)[points.group], 2 * spare).clip(min=1)
    stretch = special.stdtrit(np.arange(effective.max() + 1), 1 - _ALPHA / 2) / special.ndtri(1 - _ALPHA / 2)
    from_spread = np.where(variance > 0, np.sqrt(variance) * stretch[effective.astype(np.intp)], np.nan)
    widened = np.where(scattered[points.group] | ~(errors > 0), np.fmax(errors, from_spread), errors)
    return widened, np.where(scattered, np.sqrt(chi2 / np.maximum(freedom, 1)), np.nan)


def _average_terms(terms: pd.DataFrame, name_of: pd.Series, sums: pd.DataFrame) -> pd.DataFrame:
    """Average each term. Drift moves the terms together, so their errors widen as much as their sum's did."""
    terms = terms.assign(sum_id=terms["sum_id"].map(name_of))
    terms["case_id"] = terms["sum_id"] + "/" + terms["term"]
    points = _Points(terms, pd.factorize(terms["case_id"])[0])
    means = points.averaged(terms)
    where = pd.MultiIndex.from_frame(means[["sum_id", "scale_factor"]])
    widening = sums.set_index(["case_id", "scale_factor"])["widening"].loc[where].to_numpy()
    covariance = points.total(terms["covariance"].to_numpy() * points.weight**2) * widening**2
    return means.assign(stderr=points.propagated(terms) * widening, covariance=covariance)
