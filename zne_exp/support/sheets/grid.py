"""Rows of cells under a header, as delimited text and spreadsheets both have them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from zne_exp.support.sheets.cells import is_formula_error
from zne_exp.support.sheets.file import ROW, UserFile

HEADER_WITHIN = 200
"""How many lines of titles and notes may stand above the header."""

NumberedRow = tuple[int, list[str]]
"""A row's number and its cells."""


@dataclass(frozen=True)
class Header:
    """Where a table begins among a file's first rows, and what its columns are called."""

    doubt: int
    """Of several ways to read a file, the one with the least doubt is taken."""
    position: int
    """The index of the table's top row."""
    start: int
    """The index of its first row of data."""
    cells: list[str]
    turned: bool = False
    """The names run down the first column, and `cells` are blank."""


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def table_of(rows: Iterable[NumberedRow], header: Sequence[str], source: UserFile) -> pa.Table:
    """Return rows as a table of text, without those that are empty or comments."""
    numbers, kept, width = [], [], len(header)
    for number, cells in rows:
        if not (text := "".join(cells).strip()) or text == "```":  # The end of a block copied from Markdown.
            continue
        if cells[0].lstrip().startswith("#") and not is_formula_error(cells[0]) and source.is_comment(cells):
            source.note("left out as a comment.", number)
            continue
        if filled(cells[width:]):
            raise source.error(
                number,
                f"it has {len(cells)} cells, and the header has {width}. "
                "A cell that holds the separator, as a decimal comma may, needs quotes around it.",
            )
        if len(cells) < width:
            source.note("it has fewer cells than the header. The last ones are taken as blank.", number)
        numbers.append(number)
        kept.append(cells[:width] + [""] * (width - len(cells)))
    columns = [pa.array([cells[i] for cells in kept], pa.string()) for i in range(width)]
    return pa.table([*columns, pa.array(numbers, pa.int64())], names=[*header, ROW])
