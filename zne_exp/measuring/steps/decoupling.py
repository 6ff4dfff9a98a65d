"""`decoupling`: pulses on waiting qubits, placed by Qiskit's passes, which echo detunings and static ZZ."""

import math
import statistics
from collections.abc import Callable, Sequence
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

from zne_exp.circuits.gates import Gate, Order, to_circuit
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
    """In a layered circuit it pads each layer. The pulses cancel there, so they serve all of its twirls."""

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
        table, width = batch.table, len(batch.compiled.device_qubits)
        gates, barrier = table.gates, barrier_of(table, width)
        pad = cache(
            lambda: _padder(self.sequence, self.timing, batch.compiled, starts_at_rest=not self.is_layered)
        )
        layers: dict[bytes, Order] = {}

        def padded(order: Order) -> Order:
            return table.order_of(pad()(to_circuit(gates, order, width)))

        def layer(order: Order) -> Order:
            if (key := order.tobytes()) not in layers:
                gains = self.sequence != "auto" or self._gains([gates[at] for at in order], batch.compiled)
                layers[key] = padded(order) if gains and len(order) else order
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

    def _gains(self, layer: Sequence[Gate], compiled: Compiled) -> bool:
        """Whether a stray phase over the layer, once twirled, is a larger error than two pulses are."""
        seconds = max(map(self.timing.duration, layer), default=0.0)
        pulses = [error for (name, _), error in compiled.errors.items() if name == "x" and error]
        pulse_error = statistics.median(pulses) if pulses else _TYPICAL_PULSE_ERROR
        return 2 / 3 * math.sin(math.pi * _STRAY_FREQUENCY * seconds) ** 2 > 2 * pulse_error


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
        dt=device.target.dt or 1e-10,
        pulse_alignment=device.target.pulse_alignment,
    )
    for name in device.natives.intersection(local.operation_names):
        lengths = {on: InstructionProperties(timing.duration(Gate(name, on))) for on in local[name]}
        target.add_instruction(local.operation_from_name(name), lengths)
    if "y" not in target:
        target.add_instruction(YGate(), dict(target["x"]))
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(local.num_qubits)})
    return target
