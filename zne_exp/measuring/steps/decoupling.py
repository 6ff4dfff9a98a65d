"""`decoupling`: pulses on waiting qubits, placed by Qiskit's passes, which echo detunings and static ZZ."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import XGate, YGate
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import (
    ALAPScheduleAnalysis,
    ContextAwareDynamicalDecoupling,
    PadDynamicalDecoupling,
)

from zne_exp.circuits.gates import DYNAMIC, Gate, Order, to_circuit
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.devices.timing import Timing
from zne_exp.measuring.batch import Batch
from zne_exp.measuring.layers.cut import barrier_of, joined, parts_of
from zne_exp.measuring.steps.base import Technique
from zne_exp.support.errors import InputError

_STRAY_FREQUENCY = 30e3
"""Hertz: the detuning or static ZZ that `auto` expects a waiting qubit to meet."""
_TYPICAL_PULSE_ERROR = 4e-4
_SEQUENCES = {"XX": [XGate(), XGate()], "XY4": [XGate(), YGate(), XGate(), YGate()]}


@dataclass(frozen=True)
class Decoupling(Technique):
    """In a layered circuit it pads each layer. The pulses cancel there, so they serve all of its twirls.

    It leaves alone a qubit that has the user's own delays, and a layer that has dynamic operations.
    """

    sequence: str
    timing: Timing
    is_layered: bool

    def prepare(self, batch: Batch) -> Batch:
        if self.sequence == "auto" and not (self.timing.gains_from_decoupling and self.timing.is_known):
            return batch
        if not self.timing.is_known:
            raise InputError(
                f"decoupling={self.sequence} needs an x gate and the gates' durations, which the backend "
                "does not give. For an outside device, set backend.durations."
            )
        if batch.compiled.is_dynamic and not self.is_layered:
            raise InputError(f"In a dynamic circuit, decoupling={self.sequence} needs folding=layers.")
        table, width = batch.table, len(batch.compiled.device_qubits)
        gates, barrier = table.gates, barrier_of(table, width)
        pad = cache(
            lambda: _padder(self.sequence, self.timing, batch.compiled, starts_at_rest=not self.is_layered)
        )
        layers: dict[bytes, Order] = {}

        def padded(order: Order) -> Order:
            return table.order_of(pad()(to_circuit(gates, order, width)))

        def around_waits(layer: list[Gate], waits: dict[int, float]) -> Order:
            """Schedule the layer with a plain delay for each wait, and then put the waits back."""
            own = [gate for gate in layer if gate.qubits[0] in waits]
            steps = {qubit: round(seconds / _step(self.timing)) for qubit, seconds in waits.items()}
            plain = [gate for gate in layer if gate.qubits[0] not in waits]
            plain += [Gate("delay_dt", (qubit,), (count,)) for qubit, count in steps.items()]
            others = pad()(to_circuit(plain, range(len(plain)), width))
            return table.order_of([*own, *(gate for gate in others if gate.qubits[0] not in waits)])

        def padded_layer(order: Order) -> Order:
            layer, compiled = [gates[at] for at in order], batch.compiled
            waits = {
                qubit: sum(compiled.duration(gate) for gate in layer if gate.qubits == (qubit,))
                for qubit in sorted({gate.qubits[0] for gate in layer if gate in compiled.delays})
            }
            seconds = max([*map(self.timing.duration, layer), *waits.values()], default=0.0)
            gains = self.sequence != "auto" or _gains(seconds, compiled)
            if not (gains and layer) or len(waits) == width or any(gate.name in DYNAMIC for gate in layer):
                return order
            return around_waits(layer, waits) if waits else padded(order)

        def layer(order: Order) -> Order:
            if (key := order.tobytes()) not in layers:
                layers[key] = padded_layer(order)
            return layers[key]

        def by_layer(order: Order) -> Order:
            return joined(
                [layer(p) if at % 2 else p for at, p in enumerate(parts_of(order, barrier))], barrier
            )

        groups = []
        for group in batch.groups:
            distinct = {id(order): order for order in group.orders}
            done = {key: (by_layer if self.is_layered else padded)(order) for key, order in distinct.items()}
            groups.append(replace(group, orders=[done[id(order)] for order in group.orders], means=()))
        return batch.with_groups(groups)


def _gains(seconds: float, compiled: Compiled) -> bool:
    """Whether a stray phase over a layer this long, once twirled, is a larger error than two pulses are."""
    pulses = [error for (name, _), error in compiled.errors.items() if name == "x" and error]
    pulse_error = statistics.median(pulses) if pulses else _TYPICAL_PULSE_ERROR
    return 2 / 3 * math.sin(math.pi * min(_STRAY_FREQUENCY * seconds, 0.5)) ** 2 > 2 * pulse_error


def _step(timing: Timing) -> float:
    """Return the scheduler's time step in seconds."""
    return (timing.device and timing.device.target.dt) or 1e-10


def _padder(
    sequence: str, timing: Timing, compiled: Compiled, starts_at_rest: bool
) -> Callable[[QuantumCircuit], list[Gate]]:
    """`auto` staggers the pulses of neighbours, so that their ZZ is echoed too (arXiv:2403.06852)."""
    target, natives = _target(timing, compiled), Natives.of(compiled.basis)
    if sequence == "auto":
        padding = ContextAwareDynamicalDecoupling(target, min_duration=0, skip_reset_qubits=starts_at_rest)
    else:
        pulses = _SEQUENCES[sequence]
        padding = PadDynamicalDecoupling(target=target, dd_sequence=pulses, skip_reset_qubits=starts_at_rest)
    passes = PassManager([ALAPScheduleAnalysis(target=target), padding])

    def pad(circuit: QuantumCircuit) -> list[Gate]:
        circuit.add_register(
            QuantumRegister(bits=circuit.qubits, name="q")
        )  # Qiskit schedules physical ones.
        padded, gates = passes.run(circuit), []
        for item in padded.data:
            qubits = tuple(padded.find_bit(qubit).index for qubit in item.qubits)
            if item.name == "delay":
                gates += [Gate("delay", qubits, (item.params[0] * target.dt,))] if item.params[0] else []
            elif item.name == "y" and "y" not in natives:
                gates += natives.pauli(2, qubits[0])
            else:
                gates += natives.typed([Gate(item.name, qubits, tuple(item.params))])
        return gates

    return pad


def _target(timing: Timing, compiled: Compiled) -> Target:
    """Describe the qubits in use to the scheduler. A Y is the pulse of an X, with another phase."""
    device = timing.device
    assert device
    local = device.target_on(compiled.device_qubits)
    target = Target(
        num_qubits=local.num_qubits,
        dt=_step(timing),
        pulse_alignment=device.target.pulse_alignment,
    )
    for name in device.natives.intersection(local.operation_names):
        lengths = {on: InstructionProperties(timing.duration(Gate(name, on))) for on in local[name]}
        target.add_instruction(local.operation_from_name(name), lengths)
    if "y" not in target:
        target.add_instruction(YGate(), dict(target["x"]))
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(local.num_qubits)})
    return target
