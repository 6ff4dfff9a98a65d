"""Each model's estimates beside the others', and what their agreement means for a reader."""

from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zne_exp.analysis.agreement import Agreement, agreement, is_rejected
from zne_exp.analysis.baselines import stored_baselines
from zne_exp.analysis.metrics import MODEL_INTERVAL, RANGE, column, trusting_the_model
from zne_exp.analysis.settings import StudySetting
from zne_exp.analysis.study import Study
from zne_exp.report import estimate_plots
from zne_exp.report.answer import FEW, columns, estimates_in_words
from zne_exp.report.canvas import COLOURS, finished
from zne_exp.report.digits import Digits
from zne_exp.report.exhibits import marks
from zne_exp.report.page import Plot, Section, Table
from zne_exp.report.scan_axes import in_order, scanned_columns
from zne_exp.report.spreadsheet import write_csv
from zne_exp.report.text import MOST_ROWS, aligned, counted, listed, shortened

FILE = "estimates_by_model.csv"
_PLOT = "estimates_by_model"
PLOTS = (_PLOT, f"{_PLOT}_[2-9]")

_INTRODUCTION = (
    "Every model was fitted to the same values, so a gap between two estimates comes from the models. Each "
    "interval takes its model to be right. An error that all share, such as readout's, does not show here."
)
_KEY = "A fit that the data reject is marked !, and one with another flag *."
_MARKS = marks("interval")
_MOST_DRAWN = 4
_MOST_COLUMNS = 5
_MOST_PANELS = 3
_MOST_WRITTEN = 20_000
"""Cases of one setting in the CSV file, which needs every model's at once."""


class SideBySide:
    """One setting's results under each model: all of them in the counts, and the first thousand in full."""

    def __init__(self, agreed: Agreement) -> None:
        self.agreed, self.label = agreed, agreed.setting.label
        self._baselines = stored_baselines(agreed.setting.entries[0].run)
        mixed = len({entry.bounded for entry in agreed.rejections}) > 1
        self.names = {entry: entry.method if mixed else entry.family for entry in agreed.rejections}
        self.models = {
            name: in_order(trusting_the_model(entry.run.head(agreed.setting.results_table, MOST_ROWS)))
            for entry, name in self.names.items()
        }
        self.rows = next(iter(self.models.values()))
        self.disagree = agreed.everyone.disagree[self.rows.index]

    def finding(self) -> list[str]:
        """Say whether the models agree, and then what to quote."""
        everyone, models = self.agreed.everyone, counted(len(self.models), "models")
        compared, apart = np.count_nonzero(everyone.count > 1), np.count_nonzero(everyone.disagree)
        if not compared:
            return [
                f"The {models} cannot be checked against one another, for want of intervals. Give the "
                "values' standard errors or shots, or measure at more scale factors."
            ]
        if len(self.agreed) == 1:
            verdict = "disagree by more than their intervals" if apart else "agree within their intervals"
            return [f"The {models} {verdict}: {self._extremes(0)}.", self._advice_on_one()]
        if not apart:
            verdict = f"The {models} agree within their intervals in all {counted(compared, 'cases')}."
            return [verdict, self._advice_on_many()]
        gaps = np.where(self.disagree, (everyone.highest_low - everyone.lowest_high)[self.rows.index], 0)
        verdict = f"The {models} disagree by more than their intervals in {apart:,} of {compared:,} cases."
        worst = int(gaps.argmax())
        example = f"In {shortened(self.rows['case_id'].iloc[worst], 60)}, {self._extremes(worst)}. "
        return [verdict, example * bool(gaps.any()) + self._advice_on_many()]

    def _case(self, index: int) -> pd.DataFrame:
        """Return one result, with a row for each model."""
        return pd.concat([rows.iloc[[index]] for rows in self.models.values()]).set_axis(list(self.models))

    def _extremes(self, index: int) -> str:
        rows = self._case(index)
        ends = rows[np.isfinite(column(rows, "estimate"))].sort_values("estimate").iloc[[0, -1]]
        least, most = (
            f"{text} ({name})" for name, text in zip(ends.index, estimates_in_words(ends), strict=True)
        )
        return f"the estimates run from {least} to {most}"

    def _advice_on_one(self) -> str:
        rows, quotable, quoted = self._case(0), self.agreed.quotable, self.agreed.quoted
        rejected = list(rows.index[is_rejected(rows)])
        if not quotable.count[0]:
            return "The data reject every model (poor_fit). Check the standard errors, or try model=auto."
        low, high = float(quotable.lowest[0]), float(quotable.highest[0])
        write = Digits.of(low, high / 2 - low / 2).write
        span = f"{write(low)} to {write(high)}"
        rejection = f"The data reject {listed(rejected)} (poor_fit). " if rejected else ""
        if quotable.count[0] == 1:
            return f"{rejection}Quote the one model that is left, whose {quoted} is {span}."
        return (
            f"{rejection}Nothing here can choose among the {'other ' * bool(rejected)}models, so quote "
            f"the span of their {quoted}s: {span}. More scale factors can narrow it, by ruling models out."
        )

    def _advice_on_many(self) -> str:
        total, rejections = len(self.agreed), self.agreed.rejections
        # A true model has the flag in 1% of cases.
        often = [f"{self.names[entry]} in {own:,}" for entry, own in rejections.items() if own > total / 20]
        advice = f"The data reject (poor_fit) {listed(often)} of the {total:,} cases. " if often else ""
        if often and self.agreed.everyone.disagree.any():
            left = int(self.agreed.tenable.disagree.sum())
            advice += f"Without the rejected fits, the models disagree in {counted(left, 'cases')}. "
        cut = f", for the first {_MOST_WRITTEN:,}" if total > _MOST_WRITTEN else ""
        span = f"the span of each case's {self.agreed.quoted}s, less any rejected"
        return f"{advice}Quote {span}: it is in {FILE}{cut}."

    def _cells(self) -> dict[str, list[str]]:
        """Lay the estimates out with a column for each model or, for a lone result, a row."""
        if len(self.agreed) == 1:
            rows = self._case(0)
            cells = columns(rows.assign(case_id=rows.index), self._baselines, [])
            return {"Model": cells.pop("Case"), **cells}
        own = scanned_columns(self.rows)[:1]
        shared = columns(self.rows, self._baselines, own)
        before = [baseline.adjective.capitalize() for baseline in self._baselines]
        cells = {title: shared[title] for title in ("Case", *own, *before, "Ideal") if title in shared}
        for name, rows in self.models.items():
            signs = np.where(is_rejected(rows), " !", np.where(rows["flags"] != "", " *", ""))
            cells[name] = [text + mark for text, mark in zip(estimates_in_words(rows), signs, strict=True)]
        return cells

    def table(self, folded: bool) -> Table:
        cells, caption = self._cells(), f"Estimates with their 95% intervals: {self.label}."
        rows = list(zip(*cells.values(), strict=True))
        text = [place for place, title in enumerate(cells) if not place or title == "Flags"]
        if len(self.agreed) == 1:
            return Table(list(cells), rows, text, caption, folded)
        caption += f" In a shaded row, two intervals do not overlap. {_KEY}{self._extent(len(rows))}"
        return Table(list(cells), rows, text, caption, folded, set(np.flatnonzero(self.disagree).tolist()))

    def lines(self) -> str:
        """Return the table's first rows for the terminal, indented so that Markdown keeps their layout."""
        if len(self.agreed) == 1:
            return aligned(self._cells(), indent=4)
        if len(self.models) > _MOST_COLUMNS:
            return ""
        cells = {title: texts[:FEW] for title, texts in self._cells().items()}
        cells[""] = [("disagree" if apart else "") for apart in self.disagree[:FEW]]
        return f"{aligned(cells, indent=4)}\n\n{_KEY}{self._extent(FEW)}"

    def _extent(self, shown: int) -> str:
        return (
            f" These are the first {shown:,} of {len(self.agreed):,} cases."
            if shown < len(self.agreed)
            else ""
        )

    def figures(self) -> list[tuple[Figure, str]]:
        """Return each figure with its caption."""
        if len(self.agreed) <= _MOST_PANELS:
            ideal = (
                ", and the green line the ideal one" if np.isfinite(column(self.rows, "ideal")).any() else ""
            )
            caption = (
                f"{_MARKS} The dotted line is the {self.agreed.setting.baseline.adjective} value{ideal}."
            )
            return [(estimate_plots.models_in_rows(self.models), caption)]
        models = dict(list(self.models.items())[: len(COLOURS)])
        cut = f" These are the first {len(models)} models." if len(models) < len(self.models) else ""
        for axis in scanned_columns(self.rows):
            if self.rows[axis].is_unique:
                apart = estimate_plots.models_along(models, column(self.rows, axis), axis)
                closer = "The same, enlarged about the median of the models."
                along = estimate_plots.along_parameter(models, axis, self.agreed.setting.baseline)
                return [(along, _MARKS + cut), (apart, closer)]
        places = np.arange(1, len(self.rows) + 1, dtype=np.float64)
        return [(estimate_plots.models_along(models, places, "Row of the table"), _MARKS + cut)]

    def records(self) -> list[dict]:
        """Return a row of the CSV file for each result."""
        table: dict[str, object] = {}
        for entry, name in self.names.items():
            rows = entry.run.head(self.agreed.setting.results_table, _MOST_WRITTEN)
            table |= {
                f"{name} {key}": rows[key]
                for key in ("estimate", *RANGE, *MODEL_INTERVAL, "flags")
                if key in rows
            }
        quotable = self.agreed.quotable
        verdicts = dict(
            disagree=self.agreed.everyone.disagree, span_low=quotable.lowest, span_high=quotable.highest
        )
        table = {
            "setting": self.label,
            **rows[["case_id", *scanned_columns(rows), "unmitigated"]],
            **{key: values[: len(rows)] for key, values in verdicts.items()},
            **table,
        }
        return pd.DataFrame(table).to_dict("records")


def side_by_side(study: Study) -> list[SideBySide]:
    """Take the settings that no ideal values rank, and those with so few results that each one matters."""

    def is_few(setting: StudySetting) -> bool:
        run = setting.entries[0].run
        return run.length(run.results_table) <= FEW

    wanted = [setting for setting in study.settings if setting not in study.rankings or is_few(setting)]
    return [SideBySide(agreed) for agreed in map(agreement, wanted) if agreed]


def finding(views: list[SideBySide]) -> list[str]:
    if len(views) < 2:
        return views[0].finding() if views else []
    apart = sum(view.agreed.everyone.disagree.any() for view in views)
    return [
        f"In {apart or 'none'} of {len(views)} settings, the models disagree by more than their intervals. "
        "The report says what to quote for each."
    ]


def section(views: list[SideBySide]) -> Section:
    parts: list[str | Table | Plot] = []
    names = (_PLOT + (f"_{number}" if number > 1 else "") for number in count(1))
    for place, view in enumerate(views):
        if len(views) > 1:
            parts.append(f"{view.label}: {' '.join(view.finding())}")
        if place < _MOST_DRAWN:
            parts += [finished(figure, next(names), caption) for figure, caption in view.figures()]
        parts.append(view.table(folded=place >= _MOST_DRAWN))
    return Section("Estimates by model", parts, _INTRODUCTION)


def write_table(views: list[SideBySide], out: Path) -> None:
    if views:
        write_csv(out / FILE, [record for view in views for record in view.records()])
    else:
        (out / FILE).unlink(missing_ok=True)
