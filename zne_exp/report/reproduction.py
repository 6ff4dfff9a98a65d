"""The part of a comparison that sets its figures beside the paper's table."""

from collections.abc import Sequence

from zne_exp.analysis.bootstrap import Interval
from zne_exp.analysis.matching import Row
from zne_exp.analysis.published import AGREES
from zne_exp.analysis.settings import family_name, method_name, setting_label
from zne_exp.report import study_plots
from zne_exp.report.canvas import finished
from zne_exp.report.page import Plot, Section, Table
from zne_exp.report.text import MISSING, counted, listed, number, span
from zne_exp.report.wording import COVERAGE

_QUANTITIES = {"mae": "MAE", "mse": "MSE", "coverage": COVERAGE}
_INTRODUCTION = (
    'The paper is "Improving Zero-Noise Extrapolation via Physically Bounded Models" (arXiv:2604.24475). As '
    "there, errors are over the cases that a model fitted both bounded and unbounded. Brackets hold 95% "
    "intervals from resampling circuits. A figure agrees if its interval reaches the paper's, which is "
    "rounded to two digits. A star marks a mean that a few wild fits dominate in the paper. Ours is of the "
    "same order if the MAE is within a factor of 10, or the MSE of 100. A smaller study meets fewer wild "
    "fits, so it tends to come out lower."
)


def section(rows: Sequence[Row]) -> Section:
    """Return the section for `Study.published`. It is empty unless the runs follow the paper's study."""
    settings: dict[str, list[Row]] = {}
    for row in rows:
        settings.setdefault(setting_label(row["backend"], row["scale_factors"], row["detail"]), []).append(
            row
        )
    tables = [_table(own, label, folded=place > 0) for place, (label, own) in enumerate(settings.items())]
    return Section("Beside the paper", [*summary(rows), _plot(rows), *tables], _INTRODUCTION)


def summary(rows: Sequence[Row]) -> list[str]:
    """Say how near the bounded errors are, in a paragraph for each way of departing from the paper."""
    studies: dict[str, list[Row]] = {}
    for row in rows:
        if row["bounded"] and row["mae_verdict"]:
            studies.setdefault(row["departures"], []).append(row)
    paragraphs = []
    for departures, own in studies.items():
        gap = max(abs(row["mae"] - row["paper_mae"]) for row in own)
        agreeing = sum(row["mae_verdict"] == AGREES for row in own)
        text = (
            f"The bounded MAE agrees with the paper's, within sampling error, in {agreeing} of "
            f"{counted(len(own), 'cells')}. The largest gap is {number(gap)}."
        )
        if departures:
            text += (
                f" They need not agree: unlike the paper, these runs have {listed(departures.split(), 9)}."
            )
        paragraphs.append(text)
    return paragraphs


def _plot(rows: Sequence[Row]) -> Plot | None:
    series: dict[str, list[tuple[float, Interval]]] = {}
    for row in rows:
        if row["bounded"] and row["mae_verdict"]:
            label = ", ".join(filter(None, [row["backend"], row["detail"]]))
            series.setdefault(label, []).append((row["paper_mae"], _ours(row, "mae")))
    caption = "A point for each bounded model and set of factors. On the diagonal, it equals the paper's."
    return finished(study_plots.against_the_paper(series), "against_the_paper", caption) if series else None


def _table(rows: Sequence[Row], label: str, folded: bool) -> Table:
    header = ["Run"]
    for title in _QUANTITIES.values():
        header += [f"{title}, paper", f"{title}, here", ""]
    lines = []
    for row in rows:
        line = [method_name(family_name(row["model"], row["variant"]), row["bounded"]) + " *" * row["wild"]]
        for name in _QUANTITIES:
            line += [_paper(row, name), _here(row, name), row[f"{name}_verdict"] or MISSING]
        lines.append(line)
    return Table(header, lines, (0, 3, 6, 9), f"The paper's table and ours: {label}", folded)


def _ours(row: Row, name: str) -> Interval:
    return Interval(row[name], row[f"{name}_low"], row[f"{name}_high"])


def _paper(row: Row, name: str) -> str:
    value = row[f"paper_{name}"]
    return f"{value:.2%}" if name == "coverage" else number(value)


def _here(row: Row, name: str) -> str:
    ours = _ours(row, name)
    if name == "coverage":
        value, ends = f"{ours.value:.2%}", f"{ours.low:.1%} to {ours.high:.1%}"
    else:
        value, ends = number(ours.value), span(ours)
    return f"{value} ({ends})" if ours.is_known else value
