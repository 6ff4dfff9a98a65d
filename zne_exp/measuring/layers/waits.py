"""A user's delays, with the pulses between them, as waits that a layer holds whole.

A wait's pulses multiply to a Pauli. So a wait is its own inverse, and a twirl passes it unchanged.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate
from zne_exp.devices.natives import as_pauli
from zne_exp.measuring.layers.slots import unitary_of

Duration = Callable[[Gate], float]

_IDLE_SHARE = 0.8
"""A wait is padding if its qubit would idle this much of it anyway. Gates' durations change over time."""


class Wait(NamedTuple):
    gates: list[Gate]
    """They begin and end with a delay."""
    is_padding: bool = False
    """It only fills time that other qubits need, as a scheduler's delays do."""

    @property
    def pulses(self) -> list[Gate]:
        return [gate for gate in self.gates if gate.name != "delay"]


class TimedCircuit(NamedTuple):
    gates: list[Gate]
    """Each wait is one delay of its whole length."""
    waits: dict[int, Wait]
    """By position among the gates."""
    seconds: float
    """How long the circuit takes as it was given."""
    is_split: bool
    """Whether some qubit has gates between two delays that no wait can hold."""


def with_waits(gates: Sequence[Gate], duration: Duration) -> TimedCircuit:
    """Gather each qubit's delays and pulses into waits."""
    if not any(gate.name == "delay" for gate in gates):
        return TimedCircuit(list(gates), {}, 0.0, False)
    members: dict[int, list[int]] = {}
    is_split = False
    for run in _runs(gates):
        spans = list(_pauli_spans(gates, run))
        members |= {span[0]: span for span in spans}
        is_split |= len(spans) > 1

    fused, waits = list[Gate](), {}
    inside = {at for span in members.values() for at in span}
    for at, gate in enumerate(gates):
        if at in members:
            waits[len(fused)] = wait = Wait([gates[member] for member in members[at]])
            fused.append(Gate("delay", gate.qubits, (sum(map(duration, wait.gates)),)))
        elif at not in inside:
            fused.append(gate)

    early, late = _idle_times(fused, duration), _idle_times(fused[::-1], duration)[::-1]
    for at, wait in waits.items():
        is_padding = 0 < _IDLE_SHARE * fused[at].params[0] <= max(early[at], late[at])
        waits[at] = wait._replace(is_padding=is_padding)
    return TimedCircuit(fused, waits, _total_time(gates, duration), is_split)


def unechoed_seconds(layer: Sequence[Gate]) -> float:
    """Return the longest time for which a qubit of a layer gathers a phase that its pulses do not undo."""
    net: dict[int, float] = defaultdict(float)
    for gate in layer:
        if gate.name == "delay":
            net[gate.qubits[0]] += gate.params[0]
        elif len(gate.qubits) == 1 and gate.name not in DYNAMIC and abs(unitary_of([gate])[0, 0]) < 0.5:
            net[gate.qubits[0]] *= -1
    return max(map(abs, net.values()), default=0.0)


def _runs(gates: Sequence[Gate]) -> Iterator[list[int]]:
    """Yield the positions of the gates and delays that a qubit has in a row and by itself, barriers aside."""
    runs: dict[int, list[int]] = defaultdict(list)
    for at, gate in enumerate(gates):
        if len(gate.qubits) == 1 and gate.name != "barrier" and gate.name not in DYNAMIC:
            runs[gate.qubits[0]].append(at)
        elif gate.name != "barrier":
            yield from (runs.pop(qubit, []) for qubit in gate.qubits)
    yield from runs.values()


def _pauli_spans(gates: Sequence[Gate], run: list[int]) -> Iterator[list[int]]:
    """Yield the longest parts of a run that go from a delay to a delay, and multiply to a Pauli."""
    start = 0
    while start < len(run):
        stop = start + 1
        if gates[run[start]].name == "delay":
            product = np.eye(2, dtype=complex)
            for place in range(start + 1, len(run)):
                if (gate := gates[run[place]]).name != "delay":
                    product = unitary_of([gate]) @ product
                elif as_pauli(product) is not None:
                    stop = place + 1
            yield run[start:stop]
        start = stop


def _idle_times(gates: Sequence[Gate], duration: Duration) -> list[float]:
    """Return, at each delay, how long its qubit would idle there if the circuit had no delays."""
    free: dict[int, float] = defaultdict(float)
    last_end: dict[int, float] = defaultdict(float)
    pending: dict[int, list[int]] = defaultdict(list)
    idle = [0.0] * len(gates)

    def resume(qubit: int, time: float) -> None:
        for at in pending.pop(qubit, ()):
            idle[at] = time - last_end[qubit]

    for at, gate in enumerate(gates):
        if gate.name == "delay":
            pending[gate.qubits[0]].append(at)
            continue
        start = max(free[qubit] for qubit in gate.qubits)
        for qubit in gate.qubits:
            free[qubit] = start + duration(gate)
            if gate.name != "barrier":
                resume(qubit, start)
                last_end[qubit] = free[qubit]
    for qubit in list(pending):
        resume(qubit, max(free.values(), default=0.0))
    return idle


def _total_time(gates: Sequence[Gate], duration: Duration) -> float:
    free: dict[int, float] = defaultdict(float)
    for gate in gates:
        free.update(dict.fromkeys(gate.qubits, max(free[qubit] for qubit in gate.qubits) + duration(gate)))
    return max(free.values())
