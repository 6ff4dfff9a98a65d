"""The noise of mid-circuit measurements, resets and conditional gates, which no folding amplifies."""

from functools import lru_cache

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate, unconditional
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring.decay import Floats, LightCones
from zne_exp.measuring.folding.stretches import stages_of


@lru_cache(maxsize=2)  # Each of a circuit's rows asks for them.
def dynamic_losses(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    """Return the share of each Pauli string's signal that the dynamic operations in its light cone may take.

    An error of probability e takes 2e, as it does if it flips the sign. The qubits that wait for a
    measurement or a reset relax meanwhile, and that counts too.
    """
    cones, errors = LightCones(compiled, bases), np.zeros(len(bases))
    stages: dict[int, list[Gate]] = {}
    for stage, gate in zip(stages_of(compiled.gates), compiled.gates, strict=True):
        stages.setdefault(stage, []).append(gate)
    width = len(compiled.device_qubits)
    for stage in sorted(stages, reverse=True):
        busy = np.zeros(width)
        for gate in stages[stage]:
            busy[gate.qubits[0]] += compiled.duration(gate) if gate.name in DYNAMIC else 0.0
        waiting = [Gate("delay", (qubit,), (busy.max() - busy[qubit],)) for qubit in range(width)]
        errors += np.array(list(map(compiled.error, waiting))) @ cones.qubits
        for gate in reversed(stages[stage]):
            is_reached = cones.pass_back(gate)
            if gate.name == "if_else":
                errors += is_reached * sum(map(compiled.error, unconditional([gate])))
            elif gate.name in DYNAMIC:
                errors += is_reached * compiled.pause_errors.get(gate[:2], 0.0)
    return np.asarray(-np.expm1(-2 * errors))
