"""The circuits of a plan, as each step hands them to the next."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from zne_exp.measuring.records import Record
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.gates import Gate, Order
    from zne_exp.devices.compiled import Compiled
    from zne_exp.measuring.budget import Budget
    from zne_exp.measuring.gate_table import GateTable
    from zne_exp.observables.observable import Observable


@dataclass(frozen=True, kw_only=True, eq=False)
class CircuitGroup(Record):
    """The twirls or copies of one circuit at one scale factor and in one basis. Their shots are pooled.

    Attributes:
        role: "target" for the user's circuit, or "reference".
        scale_factor: By how much its noise is amplified.
        basis: The Pauli that is measured on each qubit, with qubit 0 rightmost. `I` is not read.

    The other attributes are the package's own, and may change between releases.

    Example:
        >>> group = CircuitGroup(role="target", scale_factor=3.0, basis="IIZ", copies=1, shots=100)
        >>> group.measuring("ZZZ").basis
        'ZZZ'
    """

    repetitions: Sequence[int] = ()
    """Each of them runs these very circuits."""
    setting: int = 0
    """The position of the basis among the observable's."""
    gates: Sequence[Gate] = ()
    """The compiled circuit that the amplifier starts from."""
    preparation: Sequence[Gate] = ()
    """Gates that come before it, and are not amplified."""
    unamplified: Order | None = None
    """The same circuit in the batch's table. The realised scale factor is relative to it."""
    orders: Sequence[Order] = ()
    """Each circuit, as positions in the batch's table of gates."""
    means: Sequence[Order | None] = ()
    """For each of the `folds`, the circuit from which a simulator can find the mean over its twirls."""
    is_layered: bool = False
    """The circuits of one fold differ only in the angles of rz."""
    measured: tuple[int, ...] = ()
    """The compiled circuit's qubits that are read, in the order of the classical bits."""
    seeds: Sequence[Mapping[int, int]] = ()
    """For each circuit, the seed of each repetition. On a device they tell equal circuits apart."""

    def measuring(self, basis: str) -> CircuitGroup:
        """Return the group with a `basis` that reads further qubits, such as "ZZZ" in the place of "IIZ"."""
        if not re.fullmatch(self.basis.replace("I", "[IXYZ]"), basis):
            raise InputError(f"The basis {basis!r} does not measure all that {self.basis!r} does.")
        return replace(self, basis=basis)


@dataclass(frozen=True, eq=False)
class Batch:
    """Everything that is run for one circuit and observable.

    Attributes:
        groups: A `CircuitGroup` for each scale factor and basis, and for each reference circuit.

    The other attributes are the package's own, and may change between releases.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import mitigate
        >>> from zne_exp.measuring import Technique
        >>> class Shown(Technique):
        ...     def prepare(self, batch):
        ...         print([(group.scale_factor, group.basis) for group in batch.groups])
        ...         return batch
        >>> _ = mitigate(QuantumCircuit(2), "ZI", "noiseless", scale_factors=[1, 3], technique=Shown())
        [(1.0, 'ZI'), (3.0, 'ZI')]
    """

    groups: Sequence[CircuitGroup]
    compiled: Compiled
    observable: Observable
    table: GateTable
    budget: Budget
    nominal_factors: tuple[float, ...]
    """What the store calls each of the budget's factors. The two differ if the factors are adaptive."""
    decay: float
    """The rate at which the calibration says that the signal falls with the scale factor."""
    circuit_stream: tuple[object, ...]
    """Names the random stream of whatever depends on the circuit alone, as its folds do."""
    shots_stream: tuple[object, ...]
    """Names that of its twirls and shots, which differ with the backend, observable and protocol."""

    def with_groups(self, groups: Iterable[CircuitGroup]) -> Batch:
        """Return the batch with these groups in the place of its own."""
        return replace(self, groups=list(groups))

    def rewritten(self, rewrite: Callable[[QuantumCircuit], QuantumCircuit]) -> Batch:
        """Return the batch with `rewrite` applied to each circuit.

        It gets an amplified circuit in the device's gates, without basis rotations or measurements, on the
        qubits in use. Gates on one qubit are translated for it. Others must be the device's own.
        """
        from zne_exp.measuring.user_circuits import as_qiskit, from_qiskit

        def order(given: Order) -> Order:
            circuit = as_qiskit(given, self.table, self.compiled)
            return from_qiskit(rewrite(circuit), self.table, self.compiled)

        return self.with_groups(replace(g, orders=list(map(order, g.orders))) for g in self.groups)

    def rng(self, *labels: str | float) -> np.random.Generator:
        """Return a random stream that follows from the run's seed, the circuit and these `labels` alone."""
        return derive_rng("technique", *self.circuit_stream, *labels)

    @property
    def repetitions(self) -> list[int]:
        return sorted({repetition for group in self.groups for repetition in group.repetitions})

    def stream_of(self, group: CircuitGroup) -> tuple[object, ...]:
        """Name the random stream of a group's twirls and shots."""
        reference = [group.answer.number] if group.answer else []
        return *self.shots_stream, *reference, group.scale_factor, group.setting
