"""Spreadsheets: xlsx through openpyxl, and xls, xlsb and ods through calamine.

calamine could read xlsx too, but it gives an error such as #DIV/0! as a blank cell.
"""

import json
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa

from zne_exp.support.sheets import grid
from zne_exp.support.sheets.file import MB
from zne_exp.tables.readers.header import find_header, names_of, no_header, transposed
from zne_exp.tables.readers.source import MeasurementFile

MAX_BYTES = 512 * MB
_EXCEL_ROWS = 2**20
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')

Merges = Mapping[int, set[tuple[int, int]]]
"""The column and last row of the merged cells that begin in each row."""


class Sheet(NamedTuple):
    title: str
    rows: Callable[[], Iterator[grid.NumberedRow]]
    merges: Callable[[], Merges] = dict


def read_xlsx(file: IO[bytes], source: MeasurementFile) -> Iterator[pa.Table]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        sheets = [Sheet(s.title, partial(_rows, s), partial(_merges, s)) for s in book.worksheets]
        yield from _read_sheets(sheets, source)


def read_other_workbook(file: IO[bytes], source: MeasurementFile) -> Iterator[pa.Table]:
    file.seek(0)
    source.check_size(len(data := file.read(MAX_BYTES + 1)), MAX_BYTES, "a workbook")
    script = Path(__file__).with_name("sheet_dump.py")
    done = subprocess.run([sys.executable, "-P", script], input=data, capture_output=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        crashed = done.returncode != 1 or "Traceback" in said
        raise source.error(None, "it is damaged, or too large. Save it as CSV." if crashed else said)
    sheets = []
    for title, rows, ranges in json.loads(done.stdout):
        merges: dict[int, set[tuple[int, int]]] = {}
        for (first, column), (last, _) in ranges:
            merges.setdefault(first + 1, set()).add((column, last + 1))
        sheets.append(Sheet(title, partial(_numbered, rows), merges.copy))
    return _read_sheets(sheets, source)


def read_rows(rows: Iterable[Any], source: MeasurementFile) -> Iterator[pa.Table]:
    """Read a matrix, or a list of lists, as a sheet."""
    return _read_sheets([Sheet("", lambda: _numbered(rows))], source)


def _read_sheets(sheets: list[Sheet], source: MeasurementFile) -> Iterator[pa.Table]:
    """Yield the rows of the first sheet that plainly holds measurements, or else of the first that may."""
    tops = [(sheet, list(islice(sheet.rows(), grid.HEADER_WITHIN))) for sheet in sheets]
    found = [(sheet, top, header) for sheet, top in tops if (header := find_header(top, source))]
    source.unit = "row"
    if not found:
        raise no_header([row for _, top in tops for row in top], source)
    sheet, top, header = min(found, key=lambda each: each[2].doubt)
    if len(tops) > 1:
        source.unit = f"sheet '{sheet.title}', row"
    if others := ", ".join(f"'{other.title}'" for other, _, _ in found if other is not sheet):
        source.warn(f"{source.path}: only sheet '{sheet.title}' is read, not those in {others}.")
    # A cell beyond the header's last belongs to a column without a name.
    width = max(len(header.cells), *(len(cells) for _, cells in top[header.position :]))
    header.cells.extend([""] * (width - len(header.cells)))
    names, rows = names_of(header, top, source), _body(sheet, header.start, width)
    tables = (grid.table_of(some, names, source) for some in iter(lambda: list(islice(rows, 10_000)), []))
    yield from [transposed(tables, source)] if header.turned else tables


def _body(sheet: Sheet, start: int, width: int) -> Iterator[grid.NumberedRow]:
    """Yield the rows under the header, with a cell that is merged downwards repeated in each."""
    merges = sheet.merges()
    running: dict[int, tuple[int, str]] = {}
    for number, cells in islice(sheet.rows(), start, None):
        cells += [""] * (width - len(cells))
        running |= {at: (last, cells[at]) for at, last in merges.get(number, ()) if at < width}
        for at, (last, text) in running.items():
            if number <= last:
                cells[at] = text
        yield number, cells


def _merges(sheet: Any) -> Merges:
    """Find the merged cells in the sheet's XML, since openpyxl would load the whole workbook for them."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, set[tuple[int, int]]] = {}
    with sheet._get_source() as xml:
        tail = b""
        while block := xml.read(MB):
            for column, first, last in _MERGE.findall(tail + block):
                merges.setdefault(int(first), set()).add(
                    (column_index_from_string(column.decode()) - 1, int(last))
                )
            tail = block[-100:]
    return merges


def _rows(sheet: Any) -> Iterator[grid.NumberedRow]:
    sheet.reset_dimensions()  # Some programs record a wrong extent, which would hide rows.
    return _numbered(islice(sheet.values, _EXCEL_ROWS))


def _numbered(rows: Iterable[Any]) -> Iterator[grid.NumberedRow]:
    for number, cells in enumerate(rows, 1):
        texts = [_text(cell) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _text(cell: object) -> str:
    if type(cell) is float:
        return str(cell).removesuffix(".0")  # xls and ods store the id 7 as 7.0.
    return "" if cell is None else str(cell)
