"""Plots of a comparison, with their captions."""

from dataclasses import replace
from itertools import islice

import numpy as np

from zne_exp.analysis.matching import WINSOR
from zne_exp.analysis.metrics import column, known
from zne_exp.analysis.moments import Floats
from zne_exp.analysis.ranking import Standing
from zne_exp.analysis.settings import StudySetting
from zne_exp.analysis.study import Study
from zne_exp.report import exhibits, study_plots
from zne_exp.report.canvas import finished
from zne_exp.report.page import Plot
from zne_exp.report.samples import shown_cases

STUDY_PLOTS = (
    "error_by_model",
    "error_against_coverage",
    "improvement_ecdf",
    "against_the_paper",
    "ideal_values",
    "compiled_depth",
    *exhibits.RUN_PLOTS,
    "value_against_scale_factor_[2-9]",
)
_MOST_SOURCES = 4


def ranking_plots(study: Study) -> list[Plot]:
    if not study.rankings:
        return []
    rankings, cut = _first_panels(study.rankings)
    return [
        finished(
            study_plots.error_by_model(rankings),
            "error_by_model",
            "Lower is better. Bars are 95% intervals, and an arrow gives an error that is off the "
            f"scale.{cut}",
        ),
        finished(
            study_plots.error_against_coverage(rankings),
            "error_against_coverage",
            "The best corner is the lower right. A low error on few cases may only mean that they were "
            f"easy.{cut}",
        ),
    ]


def ecdf_plot(study: Study, chosen: dict[StudySetting, Standing]) -> Plot | None:
    if not study.ecdfs:
        return None
    ecdfs, cut = _first_panels(study.ecdfs)
    families = [family for curves in ecdfs.values() for family in curves]
    family = next((own.entry.family for own in chosen.values() if own.entry.family in families), families[0])
    return finished(
        study_plots.improvement_ecdf(ecdfs, family),
        "improvement_ecdf",
        "The cumulative distribution of the unbounded fit's absolute error less the bounded fit's, on "
        f"matched pairs, winsorised at \N{PLUS-MINUS SIGN}{WINSOR:g}. Right of zero, the bounded fit is the "
        f"better.{cut}",
    )


def fit_plots(chosen: dict[StudySetting, Standing]) -> list[Plot]:
    """Show the recommended method at work, in the first setting that has it."""
    plots = []
    for setting, standing in islice(chosen.items(), 1):
        run, subject = standing.entry.run, f"{standing.entry.method}; {setting.label}"
        estimates = run.results(["estimate", "unmitigated", "ideal", "lower", "upper"])
        for plot in (exhibits.curves_plot(run), exhibits.ideal_plot(estimates, setting.baseline)):
            plots += [replace(plot, caption=f"{plot.caption} ({subject})")] if plot else []
    return plots


def data_plots(study: Study) -> list[Plot | None]:
    """Show what was measured. Of settings that differ only in scale factors, the one with most serves."""
    sources: dict[tuple[str, str], StudySetting] = {}
    for setting in sorted(study.settings, key=lambda setting: -setting.params["scale_factors"].count(",")):
        sources.setdefault((setting.params["backend"], setting.detail), setting)
    shown = list(sources.values())[:_MOST_SOURCES]
    plots = [_ideal_values(shown), _depths(shown)]
    for number, setting in enumerate(shown, 1):
        run = setting.entries[0].run
        plot = exhibits.values_plot(run, shown_cases(run))
        name = plot.name if number == 1 else f"{plot.name}_{number}"
        plots.append(replace(plot, name=name, caption=f"{plot.caption} ({setting.label})"))
    return plots


def _ideal_values(settings: list[StudySetting]) -> Plot | None:
    for setting in settings:
        cases = setting.entries[0].run.estimates(["circuit", "observable", "ideal", "lower", "upper"])
        if "circuit" in cases and cases["circuit"].notna().all():
            cases = cases.drop_duplicates(cases.columns.intersection(["circuit", "observable", "ideal"]))
        if (ideal := known(column(cases, "ideal"))).size:
            figure = study_plots.ideal_values(ideal, (cases["lower"].min(), cases["upper"].max()))
            caption = f"Ideal values, once for each circuit and observable. ({setting.label})"
            return finished(figure, "ideal_values", caption)
    return None


def _depths(settings: list[StudySetting]) -> Plot | None:
    depths: dict[str, Floats] = {}
    for setting in settings:
        table = setting.entries[0].run.measurements(["scale_factor", "depth", "backend"])
        table = table[(column(table, "scale_factor") == 1) & np.isfinite(column(table, "depth"))]
        named = "backend" in table and table["backend"].notna().all()
        parts = table.groupby("backend", observed=True) if named else [(setting.params["backend"], table)]
        for backend, rows in parts:
            if len(rows):
                depths[", ".join(filter(None, [backend, setting.detail]))] = column(rows, "depth")
    if not depths:
        return None
    depths, cut = _first_panels(depths)
    caption = f"Depth after compiling for the device, with the quartiles marked.{cut}"
    return finished(study_plots.compiled_depths(depths), "compiled_depth", caption)


def _first_panels(items: dict) -> tuple[dict, str]:
    most = study_plots.MOST_PANELS
    cut = f" These are the first {most} of {len(items)}." if len(items) > most else ""
    return dict(islice(items.items(), most)), cut
