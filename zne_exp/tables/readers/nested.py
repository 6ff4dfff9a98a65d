"""Flattening records that hold a whole case, such as the lines of the paper's released data.

That release is doi:10.5281/zenodo.19712079, of "Improving Zero-Noise Extrapolation via Physically
Bounded Models" (arXiv:2604.24475).
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zne_exp.support.sheets.cells import as_text
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile

Columns = dict[str, pa.Array]


def flattened(table: pa.Table, source: MeasurementFile) -> pa.Table:
    """Return a table of plain cells, with a row for each measurement."""
    names = [f"{name}_as_given" if name == ROW else name for name in table.column_names[:-1]]
    table = table.rename_columns([*source.renamed(names), ROW])
    columns = _without_structs({name: table[name].combine_chunks() for name in table.column_names})
    columns = dict(zip(headings.past_runtime(list(columns)), columns.values(), strict=True))
    lists = {name: column for name, column in columns.items() if _is_list(column.type)}
    points = [name for name, column in lists.items() if _holds_points(column.type.value_type)][:1]
    along = points or [name for name in lists if headings.meaning(name)]
    if not any(headings.meaning(name) == "value" for name in along):
        along = points or _beside_factors(lists, columns)
    columns = {
        name: as_text(column) if pa.types.is_nested(column.type) and name not in along else column
        for name, column in columns.items()
    }
    if points == ["moments"] and {"case_id", "runtime_provider", "circuit_path"} <= set(columns):
        columns |= _released_names(columns)
    if along:
        columns = _without_structs(_exploded(columns, along, source))
    return pa.table({n: as_text(c) if pa.types.is_nested(c.type) else c for n, c in columns.items()})


def _is_list(kind: pa.DataType) -> bool:
    return any(test(kind) for test in (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list))


def _holds_points(kind: pa.DataType) -> bool:
    names = [field.name for field in kind] if pa.types.is_struct(kind) else []
    return headings.is_long_header(names) or (bool(headings.scale_column(names)) and "counts" in names)


def _beside_factors(lists: Columns, columns: Columns) -> list[str]:
    """In a record with no field for the values, return the lists that have an item for each scale factor."""
    if "value" in map(headings.meaning, columns) or not (scale := headings.scale_column(list(lists))):
        return []
    lengths = pc.list_value_length(lists[scale])
    return [name for name, column in lists.items() if pc.list_value_length(column).equals(lengths)]


def _released_names(columns: Columns) -> Columns:
    """Adapt the paper's released records, whose ids repeat between devices and whose circuits are files."""
    device, case = as_text(columns["runtime_provider"]).fill_null(""), as_text(columns["case_id"])
    circuit = pc.replace_substring_regex(as_text(columns["circuit_path"]), r"(\.qasm3?)+$", "")
    return {"case_id": pc.binary_join_element_wise(device, case, "/"), "circuit_path": circuit}


def _without_structs(columns: Columns) -> Columns:
    """Make each field a column, under its own name unless that is taken or says too little."""
    flat: Columns = {}
    for name, column in columns.items():
        if not pa.types.is_struct(column.type):
            flat[name] = column
            continue
        fields = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
        for inner, cells in _without_structs(fields).items():
            qualify = inner in columns or inner in flat or headings.meaning(name)
            flat[f"{name}.{inner}" if qualify else inner] = cells
    return flat


def _exploded(columns: Columns, along: list[str], source: MeasurementFile) -> Columns:
    """Give each item of the lists in the columns `along` a row, and repeat the other cells."""
    rows = columns[ROW].to_numpy()
    lengths = {name: pc.list_value_length(columns[name]).fill_null(0).to_numpy() for name in along}
    length = np.max(list(lengths.values()), axis=0)
    if (empty := length == 0).any():
        source.note(f"left out, because '{along[0]}' is empty.", int(rows[empty][0]), int(empty.sum()))
    parents = np.repeat(np.arange(len(rows)), length)
    exploded = {name: column.take(parents) for name, column in columns.items() if name not in along}
    for name, own in lengths.items():
        if (short := (own != length) & (own > 0)).any():
            at = int(short.argmax())
            raise source.error(rows[at], f"'{name}' lists {own[at]} items, and another list {length[at]}.")
        present = own[parents] > 0
        exploded[name] = columns[name].flatten().take(pa.array(np.cumsum(present) - 1, mask=~present))
    return {name: exploded[name] for name in columns}
