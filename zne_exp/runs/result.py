"""The pipeline's output: the estimates and results that were fitted to some measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from zne_exp.analysis.baselines import Baseline, baselines_of
from zne_exp.fitting import Fitter, average
from zne_exp.fitting.repetitions import Means
from zne_exp.report.samples import at_realised_factors
from zne_exp.tables.measurements import Chunk, prefers_nominal


@dataclass(frozen=True, eq=False)
class ResultRow:
    """One row of the results, with the tables from which it can be drawn. All rows share those."""

    row: dict[Any, Any]
    points: pd.DataFrame
    curves: pd.DataFrame
    baselines: dict[Baseline, str]
    advice: str

    def points_and_curve(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        points, curve = (rows[rows["case_id"] == self.row["case_id"]] for rows in (self.points, self.curves))
        return points, curve


class Result:
    """The tables of a run's folder, for one chunk of whole cases.

    Each table is fitted when it is first read, so an optimiser's step pays only for `results`.
    """

    def __init__(self, chunk: Chunk, fitter: Fitter, is_combined: bool, curves: int = 0) -> None:
        self.chunk = chunk
        self.is_combined = is_combined
        """Whether there are repetitions, whose means are fitted."""
        self._fitter, self._curve_count = fitter, curves

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each case, which is one repetition of a circuit and an observable."""
        return self._fit_of_cases[0]

    @property
    def results(self) -> pd.DataFrame:
        """A row for each circuit and observable, from all of its repetitions. These are what users quote."""
        return self._fit_of_means[0] if self.is_combined else self.estimates

    @property
    def points(self) -> Chunk:
        """The measurements that `results` are fitted to: the means of the repetitions, if there are any."""
        return self._means.chunk if self.is_combined else self.chunk

    @property
    def result_curves(self) -> pd.DataFrame:
        """The fitted curves of some of the `results`."""
        return (self._fit_of_means if self.is_combined else self._fit_of_cases)[1]

    @cached_property
    def term_estimates(self) -> pd.DataFrame | None:
        """A row for each term of each result that is a sum, or None if none is."""
        return self._fitter.of_terms(self.points)

    def rows(self, corrects_readout: bool, advice: str) -> list[ResultRow]:
        """Take the `results` apart. They have curves as far as the `curves` that were asked for reach."""
        points, against = self.points.measurements, self._fitter.fit_against
        if against == "realised" or (against == "auto" and not prefers_nominal(points).all()):
            points = at_realised_factors(points)
        has_uncorrected = "uncorrected" in points and bool(points["uncorrected"].notna().all())
        shared = points, self.result_curves, baselines_of(corrects_readout, has_uncorrected), advice
        return [ResultRow(row, *shared) for row in self.results.to_dict("records")]

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the tables that a run's folder keeps, with their names there."""
        yield "measurements", self.chunk.measurements
        yield "estimates", self.estimates
        if self.chunk.terms is not None:
            yield "terms", self.chunk.terms
        curves = self._fit_of_cases[1]
        if self.is_combined:
            yield "means", self.points.measurements
            yield "results", self.results
            curves = pd.concat([curves.assign(combined=False), self.result_curves.assign(combined=True)])
        if self.term_estimates is not None:
            yield "term_estimates", self.term_estimates
        if self._curve_count:
            yield "curves", curves

    @cached_property
    def _means(self) -> Means:
        return average(self.chunk)

    @cached_property
    def _fit_of_cases(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._fitter(self.chunk, self._curve_count)

    @cached_property
    def _fit_of_means(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._fitter.results(self._means, self._curve_count)
