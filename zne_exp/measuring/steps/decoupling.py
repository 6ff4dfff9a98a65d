"""`decoupling`: pulses on waiting qubits, placed by Qiskit's passes, which echo detunings and static ZZ."""

import math
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from qiskit.circuit.library import XGate, YGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import (
    ALAPScheduleAnalysis,
    ContextAwareDynamicalDecoupling,
    PadDynamicalDecoupling,
)

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.devices.timing import Timing
from zne_exp.measuring.batch import Batch, each_distinct
from zne_exp.measuring.layers.cut import barrier_of, joined, parts_of
from zne_exp.measuring.user_circuits import as_qiskit
from zne_exp.support.errors import InputError

_STRAY_FREQUENCY = 30e3
"""Hertz: the detuning or static ZZ that `auto` expects a waiting qubit to meet."""
_TYPICAL_PULSE_ERROR = 4e-4
_SEQUENCES = {"XX": [XGate(), XGate()], "XY4": [XGate(), YGate(), XGate(), YGate()]}


def decoupled_whole(batch: Batch, sequence: str) -> Batch:
    """Schedule each circuit as a whole, and pad its waits."""
    if not _is_wanted(sequence, batch.timing):
        return batch
    if batch.compiled.is_dynamic:
        raise InputError(f"In a dynamic circuit, decoupling={sequence} needs folding=layers.")
    gates, pad = batch.table.gates, _padder(sequence, batch, starts_at_rest=True)
    return _padded(batch, lambda order: batch.table.order_of(pad([gates[at] for at in order])))


def decoupled_by_layer(batch: Batch, sequence: str) -> Batch:
    """Pad each layer by itself. The pulses cancel there, so they serve all of its twirls.

    A qubit that has the user's own delays is left alone, and so is a layer that has dynamic operations.
    """
    if not _is_wanted(sequence, batch.timing):
        return batch
    table, compiled, timing = batch.table, batch.compiled, batch.timing
    gates, barrier = table.gates, barrier_of(table, batch.width)
    padder = cache(lambda: _padder(sequence, batch, starts_at_rest=False))

    @cache
    def padded_layer(positions: tuple[int, ...]) -> Order:
        layer = [gates[at] for at in positions]
        waits = {
            qubit: sum(compiled.duration(gate) for gate in layer if gate.qubits == (qubit,))
            for qubit in sorted({gate.qubits[0] for gate in layer if gate in compiled.delays})
        }
        seconds = max([*map(timing.duration, layer), *waits.values()], default=0.0)
        gains = sequence != "auto" or _gains(seconds, compiled)
        if not (gains and layer) or len(waits) == batch.width or any(g.name in DYNAMIC for g in layer):
            return table.order_of(layer)
        # The layer is scheduled with a plain delay for each wait, and then the waits are put back.
        own = [gate for gate in layer if gate.qubits[0] in waits]
        plain = [gate for gate in layer if gate.qubits[0] not in waits]
        plain += [Gate("delay_dt", (qubit,), (round(wait / timing.step),)) for qubit, wait in waits.items()]
        return table.order_of([*own, *(gate for gate in padder()(plain) if gate.qubits[0] not in waits)])

    def by_layer(order: Order) -> Order:
        parts = parts_of(order, barrier)
        parts[1::2] = [padded_layer(tuple(layer.tolist())) for layer in parts[1::2]]
        return joined(parts, barrier)

    return _padded(batch, by_layer)


def _is_wanted(sequence: str, timing: Timing) -> bool:
    """Tell whether pulses are to be placed, and refuse a sequence that cannot be scheduled."""
    if sequence == "auto":
        return timing.gains_from_decoupling and timing.is_known
    if sequence != "none" and not timing.is_known:
        raise InputError(
            f"decoupling={sequence} needs an x gate and the gates' durations, which the backend "
            "does not give. For an outside device, set backend.durations."
        )
    return sequence != "none"


def _padded(batch: Batch, pad: Callable[[Order], Order]) -> Batch:
    return batch.with_groups(replace(g, orders=each_distinct(g.orders, pad), means=()) for g in batch.groups)


def _gains(seconds: float, compiled: Compiled) -> bool:
    """Tell whether a stray phase over a layer this long, once twirled, is a larger error than two pulses."""
    pulses = [error for (name, _), error in compiled.errors.items() if name == "x" and error]
    pulse_error = statistics.median(pulses) if pulses else _TYPICAL_PULSE_ERROR
    return 2 / 3 * math.sin(math.pi * min(_STRAY_FREQUENCY * seconds, 0.5)) ** 2 > 2 * pulse_error


def _padder(sequence: str, batch: Batch, starts_at_rest: bool) -> Callable[[list[Gate]], list[Gate]]:
    """Return what schedules gates and adds the pulses.

    `auto` staggers the pulses of neighbours, so that their ZZ is echoed too (arXiv:2403.06852).
    """
    target, natives = batch.timing.target(), Natives.of(batch.compiled.basis)
    if "y" not in target:  # A Y is the pulse of an X, with another phase.
        target.add_instruction(YGate(), dict(target["x"]))
    if sequence == "auto":
        padding = ContextAwareDynamicalDecoupling(target, min_duration=0, skip_reset_qubits=starts_at_rest)
    else:
        pulses = _SEQUENCES[sequence]
        padding = PadDynamicalDecoupling(target=target, dd_sequence=pulses, skip_reset_qubits=starts_at_rest)
    passes = PassManager([ALAPScheduleAnalysis(target=target), padding])

    def pad(given: list[Gate]) -> list[Gate]:
        padded, gates = passes.run(as_qiskit(given, batch.width)), []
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
