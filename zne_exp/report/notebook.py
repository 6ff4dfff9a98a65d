"""How results show themselves in Python: one line as text, and a small table in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pandas as pd

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.metrics import flag_counts, shown_name
from zne_exp.extrapolation import FLAGS
from zne_exp.report.answer import columns, estimates_in_words
from zne_exp.report.error_sources import error_sources

_MOST_SHOWN = 20


def in_a_line(rows: pd.DataFrame) -> str:
    """State the first result, as in "ZZ = 0.91 [0.89, 0.93] (95% range), flagged poor_fit"."""
    row, (estimate, *_) = rows.iloc[0], estimates_in_words(rows.head(1))
    name = row["observable"] if isinstance(row.get("observable"), str) else row["case_id"]
    if row["status"] != "ok":
        return f"{name} has no estimate: {row['reason'].rstrip('.')}"
    meaning = f" (95% {shown_name(rows)})" if estimate.endswith("]") else ""
    flags = f", flagged {row['flags']}" if row["flags"] else ""
    return f"{name} = {estimate}{meaning}{flags}"


def estimates_as_html(rows: pd.DataFrame, baselines: Mapping[Baseline, str], advice: str) -> str:
    """Show the first results of a table, with the meaning of their flags and the sources of their error."""
    cells = columns(rows.head(_MOST_SHOWN), baselines, [])
    notes = [f"These are the first {_MOST_SHOWN} of {len(rows):,}."] if len(rows) > _MOST_SHOWN else []
    notes += [f"No estimate: {reason}." for reason in dict.fromkeys(rows["reason"]) if reason]
    notes += [f"{flag}: {FLAGS.get(flag, '')}" for flag in +flag_counts(rows)]
    return as_html({"Observable": cells.pop("Case"), **cells}, [*notes, error_sources(rows), advice])


def as_html(cells: Mapping[str, Sequence[str]], notes: Iterable[str] = (), title: str = "") -> str:
    """Set titled columns as a table, with a paragraph for each note."""
    heading = f"<p><b>{escape(title)}</b></p>" if title else ""
    with pd.option_context("display.max_colwidth", None):
        table = pd.DataFrame(cells).to_html(index=False, border=0)
    return heading + table + "".join(f"<p>{escape(note)}</p>" for note in notes if note)
