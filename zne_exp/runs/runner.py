"""The pipeline: circuits -> compile -> fold, twirl -> execute -> measurements -> fit -> score."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import pandas as pd

from zne_exp.analysis import SCORED_COLUMNS, score
from zne_exp.analysis.metrics import estimate_metrics
from zne_exp.backends.base import Context
from zne_exp.circuits import Request, Survey
from zne_exp.fitting import Fitter, average
from zne_exp.fitting.references import TITLE, ReferenceCheck
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.resolution import unresolved_factors
from zne_exp.report.answer import FEW
from zne_exp.report.spreadsheet import write_run_tables
from zne_exp.runs.config import Config
from zne_exp.runs.description import Description
from zne_exp.runs.display import Display
from zne_exp.runs.reading import read_file
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import Chunk, term_cases
from zne_exp.tables.run_folder import RunFolder

READOUT_REMAINS = "Readout error remains, and biases the estimates: try readout_correction=true."

_CURVES = 36


class Runner:
    def __init__(self, config: Config, display: Display) -> None:
        """Check that the circuits fit the observable and the backend. No slow work happens here."""
        self.config, self.display, settings = config, display, config.settings
        self.description = Description(config)
        self.request = Request(
            config.observable,
            config.protocol.seed,
            settings.cache_dir,
            display.warn,
            lambda text: display.status(text),
            couplings=config.backend.couplings,
        )
        ablation = settings.ablation and settings.bounded
        against = settings.fit_against if config.uses_realised_factors else "nominal"
        self._fit = Fitter(config.model, settings.bounded, settings.solver, against, ablation, settings.range)
        self.survey = Survey({})
        if settings.measurements is None:
            self.survey = config.circuit.survey(self.request)
            config.backend.check(self.survey)
            for width in self.survey.circuits:
                self._fit.check(self.survey.observable(width, config.observable))

    def run(self, folder: RunFolder, config_yaml: str) -> None:
        """Measure or read, then fit and score into `folder`, which then lacks only its report.

        An earlier run's files there stay as they are until this one has its tables.
        """
        settings = self.config.settings
        if settings.measurements and any(map(settings.measurements.samefile, folder.artifacts())):
            raise InputError(f"The run would write over {settings.measurements}. Give it another folder.")
        chunks: Iterator[Chunk]
        if settings.measurements:
            chunks = map(Chunk, read_file(self.config, self.display.warn))
        else:
            chunks = self._stored(self.measure())

        with folder.tables() as append:
            self._fit_all(chunks, append)
            folder.clear()

        folder.write_text("config.yaml", config_yaml)
        metrics = score(folder.estimates(SCORED_COLUMNS))
        if folder.length(folder.results_table) <= FEW:
            metrics = estimate_metrics(folder.results()) | metrics
        notes = [*self.display.warnings, *[READOUT_REMAINS] * self.config.keeps_readout_error]
        folder.write_results(self.description.info(notes), metrics)
        write_run_tables(folder)

    def _fit_all(self, chunks: Iterator[Chunk], append: Callable[[str, pd.DataFrame], None]) -> None:
        """Fit each case and, if the table has repetitions, their means. Curves come from the first chunk."""
        with self.display.progress("Fitting cases", None) as advance:
            for number, chunk in enumerate(chunks):
                table, drawn = chunk.measurements, 0 if number else _CURVES
                if not number:
                    repeated = "repetition" in table and table["repetition"].nunique() > 1
                estimates, curves = self._fit(chunk, drawn)
                append("measurements", table)
                append("estimates", estimates)
                if chunk.terms is not None:
                    append("terms", chunk.terms)
                if repeated:
                    means = average(chunk)
                    results, lines = self._fit.results(means, drawn)
                    append("means", means.chunk.measurements)
                    append("results", results)
                    curves = pd.concat([curves.assign(combined=False), lines.assign(combined=True)])
                if terms := term_cases(means.chunk if repeated else chunk):
                    append("term_estimates", replace(self._fit, ablation=False)(terms)[0])
                if not number:
                    append("curves", curves)
                self._warn_of_uncombined(table, number, repeated and len(results) == len(estimates))
                self.description.observe(table)
                advance(len(estimates))

    def _warn_of_uncombined(self, table: pd.DataFrame, chunk: int, none_merged: bool) -> None:
        if not (file := self.config.settings.measurements):
            return
        if chunk and "repetition" in table:
            self.display.warn(
                f"{file} is read in parts, and repetitions are combined only within a part. "
                "An experiment can have several results, each with its count of repetitions."
            )
        elif none_merged:
            self.display.warn(
                f"{file} has a repetition column, but no cases are combined. Repetitions must have ids that "
                "differ only in that number, such as h2_0 and h2_1, and agree in their other columns."
            )

    def campaign(self) -> Campaign:
        config, settings = self.config, self.config.settings
        context = Context(config.protocol.seed, settings.cache_dir, self.display.say, self.display.warn)
        return Campaign(config.backend, config.protocol, context, settings.cache_dir)

    def measure(self) -> Campaign:
        """Bring the store up to date: with every circuit, or with every n-th if this is a shard."""
        campaign, shard = self.campaign(), self.config.settings.shard
        start, step = (0, 1) if shard is None else (shard, self.config.settings.shards)
        workloads = islice(self.config.circuit.workloads(self.request), start, None, step)
        total = len(range(start, sum(self.survey.circuits.values()), step))
        with self.display.progress("Measuring circuits", total) as advance:
            new = campaign.measure(workloads, advance, part=f"{start}-of-{step}")
        self.display.say(
            f"Measured {new:,} new points for {len(campaign.entries):,} circuits on {campaign.backend.label}."
            if new
            else f"Measured nothing new: the store has all {len(campaign.entries):,} circuits."
        )
        return campaign

    def _stored(self, campaign: Campaign) -> Iterator[Chunk]:
        self.description.tables = campaign.tables()
        warned, check = False, ReferenceCheck(self._fit)
        for chunk in campaign.chunks():
            if not warned and (problem := unresolved_factors(chunk.measurements)):
                self.display.warn(problem)
                warned = True
            check.add(chunk)
            yield chunk
        if check:
            self.description.tables[TITLE] = check.rows()
            self.display.say(check.summary())
            if doubt := check.doubt():
                self.display.warn(doubt)
