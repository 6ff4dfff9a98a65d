"""The value that a bitstring's probability decays toward, where some qubits take no part in the circuit."""

import math
from collections.abc import Sequence

from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import DYNAMIC
from zne_exp.circuits.ideal import ideal_value
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring.gate_table import NO_GATES
from zne_exp.observables.observable import Observable, Term


def asymptotes(compiled: Compiled, terms: Sequence[Term]) -> list[float] | None:
    """Return each term's asymptote, or None if they are all those of the fully mixed state.

    Noise mixes the qubits that two-qubit gates act on. Any other has barely decayed by then, and still gives
    its bit with the ideal probability, not with a half.
    """
    if not any(term.is_probability for term in terms):
        return None
    linking = (gate for gate in compiled.gates if len(gate.qubits) > 1 or gate.name in DYNAMIC)
    coupled = {qubit for gate in linking if gate.name != "barrier" for qubit in gate.qubits}
    zeros = [0.5 if qubit in coupled else _chance_of_zero(compiled, qubit) for qubit in compiled.final_layout]
    if not coupled or set(zeros) == {0.5}:
        return None

    def asymptote(term: Term) -> float:
        chances = (
            zero if bit == "0" else 1 - zero for zero, bit in zip(zeros, reversed(term.label), strict=True)
        )
        return math.prod(chances) if term.is_probability else term.asymptote

    return list(map(asymptote, terms))


def _chance_of_zero(compiled: Compiled, qubit: int) -> float:
    gates = [gate for gate in compiled.gates if gate.qubits == (qubit,) and gate.name not in NO_GATES]
    if any(gate.name not in GATES for gate in gates):
        return 0.5
    return float(ideal_value([gate._replace(qubits=(0,)) for gate in gates], Observable("", (Term("0"),))))
