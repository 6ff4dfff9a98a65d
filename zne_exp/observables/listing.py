"""Files of an observable's terms: JSON, a table of labels and weights, or a sum written out."""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path

from zne_exp.observables.indexed import is_indexed
from zne_exp.observables.syntax import (
    Sum,
    Weighted,
    brief,
    is_label,
    is_printed_operator,
    merge,
    parse_data,
    parse_pair,
    parse_sum,
    plain,
)
from zne_exp.support.encoding import decode
from zne_exp.support.errors import InputError
from zne_exp.support.limits import read_limited

_WEIGHT_COLUMNS = ("weight", "weights", "coeff", "coeffs", "coefficient", "coefficients")


def read_terms(path: Path) -> Sum:
    text = _read_text(path)
    try:
        if is_printed_operator(bare := "\n".join(_filled_lines(text))):
            return merge(parse_data(bare))
        is_json = re.match(r"\s*(\{|\[(?![IXYZ][0-9]))", text)
        return merge(_from_json(text) if is_json else _from_lines(_unwrapped(text)))
    except InputError as error:
        raise type(error)(f"Cannot use the observable in {path}: {error}") from None


def read_unweighted(path: Path) -> list[str] | None:
    """Return the labels in a file that has one on each line, or a JSON list of them, and no weight at all."""
    text = _read_text(path)
    with suppress(ValueError, RecursionError, csv.Error):
        if re.match(r'\s*\[\s*"', text):
            labels = json.loads(text)
        else:
            lines = (line.strip(",;\"' \t") for line in _filled_lines(text))
            labels = list(dropwhile(_is_heading, filter(None, lines)))
        if labels and all(isinstance(label, str) and is_label(label) for label in labels):
            return list(labels)
    return None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return decode(read_limited(stream, str(path)), str(path))
    except OSError as error:
        raise InputError(f"Cannot read the observable file {path}: {error.strerror}.") from None


def _filled_lines(text: str) -> Iterator[str]:
    """Yield the lines without their comments, leaving out those that have nothing else."""
    return filter(None, (line.partition("#")[0].strip() for line in text.splitlines()))


def _from_json(text: str) -> Iterator[Weighted]:
    try:
        # Objects come as lists of pairs, so that a repeated label adds up and is not overwritten.
        return parse_data(json.loads(text, object_pairs_hook=_object))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None


def _object(pairs: list[tuple[str, object]]) -> object:
    if len(pairs) > 1 and all(is_label(key) for key, _ in pairs):
        return pairs
    return dict(pairs)


def _unwrapped(text: str) -> str:
    """Blank the lines on which PennyLane opens and closes a long sum."""
    lines = text.splitlines()
    filled = {number: bare for number, line in enumerate(lines) if (bare := line.partition("#")[0].strip())}
    if filled and (filled[min(filled)], filled[max(filled)]) == ("(", ")"):
        lines[min(filled)] = lines[max(filled)] = ""
    return "\n".join(lines)


def _from_lines(text: str) -> Iterator[Weighted]:
    """Read a term or a sum from each line. Lines of words above the first term are a title or a header."""
    header: list[str] = []
    started, sign = False, ""
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if not line.strip(',;" \t'):
            continue
        try:
            if pair := _table_row(line, header):
                label, weight = parse_pair(*pair)
                yield label, -weight if sign == "-" else weight
                started, sign = True, ""
            elif not started and _is_heading(line):
                header = [cell.lower() for cell in _cells(line)[0]]
            else:
                # A sum that is wrapped may leave the next term's sign at the end of a line.
                line, sign = (sign + line[:-1], line[-1]) if line[-1] in "+-" else (sign + line, "")
                if not re.search(r"^[-+]|[IXYZP\[]", line.upper()):  # It could as well be a count or a date.
                    raise InputError(
                        f"{brief(line)} has no label. Put + before a constant, or # before a note."
                    )
                yield from parse_sum(line)
                started = True
        except (InputError, csv.Error) as error:
            raise InputError(f"line {number}: {error}") from None
    if sign:
        raise InputError(f"it ends in '{sign}', as if cut short.")


def _is_heading(line: str) -> bool:
    """Tell words from a term with a slip in it, which must not be skipped."""
    if re.search(r"(?<![A-Z])(?:PAULI)?[IXYZ](?:_?[0-9]|\([0-9W)])|\[\]", line.upper()):
        return False
    words = re.findall(r"[^\W\d_]+", line.upper())
    cells, delimiter = _cells(line)
    has_number = any(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) for cell in cells)
    if (has_number and delimiter != " ") or (len(words) == 1 and re.search(r"\d", line)):
        return False
    like_labels = [word for word in words if 2 * sum(map(word.count, "IXYZ")) > len(word) or word == "P"]
    return bool(words) and not like_labels


def _cells(line: str) -> tuple[list[str], str]:
    """Split a line, and also return its delimiter."""
    if len(line) > csv.field_size_limit():  # No row is so long, but a sum on one line may be.
        return [line], " "
    delimiter = next((mark for mark in ";\t," if mark in line), " ")
    if delimiter == "," and re.fullmatch(r"[^\s,\"]+ +[-+]?\d+,\d\S*|[-+]?\d+,\d\S* +[^\s,]+", line):
        delimiter = " "  # The comma marks decimals.
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in row], delimiter


def _table_row(line: str, header: list[str]) -> tuple[str, str] | None:
    """Return a row's label and weight, or None if the line is no row. Further columns need a header."""
    cells, delimiter = _cells(line)
    if delimiter == " " and "[" in line and line[0] != "[":
        return None
    if delimiter == " " and is_indexed(plain(line)):  # Spaces also part the Paulis of one label.
        cells = line.rsplit(maxsplit=1) if is_label(cells[0]) else line.split(maxsplit=1)
    labels = [cell for cell in cells if is_label(cell)]
    others = [cell for cell in cells if cell and cell not in labels]
    if len(labels) != 1:
        return None
    named = [position for position, name in enumerate(header) if name in _WEIGHT_COLUMNS]
    if len(named) == 1 and len(cells) == len(header) and not any(name.startswith("im") for name in header):
        weight = cells[named[0]]
    elif delimiter in " \t" and (len(others) != 1 or re.search(r"^[-+]$|[*XYZ]", others[0].upper())):
        return None
    elif len(others) == 1:
        (weight,) = others
    else:
        raise InputError(
            f"{brief(line)} is not a label and its weight. With more columns, head one 'weight'."
        )
    if delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", weight):
        raise InputError(f"the comma in {weight} could mark decimals or thousands. Write it with a point.")
    if re.fullmatch(r"\([\d.,\s]+\)", weight):
        raise InputError(f"the brackets in {weight} could mean a minus sign. Write it without them.")
    return labels[0], weight if "." in weight else weight.replace(",", ".")
