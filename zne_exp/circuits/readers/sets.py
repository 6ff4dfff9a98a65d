"""A CSV file with a row for each set of parameters."""

import math
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from zne_exp.circuits.grids import MAX_POINTS, number
from zne_exp.circuits.parameters import HAMILTONIAN, Values
from zne_exp.observables.named import Spec
from zne_exp.observables.spec import ByIndex, Labelled, parse_observable
from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_FILE_BYTES
from zne_exp.support.sheets import cells
from zne_exp.support.sheets.delimited import Delimited, Top
from zne_exp.support.sheets.file import ROW, UserFile
from zne_exp.support.sheets.grid import Header, NumberedRow, filled

_TERM_FILES = (".txt", ".csv", ".tsv", ".json")
_NAMED, _IN_ORDER = range(2)
"""A header's doubt: it names the parameters, or there is none."""
_NO_ARITHMETIC = re.compile(r"\([\d.,\s]+\)|\d+([-/])\d+\1\d+")
"""A spreadsheet writes (0.5) for -0.5, and 2024-11-15 is a date."""

Column = dict[int, str]
"""A column's cells, by their line."""


class Sets(NamedTuple):
    """The fields of a `Scan`."""

    values: list[Values]
    notes: list[dict[str, float | str]]
    hamiltonians: list[Spec]
    warnings: list[str]


class _SetsFile(UserFile):
    def is_comment(self, cells: Sequence[str]) -> bool:
        """A set is switched off by a # before its first number."""
        return True


def read_sets(path: Path, parameters: Sequence[str]) -> Sets:
    """Read the values of a circuit's `parameters`, and whatever else the file says of each set."""
    warnings: list[str] = []
    file = _SetsFile(path, warnings.append)
    try:
        columns, commas = _read_columns(file, parameters)
    except (OSError, EOFError, zlib.error) as error:
        raise file.error(None, f"it cannot be read ({error}).") from None
    lines = list(columns[parameters[0]])
    values = {name: _values(name, columns.pop(name), commas, file) for name in parameters}
    hamiltonians = [_hamiltonian(text, line, file) for line, text in columns.pop(HAMILTONIAN, {}).items()]
    notes = {name: _notes(name, column, commas, file) for name, column in columns.items()}
    file.tell()
    return Sets(
        [{name: column[line] for name, column in values.items()} for line in lines],
        [{name: column[line] for name, column in notes.items()} for line in lines],
        hamiltonians,
        warnings,
    )


def _read_columns(file: UserFile, parameters: Sequence[str]) -> tuple[dict[str, Column], bool]:
    """Return the named columns, and whether the parameters' numbers have decimal commas."""
    size = 0
    for block in file.blocks():
        file.check_size(size := size + len(block), MAX_FILE_BYTES, "a scan")
    with file.open_text() as stream:
        text = Delimited(stream, file)
        top = text.find_header(
            lambda rows: _named(rows, parameters, text.lines) or _in_order(rows, parameters, text.lines)
        )
        if top is None:
            raise _no_header(text.likeliest_rows(), parameters, file)
        names = _names(top, parameters, file)
        _note_rows_above(top, len(parameters), text.lines, file)
        tables = list(text.body(top, list(map(str, range(len(names))))))

    rows: dict[int, list[str]] = {}
    for table in tables:
        texts = [cells.trimmed(column.combine_chunks()).fill_null("") for column in table.columns[:-1]]
        for line, *row in zip(table[ROW].to_pylist(), *(text.to_pylist() for text in texts), strict=True):
            if _is_set(line, row, top.header, names, file):
                rows[line] = row
    if not 0 < len(rows) <= MAX_POINTS:
        raise _wrong_size(len(rows), file)
    columns = {name: {line: row[at] for line, row in rows.items()} for at, name in enumerate(names) if name}

    written = [text for name, column in columns.items() if name != HAMILTONIAN for text in column.values()]
    numbers = [text for name in parameters for text in columns[name].values()]
    # Angles such as 1,571 alone could be thousands too, which is far-fetched in a file without points.
    could_be = top.separator != "," and not any("." in text for text in numbers)
    return columns, could_be or cells.shows_decimal_commas(pa.array(written))


def _folded(name: str) -> str:
    """Return a name without the differences of letter case and of Unicode form."""
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c.isprintable()).strip()


def _is_numeric(text: str) -> bool:
    with suppress(ValueError):
        _number(text.strip().replace(",", "."), commas=False)
        return True
    return False


def _named(rows: Sequence[NumberedRow], parameters: Sequence[str], lines: Sequence[str]) -> Header | None:
    """Find the last row that names every parameter before the numbers begin. A title may name them too."""
    wanted, header = set(map(_folded, parameters)), None
    for position, (_, row) in enumerate(rows):
        if any(map(_is_numeric, row)):
            if header and filled(row) >= len(parameters) and len(row) >= filled(header.cells):
                break
        elif wanted <= set(map(_folded, row)):
            is_outranked = header and _is_comment(lines[position]) and not _is_comment(lines[header.position])
            if not is_outranked:
                header = Header(_NAMED, position, position + 1, row)
    return header


def _in_order(rows: Sequence[NumberedRow], parameters: Sequence[str], lines: Sequence[str]) -> Header | None:
    """Find the first row of bare numbers, unless what stands above it could be a header or a spoilt set."""
    position = next(
        (
            position
            for position, (_, row) in enumerate(rows)
            if not _is_comment(lines[position]) and any(map(_is_numeric, row))
        ),
        None,
    )
    if position is None:
        return None
    row = rows[position][1]
    if not sum(map(_is_numeric, row)) == filled(row) == len(parameters):
        return None
    if len(parameters) == 1 and "," in "".join(row):  # It could as well be two columns.
        return None
    above = [(line, cut) for line, (_, cut) in zip(lines[:position], rows, strict=False) if filled(cut)]
    if any(filled(cut) > 1 for line, cut in above if not _is_comment(line)):
        return None
    if above:  # To ignore a header that has other names or another separator could swap the values.
        line, cut = above[-1]
        words = set(re.findall(r"[\w\[\]]+", _folded(line)))
        if filled(cut) == len(parameters) or words >= set(map(_folded, parameters)):
            return None
    if row == ["", *_pandas_header(len(parameters))]:
        return Header(_NAMED, position, position + 1, ["", *parameters])
    names = iter(parameters)
    return Header(_IN_ORDER, position, position, [next(names) if text.strip() else "" for text in row])


def _pandas_header(count: int) -> list[str]:
    """Return what pandas calls the columns of a bare array."""
    return list(map(str, range(count)))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not cells.is_formula_error(re.split(r"[\s;,|]", line.strip())[0])


def _no_header(rows: Sequence[NumberedRow], parameters: Sequence[str], file: UserFile) -> InputError:
    """Return the error for a file with no usable header, about the row that is most like one."""
    if not (rows := [row for row in rows if filled(row[1])]):
        return _wrong_size(0, file)
    wanted = set(map(_folded, parameters))
    line, row = max(rows, key=lambda row: (len(wanted.intersection(map(_folded, row[1]))), len(row[1])))
    missing = [name for name in parameters if _folded(name) not in map(_folded, row)] or parameters
    return file.error(
        line,
        f"there is no value for the parameter '{missing[0]}' among {', '.join(map(str.strip, row))[:200]}. "
        f"Head a column with each parameter's name, or give {len(parameters)} columns of numbers alone.",
    )


def _wrong_size(count: int, file: UserFile) -> InputError:
    return file.error(None, f"it has {count:,} sets of parameters, and a scan takes 1 to {MAX_POINTS:,}.")


def _names(top: Top, parameters: Sequence[str], file: UserFile) -> list[str]:
    """Return the columns' names, with the parameters spelt as the circuit has them."""
    line = top.rows[top.header.position][0]
    names = cells.trimmed(pa.array(top.header.cells)).fill_null("").to_pylist()
    for name in [*parameters, HAMILTONIAN]:
        if name in names:
            continue
        alike = [
            at for at, own in enumerate(names) if _folded(own) == _folded(name) and own not in parameters
        ]
        if len(alike) == 1:
            if name != HAMILTONIAN:
                file.note(f"the column '{names[alike[0]]}' is read as the parameter '{name}'.", line)
            names[alike[0]] = name
        elif name != HAMILTONIAN:
            raise file.error(line, f"one column must be called '{name}', in that letter case.")
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise file.error(line, f"two columns have the same name, '{name}'.")
    if len(parameters) > 1 and top.rows[top.header.position][1] == _pandas_header(len(parameters)):
        file.note("it is read as a set. If it is pandas's header, save the file with header=False.", line)
    return names


def _note_rows_above(top: Top, width: int, lines: Sequence[str], file: UserFile) -> None:
    """Tell the user of rows above the table that may have been meant as sets."""
    begins = top.rows[top.header.position][0]
    for line, row in top.rows[: top.header.position]:
        may_be_set = top.header.doubt == _IN_ORDER or sum(map(_is_numeric, row)) >= width
        if filled(row) and may_be_set and not _is_comment(lines[line - 1]):
            file.note(f"not read, because the table begins later, in line {begins}.", line)


def _is_set(line: int, row: list[str], header: Header, names: Sequence[str], file: UserFile) -> bool:
    """Tell a set from an empty row, a summary, and the header of a file that was joined on."""
    if not filled(row) or row == [text.strip() for text in header.cells]:
        return False
    if re.match(cells.SUMMARY, next(filter(None, row))):
        file.note("left out as a summary of other rows. If it is a set, give it another name.", line)
        return False
    first = 1 if header.doubt == _NAMED else 0  # pandas writes its index in a first column with no name.
    if any(text and not name for name, text in zip(names[first:], row[first:], strict=True)):
        file.note("a cell is left out, since its column has no name.", line)
    return True


def _number(text: str, commas: bool) -> float:
    """Read a number, or arithmetic such as `pi/4`. Raise `ValueError` with what is wrong with any other."""
    try:
        value = cells.as_number(text, commas)
    except ValueError:
        if _NO_ARITHMETIC.fullmatch(text) or not re.search(r"(?i)pi|π|[\d)] ?[-+*/]", text[:200]):
            raise
        spelt = text.translate(cells.SPELLING).lower().replace("π", "pi")
        try:
            value = number("", spelt.replace(",", ".") if commas else spelt)
        except InputError:
            raise ValueError("is not a number") from None
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return value


def _values(name: str, column: Column, commas: bool, file: UserFile) -> dict[int, float]:
    values = {}
    for line, text in column.items():
        try:
            values[line] = _number(text, commas)
        except ValueError as problem:
            cause = f"{text[:60]!r} {problem}" if text else "the value is missing"
            raise file.error(line, f"in the column '{name}', {cause}.") from None
    return values


def _notes(name: str, column: Column, commas: bool, file: UserFile) -> dict[int, float | str]:
    """Read a column that is no parameter: as numbers if it can be, and else as text."""
    numbers: dict[int, float | str] = {}
    for line, text in column.items():
        if cells.is_formula_error(text):
            raise file.error(line, f"in the column '{name}', {text!r} is a formula that failed.")
        with suppress(ValueError):
            numbers[line] = (
                math.nan if not text or text.casefold() in cells.MISSING else _number(text, commas)
            )
    if not (others := [line for line in column if line not in numbers]):
        return numbers
    if len(others) <= sum(not math.isnan(float(value)) for value in numbers.values()):
        file.note(f"the column '{name}' has no number here, so all of it is read as text.", others[0])
    return dict(column)


def _hamiltonian(text: str, line: int, file: UserFile) -> Spec:
    """Read a sum, or a file of terms beside the CSV file. All get one name, and so make one curve."""
    try:
        spec = parse_observable(file.path.parent / text if text.lower().endswith(_TERM_FILES) else text)
    except InputError as error:
        raise file.error(line, str(error)) from None
    if isinstance(spec, Labelled | ByIndex):
        return replace(spec, observable=replace(spec.observable, name=HAMILTONIAN))
    return spec
