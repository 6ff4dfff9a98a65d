"""What is known of a circuit without its gates, which is enough to look it up in the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from zne_exp.circuits.family import Delays, Workload
from zne_exp.circuits.wiring import Warn, Wiring
from zne_exp.observables.observable import Observable
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Gates(Protocol):
    """A circuit's gates, which may be parsed only once they are needed.

    Where `wires` is given, only those wires are kept, renumbered from 0.
    """

    def build(self, wires: Sequence[int] | None, delays: bool = False) -> "QuantumCircuit": ...

    def ideal(self, observable: Observable, wires: Sequence[int] | None) -> float: ...


@dataclass(frozen=True)
class Summary:
    """A circuit's digest and wiring, and what was left out of it."""

    key: str
    """It does not cover the delays."""
    wiring: Wiring
    delays: str
    """The digest of the circuit with its delays, or empty if it has none."""
    doubts_on_delays: Sequence[str]
    late_gates: bool
    """Whether gates after the final measurement of their qubits were dropped."""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Summary":
        return cls(**fields | {"wiring": Wiring(**fields["wiring"])})

    def workload(self, name: str, spec: Callable[[int], Observable], gates: Gates, warn: Warn) -> Workload:
        wires, observable = self.wiring.read(spec, name, warn)
        if self.late_gates:
            warn(
                f"{name}: gates after the last measurement of their qubits are left out, since they change "
                "no outcome. The observable is taken where the qubits are measured."
            )
        layout = wires if self.wiring.on_device else None
        is_cut = layout is not None and layout != tuple(range(self.wiring.width))
        delays = Delays(self.delays, partial(gates.build, layout, True), self.doubts_on_delays)
        return Workload(
            name,
            digest(self.key, layout) if is_cut else self.key,
            len(wires),
            observable,
            build=partial(gates.build, layout),
            ideal=partial(gates.ideal, observable, layout),
            layout=layout,
            wiring=self.wiring,
            delays=delays if self.delays else None,
        )
