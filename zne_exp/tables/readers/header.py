"""Finding the header of measurements among the first rows of a text or a sheet, or doing without one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import pyarrow as pa

from zne_exp.support.errors import InputError
from zne_exp.support.sheets.cells import looks_numeric, plain_number
from zne_exp.support.sheets.file import MAX_COLUMNS, ROW
from zne_exp.support.sheets.grid import Header, NumberedRow, filled, table_of
from zne_exp.tables.readers import headings, units
from zne_exp.tables.readers.source import MeasurementFile

_CERTAIN, _LIKELY, _GUESSED = range(3)


def find_header(rows: Sequence[NumberedRow], source: MeasurementFile) -> Header | None:
    if source.hints.columns:
        return _given(rows, list(source.hints.columns))
    for position, (_, cells) in enumerate(rows):
        if headings.is_long_header(cells):
            return _with_units(Header(_CERTAIN, position, position + 1, cells), rows)
    widest, wide_enough = 0, [cells if filled(cells) > 1 else [] for _, cells in rows]
    for position, (_, cells) in enumerate(rows):
        below = list(filter(None, wide_enough[position + 1 :]))
        header = Header(_LIKELY, position, position + 1, cells)
        if _lists_factors(cells, below):
            corner = ["case" if headings.meaning(cell) == "scale_factor" else cell for cell in cells]
            return _turned(rows, position, below) or _with_units(replace(header, cells=corner), rows)
        if (
            (scale := headings.scale_column(cells))
            and filled(cells) > 1
            and not headings.is_wide_header(cells)
        ):
            if any(looks_numeric(_at(row, cells.index(scale))) for row in below[:3]):
                return _with_units(header, rows)
        elif filled(cells) > widest and _begins_bare_series(cells, below):
            return (
                Header(_GUESSED, position, position, ["scale_factor", "value"]) if len(cells) == 2 else None
            )
        # Below a row as wide as this one, bare numbers are data whose header we did not understand.
        elif headings.is_wide_header(cells) and (filled(cells) > widest or any(map(headings.meaning, cells))):
            return _turned(rows, position, below) or _with_units(header, rows)
        widest = max(widest, filled(cells))
    return None


def names_of(header: Header, rows: Sequence[NumberedRow], source: MeasurementFile) -> list[str]:
    """Return the column names, and tell the user of a guess and of rows above that look like measurements."""
    number = rows[header.position][0]
    source.check_shape(columns=len(header.cells))
    for above, cells in rows[: header.position]:
        numbers = sum(cell.strip()[-1:].isdigit() for cell in cells)
        if filled(cells) >= max(filled(header.cells), 2) and numbers > (not source.hints.columns):
            later = "table begins" if header.start == header.position else "header comes"
            source.note(f"not read, because the {later} later, in {source.unit} {number}.", above)
    if header.doubt == _GUESSED:
        source.warn(
            f"{source.path} has no header, so its columns are taken as the scale factor and the value. "
            "To confirm that, write columns=[scale_factor,value]."
        )
    bare = all("." in cell and plain_number(cell) for cell in header.cells)
    if bare and sum(filled(cells) > 1 for _, cells in rows[header.start :]) > 1:
        source.remark("its first row is taken as the scale factors, and each further row as a case.")
    try:
        return headings.distinct(header.cells)
    except InputError as error:
        raise source.error(number, str(error)) from None


def no_header(rows: Sequence[NumberedRow], source: MeasurementFile) -> InputError:
    """Return the error for a table without a header, about the row that is most like one."""
    rows = [row for row in rows if filled(row[1])]
    if not rows:
        return source.error(None, "it is empty.")
    number, cells = max(
        rows, key=lambda row: (sum(bool(headings.meaning(c)) for c in row[1]), filled(row[1]))
    )
    if names := source.hints.columns:
        if not headings.scale_column(names):
            return source.error(None, "columns= must call one of them scale_factor.")
        return source.error(
            number,
            f"columns= names {len(names)} columns, but no row has that many cells with a number as its scale "
            f"factor. This one has {len(cells)}.",
        )
    if all(looks_numeric(cell) for cell in cells if cell.strip()) and filled(cells) > 1:
        example = ["scale_factor", "value", "stderr", *(f"other_{n}" for n in range(4, 9))][: len(cells)]
        return source.error(
            number, f"there is no header. Name its {len(cells)} columns, as in columns=[{','.join(example)}]."
        )
    return source.error(number, headings.missing_columns([cell.strip() for cell in cells]))


def transposed(tables: Iterable[pa.Table], source: MeasurementFile) -> pa.Table:
    """Return a table whose names run down its first column, with its columns as rows."""
    rows: list[tuple[str, ...]] = []
    for table in tables:
        rows += zip(*table.drop_columns(ROW).slice(0, MAX_COLUMNS + 1).to_pydict().values(), strict=True)
        source.check_shape(columns=len(rows))
    columns = [(n, list(cells)) for n, cells in enumerate(zip(*rows, strict=True), 1) if filled(cells)]
    if not columns:
        raise source.error(None, "it has no measurements.")
    (_, names), *body = columns
    if not headings.scale_column(names):
        names[0] = "scale_factor"  # The corner is blank, or says something like "quantity".
    source.unit = source.unit.removesuffix("row").removesuffix("line") + "column"
    try:
        header = headings.distinct(names)
    except InputError as error:
        raise source.error(None, str(error).replace("columns", "rows")) from None
    return table_of(body, header, source)


def _at(cells: Sequence[str], index: int) -> str:
    return cells[index].strip() if index < len(cells) else ""


def _given(rows: Sequence[NumberedRow], names: list[str]) -> Header | None:
    """Return the header that `columns=` names. The table then begins at the first row of numbers."""
    if scale := headings.scale_column(names):
        for position, (_, cells) in enumerate(rows):
            fits = len(cells) >= len(names) and not filled(cells[len(names) :])
            if fits and plain_number(cells[names.index(scale)]) is not None:
                # A header may have a row of units and a Markdown rule under it.
                for _, above in reversed(rows[max(position - 3, 0) : position]):
                    if len(above) == len(cells):
                        names = list(map(units.carried, names, above))
                return Header(_CERTAIN, position, position, names)
    return None


def _with_units(header: Header, rows: Sequence[NumberedRow]) -> Header:
    """Pass over a Markdown rule under the header, and join a row of units to the names."""
    if header.start < len(rows) and re.fullmatch(
        r"[\s:=+-]*(--|==|:-|-:)[\s:=+-]*", "".join(rows[header.start][1])[:999]
    ):
        header = replace(header, start=header.start + 1)
    below = [cell.strip() for cell in rows[header.start][1]] if header.start < len(rows) else []
    texts = [cell.strip("()[] ") for cell in below]
    marked = [
        bool(cell) and (text != cell or units.is_unit(text)) for text, cell in zip(texts, below, strict=True)
    ]
    # The name of a case shows a row of data, even if dashes stand for its values.
    named = any(
        headings.is_id(name) and cell and not mark
        for name, cell, mark in zip(header.cells, below, marked, strict=False)
    )
    if not any(marked) or named or len(below) > len(header.cells) or any(map(looks_numeric, texts)):
        return header
    names = [
        f"{name.strip()} ({text})" if text.strip("-") and not headings.is_id(name) and name.strip() else name
        for name, text in zip(header.cells, texts + [""] * len(header.cells), strict=False)
    ]
    return replace(header, start=header.start + 1, cells=names)


def _lists_factors(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell a row such as "lambda, 1, 2, 3" that heads the rows below, unlike a note above the true header."""
    label, *rest = [cell for cell in cells if cell.strip()] or [""]
    if headings.meaning(label) != "scale_factor" or len(rest) < 2 or not below:
        return False
    factors = [plain_number(cell) for cell in rest]
    if None in factors or looks_numeric(_at(below[0], cells.index(label))):
        return False
    return not any([at[0] for cell in row if (at := headings.at_factor(cell))] == factors for row in below)


def _turned(rows: Sequence[NumberedRow], position: int, below: Sequence[Sequence[str]]) -> Header | None:
    """Return the header of a transposed table, if the rows below are quantities and not cases."""
    cells = rows[position][1]
    column = min(next(index for index, cell in enumerate(row) if cell.strip()) for row in [cells, *below])
    if any(cell.strip() and plain_number(cell) is None for cell in cells[column + 1 :]):
        return None
    labels = [_at(row, column) for row in below]
    if headings.is_id(_at(cells, column)) and not _has_error_rows(labels):
        return None
    quantities = [label for label in labels if _is_quantity(label, labels)]
    # Beside cases, "Mean" and "SD" are their summary. Beside one other row, "SD" alone is its error.
    others = len(labels) - len(quantities)
    summaries = others and all(map(headings.is_summary, quantities))
    if not quantities or (summaries and (others > 1 or "value" in map(headings.meaning, quantities))):
        return None
    while position and filled(above := rows[position - 1][1]) > 2 and headings.meaning(_at(above, column)):
        position -= 1
    return Header(_LIKELY, position, position, [""] * max(map(len, [cells, *below])), turned=True)


def _has_error_rows(labels: Sequence[str]) -> bool:
    """Tell "a, a_err" from cases that only sound like quantities, such as "measured" or "sigma_Z"."""
    about = [found for label in labels if (found := headings.qualified(label))]
    subjects = {*labels, *(subject for subject, ours in about if ours == "value")}
    return any(ours == "stderr" and subject in subjects for subject, ours in about) or any(
        headings.is_error(label) or headings.meaning(label) in ("stderr", "shots") for label in labels
    )


def _is_quantity(label: str, labels: Sequence[str]) -> bool:
    if about := headings.qualified(label):
        return about[0] in labels or bool(headings.observable(about[0]) or headings.meaning(label))
    return headings.is_error(label) or headings.meaning(label) in ("value", "stderr", "shots")


def _begins_bare_series(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell rows of numbers alone whose first column rises, as scale factors do."""
    if len(cells) < 2 or not below or not all(map(looks_numeric, cells)):
        return False
    firsts = [plain_number(row[0]) or 0.0 for row in [cells, *below[:2]]]
    repeats = len(cells) == 2  # In a wider table, a second 1 is more likely a value under the factor 1.
    return firsts[0] > 0 and all(low < high or (repeats and low == high) for low, high in pairwise(firsts))
