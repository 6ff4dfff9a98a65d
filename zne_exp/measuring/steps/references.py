"""`references`: a circuit's own gates at Clifford angles, prepared so that the answer is known.

A reference meets nearly the same noise as the circuit does, also the noise that folding does not scale.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Pauli

from zne_exp.circuits.gates import Gate, to_circuit
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.decay import has_long_wait
from zne_exp.measuring.records import KnownAnswer
from zne_exp.measuring.steps.bases import basis_rotation
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

_QUARTER = math.pi / 2
_WORTHWHILE = 0.15
"""The expected decay above which a reference's shots gain more as a prior than they would on the circuit."""
_MOST_UNASKED = 3
_IN_RADIANS = frozenset(get_standard_gate_name_mapping())
"""A vendor's own gate may count whole turns, and rounding would then switch it off."""


class Reference(NamedTuple):
    term: int
    """The position of the term that it stands in for."""
    preparation: list[Gate]
    gates: list[Gate]
    observable: Observable
    """One Pauli string, with the sign that makes its ideal value 1."""


def with_references(batch: Batch, references: Sequence[Reference]) -> Batch:
    """Add a group for each reference at each scale factor."""
    budget, groups = batch.budget, list(batch.groups)
    for factor, repetitions in {group.scale_factor: group.repetitions for group in batch.groups}.items():
        for number, reference in enumerate(references):
            (pauli,) = reference.observable.terms
            groups.append(
                CircuitGroup(
                    role="reference",
                    scale_factor=factor,
                    basis=pauli.label,
                    copies=int(budget.claimed["references"][budget.factors.index(factor), number]),
                    shots=budget.shots,
                    answer=KnownAnswer(number, batch.observable.terms[reference.term].label, pauli.weight),
                    repetitions=repetitions,
                    gates=reference.gates,
                    preparation=reference.preparation,
                )
            )
    return batch.with_groups(groups)


def references_for(
    compiled: Compiled, observable: Observable, wanted: int | str, decay: float
) -> list[Reference]:
    """Make the references. `auto` makes some only if much signal may be lost, and the gates allow."""
    terms = [index for index, term in enumerate(observable.terms) if term.basis.strip("I")]
    terms.sort(key=lambda index: -abs(observable.terms[index].weight))
    if isinstance(wanted, int):
        return list(_references(compiled, observable, terms, wanted if terms else 0))
    is_pauli = not any(term.is_probability for term in observable.terms)
    if is_pauli and (decay > _WORTHWHILE or has_long_wait(compiled)):
        with suppress(InputError):
            return list(_references(compiled, observable, terms, min(len(terms), _MOST_UNASKED)))
    return []


def _references(
    compiled: Compiled, observable: Observable, terms: list[int], count: int
) -> Iterator[Reference]:
    """Make one for each term in turn. A term's later references have their angles rounded at random."""
    natives, width = Natives.of(compiled.basis), len(compiled.device_qubits)
    if count and compiled.is_dynamic:
        raise InputError(
            "references need a circuit with no mid-circuit measurement or reset. Set references=0."
        )
    for number in range(count):
        rng = derive_rng("reference", compiled.digest, number) if number >= len(terms) else None
        gates = [gate if gate.name == "delay" else _rounded(gate, natives, rng) for gate in compiled.gates]
        term = terms[number % len(terms)]
        label, letters = observable.terms[term].basis, ["I"] * width
        for qubit, letter in zip(compiled.final_layout, reversed(label), strict=True):
            letters[qubit] = letter
        start, sign = _at_the_start(letters, gates)
        preparation = [
            part
            for qubit, letter in enumerate(start)
            for gate in reversed(basis_rotation(letter, qubit, compiled.basis))
            for part in natives.inverse(gate)
        ]
        yield Reference(term, preparation, gates, Observable(label, (Term(label, sign),)))


def _at_the_start(letters: list[str], gates: list[Gate]) -> tuple[list[str], float]:
    """Return the Pauli, by qubit, and its sign, that the gates turn into `letters`."""
    letters, sign = letters.copy(), 1.0
    for gate in reversed(gates):
        if gate.name not in ("barrier", "delay"):
            before, factor = _before(gate.name, gate.params, "".join(letters[q] for q in gate.qubits))
            sign *= factor
            for qubit, letter in zip(gate.qubits, before, strict=True):
                letters[qubit] = letter
    return letters, sign


@lru_cache(maxsize=4096)
def _before(name: str, params: tuple[float, ...], letters: str) -> tuple[str, float]:
    """Take a Pauli back through one gate. Few gates differ, so this beats a whole circuit's `Clifford`."""
    alone = to_circuit([Gate(name, tuple(range(len(letters))), params)], [0], len(letters))
    try:
        pauli = Pauli(letters[::-1]).evolve(Clifford(alone))
    except QiskitError as error:
        raise InputError(
            f"references need gates that are Clifford at quarter turns: {error.message}"
        ) from None
    return pauli.to_label().lstrip("-")[::-1], -1.0 if pauli.phase else 1.0


def _rounded(gate: Gate, natives: Natives, rng: np.random.Generator | None) -> Gate:
    quarters = (
        math.floor(angle / _QUARTER + (rng.random() if rng else 0.5) * (1 - 2e-9) + 1e-9)
        for angle in gate.params
    )
    rounded = gate._replace(params=tuple(_QUARTER * turns for turns in quarters))
    if (
        rounded != gate
        and natives.allows(gate)
        and not (gate.name in _IN_RADIANS and natives.allows(rounded))
    ):
        raise InputError(
            f"references cannot round the device's {gate.name} to quarter turns. Set references=0."
        )
    return rounded
