"""The types of the columns that no fit reads. A column's type is settled once all its cells are seen."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_NUMERIC = (*headings.COUNTS, "realised_scale_factor", "misfit")


class OptionalColumns:
    def __init__(self, source: MeasurementFile) -> None:
        self._source = source
        self._types: dict[str, set[pa.DataType]] = {}

    def observe(self, table: pa.Table, commas: bool) -> None:
        for name in table.column_names:
            if name not in (*headings.CORE, ROW):
                seen = self._types.setdefault(name, set())
                if _TEXT not in seen:
                    seen.update({self._type(name, table[name].combine_chunks(), commas)} - {pa.null()})

    def settle(self) -> None:
        """Decide each column's name and type."""
        self._settled: dict[str, tuple[str, pa.DataType]] = {}
        others = {}
        for name in [*(name for name in headings.DESCRIPTIVE if name in self._types), *self._types]:
            seen = self._types[name]
            kind = _REAL if seen == {_WHOLE, _REAL} else next(iter(seen)) if len(seen) == 1 else _TEXT
            expected = _TEXT if name in headings.LABELS else _WHOLE if name in headings.COUNTS else _REAL
            if name not in headings.DESCRIPTIVE:
                if seen or not re.fullmatch(r"column_\d+", name):  # Separators at the ends of the lines.
                    others[name] = (name, kind)
            elif seen <= {expected} or (expected == _REAL and kind in (_WHOLE, _REAL)):
                self._settled[name] = (name, expected)
            elif name not in others:
                others[name] = (f"{name}_as_given", kind)
                self._source.warn(
                    f"{self._source.path}: the {name} is not always a {'whole ' * (expected == _WHOLE)}"
                    f"number, so it is kept as the column '{name}_as_given'."
                )
        self._settled |= others

    def convert(self, table: pa.Table, commas: bool) -> pa.Table:
        columns = {name: table[name] for name in headings.CORE}
        for name, (new_name, kind) in self._settled.items():
            column = table[name].combine_chunks() if name in table.column_names else pa.nulls(len(table))
            if column.type == kind or column.null_count == len(column):
                columns[new_name] = column if column.type == kind else pa.nulls(len(table), kind)
            elif kind == _TEXT:
                columns[new_name] = cells.as_text(column)
            else:
                numbers = cells.as_numbers(column, commas, whole=name in headings.COUNTS)
                columns[new_name] = pa.array(numbers, from_pandas=True).cast(kind)
        return pa.table(columns | {ROW: table[ROW]})

    def _type(self, name: str, column: pa.Array, commas: bool) -> pa.DataType:
        if name in headings.LABELS or name.strip().lower() == "sum":
            return _TEXT
        if column.null_count == len(column) and (not self._source.typed or name in _NUMERIC):
            return pa.null()
        if column.type == _WHOLE or (name not in _NUMERIC and self._source.typed):
            return column.type
        column = column.unique()
        # Such as 007, a serial number too long for a float, or a word such as NA among no numbers.
        if name not in _NUMERIC and (_some(column, r"^(0\d|\d{16,}$)") or not _some(column, r"\d")):
            return _TEXT
        try:
            numbers = cells.as_numbers(column, commas, whole=name in headings.COUNTS)
        except cells.BadNumber:
            return _TEXT
        numbers = numbers[~np.isnan(numbers)]
        whole = np.all((numbers == np.floor(numbers)) & (np.abs(numbers) <= 2**53))
        return _WHOLE if whole and (name in _NUMERIC or not _some(column, "[.,]")) else _REAL


def _some(column: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, pattern)).as_py())
