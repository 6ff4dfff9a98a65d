"""From a file's columns to ours, with every check that one row allows."""

import re
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from zne_exp.observables.observable import Term
from zne_exp.support.errors import InputError
from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings, units
from zne_exp.tables.readers.identify import apart_by_sum, case_ids, choose_key
from zne_exp.tables.readers.layout import ColumnLayout, Roles, interpret
from zne_exp.tables.readers.measured import keeps_scale, read_numbers
from zne_exp.tables.readers.source import MeasurementFile

_MAX_SCALE_FACTOR = 1e6
_MAX_SHOTS = 1e15
_MAX_VALUE = 1e30
_SAMPLE = 200


class RowReader:
    """Turns raw tables into rows with a case id and float columns. Other columns pass through."""

    def __init__(self, source: MeasurementFile) -> None:
        self.source = source
        self.decimal_commas = False
        self._names: dict[str, list[str]] = {}
        """Each column seen so far, and its first cells."""
        self._key: list[str] | None = None

    def __call__(self, raw: pa.Table) -> pa.Table | None:
        layout = self._layout(raw)
        columns = self._tidy(raw, layout)
        if not len(columns[ROW]):
            return None
        numeric = {roles[ours] for roles in layout.parts for ours in headings.NUMBERS if ours in roles}
        self.decimal_commas = self.decimal_commas or any(
            cells.shows_decimal_commas(columns[n]) for n in numeric
        )
        if layout.wide or layout.series:
            table = self._stacked(columns, layout)
        else:
            table = self._renamed(columns, layout, {})
        self._check(table)
        if "case_id" not in layout.known:
            if self._key is None:
                self._key = choose_key(table, bool(layout.wide), self.source)
            table = table.add_column(0, "case_id", case_ids(table, self._key, self.source))
        return apart_by_sum(table)

    def _layout(self, raw: pa.Table) -> ColumnLayout:
        # JSON records may leave a field out, even for a whole stretch of the file.
        self.source.check_shape(columns=len({*self._names, *raw.column_names}) - 1)
        for name in raw.column_names:
            if name not in (ROW, *self._names):
                sample = raw[name][: 0 if self.source.own else _SAMPLE].combine_chunks()
                self._names[name] = [(text or "").strip()[:200] for text in cells.as_text(sample).to_pylist()]
        try:
            layout = interpret(list(self._names), self._names)
        except InputError as error:
            raise self.source.error(None, str(error)) from None
        for remark in layout.remarks:
            self.source.remark(remark)
        self.source.error_heading = layout.parts[0].get("stderr")
        return layout

    def _tidy(self, raw: pa.Table, layout: ColumnLayout) -> dict[str, pa.Array]:
        """Trim the text, and leave out empty rows, summaries, and the headers of files that were joined."""
        columns = {
            name: raw[name].combine_chunks() if name in raw.column_names else pa.nulls(len(raw))
            for name in self._names
        }
        if not self.source.own:
            columns = {name: cells.trimmed(c) if cells.is_text(c) else c for name, c in columns.items()}
        keep = reduce(pc.or_, (column.is_valid() for column in columns.values()))
        firsts = [known["value"] for known in layout.wide.values()] + list(layout.known.values())
        if all(cells.is_text(columns[name]) for name in firsts[:3]):
            header_again = reduce(pc.and_, (pc.equal(columns[name], name) for name in firsts[:3]))
            if any(not name[0].isdigit() for name in firsts[:3]):
                keep = pc.and_not(keep, header_again.fill_null(False))
        if not self.source.typed:
            keep = pc.and_not(keep, self._summaries(columns, layout, raw[ROW], keep))
        columns[ROW] = raw[ROW].combine_chunks()
        return columns if pc.all(keep).as_py() else {name: c.filter(keep) for name, c in columns.items()}

    def _summaries(
        self, columns: dict[str, pa.Array], layout: ColumnLayout, rows: pa.Array, kept: pa.Array
    ) -> pa.Array:
        """Tell the rows called "Mean", "Total" and the like, unless there are no others."""
        first = next((name for name, column in columns.items() if column.null_count < len(column)), None)
        found = pa.repeat(False, len(rows))
        for name in {first, layout.known.get("case_id"), layout.known.get("scale_factor")}:
            if name and cells.is_text(columns[name]):
                found = pc.or_(found, pc.match_substring_regex(columns[name], cells.SUMMARY).fill_null(False))
        if not 0 < found.true_count < kept.true_count:
            return pa.repeat(False, len(rows))
        remark = "left out as a summary of other rows. If it is a case of its own, give it another name."
        self.source.note(remark, rows.filter(found)[0].as_py(), found.true_count)
        return found

    def _renamed(self, columns: dict[str, pa.Array], layout: ColumnLayout, more: Roles) -> pa.Table:
        known, rows = layout.known | more, columns[ROW]
        table = {"case_id": cells.as_text(columns[known["case_id"]])} if "case_id" in known else {}
        table |= read_numbers(columns, known, self.decimal_commas, self.source)
        for ours in headings.DESCRIPTIVE:
            if ours in known:
                column = columns[known[ours]]
                table[ours] = cells.as_text(column) if ours in headings.LABELS else column
        for name in layout.others:
            table[f"{name}_as_given" if name in table else name] = columns[name]
        return pa.table(table | {ROW: rows})

    def _at_factor(self, columns: dict[str, pa.Array], layout: ColumnLayout, factor: float) -> pa.Table:
        constant = {"": pa.repeat(factor, len(columns[ROW]))}
        return self._renamed(columns | constant, layout, layout.wide[factor] | {"scale_factor": ""})

    def _of_series(self, columns: dict[str, pa.Array], layout: ColumnLayout, label: str) -> pa.Table:
        table = self._renamed(columns, layout, layout.series[label])
        part = {name: table[name].combine_chunks() for name in table.column_names}
        for name in ("case_id", "observable"):
            if name in part and len(layout.series) > 1:
                part[name] = pc.binary_join_element_wise(part[name], label, "/")
        part.setdefault("observable", pa.repeat(label, len(table)))
        if bits := re.fullmatch(headings.PROBABILITY, label):
            term, roles = Term(bits[1]), layout.known | layout.series[label]
            size = keeps_scale(roles, self.source) and units.pure_size(units.split(roles["value"])[1])
            for name, number in zip(
                ("lower", "upper", "asymptote"), (*term.bounds, term.asymptote), strict=True
            ):
                part[name] = pc.if_else(pc.is_nan(part[name]), number / (size or 1), part[name])
        return pa.table(part)

    def _stacked(self, columns: dict[str, pa.Array], layout: ColumnLayout) -> pa.Table:
        """Return a row for each filled cell of a table with a column per scale factor or per observable."""
        parts = [self._at_factor(columns, layout, factor) for factor in layout.wide]
        parts += [self._of_series(columns, layout, label) for label in layout.series]
        present = [~np.isnan(part["value"].to_numpy()) for part in parts]
        if not (measured := np.any(present, axis=0)).all():
            where = "at any scale factor" if layout.wide else "in any column"
            raise self.source.error(columns[ROW][int(measured.argmin())].as_py(), f"it has no value {where}.")
        parts = [part.filter(rows) for part, rows in zip(parts, present, strict=True)]
        table = cells.stack(parts).sort_by(ROW)
        ours = [name for name in (*headings.CORE, *headings.DESCRIPTIVE) if name in table.column_names]
        return table.select([*ours, *(name for name in table.column_names if name not in ours)])

    def _check(self, table: pa.Table) -> None:
        number = {name: table[name].to_numpy() for name in headings.NUMBERS}
        factor, value, stderr, shots = (number[name] for name in headings.NUMBERS[:4])
        faults: list[tuple[NDArray[np.bool_], str]] = [
            (np.isnan(factor), "the scale factor is missing."),
            (
                factor <= 0,
                "the scale factor is {scale_factor:.10g}, but it must be positive. "
                "A noise-free value belongs in a column called 'ideal'.",
            ),
            (
                factor > _MAX_SCALE_FACTOR,
                f"the scale factor {{scale_factor:g}} is over {_MAX_SCALE_FACTOR:g}.",
            ),
            (np.isnan(value), "the value is missing. Fill it in, or remove the row."),
            (np.isinf(value), "the value is infinite."),
            (np.abs(value) >= _MAX_VALUE, f"the value {{value:g}} is over {_MAX_VALUE:g} in size."),
            ((stderr < 0) | np.isinf(stderr), "a standard error cannot be {stderr:g}."),
            (
                (shots < 1) | (shots > _MAX_SHOTS) | (shots > np.floor(shots)),
                f"shots is {{shots:.10g}}, but it must be a whole number from 1 to {_MAX_SHOTS:g}, or blank.",
            ),
            (np.isinf(number["ideal"]), "the ideal value is infinite."),
            (np.isinf(number["asymptote"]), "the asymptote is infinite."),
        ]
        if "case_id" in table.column_names:
            blank = table["case_id"].is_null().to_numpy()
            faults.append((blank, "the case id is blank. Every row needs one."))
        found = [(int(wrong.argmax()), cause) for wrong, cause in faults if wrong.any()]
        if found:
            at, cause = min(found, key=lambda fault: fault[0])
            raise self.source.error(
                table[ROW][at].as_py(), cause.format(**{n: c[at] for n, c in number.items()})
            )
