"""A run's results in words, the same for the terminal, the report and MLflow. It draws nothing."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from zne_exp.analysis.baselines import Baseline, stored_baselines
from zne_exp.analysis.metrics import (
    MODEL_INTERVAL,
    column,
    flag_counts,
    misses,
    shown_interval,
    shown_name,
    trusting_the_model,
    unphysical,
)
from zne_exp.extrapolation import FLAGS
from zne_exp.report.digits import Digits, with_error, with_interval
from zne_exp.report.error_sources import ERROR_COLUMNS, SOURCES, error_sources, two_digits
from zne_exp.report.scan_axes import describing_columns, in_order, scanned_columns
from zne_exp.report.text import MISSING, MOST_ROWS, aligned, cell, printable, shortened
from zne_exp.tables.run_folder import RunFolder

FEW = 10
"""The results that the terminal and MLflow show."""

_RUNTIME = "Runtime's, \N{PLUS-MINUS SIGN} standard error"
_MOST_REASONS = 3


class Answer:
    """The first `most` results of a run, and what must be said about all of them."""

    def __init__(self, run: RunFolder, most: int = FEW) -> None:
        self._run = run
        self.rows = in_order(run.head(run.results_table, MOST_ROWS)).head(most).reset_index(drop=True)
        self.count = run.length(run.results_table)
        self.baselines = stored_baselines(run)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self.count

    @property
    def extent(self) -> str:
        """Say which results are shown, and where the rest are."""
        if self.is_whole:
            return ""
        file = self._run.file_of("results").name
        return f"These are the first {len(self.rows):,} of {self.count:,}. All are in {file}."

    def sentence(self) -> str:
        """State the first result, which must have an estimate."""
        cells = {title: texts[0] for title, texts in columns(self.rows.head(1), self.baselines).items()}
        others = [
            ("The ideal value is", "Ideal"),
            ("Runtime's own estimate is", _RUNTIME),
        ]
        before = " and ".join(
            f"{cells[one.adjective.capitalize()]} {one.adjective}" for one in self.baselines
        )
        rest = "".join(f" {words} {cells[title]}." for words, title in others if title in cells)
        return f"The zero-noise estimate is {cells[_heading(self.rows)]}, from {before}.{rest}"

    def brief_columns(self) -> dict[str, list[str]]:
        """Return the table with, of the user's columns, only one that was varied and that the ids omit."""
        ids = self.rows["case_id"]
        own = [name for name in scanned_columns(self.rows)[:1] if f"{name}=" not in ids[0]]
        return columns(self.rows, self.baselines, own)

    def remarks(self) -> list[str]:
        """Return what a reader must know before quoting a result, the gravest first."""
        quantities = ["estimate", *MODEL_INTERVAL, "ideal", "lower", "upper", *ERROR_COLUMNS]
        results = self._run.results([*quantities, "reason", "flags", "repetitions", "scatter"])
        remarks = []
        unfitted = results.loc[~np.isfinite(column(results, "estimate")), "reason"]
        for reason, count in Counter(unfitted).most_common(_MOST_REASONS):
            remarks.append(f"No estimate{self._for(count)}: {shortened(reason, 400).rstrip('.')}.")
        if count := np.count_nonzero(unphysical(results)):
            remarks.append(f"The estimate is outside the physical range{self._for(count)}.")
        for flag, count in (+flag_counts(results)).items():
            remarks.append(f"Flagged {flag}{self._for(count)}{self._terms(flag)}. {FLAGS.get(flag, '')}")
        if missed := np.count_nonzero(misses(results)):
            remarks.append(f"The {shown_name(results)} misses the ideal value{self._for(missed)}.")
        remarks += self._on_repetitions(results)
        if len(unfitted) < self.count:
            remarks += filter(None, [self._on_intervals(results), error_sources(results)])
        return remarks

    def markdown(self) -> str:
        """Give the table as a block of text, since MLflow sets a table's cells with no gap between them."""
        notes = map(_escaped, filter(None, [self.extent, *self.remarks(), *self._run.info.notes]))
        return "\n\n".join([aligned(self.brief_columns(), indent=4), *notes])

    def _for(self, count: int) -> str:
        return f" for {count:,} of {self.count:,}" if self.count > 1 else ""

    def _terms(self, flag: str) -> str:
        """Name the terms behind a lone sum's flag. For several sums, the table does."""
        terms = _terms_by_flag(self.rows.iloc[0]).get(flag) if self.count == 1 else None
        return f", for the {'terms' if ',' in terms else 'term'} {terms}" if terms else ""

    def _on_repetitions(self, results: pd.DataFrame) -> list[str]:
        counts, scatter = column(results, "repetitions"), column(results, "scatter")
        if not counts.max() > 1:
            return []
        number = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (counts.min(), counts.max())))
        subject = "Each estimate" if self.count > 1 else "The estimate"
        remark = f"{subject} is fitted to the mean of {number} repetitions."
        if scattered := np.count_nonzero(scatter > 0):
            remark += (
                f" They differ by {'up to ' * (scattered > 1)}{np.nanmax(scatter):.1f} times their standard "
                f"errors{self._for(scattered)}, so their spread sets the error."
            )
        return [remark]

    def _on_intervals(self, results: pd.DataFrame) -> str:
        if shown_name(results) == "range":
            return (
                "The 95% range allows for noise in the values, a wrong model, and noise that folding does "
                "not scale."
            )
        if np.isnan(shown_interval(results)[0]).all():
            return (
                "There is no interval. It takes standard errors, shots or spare scale factors, and a model "
                "that is not a regressor."
            )
        if self._run.info.params["model"] == "auto":
            return "The 95% interval allows for noise in the values and for doubt about the curve's shape."
        shared = ", which repeating does not average away" if column(results, "repetitions").max() > 1 else ""
        return f"The 95% interval allows for noise in the values, but not for a wrong model{shared}."


def columns(
    rows: pd.DataFrame, baselines: Mapping[Baseline, str], own: Sequence[str] | None = None
) -> dict[str, list[str]]:
    """Lay out estimates or results under their titles, with the user's `own` columns, or all of them."""
    estimate, unmitigated, ideal = (column(rows, name) for name in ("estimate", "unmitigated", "ideal"))
    low, high = shown_interval(rows)
    reach = high / 2 - low / 2
    digits = list(map(Digits.of, estimate.tolist(), reach.tolist(), unmitigated.tolist()))
    cells = {"Case": [printable(name) for name in rows["case_id"]]}
    for name in describing_columns(rows) if own is None else own:
        title = printable(f"{name} " if name in ("Case", "Unmitigated", "Ideal", "Flags") else name)
        cells[title] = [_as_given(value) for value in rows[name].to_numpy(object, na_value=None)]
    cells[_heading(rows)] = estimates_in_words(rows)
    if np.isfinite(theirs := column(rows, "runtime_estimate")).any():
        cells[_RUNTIME] = list(map(with_error, theirs.tolist(), column(rows, "runtime_stderr").tolist()))
    for baseline, name in baselines.items():
        cells[baseline.adjective.capitalize()] = list(map(Digits.beside, digits, column(rows, name).tolist()))
    if np.isfinite(ideal).any():
        cells["Ideal"] = list(map(Digits.beside, digits, ideal.tolist()))
    if any(rows["flags"]):
        cells["Flags"] = [_flags(row) for row in rows.filter(["flags", "flagged_terms"]).to_dict("records")]
    return cells


def details(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Lay out what stands behind the ranges: the model's own interval, and the parts of the error."""
    cells = {
        "Case": [printable(name) for name in rows["case_id"]],
        "Estimate [95% interval, if the model is right]": estimates_in_words(trusting_the_model(rows)),
    }
    titles = {"stderr": "Standard error"} | {name: f"From {source}" for name, source in SOURCES.items()}
    for name, title in (titles | {"error_floor": "Floor of the half-width"}).items():
        if ((sizes := column(rows, name)) > 0).any():
            cells[title] = [MISSING if np.isnan(size) else two_digits(size) for size in sizes]
    return cells


def estimates_in_words(rows: pd.DataFrame) -> list[str]:
    """Write each estimate with its interval, or the status of a case that has none."""
    arrays = column(rows, "estimate"), *shown_interval(rows), column(rows, "unmitigated")
    return [
        with_interval(*values) if status == "ok" else status.replace("_", " ")
        for status, *values in zip(rows["status"], *(array.tolist() for array in arrays), strict=True)
    ]


def _heading(rows: pd.DataFrame) -> str:
    return f"Estimate [95% {shown_name(rows)}]"


def _as_given(value: object) -> str:
    is_fraction = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return f"{value:.8g}" if is_fraction else printable(str(value) if type(value) is int else cell(value))


def _terms_by_flag(row: "pd.Series | dict") -> dict[str, str]:
    return dict(part.split(": ", 1) for part in row.get("flagged_terms", "").split("; ") if part)


def _flags(row: dict) -> str:
    terms = _terms_by_flag(row)
    return ", ".join(f"{flag} ({terms[flag]})" if flag in terms else flag for flag in row["flags"].split(","))


def _escaped(text: str) -> str:
    """Keep Markdown from reading a name as markup."""
    return re.sub(r"[\\`*|<>&~]|\](?=\()|(?<!\w)_|_(?!\w)", lambda found: f"&#{ord(found[0])};", text)
