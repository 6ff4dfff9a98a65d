"""From averages to the store's rows: one for each observable, scale factor and repetition."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.family import Workload
from zne_exp.circuits.flatten import flatten
from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import DYNAMIC, Gate, gates_of
from zne_exp.circuits.ideal import ideal_value
from zne_exp.devices.compiled import Compiled
from zne_exp.extrapolation.auto.prior import LEAST_RATE
from zne_exp.measuring.averages import Averages, ReferenceValue
from zne_exp.measuring.budget import Floats
from zne_exp.measuring.decay import dynamic_losses, expected_rates, readout_losses
from zne_exp.measuring.gate_table import NO_GATES
from zne_exp.measuring.ways import Folding, FoldingSteps
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.approximate import error_of
from zne_exp.tables.store import Row


class Quantity(NamedTuple):
    """An observable that gets rows of its own from a circuit's counts."""

    item: str
    """What its rows are stored under."""
    observable: Observable
    ideal: Callable[[], float]


def ideal_on(workload: Workload) -> Callable[[Observable], float]:
    """Return what gives the ideal value of any observable on a workload's circuit."""

    @cache
    def gates() -> list[Gate]:
        circuit = workload.build()  # Any measurement in it is mid-circuit, though it may now look final.
        return gates_of(circuit) if circuit.num_clbits else flatten(circuit, workload.name).gates

    return lambda one: workload.ideal() if one is workload.observable else ideal_value(gates(), one)


@dataclass
class RowMaker:
    """Makes the rows of one batch, and adds what the calibration foresees of each term."""

    quantities: Sequence[Quantity]
    compiled: Compiled
    way: Folding
    nominal_factors: Mapping[float, float]
    """What the store calls each scale factor that was run."""
    total_shots: int

    def __call__(self, point: Averages, origin: str, repetition: int) -> Iterator[Row]:
        rates = self._expected_rates(point.references) if point.references else self._calibrated_rates
        losses = self._unscaled_losses(point)
        references = np.ravel([known[1:] for known in point.references]) if point.references else None
        for at, (quantity, found) in enumerate(zip(self.quantities, point.observables, strict=True)):
            means, ideal, terms = found.means, quantity.ideal(), self._spans[at]
            is_sum = len(means.terms) > 1
            readout_stderr, by_term = found.calibration_errors or (None, None)
            yield Row(
                item=quantity.item,
                origin=origin,
                scale_factor=self.nominal_factors[point.scale_factor],
                repetition=repetition,
                value=means.value,
                stderr=means.stderr,
                ideal=ideal,
                depth=point.size.depth,
                gate_count=point.size.gate_count,
                two_qubit_count=point.size.two_qubit_count,
                realised_scale_factor=point.realised_scale_factor,
                term_values=means.terms if is_sum else None,
                term_covariances=means.covariances if is_sum else None,
                shots=found.shots,
                total_shots=self.total_shots,
                factor_count=len(self.nominal_factors),
                chosen_factor=point.scale_factor,
                shot_stderr=means.shot_stderr,
                uncorrected=found.uncorrected,
                readout_stderr=readout_stderr,
                term_readout_stderr=by_term if is_sum else None,
                references=references,
                expected_rates=rates[terms].ravel(),
                unscaled_losses=None if losses is None else losses[terms],
                twirl_count=found.twirl_count,
                simulation_error=means.simulation_error,
                ideal_error=error_of(ideal),
                asymptotes=self._asymptotes[at],
                kept_share=found.kept_share,
                is_altered=point.is_altered,
            )

    @cached_property
    def _labels(self) -> dict[str, int]:
        """Number the different terms, so that a reference speaks for its term wherever that appears."""
        labels = dict.fromkeys(term.label for one in self.quantities for term in one.observable.terms)
        return {label: position for position, label in enumerate(labels)}

    @cached_property
    def _spans(self) -> list[list[int]]:
        """For each quantity, the numbers of its terms."""
        return [[self._labels[term.label] for term in one.observable.terms] for one in self.quantities]

    @cached_property
    def _asymptotes(self) -> list[list[float] | None]:
        return [_asymptotes(self.compiled, one.observable.terms, self.way.steps) for one in self.quantities]

    @cached_property
    def _calibrated_rates(self) -> Floats:
        return self._expected_rates([])

    def _expected_rates(self, references: Sequence[ReferenceValue]) -> Floats:
        labels = list(dict.fromkeys([*self._labels, *(known.term for known in references)]))
        decays = self.way.steps.term_decays(self.compiled, tuple(Term(label).basis for label in labels))
        return expected_rates(decays, [(labels.index(known.term), *known[1:]) for known in references])

    def _unscaled_losses(self, point: Averages) -> Floats | None:
        bases = tuple(Term(label).basis for label in self._labels)
        at_the_end = None if point.is_corrected else readout_losses(self.compiled, bases)
        if not self.compiled.is_dynamic:
            return at_the_end
        on_the_way = dynamic_losses(self.compiled, bases, point.misreading)
        return on_the_way if at_the_end is None else 1 - (1 - on_the_way) * (1 - at_the_end)


def _asymptotes(compiled: Compiled, terms: Sequence[Term], steps: FoldingSteps) -> list[float] | None:
    """Return each term's asymptote, or None if they are all those of the fully mixed state.

    Noise mixes the qubits that two-qubit gates act on, at some rate c. Any other qubit keeps its ideal bit,
    or loses it far more slowly if folding gives it pulses. The one exponential that bends as the product of
    the two decays does tends to the value for that qubit's state at λ = 2 / c.
    """
    if not any(term.is_probability for term in terms):
        return None
    linking = (gate for gate in compiled.gates if len(gate.qubits) > 1 or gate.name in DYNAMIC)
    coupled = {qubit for gate in linking if gate.name != "barrier" for qubit in gate.qubits}
    layout = compiled.final_layout
    (rate,) = steps.term_decays(compiled, ("".join("IZ"[qubit in coupled] for qubit in reversed(layout)),))
    left = np.exp(-2 * steps.waiting_errors(compiled) * 2 / max(rate, LEAST_RATE))  # An error e takes 2e.
    zeros = [0.5 if q in coupled else 0.5 + (_chance_of_zero(compiled, q) - 0.5) * left[q] for q in layout]
    if not coupled or set(zeros) == {0.5}:
        return None

    def asymptote(term: Term) -> float:
        chances = (
            zero if bit == "0" else 1 - zero for zero, bit in zip(zeros, reversed(term.label), strict=True)
        )
        return math.prod(chances) if term.is_probability else term.asymptote

    return list(map(asymptote, terms))


def _chance_of_zero(compiled: Compiled, qubit: int) -> float:
    gates = [gate for gate in compiled.gates if gate.qubits == (qubit,) and gate.name not in NO_GATES]
    if any(gate.name not in GATES for gate in gates):
        return 0.5
    return float(ideal_value([gate._replace(qubits=(0,)) for gate in gates], Observable("", (Term("0"),))))
