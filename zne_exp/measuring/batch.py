"""The circuits of a plan, as each step hands them to the next."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from zne_exp.devices.timing import Timing
from zne_exp.measuring.records import Record
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler import Target

    from zne_exp.circuits.gates import Gate, Order
    from zne_exp.devices.compiled import Compiled
    from zne_exp.measuring.budget import Budget
    from zne_exp.measuring.gate_table import GateTable
    from zne_exp.measuring.user_circuits import UserCircuits
    from zne_exp.observables.observable import Observable

S = TypeVar("S")
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, eq=False)
class CircuitGroup(Record):
    """The twirls or copies of one circuit at one scale factor and in one basis. Their shots are pooled.

    Attributes:
        role: "target" for the user's circuit, "added" for a technique's own, or "reference".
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
    """Each circuit, as positions in the batch's table of gates. Until twirled, they are the folds in turn."""
    means: Sequence[Order | None] = ()
    """For each of the `folds`, the circuit from which a simulator can find the mean over its twirls."""
    is_layered: bool = False
    """The circuits of one fold share a template: they differ only in the angles of rz."""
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
        groups: A `CircuitGroup` for each scale factor and basis, and for each added or reference circuit.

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
    timing: Timing = Timing()  # noqa: RUF009 - it is frozen.
    """The device, for the steps that prepare the circuits. A batch that is read back has none."""
    warn: Callable[[str], None] = lambda message: None

    def with_groups(self, groups: Iterable[CircuitGroup]) -> Batch:
        """Return the batch with these groups in the place of its own."""
        return replace(self, groups=list(groups))

    def rewritten(self, rewrite: Callable[[QuantumCircuit], QuantumCircuit]) -> Batch:
        """Return the batch with `rewrite` applied, once, to each different circuit.

        It gets an amplified circuit in the device's gates, without basis rotations or measurements, on the
        qubits in use, and must leave its noise-free state alone. Gates on one qubit are translated for it.
        Others must be the device's own.
        """
        done: dict[bytes, Order] = {}
        groups = []
        for group in self.groups:
            folds, who = [], f"At scale factor {group.scale_factor:g} the function given to `rewritten`"
            for order in group.orders[: group.folds]:
                if (key := order.tobytes()) not in done:
                    done[key] = self.user_circuits.changed(order, group.preparation, who, rewrite)
                folds.append(done[key])
            if not all(map(np.array_equal, folds, group.orders)):
                group = replace(group, orders=folds * (len(group.orders) // len(folds)), is_rewritten=True)
            groups.append(group)
        return self.with_groups(groups)

    @property
    def target(self) -> Target:
        """The qubits in use, with their gates' errors and durations, as Qiskit's passes take them."""
        return self.timing.target()

    def rng(self, *labels: str | float) -> np.random.Generator:
        """Return a random stream that follows from the run's seed, the circuit and these `labels` alone."""
        return derive_rng("technique", *self.circuit_stream, *labels)

    @property
    def repetitions(self) -> list[int]:
        return sorted({repetition for group in self.groups for repetition in group.repetitions})

    @property
    def width(self) -> int:
        return len(self.compiled.device_qubits)

    @property
    def user_circuits(self) -> UserCircuits:
        from zne_exp.measuring.user_circuits import UserCircuits  # Imported late, since it loads Qiskit.

        return UserCircuits(self.compiled, self.table, self.timing)

    def stream_of(self, group: CircuitGroup) -> tuple[object, ...]:
        """Name the random stream of a group's twirls and shots."""
        reference = [group.answer.number] if group.answer else []
        added = ["added", group.added.number] if group.added else []
        return *self.shots_stream, *reference, *added, group.scale_factor, group.setting


def each_distinct(items: Sequence[S], change: Callable[[S], T]) -> list[T]:
    """Map a function over items, and call it once for an object that is repeated.

    Copies of a circuit so stay one array, by which a simulator knows that it need compute them only once.
    """
    changed = {key: change(item) for key, item in {id(item): item for item in items}.items()}
    return [changed[id(item)] for item in items]
