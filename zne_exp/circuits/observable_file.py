"""Files of an observable's terms: JSON, a table of labels and weights, or a sum written out."""

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path

from zne_exp.circuits.limits import read_limited
from zne_exp.circuits.observable import Term
from zne_exp.circuits.terms import Weighted, brief, is_label, merge, parse_data, parse_pair, parse_sum
from zne_exp.errors import InputError
from zne_exp.text import decode


def read_terms(path: Path) -> tuple[Term, ...]:
    try:
        with path.open("rb") as stream:
            text = decode(read_limited(stream, str(path)), str(path))
    except OSError as error:
        raise InputError(f"Cannot read the observable file {path}: {error.strerror}.") from None
    try:
        return merge(_from_json(text) if text.lstrip()[:1] in ("[", "{") else _from_lines(text))
    except InputError as error:
        raise InputError(f"Cannot use the observable in {path}: {error}") from None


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


def _from_lines(text: str) -> Iterator[Weighted]:
    """Read a term or a sum from each line. Lines of words above the first term are a title or a header."""
    started, sign = False, ""
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if not line.strip(',;" \t'):
            continue
        try:
            if pair := _table_row(line):
                label, weight = parse_pair(*pair)
                yield label, -weight if sign == "-" else weight
                sign = ""
            elif started or not _is_heading(line):
                # A sum that is wrapped may leave the next term's sign at the end of a line.
                line, sign = (sign + line[:-1], line[-1]) if line[-1] in "+-" else (sign + line, "")
                if not re.search("^[-+]|[IXYZP]", line.upper()):  # It could as well be a count or a date.
                    raise InputError(
                        f"{brief(line)} has no label. Put + before a constant, or # before a note."
                    )
                yield from parse_sum(line)
            else:
                continue
        except (InputError, csv.Error) as error:
            raise InputError(f"line {number}: {error}") from None
        started = True
    if sign:
        raise InputError(f"it ends in '{sign}', as if cut short.")


def _is_heading(line: str) -> bool:
    """Tell words from a term with a slip in it, which must not be skipped."""
    words = re.findall(r"[^\W\d_]+", line.upper())
    if len(words) == 1 and re.search(r"\d", line):
        return False
    like_labels = [word for word in words if 2 * sum(map(word.count, "IXYZ")) > len(word) or word == "P"]
    return bool(words) and not like_labels


def _table_row(line: str) -> tuple[str, str] | None:
    """Split a row of two cells, in either order, into its label and weight."""
    delimiter = next((mark for mark in ";\t,|" if mark in line), " ")
    if delimiter == "," and re.fullmatch(r"[^\s,\"]+ +[-+]?\d+,\d\S*|[-+]?\d+,\d\S* +[^\s,]+", line):
        delimiter = " "
    cells = [
        cell.strip().strip("'")
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    cells = [cell for cell in cells if cell] if delimiter == " " else _without_margins(cells)
    labels = [cell for cell in cells if is_label(cell)]
    if len(labels) != 1 or (delimiter == " " and len(cells) != 2):
        return None
    if len(cells) != 2:
        if delimiter == "\t" and "*" in line:
            return None
        raise InputError(f"{brief(line)} is not a row of two cells, a label and its weight.")
    weight = cells[1 - cells.index(labels[0])]
    if delimiter == " " and (weight in "+-" or "*" in weight or re.search("[XYZ]", weight.upper())):
        return None
    if delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", weight):
        raise InputError(f"the comma in {weight} could mark decimals or thousands. Write it with a point.")
    return labels[0], weight.replace(",", ".")


def _without_margins(cells: list[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves on either side."""
    filled = [position for position, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []
