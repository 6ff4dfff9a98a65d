"""From averages to the store's rows: one for each observable, scale factor and repetition."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from zne_exp.circuits.family import Workload
from zne_exp.circuits.flatten import flatten
from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import DYNAMIC, Gate, gates_of
from zne_exp.circuits.ideal import ideal_value
from zne_exp.devices.compiled import Compiled
from zne_exp.extrapolation.bayes.constants import LEAST_RATE
from zne_exp.measuring.averages import Averages
from zne_exp.measuring.decay import dynamic_losses, expected_rates, readout_losses
from zne_exp.measuring.gate_table import NO_GATES
from zne_exp.measuring.records import CaseCounts
from zne_exp.measuring.steps.base import Technique
from zne_exp.measuring.tally import Tally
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


def rows_of(
    cases: Mapping[int, CaseCounts],
    quantities: Sequence[Quantity],
    compiled: Compiled,
    way: Folding,
    techniques: Sequence[Technique],
    origin: str,
    warn: Callable[[str], None],
) -> Iterator[Row]:
    """Average the counts of some repetitions, and add what the calibration foresees of each term.

    A row's `scale_factor` is the one that was run.
    """
    # The different terms are numbered, so that a reference speaks for its term wherever that appears.
    labels = [term.label for quantity in quantities for term in quantity.observable.terms]
    labels += [record.answer.term for case in cases.values() for record in case.records if record.answer]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    spans = [[numbers[term.label] for term in quantity.observable.terms] for quantity in quantities]
    bases = tuple(Term(label).basis for label in numbers)
    decays, misread = way.steps.term_decays(compiled, bases), readout_losses(compiled, bases)
    calibrated = expected_rates(decays, [])
    asymptotes = [_asymptotes(compiled, quantity.observable.terms, way.steps) for quantity in quantities]
    tallies: dict[tuple[object, ...], Tally] = {}
    for repetition, case in cases.items():
        averages, rows = Averages(case, techniques, tallies, warn), []
        losses = None if averages.is_corrected else misread
        if compiled.is_dynamic:
            on_the_way = dynamic_losses(compiled, bases, averages.misreading)
            losses = on_the_way if losses is None else 1 - (1 - on_the_way) * (1 - losses)
        total = sum(record.copies * record.shots for record in case.records)
        for factor in averages.by_factor:
            known = averages.references(factor)
            by_number = [(numbers[found[0]], *found[1:]) for found in known]
            rates = expected_rates(decays, by_number) if known else calibrated
            for quantity, span, limits in zip(quantities, spans, asymptotes, strict=True):
                rows.append(
                    dict(
                        _measured(averages, quantity.observable, factor),
                        item=quantity.item,
                        origin=origin,
                        repetition=repetition,
                        ideal=quantity.ideal(),
                        ideal_error=error_of(quantity.ideal()),
                        total_shots=total,
                        factor_count=len(averages.by_factor),
                        references=np.ravel([found[1:] for found in known]) if known else None,
                        expected_rates=rates[span].ravel(),
                        unscaled_losses=None if losses is None else losses[span],
                        asymptotes=limits,
                    )
                )
        yield from (Row(**row, is_altered=averages.is_altered) for row in rows)


def _measured(averages: Averages, observable: Observable, factor: float) -> dict[str, Any]:
    """Return the cells of a row that follow from the counts of one observable at one scale factor."""
    tally, means = averages.means(observable, factor)
    records = [sample.record for sample in averages.by_factor[factor] if sample.record.role == "target"]
    used, is_twirled = [records[basis] for basis in tally.bases], records[0].flips is not None
    weights, shots = [record.copies or 1 for record in records], [one.copies * one.shots for one in used]
    realised = sum(w * r.realised_scale_factor for w, r in zip(weights, records, strict=True)) / sum(weights)
    kept, is_sum = [averages.kept.get(record, 1.0) for record in used], len(means.terms) > 1
    readout_stderr, by_term = tally.calibration_errors(means, averages.variances, is_twirled)
    return dict(
        max((record.size for record in records), key=lambda size: size.gate_count)._asdict(),
        scale_factor=factor,
        chosen_factor=factor,
        realised_scale_factor=round(realised, 12),
        value=means.value,
        stderr=means.stderr,
        shot_stderr=means.shot_stderr,
        simulation_error=means.simulation_error,
        term_values=means.terms if is_sum else None,
        term_covariances=means.covariances if is_sum else None,
        shots=round(sum(shots) / len(used)) or records[0].shots,
        kept_share=float(np.average(kept, weights=shots)) if min(kept) < 1 else None,
        twirl_count=sum(record.copies for record in used) if is_twirled else None,
        uncorrected=averages.means(observable, factor, False)[1].value if averages.is_corrected else None,
        readout_stderr=readout_stderr,
        term_readout_stderr=by_term if is_sum else None,
    )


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
