"""The terms of Qiskit's operators. They never pass through the readers of text, whose alphabet differs.

To Qiskit, "Z1" is Z on one qubit and the projector on |1> on another. In a user's text it is Z on qubit 1.
"""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from zne_exp.observables.syntax import Weighted
from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_TERMS

if TYPE_CHECKING:
    from qiskit.quantum_info import SparseObservable


def is_operator(given: object) -> bool:
    info = sys.modules.get("qiskit.quantum_info")  # An operator can only exist once Qiskit is loaded.
    return info is not None and isinstance(given, info.Pauli | info.SparsePauliOp | info.SparseObservable)


def operator_terms(operator: Any) -> Iterator[Weighted]:
    """Yield the labels and weights of a `Pauli`, a `SparsePauliOp` or a `SparseObservable`."""
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    if isinstance(operator, SparseObservable):
        yield from _sparse_terms(operator)
        return
    for label, weight in SparsePauliOp(operator).to_list():
        try:
            yield label, complex(weight)
        except TypeError:
            raise InputError(
                f"the weight of {label} is {weight}. Give its parameters values first."
            ) from None


def _sparse_terms(observable: "SparseObservable") -> Iterator[Weighted]:
    """A projector on a whole bitstring is a probability. Any other is written in Paulis."""
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    width = observable.num_qubits
    if not observable.num_terms:
        yield "I" * width, 0
    for letters, qubits, weight in observable.to_sparse_list():
        projectors = sum(letter not in "XYZ" for letter in letters)
        if not projectors or (len(letters) == width and set(letters) <= {"0", "1"}):
            label = ["I"] * width
            for letter, qubit in zip(letters, qubits, strict=True):
                label[width - 1 - qubit] = letter
            yield "".join(label), weight
        elif 2**projectors > MAX_TERMS:
            raise InputError(f"its projectors expand to more than the limit of {MAX_TERMS:,} terms.")
        else:
            term = SparseObservable.from_sparse_list([(letters, qubits, weight)], width)
            yield from SparsePauliOp.from_sparse_observable(term).to_list()
