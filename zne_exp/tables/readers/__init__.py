"""Readers for users' measurement files.

formats    bytes -> raw tables. Text and sheets: `header`, `workbook`, `sheet_dump`, on `support.sheets`.
           JSON and arrays: `records`, `nested`, `arrays`, `runtime`
tallies    raw tables of counts -> raw tables of values, through `outcomes`
rows       raw tables -> rows under our column names, each checked. `headings` and `layout` read the names,
           `measured` and `units` the numbers
spool      rows in any order -> chunks of whole cases
finishing  whole cases -> the measurements table. `spread` looks at what their errors are
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from zne_exp.support.sheets.cells import stack
from zne_exp.support.sheets.file import MB
from zne_exp.tables.readers.finishing import CaseRows
from zne_exp.tables.readers.formats import raw_tables
from zne_exp.tables.readers.optional import OptionalColumns
from zne_exp.tables.readers.rows import RowReader
from zne_exp.tables.readers.source import Hints, MeasurementFile
from zne_exp.tables.readers.spool import Spool, scratch_file
from zne_exp.tables.readers.tallies import as_values, tallier

__all__ = ["Hints", "holds_counts", "read_measurements"]

_CHUNK_ROWS = 250_000


def read_measurements(
    path: Path, warn: Callable[[str], None] = warnings.warn, hints: Hints | None = None
) -> Iterator[pd.DataFrame]:
    """Yield a file's measurements in chunks of whole cases, all with the same columns and types.

    A case's rows are adjacent, one for each scale factor, in rising order. A file of up to 250,000 rows
    is one chunk, ordered by case id; one that zne_exp wrote keeps its order. `warn` hears of whatever was
    assumed, combined or left out, by the time of the last chunk.
    docs/reference/measurement-files.md describes the files.

    Raises:
        InputError: The file is wrong or ambiguous. The message names the file, the row and the cause.
    """
    source = MeasurementFile(Path(path), warn, hints=hints or Hints())
    reader, optional = RowReader(source), OptionalColumns(source)
    with scratch_file() as scratch:
        spool = Spool(scratch, _CHUNK_ROWS, source)
        for table in filter(None, map(reader, as_values(_gathered(raw_tables(source)), source))):
            optional.observe(table, reader.decimal_commas)
            spool.add(table)
        if not spool.rows:
            raise source.error(None, "it has no measurements.")
        optional.settle()
        by_id, left = spool.rows <= _CHUNK_ROWS and not source.own, spool.rows
        for table in spool.chunks(lambda table: optional.convert(table, reader.decimal_commas)):
            chunk = CaseRows(table, by_id, source).finish()
            left -= len(table)
            if not left:
                source.tell()
            pa.default_memory_pool().release_unused()
            yield chunk


def holds_counts(path: Path, hints: Hints) -> bool:
    """Tell whether a file has raw counts, and not values."""
    source = MeasurementFile(path, lambda _: None, hints=hints)
    first = next(filter(len, raw_tables(source)), None)
    return first is not None and tallier(first, source) is not None


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Join small tables, so that what is inferred from the first holds for all of a small file."""
    waiting: list[pa.Table] = []
    for table in filter(len, tables):
        waiting.append(table)
        if sum(map(len, waiting)) >= _CHUNK_ROWS or sum(table.nbytes for table in waiting) > 48 * MB:
            table, waiting = stack(waiting), []
            pa.default_memory_pool().release_unused()
            yield table
    if waiting:
        yield stack(waiting)
