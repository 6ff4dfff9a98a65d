"""What the terminal says of a run's results."""

from pathlib import Path

from zne_exp.analysis import SCORED_COLUMNS, score
from zne_exp.analysis.baselines import EXTRAPOLATED, baselines_in, error_table
from zne_exp.analysis.metrics import column, known
from zne_exp.analysis.moments import mean
from zne_exp.cli.terminal import Terminal
from zne_exp.report.answer import Answer, estimates_in_words
from zne_exp.report.text import aligned, percent
from zne_exp.runs.runner import Runner
from zne_exp.tables.run_folder import RunFolder

_METRICS = {
    "bias": ("Bias", "+.3g"),
    "coverage": ("Fits that gave a number", ".1%"),
    "unphysical_rate": ("Unphysical estimates", ".1%"),
    "range_coverage": ("95% ranges that hold the ideal value", ".1%"),
    "range_width": ("Median width of the ranges", ".3g"),
}


def summarise(runner: Runner, folder: RunFolder, terminal: Terminal, brief: bool) -> None:
    metrics, answer = folder.metrics(), Answer(folder)
    if brief:
        terminal.say(f"{folder.info.name}: {_in_a_line(answer, folder)}")
        return
    terminal.heading(folder.info.name)
    terminal.say(f"{aligned(answer.brief_columns(), indent=2)}\n")
    for remark in filter(None, [answer.extent, *answer.remarks()]):
        terminal.say(f"  {remark}")
    if advice := runner.config.readout_advice:
        terminal.say(f"  {advice}")
    if "unmitigated_mae" not in metrics:
        terminal.say("  No ideal values are known, so there are no error metrics.")
    elif answer.count > 1:
        terminal.table("The results against the ideal values", _accuracy(folder))


def _accuracy(folder: RunFolder) -> dict[str, str]:
    errors, scores = _mean_errors(folder), score(folder.results(SCORED_COLUMNS))
    rows = {"Results": f"{scores['cases']:,.0f}"}
    rows |= {f"Mean absolute error {name}": f"{error:.4g}" for name, error in errors.items()}
    return rows | {text: format(scores[key], form) for key, (text, form) in _METRICS.items() if key in scores}


def _mean_errors(folder: RunFolder) -> dict[str, float]:
    """Return the mean absolute error of each baseline and then of the results, if that is known."""
    if (table := error_table(folder)).empty:
        return {}
    names = {baseline.key: f"with {baseline.phrase}" for baseline in baselines_in(table)}
    names[EXTRAPOLATED] = "with extrapolation"
    return {name: mean(known(column(table, key))) for key, name in names.items()}


def point_to_files(folder: RunFolder, terminal: Terminal) -> None:
    terminal.say(f"\nFiles:  {near(folder.path)}\nTable:  {near(folder.file_of('results'))}")
    terminal.say(f"Report: {near(folder.path) / 'report.html'}")


def _in_a_line(answer: Answer, folder: RunFolder) -> str:
    parts = [f"{answer.count:,} results"]
    if answer.count == 1:
        parts = [*estimates_in_words(answer.rows), answer.rows["flags"][0]]
    errors = [f"{error:.4g} {name}" for name, error in reversed(_mean_errors(folder).items())]
    if errors:
        parts.append(f"{'error' if answer.count == 1 else 'mean error'} {', '.join(errors)}")
    if (coverage := folder.metrics()["coverage"]) < 1:
        parts.append(f"{percent(coverage)} of fits gave a number")
    return ", ".join(filter(None, parts))


def near(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
