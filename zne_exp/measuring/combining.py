"""Running a technique's `combine_results` on each term, and carrying the errors through it."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.ideal import ideal_value, on_more_qubits
from zne_exp.measuring.gate_table import NO_GATES
from zne_exp.measuring.records import AddedCircuit
from zne_exp.measuring.steps.base import Technique
from zne_exp.measuring.tally import Floats, TermMeans
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError


def combined(
    technique: Technique, observable: Observable, target: TermMeans, added: dict[AddedCircuit, TermMeans]
) -> TermMeans:
    """Return what a technique makes of the user's circuit and its own. Their shots are independent."""
    everything = [target, *added.values()]
    values = np.array([means.terms for means in everything])
    terms, blocks, start = target.terms.copy(), [], 0
    for setting in observable.settings:
        size = len(setting.terms)
        covariances = np.array([means.covariances[start : start + size**2] for means in everything])
        covariances, start = covariances.reshape(-1, size, size), start + size**2
        slopes = np.zeros((len(everything), size))
        for place, index in enumerate(setting.terms):
            if (term := observable.terms[index]).basis.strip("I"):
                combine = partial(_value, technique, term, cache(partial(_ideals, list(added), term.label)))
                terms[index] = combine(values[:, index])
                slopes[:, place] = _slopes(combine, values[:, index], np.sqrt(covariances[:, place, place]))
        blocks.append(np.einsum("ci,cij,cj->ij", slopes, covariances, slopes))
    if np.array_equal(terms, target.terms):
        return target
    weights = np.array([term.weight for term in observable.terms])
    by_setting = (weights[list(setting.terms)] for setting in observable.settings)
    variance = sum(own @ block @ own for own, block in zip(by_setting, blocks, strict=True))
    stderr = math.sqrt(max(variance, 0.0))
    return target._replace(
        value=float(weights @ terms),
        stderr=stderr,
        shot_stderr=stderr * (target.shot_stderr / target.stderr if target.stderr else 1.0),
        terms=terms,
        covariances=np.concatenate([block.ravel() for block in blocks]),
    )


def _value(technique: Technique, term: Term, ideals: Callable[[], Floats], values: Floats) -> float:
    result = technique.combine_results(float(values[0]), values[1:].copy(), ideals)
    if not isinstance(result, int | float | np.floating) or not math.isfinite(result):
        name = type(technique).__name__
        raise InputError(f"{name}.combine_results must return a number, and gives {result} for {term.label}.")
    return float(result)


def _slopes(function: Callable[[Floats], float], values: Floats, errors: Floats) -> list[float]:
    """Return the slope along each value, over one standard error to either side."""
    return [
        (function(values + step) - function(values - step)) / (2 * error) if error else 0.0
        for step, error in zip(np.diag(errors), errors, strict=True)
    ]


def _ideals(circuits: Sequence[AddedCircuit], label: str) -> Floats:
    return np.array([_ideal(circuit, label) for circuit in circuits])


@lru_cache(maxsize=4096)  # Every scale factor and repetition asks for the same.
def _ideal(circuit: AddedCircuit, label: str) -> float:
    spare = max((qubit + 1 - len(label) for gate in circuit.gates for qubit in gate.qubits), default=0)
    terms = on_more_qubits(Term(circuit.moved(label)), max(spare, 0))
    is_known = all(gate.name in GATES or gate.name in NO_GATES for gate in circuit.gates)
    if not is_known or math.isnan(value := ideal_value(circuit.gates, Observable("", tuple(terms)))):
        raise InputError(
            f"The noise-free value of {label} on a circuit of {circuit.technique} is out of reach."
        )
    return float(value)
