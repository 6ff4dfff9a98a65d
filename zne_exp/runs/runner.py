"""A configured run: the pipeline, from a family of circuits or a file into a run's folder."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from zne_exp.analysis import SCORED_COLUMNS, score
from zne_exp.analysis.metrics import estimate_metrics
from zne_exp.circuits import Request, Survey, Workload
from zne_exp.fitting.references import TITLE
from zne_exp.report.answer import FEW
from zne_exp.report.spreadsheet import write_run_tables
from zne_exp.runs.config import Config
from zne_exp.runs.description import Description
from zne_exp.runs.display import Display
from zne_exp.runs.pipeline import MeasuredCircuits, Pipeline
from zne_exp.runs.reading import read_chunks
from zne_exp.runs.result import Result
from zne_exp.runs.target_error import warn_of_missed_target, with_chosen_shots, with_forecast_shots
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import Chunk
from zne_exp.tables.run_folder import RunFolder

_CURVES = 36
_PILOT_CIRCUITS = 5


class Runner:
    def __init__(self, config: Config, display: Display) -> None:
        """Check that the circuits fit the observable and the backend. No slow work happens here."""
        self.config, self.display, settings = config, display, config.settings
        self.request = Request(
            config.observable,
            config.protocol.seed,
            settings.cache_dir,
            display.warn,
            lambda text: display.status(text),
            couplings=config.backend.couplings,
        )
        self.pipeline = Pipeline(
            config.backend,
            config.procedure,
            settings.cache_dir,
            config.protocol.seed,
            display,
            keeps_counts=config.backend.drifts or config.protocol.keep_counts,
            legacy_robust=settings.legacy_robust and settings.strategy == "robust",
        )
        self.survey = Survey({})
        if settings.measurements is None:
            self.survey = survey = config.circuit.survey(self.request)
            observables = (survey.observable(width, config.observable) for width in survey.circuits)
            self.pipeline.check(survey, observables)
            self.pipeline = self.pipeline.resumed(lambda: config.circuit.workloads(self.request))
            self.config = replace(config, procedure=self.pipeline.procedure)
        self.description = Description(self.config)

    def run(self, folder: RunFolder, config_yaml: str) -> None:
        """Measure or read, then fit and score into `folder`, which then lacks only its report.

        An earlier run's files there stay as they are until this one has its tables.
        """
        settings = self.config.settings
        own = [*folder.artifacts(), folder.path] if folder.path.exists() else []
        if settings.measurements and any(map(settings.measurements.samefile, own)):
            raise InputError(f"The run would write over {settings.measurements}. Give it another folder.")
        measured = None if settings.measurements else self.measure()
        chunks = self._described(measured) if measured else read_chunks(self.config, self.display.warn)

        with folder.tables() as append:
            self._fit_all(chunks, append)
            for name, table in measured.campaign.counts_tables() if measured else ():
                append(name, table)
            folder.clear()

        folder.write_text("config.yaml", config_yaml)
        metrics = score(folder.estimates(SCORED_COLUMNS))
        if folder.length(folder.results_table) <= FEW:
            metrics = estimate_metrics(folder.results()) | metrics
        notes = list(self.display.warnings)
        if advice := self.config.readout_advice:
            notes.append(advice)
        folder.write_results(self.description.info(notes), metrics)
        write_run_tables(folder)

    def measure(self) -> MeasuredCircuits:
        """Bring the store up to date: with every circuit, or with every n-th if this is a shard."""
        if self._awaits_shots:
            chosen = with_chosen_shots(self.pipeline, self._pilot_circuits(self.request))
            self._adopt(chosen.resumed(lambda: self.config.circuit.workloads(self.request)))
        shard = self.config.settings.shard
        start, step = (0, 1) if shard is None else (shard, self.config.settings.shards)
        workloads = islice(self.config.circuit.workloads(self.request), start, None, step)
        count = len(range(start, sum(self.survey.circuits.values()), step))
        measured = self.pipeline.measure(workloads, count, part=f"{start}-of-{step}")
        new, circuits = measured.new_points, len(measured.campaign.entries)
        self.display.say(
            f"Measured {new:,} new points for {circuits:,} circuits on {self.config.backend.label}."
            if new
            else f"Measured nothing new: the store has all {circuits:,} circuits."
        )
        return measured

    def forecast_shots(self) -> None:
        """Let `target_error` stand for the shots that the calibration suggests. This is only for a quote."""
        if self._awaits_shots:
            circuits = self._pilot_circuits(replace(self.request, preview=True))
            self._adopt(with_forecast_shots(self.pipeline, circuits))

    @property
    def _awaits_shots(self) -> bool:
        return bool(self.config.procedure.target_error and not self.config.protocol.total_shots)

    def _pilot_circuits(self, request: Request) -> list[Workload]:
        """Return a few circuits from the first to the last, which is most often the deepest."""
        workloads = list(self.config.circuit.workloads(request))
        places = np.unique(np.linspace(0, len(workloads) - 1, _PILOT_CIRCUITS).astype(int))
        return [workloads[place] for place in places]

    def _adopt(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.config = self.description.config = replace(self.config, procedure=pipeline.procedure)

    def _described(self, measured: MeasuredCircuits) -> Iterator[Chunk]:
        """Pass the chunks on, and give the run's description the tables on layouts and references."""
        self.description.tables = measured.campaign.tables()
        yield from measured.chunks()
        if measured.references:
            self.description.tables[TITLE] = measured.references.rows()
            self.display.say(measured.references.summary())

    def _fit_all(self, chunks: Iterator[Chunk], append: Callable[[str, pd.DataFrame], None]) -> None:
        with self.display.progress("Fitting cases", None) as advance:
            for number, result in enumerate(self.pipeline.results(chunks, _CURVES)):
                for name, table in result.tables():
                    append(name, table)
                self._warn_of_uncombined(result, is_first=number == 0)
                warn_of_missed_target(self.pipeline, result.results)
                self.description.observe(result.chunk.measurements)
                advance(len(result.estimates))

    def _warn_of_uncombined(self, result: Result, is_first: bool) -> None:
        if not (file := self.config.settings.measurements):
            return
        if not is_first and "repetition" in result.chunk.measurements:
            self.display.warn(
                f"{file} is read in parts, and repetitions are combined only within a part. "
                "An experiment can have several results, each with its count of repetitions."
            )
        elif result.is_combined and len(result.results) == len(result.estimates):
            self.display.warn(
                f"{file} has a repetition column, but no cases are combined. Repetitions must have ids that "
                "differ only in that number, such as h2_0 and h2_1, and agree in their other columns."
            )
