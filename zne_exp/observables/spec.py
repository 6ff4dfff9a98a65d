"""From the `observable` setting to an `Observable`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Number
from pathlib import Path

from zne_exp.observables.from_qiskit import is_operator, operator_terms
from zne_exp.observables.named import named
from zne_exp.observables.observable import Observable, Term
from zne_exp.observables.syntax import Sum, brief, merge, parse_data
from zne_exp.support.errors import InputError


@dataclass(frozen=True)
class _Written:
    observable: Observable

    @property
    def width(self) -> int:
        return len(self.observable.terms[0].label)


class Labelled(_Written):
    """An observable with a letter for each qubit, which fits one width."""

    def __call__(self, width: int) -> Observable:
        if width != self.width:
            raise InputError(
                f"The observable {brief(self.observable.name)} acts on {self.width} "
                f"qubit{'s' * (self.width > 1)}, but the circuit has {width}."
            )
        return self.observable


class ByIndex(_Written):
    """An observable that names its qubits, which fits any circuit that has them."""

    def __call__(self, width: int) -> Observable:
        if width < self.width:
            raise InputError(
                f"The observable {brief(self.observable.name)} names qubit {self.width - 1}, but the "
                f"circuit has {width}, numbered from 0."
            )
        terms = tuple(Term(term.label.rjust(width, "I"), term.weight) for term in self.observable.terms)
        return Observable(self.observable.name, terms)


def parse_observable(spec: object) -> Callable[[int], Observable]:
    """Return a function that gives the observable on a number of qubits.

    `spec` is one of:

    - `Z`, `X`, `Y` or `I`, meaning that Pauli on every qubit;
    - a Pauli label (`ZIX`) or a bitstring's probability (`P011`, `P(011)`), with qubit 0 rightmost;
    - Paulis with their qubits' numbers (`X0 X1`), also as OpenFermion and PennyLane print them;
    - a weighted sum of those, as text, a mapping from label to weight, or a list of pairs;
    - `Mz`, `Mx` or `My`, the mean over all qubits; `hamiltonian` or `cut`, which the circuit family defines;
    - a `SparsePauliOp` as Qiskit prints it;
    - the path of a text, CSV or JSON file of terms;
    - a Qiskit `Pauli`, `SparsePauliOp` or `SparseObservable`.

    Returns:
        A function from the number of qubits to the `Observable`.

    Raises:
        InputError: `spec` cannot be read. For a wrong width, it is the function that raises.

    Example:
        >>> [(term.label, term.weight) for term in parse_observable("1.5*Z0 Z1 - 0.5*X2")(3).terms]
        [('IZZ', 1.5), ('XII', -0.5)]
    """
    if isinstance(spec, str) and (letter := spec.strip().upper()) in ("I", "X", "Y", "Z"):
        return partial(_on_every_qubit, letter)
    if isinstance(spec, str) and (found := named(spec)):
        return found
    if isinstance(spec, Number) or (isinstance(spec, str) and spec.strip().isdecimal()):
        raise InputError(
            f"The observable {spec} is a bare number. For a bitstring's probability put P in front of "
            "all its digits, as in observable=P011."
        )
    if path := as_path(spec):
        from zne_exp.observables.listing import read_terms

        return _spec(read_terms(path), path.stem)
    try:
        return _spec(merge(operator_terms(spec) if is_operator(spec) else parse_data(spec)), "sum")
    except InputError as error:
        raise type(error)(f"Cannot use the observable: {error}") from None


def _spec(written: Sum, kind: str) -> Labelled | ByIndex:
    observable = Observable.of(written.terms, kind, written.by_index)
    return ByIndex(observable) if written.by_index else Labelled(observable)


def as_path(spec: object) -> Path | None:
    """Return the file that an observable's setting names, if it names one."""
    if isinstance(spec, Path) or (isinstance(spec, str) and is_path(spec)):
        return Path(spec).expanduser()
    return None


def is_path(text: str) -> bool:
    """Tell a file name, which has a folder or an extension, from a sum, which has neither."""
    if re.search(r"\.(?![IXYZ]+$|(?:[IXYZ][0-9]+)+$|P[01]+$|E[0-9]|J$)[A-Z]\w*$", text, re.IGNORECASE):
        return True
    try:
        return not _is_sum(text) and Path(text).expanduser().is_file()
    except (OSError, RuntimeError):
        return False


def _is_sum(text: str) -> bool:
    try:
        return bool(list(parse_data(text)))
    except InputError:
        return False


def _on_every_qubit(letter: str, width: int) -> Observable:
    return Observable(letter * width, (Term(letter * width),))
