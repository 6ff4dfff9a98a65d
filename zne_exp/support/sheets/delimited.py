"""CSV, TSV and their kin. Arrow parses the regular stretches, and Python's csv module the rest."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from zne_exp.support.sheets import grid
from zne_exp.support.sheets.file import ROW, UserFile

# Cut at spaces, the words of a title can pass for a header, so spaces are the last resort.
_SEPARATORS, _LAST_RESORT = "\t;,|", " "


class Top(NamedTuple):
    """A file's first rows, cut at the separator that reveals its header."""

    separator: str
    rows: list[grid.NumberedRow]
    header: grid.Header


class Delimited:
    """An open text file. First find its header, and then read the body under it."""

    def __init__(self, file: IO[str], source: UserFile) -> None:
        self._file, self._source = file, source
        self.lines = [source.read_line(file, number + 1) for number in range(grid.HEADER_WITHIN)]
        """Those among which the header is looked for."""

    def find_header(self, find: Callable[[list[grid.NumberedRow]], grid.Header | None]) -> Top | None:
        """Try `find` on the first rows as each separator cuts them, and return the best that it accepts."""
        for separators in (_SEPARATORS, _LAST_RESORT):
            cuts = {separator: self._cut(separator) for separator in separators}
            if found := [Top(mark, rows, header) for mark, rows in cuts.items() if (header := find(rows))]:
                return min(found, key=lambda top: (top.header.doubt, top.header.position))
        return None

    def likeliest_rows(self) -> list[grid.NumberedRow]:
        """Return the first rows in every likely cut, to explain why none has a header."""
        rows = [row for separator in _SEPARATORS for row in self._cut(separator)]
        if all(grid.filled(cells) < 2 for _, cells in rows):
            rows += self._cut(_LAST_RESORT)
        return rows

    def body(self, top: Top, names: list[str]) -> Iterator[pa.Table]:
        """Yield the rows under the header as tables of text, to the end of the file."""
        file, source, number = self._file, self._source, top.header.start + 1
        block = "".join(self.lines[top.header.start :]) + source.read_lines(file, len(self.lines) + 1)
        while block:
            table = _regular(block, number, names, top.separator)
            if table is None:
                irregular = _Irregular(block, number, file, source)
                table, number = grid.table_of(irregular.rows(top.separator), names, source), irregular.number
            else:
                number += table.num_rows
            yield table
            block = source.read_lines(file, number)

    def _cut(self, separator: str) -> list[grid.NumberedRow]:
        # numpy.savetxt writes the header as a comment.
        return [(number, _cells(line.lstrip("#"), separator)) for number, line in enumerate(self.lines, 1)]


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])[:2000]
        return _with_brackets(cells) if separator == " " else cells
    return [line[:200]]


def _with_brackets(words: list[str]) -> list[str]:
    """Keep a heading such as "value (Ha)" in one piece."""
    cells: list[str] = []
    for word in words:
        if cells and cells[-1][:1].isalpha() and re.fullmatch(r"[(\[][^\d()\[\]]+[)\]]", word):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _regular(block: str, number: int, header: list[str], separator: str) -> pa.Table | None:
    """Parse a block in which each line is one full row. Return None if it is not such a block."""
    if separator == " " or ('"' in block and (block.count('"') % 2 or f'{separator} "' in block)):
        return None
    if "#" in block and re.search(r"\n *#", "\n" + block):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode()),
            pyarrow.csv.ReadOptions(column_names=header, use_threads=False, block_size=2**26),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.count("\n"):
        return None
    return table.append_column(ROW, pa.array(number + np.arange(table.num_rows)))


class _Irregular:
    """A block with blank lines, ragged rows or line breaks in cells. `number` is that of the next line."""

    def __init__(self, block: str, number: int, file: IO[str], source: UserFile) -> None:
        self.number, self._end = number, number + block.count("\n") + (not block.endswith("\n"))
        self._block, self._file, self._source = io.StringIO(block), file, source
        self._ended = False

    def rows(self, separator: str) -> Iterator[grid.NumberedRow]:
        lines = self._lines() if separator != " " else (line.strip() for line in self._lines())
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        while (start := self.number) < self._end:
            try:
                cells = next(reader)
            except csv.Error:
                raise self._source.error(
                    start,
                    f"a quote is never closed, or a cell has over {csv.field_size_limit():,} characters.",
                ) from None
            if self._ended:
                raise self._source.error(start, "a quote is opened and never closed.")
            if any(line.count(separator) >= len(cells) - 1 > 0 for line in "".join(cells).split("\n")[1:]):
                self._source.note("a quoted cell goes on over what looks like further rows.", start)
            yield start, cells

    def _lines(self) -> Iterator[str]:
        """Yield the block's lines, and then the file's for as long as a quoted cell goes on."""
        while line := self._block.readline() or self._source.read_line(self._file, self.number):
            self.number += 1
            yield line
        self._ended = True
