"""The syntax of an observable's terms, and the rules that every source of them must meet."""

import cmath
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from numbers import Integral, Number
from typing import NamedTuple

from zne_exp.observables.indexed import REAL, check_qubit, check_terms, is_indexed, parse_indexed
from zne_exp.observables.observable import Term
from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_FILE_BYTES, MAX_QUBITS, MAX_TERMS

Weighted = tuple[str | dict[int, str], complex]
"""A label, or Paulis by qubit, and the weight. If empty, either stands for the identity at any width."""

_WEIGHT = rf"{REAL}J?|\(\s*[+-]?{REAL}(?:\s*[+-]\s*{REAL})?J?\s*\)"
_LABEL = r"[IXYZ]+|P[01]+|P\([01]+\)"
_INDEXED_LABEL = r"(?:[IXYZ]_?[0-9]++ *+)++|\[(?:[IXYZ][0-9]++ *+)++\]"
_TERM = re.compile(
    rf"(?P<signs>[-+\s]*)"
    rf"(?:(?:(?P<before>{_WEIGHT})\s*+\*?\s*+)?(?P<label>{_LABEL})(?:\s*\*\s*(?P<after>{_WEIGHT}))?"
    rf"|(?P<constant>{_WEIGHT}))\s*(?=[-+]|\Z)"
)
_FORMS = "a Pauli label such as ZZI or Z1 Z2, a probability such as P010, or a sum such as 0.5*ZZ-0.3*XI+1"
_ROUNDING = 1e-7
"""An imaginary part up to this share of the largest weight is a chemistry code's rounding, and is dropped."""
_MAX_WEIGHT = 1e100
_PRINTED = re.compile(
    r"SparsePauliOp\(\s*+\[(?P<labels>[^\]]*+)\]\s*+,\s*+(?:coeffs\s*+=\s*+)?\[(?P<weights>[^\]]*+)\]\s*+\)"
)


class ZeroOperator(InputError):
    """Alone, it is most likely a slip. In a list of observables it is one whose value is 0."""


def brief(value: object) -> str:
    """Quote a user's value at a length that fits in a message."""
    text = str(value).strip()
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def plain(text: str) -> str:
    return text.strip().upper().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def is_label(text: str) -> bool:
    """Whether text is one term with no weight, such as `ZZI`, `P010` or `Z1 Z2`."""
    return re.fullmatch(rf"{_LABEL}|{_INDEXED_LABEL}", plain(text)) is not None


def parse_weight(weight: object) -> complex:
    if isinstance(weight, Number | str) and not isinstance(weight, bool):
        try:
            return complex("".join(plain(str(weight)).split()))
        except ValueError:
            pass
    raise InputError(f"the weight {brief(weight)} is not a number.")


def parse_pair(label: object, weight: object) -> Weighted:
    if not isinstance(label, str) or not is_label(label):
        raise InputError(
            f"{brief(label)} is neither a Pauli label such as ZZI nor a probability such as P010."
        )
    if is_indexed(text := plain(label)):
        return parse_indexed(text)[0][0], parse_weight(weight)
    return text.strip("P()"), parse_weight(weight)


def parse_sum(text: str) -> Iterator[Weighted]:
    """Read a sum such as `0.5*ZZ - 0.3 XI + P(01) + 1`, or `0.5*Z0 Z1 - 0.3 X1`."""
    upper, position = plain(text), 0
    if is_indexed(upper):
        yield from parse_indexed(upper)
        return
    while position < len(upper):
        match = _TERM.match(upper, position)
        if match is None:
            raise InputError(f"cannot read {brief(text.strip()[position:])}. Write {_FORMS}.")
        if re.fullmatch("0[01]+", match["constant"] or ""):
            raise InputError(f"for the probability of {match['constant']}, write P{match['constant']}.")
        weight = complex((-1) ** match["signs"].count("-"))
        for factor in filter(None, match.group("before", "after", "constant")):
            weight *= parse_weight(factor)
        yield (match["label"] or "").strip("P()"), weight
        position = match.end()


def is_printed_operator(text: str) -> bool:
    return text.lstrip().startswith("SparsePauliOp(")


def _parse_printed_operator(text: str) -> Iterator[Weighted]:
    """Read what Qiskit prints, as in `SparsePauliOp(['ZZ', 'XI'], coeffs=[0.5+0.j, -1.+0.j])`."""
    if "..." in text:
        raise InputError("the printed SparsePauliOp leaves terms out. Print its to_list() instead.")
    if (match := _PRINTED.fullmatch(text.strip())) is None:
        raise InputError("a printed SparsePauliOp must stand alone, with a list of labels and one of coeffs.")
    labels, weights = (match[part].strip().rstrip(",").split(",") for part in ("labels", "weights"))
    if len(labels) != len(weights):
        raise InputError(f"the SparsePauliOp has {len(labels):,} labels but {len(weights):,} coeffs.")
    for quoted, weight in zip(labels, weights, strict=True):
        if not re.fullmatch("[IXYZ]+", label := quoted.strip().strip("'\"")):
            raise InputError(f"{brief(label)} is not a Pauli label such as ZZI.")
        yield label, parse_weight(weight)


def parse_data(data: object) -> Iterator[Weighted]:
    """Read a sum, a mapping from label to weight, or a list of pairs or two-field records."""
    if isinstance(data, str):
        yield from _parse_printed_operator(data) if is_printed_operator(data) else parse_sum(data)
    elif isinstance(data, Mapping):
        yield from (parse_pair(label, weight) for label, weight in data.items())
    elif isinstance(data, Iterable):
        for item in data:
            if isinstance(item, str):
                raise InputError(f"{brief(item)} has no weight. A list holds pairs, as in [[ZZ,0.5],[XI,1]].")
            yield _parse_item(item)
    else:
        raise InputError(f"{brief(data)} is not {_FORMS}.")


def _parse_item(item: object) -> Weighted:
    if isinstance(item, Mapping):
        item = next(iter(item.items())) if len(item) == 1 else item.values()
    fields = list(item) if isinstance(item, Iterable) else [item]
    if len(fields) == 3 and isinstance(fields[0], str) and isinstance(fields[1], list | tuple):
        return _parse_sparse(fields[0], list(fields[1]), fields[2])
    if len(fields) != 2:
        raise InputError(f"{brief(fields)} is not a pair of a label and a weight.")
    if isinstance(fields[1], str) and is_label(fields[1]):
        fields.reverse()
    return parse_pair(*fields)


def _parse_sparse(letters: str, qubits: list[object], weight: object) -> Weighted:
    """Read a triple of Qiskit's `from_sparse_list`, such as `("XZ", [0, 3], 0.5)`."""
    numbers = [check_qubit(int(qubit)) for qubit in qubits if isinstance(qubit, Integral)]
    if letters.strip("IXYZ") or not len(letters) == len(qubits) == len(set(numbers)):
        raise InputError(f"{brief(letters)} on {brief(qubits)} is not one Pauli for each of those qubits.")
    return dict(zip(numbers, letters, strict=True)), parse_weight(weight)


class Sum(NamedTuple):
    terms: tuple[Term, ...]
    by_index: bool
    """The terms named their qubits, and the labels reach just as far as the highest."""


def merge(weighted: Iterable[Weighted]) -> Sum:
    """Add up the weights of each label, and check that the sum is a Hermitian operator of one width."""
    listed = list(islice(weighted, MAX_TERMS + 1))
    check_terms(len(listed))
    highest = max((max(paulis) for paulis, _ in listed if paulis and isinstance(paulis, dict)), default=-1)
    if highest >= 0:  # Among such terms, a lone I is the identity.
        listed = [("" if label == "I" else label, weight) for label, weight in listed]
    first = next((label for label, _ in listed if label and isinstance(label, str)), "")
    if first and highest >= 0:
        raise InputError(f"it mixes the label {brief(first)} with terms that name their qubits. Use one way.")
    if not (width := len(first) or highest + 1):
        raise InputError(f"it names nothing to measure. Write {_FORMS}.")
    if width > MAX_QUBITS:
        raise InputError(f"it acts on {width:,} qubits, and the limit is {MAX_QUBITS:,}.")
    if width * len(listed) > MAX_FILE_BYTES:
        raise InputError(f"its terms times its qubits come to more than the limit of {MAX_FILE_BYTES:,}.")
    weights: dict[str, complex] = {}
    for written, weight in listed:
        label = _label(written, width)
        if len(label) != width:
            raise InputError(
                f"{brief(first)} and {brief(label)} differ in length. "
                "Write I for a qubit that a term leaves out."
            )
        weights[label] = weights.get(label, 0) + weight
    return Sum(_real_terms(weights, highest >= 0), by_index=highest >= 0)


def _label(written: str | dict[int, str], width: int) -> str:
    if isinstance(written, str):
        return written or "I" * width
    letters = ["I"] * width
    for qubit, letter in written.items():
        letters[~qubit] = letter
    return "".join(letters)


def _real_terms(weights: dict[str, complex], by_index: bool) -> tuple[Term, ...]:
    def named(label: str) -> str:
        return brief(Term(label).spelt(by_index))

    for label, weight in weights.items():
        if not cmath.isfinite(weight):
            raise InputError(f"the weight of {named(label)} is not finite.")
    if sum(abs(weight.real) for weight in weights.values()) > _MAX_WEIGHT:
        raise InputError(f"its weights are too large: they add up to more than {_MAX_WEIGHT:g}.")
    rounding = _ROUNDING * max(abs(weight.real) for weight in weights.values())
    for label, weight in weights.items():
        if abs(weight.imag) > rounding:
            raise InputError(f"it is not Hermitian, since {named(label)} has the complex weight {weight:g}.")
    terms = tuple(Term(label, weight.real) for label, weight in weights.items() if weight.real)
    if not terms:
        raise ZeroOperator("its weights add up to zero, which leaves nothing to measure.")
    return terms
