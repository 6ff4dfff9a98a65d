"""From averages to the store's rows: one for each observable, scale factor and repetition."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.approximate import error_of
from zne_exp.tables.store import Row

if TYPE_CHECKING:
    from zne_exp.measuring.averages import Averages


class Quantity(NamedTuple):
    """An observable that gets rows of its own from a circuit's counts."""

    item: str
    """What its rows are stored under."""
    observable: Observable
    ideal: Callable[[], float]


def ideal_on(workload: Workload) -> Callable[[Observable], float]:
    """Return what gives the ideal value of any observable on a workload's circuit."""
    from zne_exp.circuits.flatten import flatten
    from zne_exp.circuits.gates import Gate, gates_of
    from zne_exp.circuits.ideal import ideal_value

    @cache
    def gates() -> list[Gate]:
        circuit = workload.build()  # Any measurement in it is mid-circuit, though it may now look final.
        return gates_of(circuit) if circuit.num_clbits else flatten(circuit, workload.name).gates

    return lambda one: workload.ideal() if one is workload.observable else ideal_value(gates(), one)


class RowMaker(NamedTuple):
    quantities: Sequence[Quantity]
    compiled: Compiled
    is_plain: bool
    """The plain procedure's rows have no further columns."""
    is_layered: bool
    nominal_factors: Mapping[float, float]
    """What the store calls each scale factor that was run."""
    total_shots: int

    def __call__(self, point: "Averages", origin: str, repetition: int) -> Iterator[Row]:
        rates = self._expected_rates(point)
        for quantity, found in zip(self.quantities, point.observables, strict=True):
            means, ideal = found.means, quantity.ideal()
            is_sum = len(means.terms) > 1
            row = Row(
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
                expected_rates=np.ravel([rates[term.label] for term in quantity.observable.terms]),
                unscaled_losses=self._unscaled_losses(quantity.observable, point.is_corrected),
                simulation_error=means.simulation_error,
                ideal_error=error_of(ideal),
            )
            if not self.is_plain:
                readout_stderr, by_term = found.calibration_errors or (None, None)
                row = row._replace(
                    asymptotes=self._asymptotes(quantity.observable),
                    shots=found.shots,
                    total_shots=self.total_shots,
                    twirl_count=found.twirl_count,
                    chosen_factor=point.scale_factor,
                    shot_stderr=means.shot_stderr,
                    uncorrected=found.uncorrected,
                    readout_stderr=readout_stderr,
                    term_readout_stderr=by_term if is_sum else None,
                    references=np.ravel([known[1:] for known in point.references])
                    if point.references
                    else None,
                )
            yield row

    def _asymptotes(self, observable: Observable) -> list[float] | None:
        from zne_exp.measuring.asymptotes import asymptotes

        return asymptotes(self.compiled, observable.terms)

    def _unscaled_losses(self, observable: Observable, is_corrected: bool) -> np.ndarray | None:
        from zne_exp.measuring.decay import readout_losses
        from zne_exp.measuring.unamplified import dynamic_losses

        bases = tuple(term.basis for term in observable.terms)
        at_the_end = None if is_corrected else readout_losses(self.compiled, bases)
        if not self.compiled.is_dynamic:
            return at_the_end
        on_the_way = dynamic_losses(self.compiled, bases)
        return on_the_way if at_the_end is None else 1 - (1 - on_the_way) * (1 - at_the_end)

    def _expected_rates(self, point: "Averages") -> dict[str, np.ndarray]:
        """Return them by label, so that a reference speaks for its term wherever that appears."""
        from zne_exp.measuring.decay import expected_rates, term_decays

        terms = [term for quantity in self.quantities for term in quantity.observable.terms]
        labels = {term.label for term in terms}
        terms += [Term(known.term) for known in point.references if known.term not in labels]
        positions = {term.label: position for position, term in enumerate(terms)}
        known = [(positions[term], value, stderr, factor) for term, value, stderr, factor in point.references]
        rates = expected_rates(
            term_decays(self.compiled, Observable("", tuple(terms)), self.is_layered), known
        )
        return {label: rates[position] for label, position in positions.items()}
