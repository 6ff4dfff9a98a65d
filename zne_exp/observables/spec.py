"""From the `observable` setting to an `Observable`."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING

from zne_exp.observables.named import named
from zne_exp.observables.observable import Observable, Term
from zne_exp.observables.syntax import Sum, Weighted, brief, merge, parse_data
from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_TERMS

if TYPE_CHECKING:
    from qiskit.quantum_info import SparseObservable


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
    if isinstance(spec, Path) or (isinstance(spec, str) and is_path(spec)):
        from zne_exp.observables.listing import read_terms

        path = Path(spec).expanduser()
        return _spec(read_terms(path), path.stem)
    try:
        return _spec(merge(_weighted(spec)), "sum")
    except InputError as error:
        raise InputError(f"Cannot use the observable: {error}") from None


def _spec(written: Sum, kind: str) -> Labelled | ByIndex:
    observable = Observable.of(written.terms, kind, written.by_index)
    return ByIndex(observable) if written.by_index else Labelled(observable)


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


def _weighted(spec: object) -> Iterable[Weighted]:
    # One of Qiskit's operators can only exist once Qiskit is loaded.
    if info := sys.modules.get("qiskit.quantum_info"):
        if isinstance(spec, info.SparseObservable):
            return _sparse_terms(spec)
        if isinstance(spec, info.Pauli | info.SparsePauliOp):
            spec = info.SparsePauliOp(spec).to_list()
    return parse_data(spec)


def _sparse_terms(observable: "SparseObservable") -> Iterator[Weighted]:
    """A projector on a whole bitstring is a probability. Any other is written in Paulis."""
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    for term in observable:
        letters = term.bit_labels()  # Qubit 0 comes first.
        if len(letters) == observable.num_qubits and not letters.strip("01"):
            yield letters[::-1], term.coeff
        elif 2 ** sum(letter not in "XYZ" for letter in letters) > MAX_TERMS:
            raise InputError(f"its projectors expand to more than the limit of {MAX_TERMS:,} terms.")
        else:
            yield from SparsePauliOp.from_sparse_observable(SparseObservable(term)).to_list()


def _on_every_qubit(letter: str, width: int) -> Observable:
    return Observable(letter * width, (Term(letter * width),))
