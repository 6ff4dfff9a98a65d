"""Case ids for a table that has no case_id column, or whose ids do not tell its sums apart."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zne_exp.support.sheets.cells import as_text
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile

_DESCRIBING = ("circuit", "observable", "backend", "num_qubits", "repetition")


def choose_key(table: pa.Table, wide: bool, source: MeasurementFile) -> list[str]:
    """Return the columns that tell the cases apart.

    The descriptive columns always do. While a scale factor still comes twice within a case, so does any
    other column that separates such rows and leaves the cases with several factors each: an angle does,
    and a time stamp does not. Failing that, each row of a wide table is a case.
    """
    key = [name for name in table.column_names if name in _DESCRIBING]
    others = [name for name in table.column_names if name not in (*headings.NUMBERS, *key, ROW)]
    others.sort(
        key=lambda name: (headings.squeezed(name) not in headings.ID_LIKE, not _is_label(table[name]))
    )
    repeats, _ = _survey(table, key)
    inferred = []
    for name in others:
        id_like = headings.squeezed(name) in headings.ID_LIKE
        if repeats or id_like:
            left, alone = _survey(table, [*key, name])
            if alone < 0.5 and (left < repeats or id_like):
                key, repeats = [*key, name], left
                inferred += [] if id_like else [name]
    if wide and repeats:
        return [*key, ROW]
    if inferred:
        source.warn(
            f"{source.path} has no case_id column, so its cases are told apart by: {', '.join(key)}. "
            "Add a case_id column to group the rows in another way."
        )
    return key


def case_ids(table: pa.Table, key: list[str], source: MeasurementFile) -> pa.Array:
    """Return ids such as "ghz/ZZ/0/theta=0.3", or the file's name if it is all one case."""
    parts = []
    for name in key:
        part = (
            as_text(table[name].combine_chunks())
            if name in table.column_names
            else pa.nulls(len(table), "str")
        )
        if 0 < part.null_count < len(part):
            first = table[ROW][pc.index(part.is_null(), True).as_py()].as_py()
            remark = f"'{name}' tells the cases apart, and is blank here, which counts as a case of its own."
            source.note(remark, first, part.null_count)
        if len(key) > 1:  # Otherwise "a/b" and "c" would meet "a" and "b/c".
            part = pc.replace_substring(pc.replace_substring(part, "\\", "\\\\"), "/", "\\/")
        bare = name in headings.LABELS or headings.squeezed(name) in headings.ID_LIKE
        label = "" if bare else f"{'row' if name == ROW else name}="
        parts.append(pc.binary_join_element_wise(label, part.fill_null(""), ""))
    if not parts:
        return pa.repeat(source.path.name.partition(".")[0] or "case", len(table))
    return pc.binary_join_element_wise(*parts, "/")


def apart_by_sum(table: pa.Table) -> pa.Table:
    """Put its sum's name before the id of a term that is in several weighted sums, lest they be averaged."""
    names = {name.strip().lower(): name for name in table.column_names}
    if not {"sum", "weight"} <= names.keys():
        return table
    ids, sums = (as_text(table[name].combine_chunks()) for name in ("case_id", names["sum"]))
    counts = pa.table({"id": ids, "sum": sums}).group_by("id").aggregate([("sum", "count_distinct")])
    is_shared = pc.is_in(ids, counts["id"].filter(pc.greater(counts["sum_count_distinct"], 1)))
    ids = pc.if_else(is_shared, pc.binary_join_element_wise(sums.fill_null(""), ids, "/"), ids)
    return table.set_column(table.column_names.index("case_id"), "case_id", ids)


def _is_label(column: pa.ChunkedArray) -> bool:
    """Tell a word or a short number, which makes a readable id, from a computed result."""
    return (pc.max(pc.binary_length(as_text(column.combine_chunks()))).as_py() or 0) < 10


def _survey(table: pa.Table, key: list[str]) -> tuple[int, float]:
    """Return how many rows repeat a factor within their case, and the share of cases with one factor."""
    points = table.group_by([*key, "scale_factor"], use_threads=False).aggregate([])
    factors = points.group_by(key, use_threads=False).aggregate([("scale_factor", "count")])
    return len(table) - len(points), float(np.mean(factors["scale_factor_count"].to_numpy() == 1))
