"""JSON and JSON Lines."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from zne_exp.support.sheets.file import MAX_LINE, MB, ROW
from zne_exp.tables.readers import arrays, headings, runtime, workbook
from zne_exp.tables.readers.nested import flattened
from zne_exp.tables.readers.source import MeasurementFile
from zne_exp.tables.readers.tallies import count_records

_MAX_DOCUMENT = 64 * MB
_MAX_NESTING = 16


def read_json(source: MeasurementFile) -> Iterator[pa.Table]:
    source.typed = True
    with source.open_text() as file:
        lines = _has_a_record_a_line(file.read(2 * MAX_LINE))
        file.seek(0)
        yield from _read_lines(file, source) if lines else _read_document(file, source)


def _has_a_record_a_line(head: str) -> bool:
    first, _, rest = head.strip().partition("\n")
    with suppress(ValueError, RecursionError):
        record = json.loads(first)
        if not isinstance(record, dict) or runtime.is_result(record):
            return False
        return bool(rest) or (_records(record) == [record] and not _has_matrix(record))
    return False


def _read_lines(file: IO[str], source: MeasurementFile) -> Iterator[pa.Table]:
    """Python parses the first block. Arrow, which is quicker, parses those with the fields seen so far."""
    number, schema = 1, None
    while block := source.read_lines(file, number):
        count = block.count("\n")
        table = _parsed_by_arrow(block, schema) if schema else None
        if table is not None and table.num_rows == count:
            rows = list(range(number, number + count))
        else:
            lines = {n: line for n, line in enumerate(block.split("\n"), number) if line.strip()}
            rows = list(lines)
            table = _table([_parsed(line, n, source) for n, line in lines.items()], rows, source)
            try:
                schema = pa.unify_schemas(
                    [schema or table.schema, table.schema], promote_options="permissive"
                )
            except pa.ArrowException:
                schema = table.schema
        if table.num_columns:
            yield flattened(table.append_column(ROW, pa.array(rows)), source)
        number += count


def _parsed_by_arrow(block: str, schema: pa.Schema) -> pa.Table | None:
    with suppress(pa.ArrowException):
        return pyarrow.json.read_json(
            pa.BufferReader(block.encode()),
            pyarrow.json.ReadOptions(use_threads=False, block_size=2**26),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error"),
        )
    return None


def _read_document(file: IO[str], source: MeasurementFile) -> Iterator[pa.Table]:
    text = file.read(_MAX_DOCUMENT + 1)
    source.check_size(len(text), _MAX_DOCUMENT, "one JSON document (JSON Lines can be larger)")
    first, _, rest = text.strip().partition("\n")
    if rest.startswith("{") and first.endswith("}"):  # A Runtime result in each line.
        document = [_parsed(line, n, source) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    else:
        document = _parsed(text, 1, source)
    if runtime.is_result(document):
        yield from runtime.read_result(document, source)
        return
    if _has_matrix(document):
        yield _matrix_table(document, source)
        return
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        yield from workbook.read_rows(document, source)
        return
    records = _records(document)
    source.unit = "record"
    for start in range(0, len(records), 50_000):
        some = records[start : start + 50_000]
        rows = range(start + 1, start + 1 + len(some))
        if (table := _table(some, rows, source)).num_columns:
            yield flattened(table.append_column(ROW, pa.array(rows)), source)


def _parsed(text: str, number: int, source: MeasurementFile) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"it is not valid JSON at column {error.colno}: {error.msg}."
        raise source.error(number + error.lineno - 1, cause) from None
    except (RecursionError, ValueError):
        raise source.error(
            number, "the JSON is nested too deeply, or has a number that is too long."
        ) from None


def _has_matrix(document: Any) -> bool:
    """Tell a document with one list of scale factors, and a list of values at them for each case."""
    if not isinstance(document, dict) or not headings.is_long_header(list(document)):
        return False
    known = {headings.meaning(key): part for key, part in document.items()}
    match known["scale_factor"], known["value"]:
        case [int() | float(), *_] as factors, [list() as first, *_] as values:
            return len(first) == len(factors) or len(values) != len(factors)
    return False


def _matrix_table(document: Any, source: MeasurementFile) -> pa.Table:
    named = {}
    for key, part in document.items():
        try:
            named[key] = np.array(part)
        except ValueError:
            raise source.error(None, f"the lists in '{key}' differ in length.") from None
    return arrays.table_of_arrays(named, source)


def _records(document: Any) -> list[Any]:
    """Return the records of a document in any orientation that pandas writes, or with a wrapper."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    if counted := count_records(document):
        return counted
    keys, values = list(document), list(document.values())
    if isinstance(header := document.get("columns"), list) and isinstance(document.get("data"), list):
        return [
            dict(zip(map(str, header), row, strict=True))
            if isinstance(row, list) and len(row) == len(header)
            else row
            for row in document["data"]
        ]
    listed = any(isinstance(value, list) and value and isinstance(value[0], dict) for value in values)
    tabular = headings.is_long_header(keys) or headings.is_wide_header(keys)
    tabular = tabular or (bool(headings.scale_column(keys)) and ("counts" in keys or not listed))
    if values and all(isinstance(value, dict) for value in values):
        if headings.is_long_header(list(values[0])) or not tabular:
            return [{"key": key} | record for key, record in document.items()]
        index = dict.fromkeys(label for column in values for label in column)
        return [{name: column.get(label) for name, column in document.items()} for label in index]
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if tabular and len(lists) == len(keys) and len(set(map(len, values))) == 1:
        return [dict(zip(keys, row, strict=True)) for row in zip(*values, strict=True)]
    inner = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
    if not tabular and len(inner) == 1 and inner != ["moments"]:
        shared = {key: value for key, value in document.items() if headings.meaning(key) and key != inner[0]}
        return [shared | record if isinstance(record, dict) else record for record in lists[inner[0]]]
    return [document]


def _table(records: Sequence[Any], rows: Sequence[int], source: MeasurementFile) -> pa.Table:
    for record, row in zip(records, rows, strict=True):
        if not isinstance(record, dict):
            raise source.error(row, 'expected a record such as {"scale_factor": 1, "value": 0.5}.')
    return pa.table(_fields(records, source, 0))


def _fields(records: Sequence[Any], source: MeasurementFile, depth: int) -> dict[str, pa.Array]:
    keys = dict.fromkeys(key for record in records if record for key in record)
    source.check_shape(columns=len(keys))
    return {key: _column([(record or {}).get(key) for record in records], source, depth + 1) for key in keys}


def _have_named_fields(cells: list[Any]) -> bool:
    """Tell records from mappings such as counts, whose keys are bit strings and may be very many."""
    keys = {key for cell in cells if cell for key in cell}
    return len(keys) <= 100 and any(not key[:1].isdigit() for key in keys)


def _column(cells: list[Any], source: MeasurementFile, depth: int) -> pa.Array:
    """Return the cells as an array of their own type if they share one, and otherwise as text."""
    if depth > _MAX_NESTING:
        raise source.error(None, f"the JSON is nested over {_MAX_NESTING} deep, which is the limit.")
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {dict} and _have_named_fields(cells):
        fields = _fields(cells, source, depth)
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))
    if kinds == {list}:
        offsets = np.cumsum([0, *(len(cell or ()) for cell in cells)], dtype=np.int32)
        items = _column([item for cell in cells for item in cell or ()], source, depth + 1)
        return pa.ListArray.from_arrays(offsets, items, mask=pa.array([cell is None for cell in cells]))
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(cells)
    return pa.array([c if c is None or isinstance(c, str) else json.dumps(c) for c in cells], pa.string())
