"""What a user's own step is. `sequence.py` calls it to make circuits, and `averages.py` to read counts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zne_exp.measuring.batch import Batch
from zne_exp.measuring.records import Sample

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler import Target

    from zne_exp.circuits.gates import Order
    from zne_exp.measuring.budget import Floats


class Technique:
    """A step of mitigation, which may add circuits, change them before they run, and read their counts.

    Override any of its four methods, which are called in the order in which they stand here. Write it as a
    dataclass: its fields are then the keys of its YAML file, and tell its stored measurements from others.

    Attributes:
        parities_suffice: Set it if `postprocess` does not look at single bits. A simulator may then draw
            only the parity of each term, which reaches wider circuits.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.backends import Depolarizing
        >>> class EvenParity(Technique):
        ...     def postprocess(self, samples):
        ...         return [sample.where(sample.bits.sum(axis=1) % 2 == 0) for sample in samples]
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> mitigate(bell, "ZZ", Depolarizing(readout_error=0.1), technique=EvenParity()).unmitigated
        1.0
    """

    parities_suffice: ClassVar[bool] = False

    def construct_circuits(
        self, circuit: QuantumCircuit, target: Target | None, rng: np.random.Generator
    ) -> Iterable[QuantumCircuit]:
        """Return further circuits, which are then amplified, twirled and measured as the user's is.

        Args:
            circuit: The user's, in the device's gates, on the qubits in use, without measurements.
            target: Those qubits and their gates, for Qiskit's transpiler, if the backend describes them.
            rng: The stream to draw from, if the choice is random.

        Returns:
            Circuits on the same qubits. One that Qiskit has transpiled is read where its layout ends.
        """
        return ()

    def prepare(self, batch: Batch) -> Batch:
        """Return the circuits to run. Those given are amplified, and not yet twirled or measured."""
        return batch

    def postprocess(self, samples: Sequence[Sample]) -> Sequence[Sample]:
        """Return the samples to average. Those given are one repetition's, each with its `record`."""
        return samples

    def combine_results(self, value: float, added: Floats, ideals: Callable[[], Floats]) -> float:
        """Return the value of one term at one scale factor. The standard error follows from its slopes.

        Args:
            value: The term as it was measured on the user's circuit, without its weight.
            added: The same on each of the circuits that `construct_circuits` returned.
            ideals: Call it for the term's noise-free value on each of those.
        """
        return value


def overrides(technique: Technique, method: str) -> bool:
    """Tell whether a technique has a method of its own by this name."""
    return getattr(type(technique), method) is not getattr(Technique, method)


def makes_circuits(technique: Technique) -> bool:
    """Tell whether a technique may add or change circuits, and so cannot be applied to counts afterwards."""
    return overrides(technique, "construct_circuits") or overrides(technique, "prepare")


class Amplifier(Technique, ABC):
    """A way to raise a circuit's noise, in the place of `folding`.

    Write it as a dataclass with the one method `amplify`. The realised scale factor is taken from the
    calibrated errors of the gates that it returns. If it adds noise otherwise, fit against the nominal one.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> class Repeated(Amplifier):
        ...     def amplify(self, circuit, factor, rng):
        ...         longer = circuit.copy_empty_like()
        ...         for item in circuit.data:
        ...             for _ in range(int(factor) if item.name == "cx" else 1):
        ...                 longer.append(item)
        ...         return longer
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> found = mitigate(bell, "ZZ", "depolarizing", scale_factors=[1, 3, 5], amplifier=Repeated())
        >>> found.measurements["two_qubit_count"].tolist()
        [1, 3, 5]
    """

    parities_suffice = True

    @abstractmethod
    def amplify(self, circuit: QuantumCircuit, factor: float, rng: np.random.Generator) -> QuantumCircuit:
        """Return a circuit that does the same with `factor` times the noise.

        Args:
            circuit: In the device's gates, on the qubits in use, without measurements.
            factor: The scale factor, at least 1.
            rng: The stream to draw from, if the choice of gates is random.

        Returns:
            The longer circuit. Gates on one qubit are translated for the device; others must be its own.
        """

    def prepare(self, batch: Batch) -> Batch:
        """Put each circuit that `amplify` returns in the place of a fold."""
        groups, table = [], batch.table
        amplified: dict[tuple[bytes, float, int], Order] = {}  # Every basis measures the same circuit.
        for group in batch.groups:
            spelt = (part for gate in group.gates for part in batch.compiled.spellings(gate)[0])
            original, factor = table.order_of(spelt), group.scale_factor
            for repetition in group.repetitions:
                if (key := (original.tobytes(), factor, repetition)) not in amplified:
                    rng = batch.rng("amplifier", factor, repetition)
                    who = f"At scale factor {factor:g} the amplifier"
                    amplified[key] = batch.user_circuits.changed(
                        original, group.preparation, who, self.amplify, factor, rng
                    )
                groups.append(
                    replace(
                        group,
                        repetitions=[repetition],
                        unamplified=original,
                        orders=[amplified[key]] * max(group.copies, 1),
                        realised_scale_factor=table.realised_factor(original, [amplified[key]], factor),
                    )
                )
        return batch.with_groups(groups)
