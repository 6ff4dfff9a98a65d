"""Raw counts, in whichever layout, as values of the user's observable with their standard errors."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import pyarrow as pa

from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.outcomes import OUTCOME, CountedRow, Evaluator, RowCells, are_shares, weights_of
from zne_exp.tables.readers.source import MeasurementFile

_MAX_CELLS = 20_000_000
_OUTCOMES = ("bitstring", "bitstrings", "bits", "outcome")
_COUNTS = ("counts", "count", "frequency", "occurrences", "histogram")
_SHARES = ("probability", "probabilities", "prob", "p", "quasiprobability", "fraction", "percent")
# These also name other things, so each counts only beside one of the plain names above.
_MAYBE_OUTCOMES, _MAYBE_COUNTS = ("state", "basisstate", "result"), ("n", "shots")
_ROW_NUMBERS = ("index", "column1", "unnamed0")


def count_records(document: Any, depth: int = 0) -> list[RowCells]:
    """Return the records of JSON such as {"1": {"00": 470, ...}, ...}, alone or under each case's name."""
    if not isinstance(document, dict) or depth > 2:
        return []
    factors = {key: headings.at_factor(key) for key in document}
    if all(factors.values()) and all(map(_is_histogram, document.values())):
        return [{"scale_factor": at[0], "counts": document[key]} for key, at in factors.items() if at]
    inner = {key: count_records(part, depth + 1) for key, part in document.items() if isinstance(part, dict)}
    if not all(inner.values()):
        inner = {key: records for key, records in inner.items() if key == "counts"}
    shared = {key: cell for key, cell in document.items() if not isinstance(cell, dict | list)}
    return [
        shared
        | record
        | ({} if key == "counts" else {"case_id": f"{key}/{record.get('case_id', '')}".rstrip("/")})
        for key, records in inner.items()
        for record in records
    ]


def _is_histogram(cell: Any) -> bool:
    """Tell counts from a column of values that pandas saved under its row numbers."""
    if not isinstance(cell, dict) or not cell or not all(map(_is_outcome, cell)):
        return False
    numbers = [number or 0.0 for number in weights_of(list(cell.values()))]
    if max(numbers) > 1 and not any(number % 1 for number in numbers):
        return True
    return all(map(OUTCOME.fullmatch, cell)) and are_shares(numbers)


def _is_outcome(text: str) -> bool:
    return text.isdecimal() or bool(OUTCOME.fullmatch(text))


def tallier(
    table: pa.Table, source: MeasurementFile
) -> Callable[[list[RowCells]], Iterator[CountedRow]] | None:
    """Return what gathers the counts of each measurement from a table's rows, if it is a table of counts."""
    names = [name for name in table.column_names if name != ROW]
    if source.own or not len(table) or "value" in map(headings.meaning, names):
        return None

    def named(words: Sequence[str]) -> str | None:
        return next((name for word in words for name in names if headings.squeezed(name) == word), None)

    def first(name: str) -> str:
        return str(table[name][0].as_py()).strip()

    outcome = named(_OUTCOMES + _MAYBE_OUTCOMES)
    outcome = outcome if outcome and _is_outcome(first(outcome)) else None
    if not (scale := headings.scale_column(names)):
        factors = {name: at[0] for name in names if (at := headings.at_factor(name)) and at[1] == "value"}
        if outcome and factors and all(re.fullmatch(r"\d*(\.0)?", first(name)) for name in factors):
            return lambda rows: _by_outcome(_melted(rows, factors), "scale_factor", outcome, "counts")
        return None
    if (mapping := named((*_COUNTS, "result"))) and first(mapping).startswith("{"):
        return lambda rows: ((row, _pairs(row.pop(mapping), row[ROW], source)) for row in rows)
    outcomes = {name: re.sub(r"(?i)^(counts?|n)[_. ]?", "", name) for name in names}
    outcomes = {name: bits for name, bits in outcomes.items() if _is_outcome(bits)}
    if sum(bool(OUTCOME.fullmatch(bits)) for bits in outcomes.values()) > 1:
        return lambda rows: ((row, [(bits, row.pop(n)) for n, bits in outcomes.items()]) for row in rows)
    count, share = named(_COUNTS), named(_SHARES)
    if not count and named(_OUTCOMES) and (maybe := named(_MAYBE_COUNTS)):
        # Shots may be an outcome's count, or the total, which varies less than the outcomes' shares do.
        count = maybe if len(table[maybe].unique()) >= (len(table[share].unique()) if share else 2) else None
    count = count or (share if source.hints.observable else None)
    if outcome and count:
        return lambda rows: _by_outcome(rows, scale, outcome, count)
    return None


def as_values(tables: Iterator[pa.Table], source: MeasurementFile) -> Iterator[pa.Table]:
    """Pass tables of values on, and turn tables of counts into one."""
    if (first := next(tables, None)) is None:
        return
    gather, tables = tallier(first, source), chain([first], tables)
    del first
    if gather is None:
        yield from tables
        return
    whole: list[pa.Table] = []
    for table in tables:  # The counts of one measurement may be anywhere in the file.
        whole.append(table)
        if sum(part.num_rows * part.num_columns for part in whole) > _MAX_CELLS:
            raise source.error(None, f"it has over {_MAX_CELLS:,} cells, the limit for counts. Split it.")
    table = cells.stack(whole)
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    rows = pa.table({n: cells.trimmed(c) if cells.is_text(c) else c for n, c in columns.items()}).to_pylist()
    rows = [row for row in rows if sum(cell is not None for cell in row.values()) > 1]
    tallies = list(gather(rows if source.typed else list(_without_summaries(rows, source))))
    yield pa.Table.from_pylist(list(Evaluator(tallies, source).records()))


def _without_summaries(rows: list[RowCells], source: MeasurementFile) -> Iterator[RowCells]:
    """Leave out a row that has a word such as "Total" in place of its outcome or its scale factor."""
    names = [name for row in rows[:1] for name in row]
    labels = [n for n in names if headings.squeezed(n) in _OUTCOMES or n == headings.scale_column(names)]
    for row in rows:
        if len(rows) > 1 and any(headings.is_summary(str(row[name])) for name in labels):
            source.note("left out as a summary of other rows.", row[ROW])
        else:
            yield row


def _pairs(text: Any, row: int, source: MeasurementFile) -> list[tuple[str, Any]]:
    """Read a cell that holds a mapping, as JSON or as Python prints it."""
    try:
        return list(json.loads(re.sub(r"([{,]\s*)(\d+):", r'\1"\2":', text.replace("'", '"'))).items())
    except (ValueError, AttributeError, RecursionError):
        raise source.error(row, 'expected counts such as {"00": 480, "11": 520}.') from None


def _melted(rows: list[RowCells], factors: Mapping[str, float]) -> list[RowCells]:
    return [
        {key: cell for key, cell in row.items() if key not in factors}
        | {"scale_factor": at, "counts": row[name]}
        for row in rows
        for name, at in factors.items()
    ]


def _by_outcome(rows: list[RowCells], scale: str, outcome: str, count: str) -> Iterator[CountedRow]:
    """Gather rows of one outcome each. Those of one measurement agree in all but the count and its like."""
    tallies: dict[tuple[Any, ...], CountedRow] = {}
    varying = (*_COUNTS, *_SHARES, *_ROW_NUMBERS)
    kept = [
        n
        for row in rows[:1]
        for n in row
        if headings.squeezed(n) not in varying and n not in (outcome, count)
    ]
    in_percent = "%" in count or headings.squeezed(count) == "percent"
    for row in rows:
        if in_percent and row[count] is not None:
            row[count] = f"{row[count]}".removesuffix("%") + "%"
        factor = cells.plain_number(str(row[scale])) or row[scale]
        key = (factor, *(row[name] for name in kept if name not in (scale, ROW)))
        _, pairs = tallies.setdefault(key, ({name: row[name] for name in kept}, []))
        pairs.append((str(row[outcome] if row[outcome] is not None else ""), row[count]))
    return iter(tallies.values())
