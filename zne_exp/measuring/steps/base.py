"""What a step is. The package's own steps and the user's are of the same kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zne_exp.measuring.batch import Batch
from zne_exp.measuring.records import Sample

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.gates import Order
    from zne_exp.devices.compiled import Compiled
    from zne_exp.measuring.budget import Claim
    from zne_exp.observables.observable import Observable


class Technique:
    """A step of mitigation, which may change the circuits before they run and the counts afterwards.

    Override `prepare`, `postprocess` or both. Write it as a dataclass: its fields are then the keys of its
    YAML file, and tell its stored measurements from those of other settings.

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

    def prepare(self, batch: Batch) -> Batch:
        """Return the circuits to run. Those given are amplified, and not yet twirled or measured."""
        return batch

    def postprocess(self, samples: Sequence[Sample]) -> Sequence[Sample]:
        """Return the samples to average. Those given are one repetition's, each with its `record`."""
        return samples


class WithOwnCircuits(Technique, ABC):
    """A step that adds circuits, and so needs a share of the shots."""

    @abstractmethod
    def claim(self, compiled: Compiled, observable: Observable, decay: float) -> Claim:
        """Ask for that share. `prepare` then finds how many circuits it got in the batch's budget."""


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
        from zne_exp.measuring.user_circuits import as_qiskit, check_same_state, from_qiskit

        groups = []
        amplified: dict[tuple[bytes, float, int], Order] = {}  # Every basis measures the same circuit.
        for group in batch.groups:
            spelt = (part for gate in group.gates for part in batch.compiled.spellings(gate)[0])
            original, factor = batch.table.order_of(spelt), group.scale_factor
            for repetition in group.repetitions:
                if (key := (original.tobytes(), factor, repetition)) not in amplified:
                    rng = batch.rng("amplifier", factor, repetition)
                    longer = self.amplify(as_qiskit(original, batch.table, batch.compiled), factor, rng)
                    amplified[key] = from_qiskit(longer, batch.table, batch.compiled)
                    check_same_state(original, amplified[key], batch.table, batch.compiled, factor)
                groups.append(
                    replace(
                        group,
                        repetitions=[repetition],
                        unamplified=original,
                        orders=[amplified[key]] * max(group.copies, 1),
                        realised_scale_factor=batch.table.realised_factor(original, [amplified[key]], factor),
                    )
                )
        return batch.with_groups(groups)
