"""Columns of cells as text and as numbers, however the numbers are spelt."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = frozenset({"na", "n/a", "#n/a", "nan", "<na>", "none", "null", "-", "--", "\N{EM DASH}"})
SUMMARY = (
    r"(?i)^\**((mean|average|avg|median|(grand |sub)?totals?|sum)( (of|over) .*)?|overall|summary|min|max"
    r"|std|std ?dev|stdev|sd|sem|standard deviation|mittelwert|summe|gesamt|moyenne|平均值?|合[计計])[ :.*]*$"
)
"""What a row is called that sums up the others."""

SPELLING = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{INFINITY}": "inf", "\N{ZERO WIDTH SPACE}": ""}
)
_BLANKS = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff")
)
_DIGITS = r"[-+]?[\d.,]+"
_PLUS_MINUS = re.compile(r"(?P<value>[^±]+?) ?(?:±|\+/-|\+-|\\pm) ?(?P<error>[^±]+)")
_CONCISE = re.compile(rf"(?P<value>{_DIGITS}) ?\((?P<error>[\d.,]+)\)(?P<tail>[eE][-+]?\d+| ?%)?")
_FACTORED = re.compile(r"\((?P<both>.+)\)(?P<tail>[eE][-+]?\d+| ?%)?")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


def is_text(column: pa.Array) -> bool:
    return bool(column.type == pa.string())


def as_text(column: pa.Array) -> pa.Array:
    """Return any column as strings. What is nested becomes JSON."""
    with suppress(pa.ArrowException):
        if pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_nan(column), None, column)
        if pa.types.is_list(column.type) and pa.types.is_primitive(column.type.value_type):
            items = pc.binary_join(column.cast(pa.list_(pa.string())), ", ")
            return pc.binary_join_element_wise("[", items, "]", "")
        return column.cast(pa.string())
    cells = [None if cell is None else json.dumps(cell, default=str) for cell in column.to_pylist()]
    return pa.array(cells, pa.string())


def trimmed(column: pa.Array) -> pa.Array:
    """Return text without spaces around it, and with accents and spaces in one form. Blanks become null."""
    column = pc.utf8_trim_whitespace(column)
    if not pc.all(pc.string_is_ascii(column), min_count=0).as_py():
        encoded = column.dictionary_encode()
        composed = [
            unicodedata.normalize("NFC", text).translate(_BLANKS).strip()
            for text in encoded.dictionary.to_pylist()
        ]
        column = pa.array(composed, pa.string()).take(encoded.indices)
    blank = pc.equal(pc.binary_length(column), 0)
    return pc.if_else(blank, None, column) if pc.any(blank).as_py() else column


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    """Join tables end to end. A column that is of one type here and another there becomes text."""
    types: dict[str, set[pa.DataType]] = {}
    for table in tables:
        for field in table.schema:
            types.setdefault(field.name, set()).update({field.type} - {pa.null()})
    mixed = {name for name, seen in types.items() if len(seen) > 1 and seen != {pa.int64(), pa.float64()}}
    alike = [
        pa.table({n: as_text(t[n].combine_chunks()) if n in mixed else t[n] for n in t.column_names})
        for t in tables
    ]
    return pa.concat_tables(alike, promote_options="permissive").combine_chunks()


def shows_decimal_commas(column: pa.Array) -> bool:
    """Tell whether some cell, such as 0,5 but unlike 1,234, can only have a decimal comma."""
    if not is_text(column):
        return False
    text = column.filter(pc.match_substring(column, ","))
    plain = pc.match_substring_regex(text, r"^\D{0,2}[\d.]*,\d+([eE][-+]?\d+)?(\s?[%(±+].*|\s\pL+)?$")
    grouped = pc.match_substring_regex(text, r"^\D{0,2}[1-9]\d{0,2},\d{3}($|[\s(±+])")
    return bool(pc.any(pc.and_not(plain, grouped)).as_py())


class BadNumber(ValueError):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def as_numbers(column: pa.Array, commas: bool, whole: bool = False) -> NDArray[np.float64]:
    """Return a column as floats, with NaN where a cell is missing.

    `commas` says that the file has decimal commas, and `whole` that the column holds counts.
    """
    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_null)
    if any(test(column.type) for test in numeric):
        return _floats(column)
    column = as_text(column)
    with suppress(pa.ArrowInvalid):
        if not commas:
            return _floats(column)
        if not pc.any(pc.match_substring(column, ".")).as_py():
            return _floats(pc.replace_substring(column, ",", "."))
    encoded = column.dictionary_encode()
    numbers = []
    for text in encoded.dictionary.to_pylist():
        try:
            numbers.append(as_number(text, commas, whole))
        except ValueError as error:
            raise BadNumber(pc.index(column, text).as_py(), f"{text[:60]!r} {error}") from None
    return _floats(pa.array(numbers, pa.float64()).take(encoded.indices))


def as_measurements(column: pa.Array, commas: bool) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """Return a column's values, and any errors that its cells hold, as in "0.62(1)" or "0.62 ± 0.01"."""
    with suppress(BadNumber):
        return as_numbers(column, commas), None
    column = as_text(column)
    encoded, pairs = column.dictionary_encode(), []
    for text in encoded.dictionary.to_pylist():
        try:
            pairs.append(_measurement(text.translate(SPELLING), commas))
        except ValueError as error:
            raise BadNumber(pc.index(column, text).as_py(), f"{text[:60]!r} {error}") from None
    values, errors = (
        _floats(pa.array(part, pa.float64()).take(encoded.indices)) for part in zip(*pairs, strict=True)
    )
    return values, errors


def _measurement(text: str, commas: bool) -> tuple[float, float]:
    def number(digits: str, tail: str | None) -> float:
        return as_number(digits.strip() + (tail or ""), commas, whole=False)

    if len(text) > 200:
        raise ValueError("is not a number")
    if concise := _CONCISE.fullmatch(text):
        value, error, tail = concise.groups()
        mark = next((mark for mark in (",." if commas else ".,") if value.count(mark) == 1), " ")
        decimals = len(value.partition(mark)[2]) if error.isdecimal() else 0
        return number(value, tail), number(error, tail) / 10**decimals
    factored = _FACTORED.fullmatch(text)
    if pair := _PLUS_MINUS.fullmatch(factored["both"] if factored else text):
        value, error, tail = *pair.groups(), factored["tail"] if factored else None
        if value.endswith("%") != error.endswith("%"):
            raise ValueError("is ambiguous: only one part is in %. Write (62 ± 1)% or 0.62 ± 0.01")
        return number(value, tail), number(error, tail)
    return number(text, None), math.nan


def looks_numeric(text: str) -> bool:
    """Tell whether a cell is meant as a number, perhaps with an error or a unit."""
    return bool(re.match(r"\s*\(?[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*($|[eE][-+]?\d|[\s%(±+-]|x$)", text[:99]))


def is_formula_error(text: str) -> bool:
    """Tell what a spreadsheet writes for a formula that failed, such as #N/A or #DIV/0!, from a comment."""
    return text.isupper() and bool(re.fullmatch(r"#(N/[AD]|NV|[¡¿]?[^\W\d_]+(/0)?[!?])", text.strip()[:99]))


def plain_number(text: str) -> float | None:
    """Read a cell such as a scale factor, with either decimal mark."""
    return _finite(text.replace(",", "."))


def count(text: str) -> float | None:
    """Read a cell such as a number of shots, whose thousands may be set apart."""
    return _finite(
        re.sub(r"\D", "", text) if re.fullmatch(_THOUSANDS.format("[,. ']"), text) else text.replace(",", ".")
    )


def _finite(text: str) -> float | None:
    with suppress(ValueError):
        if abs(number := float(text)) < 1e30:
            return number
    return None


def _floats(column: pa.Array) -> NDArray[np.float64]:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def as_number(text: str, commas: bool, whole: bool = False) -> float:
    """Read one cell as `as_numbers` does. The `ValueError` for a bad one says what the cell is."""
    if text.casefold() in MISSING:
        return math.nan
    text = text.translate(SPELLING).removeprefix("'")
    text, power = (text[:-1].rstrip(), "e-2") if text.endswith("%") else (text, "")
    decimal, group = (",", ".") if commas else (".", ",")
    if not whole and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{group}]\d{{3}}", text):
        raise ValueError(f"is ambiguous: '{group}' may mark decimals or thousands. Use one style throughout")
    separator = f"[{group}\\s'\N{RIGHT SINGLE QUOTATION MARK}]"
    if re.fullmatch(_THOUSANDS.format(separator) + rf"(?:[{decimal}]\d*)?", text):
        text = re.sub(separator, "", text)
    with suppress(ValueError):
        # NumPy and Cirq print 0.5 as (0.5+0j). A bare (0.5), which spreadsheets write for -0.5, is refused.
        number = (complex if "j" in text else float)(text.replace(",", ".") + power)
        if "_" not in text and abs(number.imag) < 1e-6:
            return number.real
    raise ValueError("is not a number")
