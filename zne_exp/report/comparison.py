"""The report of a comparison of runs."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from zne_exp.analysis.advice import recommended
from zne_exp.analysis.bootstrap import Interval
from zne_exp.analysis.matching import Row
from zne_exp.analysis.settings import family_name, method_name, setting_label
from zne_exp.analysis.study import Study, analyse
from zne_exp.report import gains, latex, reproduction, side_by_side, study_exhibits
from zne_exp.report.canvas import styled
from zne_exp.report.finding import best_by_setting, caveats, finding
from zne_exp.report.page import Section, Table, remove_plots, write_page
from zne_exp.report.spreadsheet import write_csv
from zne_exp.report.text import counted, number, span
from zne_exp.report.wording import CIRCUIT_TITLES, COVERAGE, REGIMES_EXPLAINED, regime_titles
from zne_exp.support.errors import InputError
from zne_exp.support.files import atomic
from zne_exp.tables.run_folder import RunFolder

_TEST_COLUMNS = (
    "model",
    "scale_factors",
    "backend",
    "num_qubits",
    "pairs",
    "win_rate",
    "p_value",
    "p_holm",
    "cohens_d",
)
_RUN_COLUMNS = (
    *("run", "model", "bounded", "scale_factors", "backend", "cases", "coverage", "rank"),
    *("mae", "mae_low", "mae_high", "mae_std", "mse", "mse_std", "median_error", "bias", "unphysical_rate"),
    *("unmitigated_mae", "clipped_mae", "matched_mae", "common_mae", "all_cases_mae"),
)
_RUN_TITLES = {
    "method": "Run",
    "all_cases_mae": "MAE, all results",
    "all_cases_mae_span": "95% interval",
    "common_cases": "Common results",
    "common_mae": "MAE, common results",
    "coverage": COVERAGE,
    "mae": "MAE, fitted cases",
    "median_error": "Median error",
    "bias": "Bias",
    "unphysical_rate": "Unphysical",
    "range_coverage": "Ranges hold",
    "interval_coverage": "Own intervals hold",
}
_UNSCORED_TITLES = {key: _RUN_TITLES[key] for key in ("method", "coverage", "unphysical_rate")}
_PAIR_TITLES = {
    "family": "Model",
    "circuit": "Circuit",
    "observable": "Observable",
    "pairs": "Pairs",
    "bounded_coverage": f"{COVERAGE}, bounded",
    "unbounded_coverage": f"{COVERAGE}, unbounded",
    "bounded_mae": "MAE, bounded",
    "unbounded_mae": "MAE, unbounded",
    "improvement_span": "Mean improvement, 95% interval",
    "win_rate": "Bounded wins",
    "loss_rate": "Bounded loses",
}
_TEST_TITLES = {
    "family": "Model",
    "num_qubits": "Qubits",
    "pairs": "Pairs",
    "win_rate": "Bounded wins",
    "favours": "Ranks favour",
    "p_value": "p",
    "p_holm": "p, Holm",
    "cluster_p_holm": "p by circuit, Holm",
    "cohens_d": "Cohen's d",
}
_BASELINE_TITLES = {
    "family": "Model",
    "cases": "Cases",
    "unmitigated_mae": "Baseline",
    "unbounded_mae": "Unbounded",
    "clipped_mae": "Unbounded, clipped",
    "infinite_bounds_mae": "Infinite bounds",
    "bounded_mae": "Bounded",
    "gain_over_clipping_span": "Gain over clipping",
    "bound_effect_span": "Gain from the bound alone",
}
_RANKING_EXPLAINED = (
    "Runs are ranked by the mean absolute error (MAE) of all their results, each with its repetitions "
    "combined. Where a fit has no estimate, the value that it started from is scored, so that failing on "
    "hard cases earns nothing. Common results are those that every ranked run fitted. The columns after "
    "them score each repetition on its own."
)
_MOST_NOTES = 8


@styled()
def write_comparison(runs: Sequence[RunFolder], out: Path, warnings: Sequence[str] = ()) -> str:
    """Write the tables, plots and report.html that compare runs, and return the finding in plain words."""
    if not runs:
        raise InputError("There are no runs to compare.")
    out = Path(out)
    if RunFolder(out).is_complete:
        raise InputError(
            f"{out} is a run's folder, whose report the comparison would replace. Choose another."
        )
    study = analyse(runs)
    _write_tables(study, out)
    views = side_by_side.side_by_side(study)
    side_by_side.write_table(views, out)
    errors = gains.errors_of_best_runs(study)
    paragraphs = gains.finding_on_strategies(study, errors)
    if not paragraphs or any(len(setting.entries) > 1 for setting in study.settings):
        paragraphs += finding(study, side_by_side.finding(views))  # Else there are no models to compare.
    notes = list(dict.fromkeys([*warnings, *(note for run in runs for note in run.info.notes)]))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"The runs' own reports and the terminal have {counted(len(notes) - _MOST_NOTES, 'more notes')}."
        ]
    sections = [
        side_by_side.section(views),
        gains.section_of_sweep(errors),
        *_sections(study),
        *_backend_sections(runs),
    ]
    remove_plots(out, (*study_exhibits.STUDY_PLOTS, *side_by_side.PLOTS, gains.PLOT))
    title, figures = f"Comparison of {counted(len(runs), 'runs')}", runs[0].info.params.get("figures", "png")
    write_page(out, title, paragraphs, caveats(study) + notes, sections, figures)
    estimates = views[0].lines() if len(views) == 1 else ""
    extras = [estimates, best_by_setting(study), *reproduction.summary(study.published)]
    return "\n\n".join(filter(None, [*paragraphs, *extras]))


def _write_tables(study: Study, out: Path) -> None:
    """Write the tables that have rows, and remove an earlier comparison's copy of those that have none."""
    write_csv(out / "comparison.csv", study.runs, _RUN_COLUMNS)
    write_csv(out / "paired_tests.csv", study.tests, _TEST_COLUMNS)
    typeset: dict[str, str] = {}
    for stem, rows, as_latex in (
        ("pairs", study.pairs, latex.by_device),
        ("circuits", study.circuits, latex.circuit_sizes),
        ("pairs_by_circuit", study.pairs_by_circuit, latex.by_circuit),
        ("baselines", study.baselines, None),
        ("published", study.published, None),
        ("regimes", study.regimes, None),
    ):
        if rows:
            write_csv(out / f"{stem}.csv", rows)
            typeset |= {stem: as_latex(rows)} if as_latex else {}
        else:
            (out / f"{stem}.csv").unlink(missing_ok=True)
            (out / f"{stem}.tex").unlink(missing_ok=True)
    (out / "tables.tex").unlink(missing_ok=True)
    for stem, text in (typeset | {"tables": latex.document(list(typeset))} if typeset else {}).items():
        with atomic(out / f"{stem}.tex") as scratch:
            scratch.write_text(text, encoding="ascii")


def _sections(study: Study) -> list[Section]:
    chosen = recommended(study.rankings)
    runs = sorted(study.runs, key=lambda row: row.get("rank", len(study.runs) + 1))
    applicable = [
        [row for row in rows if row["applicable"]] for rows in (study.pairs, study.pairs_by_circuit)
    ]
    baseline_titles = _BASELINE_TITLES | {"unmitigated_mae": study.baseline.title}
    return [
        Section(
            "Which model" if study.rankings else "Runs",
            [
                _best_table(study),
                *study_exhibits.ranking_plots(study),
                *_tables(runs, _RUN_TITLES if study.rankings else _UNSCORED_TITLES, "All runs"),
            ],
            _RANKING_EXPLAINED if study.rankings else "",
        ),
        reproduction.section(study.published),
        Section(
            "Bounded against unbounded",
            [
                study_exhibits.ecdf_plot(study, chosen),
                *_tables(applicable[0], _PAIR_TITLES, "Matched pairs"),
                *_tables(applicable[1], _PAIR_TITLES, "By circuit", fold=True),
                *_tables(study.tests, _TEST_TITLES, "Wilcoxon tests", fold=True),
            ],
            "A matched pair is a case with a known ideal value that one model fitted both ways. The tests "
            "are two-sided, and Holm's correction runs over all of them. The first p treats repetitions as "
            "independent; p by circuit tests each circuit's mean improvement.",
        ),
        Section(
            "What the bound adds",
            _tables(study.baselines, baseline_titles, "Mean absolute error"),
            "Unbounded is Mitiq's fit, which differs from the bounded one in more than the bound. Infinite "
            "bounds is the bounded solver with its bounds removed, so the gain over it is due to the bound "
            "alone. Each row scores the cases that all of its fits share, and gains are 95% intervals.",
        ),
        Section(
            "Error by ideal value",
            _tables(study.regimes, {"method": "Run"} | regime_titles(study.baseline), "Regimes", fold=True),
            REGIMES_EXPLAINED,
        ),
        Section("Fits", study_exhibits.fit_plots(chosen)),
        Section(
            "Measurements",
            [
                Table.of(study.circuits, CIRCUIT_TITLES, "Compiled circuits at scale factor 1."),
                *study_exhibits.data_plots(study),
            ],
        ),
    ]


def _best_table(study: Study) -> Table:
    header = [
        "Setting",
        "Best run",
        "MAE",
        study.baseline.title,
        "Gain, 95% interval",
        "Resampled",
        "Not clearly worse",
    ]
    rows = [
        [
            setting.label,
            ranking.best.entry.method,
            number(ranking.best.error.value),
            number(ranking.baseline_mae),
            span(ranking.best.gain),
            counted(ranking.clusters, ranking.unit),
            counted(len(ranking.rivals), "runs"),
        ]
        for setting, ranking in study.rankings.items()
    ]
    return Table(header, rows, (0, 1))


def _tables(rows: Sequence[Row], titles: Mapping[str, str], subject: str, fold: bool = False) -> list[Table]:
    """Return a table for each setting. All but the first open on a click, and with `fold` the first too."""
    settings: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        settings.setdefault((str(row["backend"]), row["scale_factors"], row["detail"]), []).append(
            _worded(row)
        )
    return [
        Table.of(own, titles, f"{subject}: {setting_label(*key)}", folded=fold or place > 0)
        for place, (key, own) in enumerate(sorted(settings.items()))
    ]


def _worded(row: Row) -> Row:
    """Add the names and the intervals that a reader sees."""
    spans = {
        f"{name}_span": span(Interval(row[name], row[key], row[f"{name}_high"]))
        for key in row
        if key.endswith("_low") and (name := key.removesuffix("_low")) in row
    }
    family = family_name(row["model"], row["variant"])
    return row | spans | {"family": family, "method": method_name(family, row.get("bounded", True))}


def _backend_sections(runs: Sequence[RunFolder]) -> list[Section]:
    """Show each distinct table that a backend supplied, once."""
    titles: dict[str, dict[str, Table]] = {}
    for run in runs:
        for title, rows in run.info.tables.items():
            table = Table.of(rows, caption=run.info.params["backend"])
            titles.setdefault(title, {}).setdefault(json.dumps(rows), table)
    return [Section(title, list(tables.values())) for title, tables in titles.items()]
