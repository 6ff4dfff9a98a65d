"""What is known of a circuit without its gates, which is enough to look it up in the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from zne_exp.circuits.family import Workload
from zne_exp.circuits.wiring import Warn, Wiring
from zne_exp.observables.observable import Observable
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Gates(Protocol):
    """A circuit's gates, which may be parsed only once they are needed.

    Where `wires` is given, only those wires are kept, renumbered from 0.
    """

    def build(self, wires: Sequence[int] | None) -> "QuantumCircuit": ...

    def ideal(self, observable: Observable, wires: Sequence[int] | None) -> float: ...


@dataclass(frozen=True)
class Summary:
    """A circuit's digest and wiring, and whether delays or gates after its measurements were dropped."""

    key: str
    wiring: Wiring
    delays: bool
    late_gates: bool

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Summary":
        return cls(**fields | {"wiring": Wiring(**fields["wiring"])})

    def workload(self, name: str, spec: Callable[[int], Observable], gates: Gates, warn: Warn) -> Workload:
        wires, observable = self.wiring.read(spec, name, warn)
        if self.delays:
            warn(
                f"{name}: its delays are left out, since folding changes the timing. Where the waiting is "
                "the experiment, or spaces out decoupling pulses, the circuit now has other noise."
            )
        if self.late_gates:
            warn(
                f"{name}: gates after the last measurement of their qubits are left out, since they change "
                "no outcome. The observable is taken where the qubits are measured."
            )
        layout = wires if self.wiring.on_device else None
        is_cut = layout is not None and layout != tuple(range(self.wiring.width))
        return Workload(
            name,
            digest(self.key, layout) if is_cut else self.key,
            len(wires),
            observable,
            build=partial(gates.build, layout),
            ideal=partial(gates.ideal, observable, layout),
            layout=layout,
            wiring=self.wiring,
        )
