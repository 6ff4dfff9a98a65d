"""From any Qiskit circuit to a `Workload`."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError

from zne_exp.circuits.family import Workload
from zne_exp.circuits.flatten import assemble, flatten, without_delays
from zne_exp.circuits.gates import Gate
from zne_exp.circuits.ideal import ideal_value
from zne_exp.circuits.parameters import checked, match
from zne_exp.circuits.synopsis import Summary
from zne_exp.circuits.transpiled import wiring_of
from zne_exp.observables.observable import Observable
from zne_exp.observables.spec import Labelled
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest


@dataclass(frozen=True)
class Flat:
    """A circuit as a list of gates, on all of its wires."""

    gates: list[Gate]
    summary: Summary

    @classmethod
    def of(cls, circuit: QuantumCircuit, values: Mapping[str, float], source: str) -> "Flat":
        if values:
            try:
                circuit = circuit.assign_parameters(values)
            except (ArithmeticError, CircuitError) as error:
                raise InputError(f"{source} cannot take these parameter values: {error}") from None
        flat = flatten(circuit, source)
        undelayed = without_delays(flat.gates)
        key = digest("circuit", circuit.num_qubits, undelayed)
        delays = digest(flat.gates) if flat.doubts_on_delays or len(undelayed) < len(flat.gates) else ""
        summary = Summary(key, wiring_of(circuit, flat), delays, flat.doubts_on_delays, flat.late_gates)
        return cls(flat.gates, summary)

    def build(self, wires: Sequence[int] | None = None, delays: bool = False) -> QuantumCircuit:
        gates = self.gates if delays else without_delays(self.gates)
        return assemble(on_wires(gates, wires), len(wires) if wires else self.summary.wiring.width)

    def ideal(self, observable: Observable, wires: Sequence[int] | None = None) -> float:
        return ideal_value(on_wires(self.gates, wires), observable)


def on_wires(gates: list[Gate], wires: Sequence[int] | None) -> list[Gate]:
    """Renumber `wires` from 0. Only barriers and delays reach beyond them."""
    if wires is None:
        return gates
    position = {wire: index for index, wire in enumerate(wires)}
    return [
        Gate(name, kept, params)
        for name, qubits, params in gates
        if (kept := tuple(position[qubit] for qubit in qubits if qubit in position))
    ]


def workload_of(
    circuit: QuantumCircuit,
    name: str,
    observable: Observable | Callable[[int], Observable],
    parameters: Mapping[Any, Any] | Iterable[float] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Workload:
    """Make a workload of a Qiskit circuit, which is left as it is.

    Final measurements come off, barriers stay, and custom gates are expanded into standard ones. The key
    covers those gates alone, so the names of registers and custom gates do not enter it. A transpiled circuit
    is cut down to the qubits in use, and keeps its layout.

    Args:
        circuit: It may have delays, mid-circuit measurements, resets and `if` on measured bits.
        name: What tables and messages call it.
        observable: An `Observable`, or better what `parse_observable` returns, so that `Z` or `Z0` can mean
            a transpiled circuit's own qubits.
        parameters: Values by name, or in the order of `circuit.parameters`.
        warn: Hears of whatever was left out or assumed.

    Returns:
        A `Workload`.

    Raises:
        InputError: There is a loop, a parameter with no value, or an observable of another width.

    Example:
        >>> from qiskit.circuit import Parameter
        >>> from zne_exp.circuits import parse_observable
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.ry(Parameter("t"), 0), circuit.cx(0, 1)
        >>> round(workload_of(circuit, "pair", parse_observable("XX"), {"t": 1}).ideal(), 4)
        0.8415
    """
    names = [parameter.name for parameter in circuit.parameters]
    flat = Flat.of(circuit, match(names, checked(parameters), name), name)
    spec = Labelled(observable) if isinstance(observable, Observable) else observable
    return flat.summary.workload(name, spec, flat, warn)
