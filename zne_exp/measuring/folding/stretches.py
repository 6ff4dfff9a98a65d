"""Dividing a circuit into stretches of gates, and the pauses between them."""

from collections import defaultdict
from collections.abc import Iterable

from zne_exp.circuits.gates import DYNAMIC, Gate


def stages_of(gates: Iterable[Gate]) -> list[int]:
    """Number the stage of each instruction, as early as its qubits and bits allow.

    The even stages are stretches of unitary gates. The odd ones are pauses, which hold the dynamic operations
    and the delays. In one pause a qubit has either one delay, or any number of dynamic operations.
    """
    reached: dict[int, int] = defaultdict(int)  # By qubit, and by ~bit.
    stages = []
    for gate in gates:
        is_dynamic = gate.name in DYNAMIC
        wires = (*gate.qubits, *(~bit for bit in gate.bits)) if is_dynamic else gate.qubits
        stage = max(map(reached.__getitem__, wires))
        if is_dynamic:
            stage |= 1
        elif gate.name != "barrier":
            stage += stage % 2 + (gate.name == "delay")
        stages.append(stage)
        reached.update(dict.fromkeys(wires, stage + (gate.name == "delay")))
    return stages
