"""Folded variants of one compiled circuit, in its native basis."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from zne_exp.circuits.gates import DYNAMIC, Gate, Order, gates_of
from zne_exp.devices.natives import Spelling, plain_inverse
from zne_exp.measuring.folding import rules
from zne_exp.measuring.gate_table import GateTable, widths_of
from zne_exp.support.errors import InputError, suggest

Ints = NDArray[np.int64]

METHODS = ("random", "two_qubit", "global", "paper")
MAX_GATES = 50_000_000


def check_folding(gates: int, factor: float) -> None:
    if not 1 <= factor < math.inf:
        raise InputError(f"A scale factor must be at least 1 and finite, not {factor:g}.")
    if factor * gates > MAX_GATES:
        raise InputError(f"Folding {gates:,} gates by {factor:g} passes the limit of {MAX_GATES:,} gates.")


class Folder:
    """Folds one circuit many times. Each variant is an array of positions in `gates`."""

    def __init__(
        self,
        circuit: Sequence[Gate],
        spellings: Callable[[Gate], tuple[Spelling, Spelling]] = lambda gate: ((gate,), plain_inverse(gate)),
        table: GateTable | None = None,
    ) -> None:
        """`spellings` gives the native gates that apply a gate, and those that undo it."""
        self.table = GateTable() if table is None else table
        kinds = {gate: i for i, gate in enumerate(dict.fromkeys(circuit))}
        steps = np.fromiter(map(kinds.__getitem__, circuit), dtype=np.intp, count=len(circuit))
        spelt = [[*map(self.table.position, gates)] for gate in kinds for gates in spellings(gate)]

        longest = max(map(len, spelt), default=1)
        rows = np.array([row + [-1] * (longest - len(row)) for row in spelt], np.int32).reshape(
            -1, 2, longest
        )
        # Row i spells step i, and row ~i its inverse. -1 fills the rest.
        self._spelling = np.concatenate([rows[steps, 0], rows[steps[::-1], 1]])
        self.original = self._spelt(np.arange(len(steps)))
        self._step_widths = widths_of(kinds)[steps]
        self._step_is_physical = np.array(list(map(self.table.is_physical, kinds)), bool)[steps]
        is_dynamic = any(gate.name in DYNAMIC for gate in kinds)
        self._stages = np.array(rules.stages_of(circuit) if is_dynamic else [0] * len(steps), np.int64)

    @property
    def gates(self) -> tuple[Gate, ...]:
        return self.table.gates

    def _spelt(self, steps: Ints) -> Order:
        spelt = self._spelling.take(steps, axis=0).ravel()
        return spelt[spelt >= 0]

    def fold(self, factor: float, method: str, rng: np.random.Generator, part: int = 0) -> Order:
        """With the same `rng`, each further `part` folds the next share of the gates."""
        check_folding(len(self.original), factor)
        widths = self._step_widths
        match method:
            case "random":
                steps = rules.local_steps(
                    rules.stratified(widths * self._step_is_physical, factor, rng, part)
                )
            case "two_qubit":
                steps = rules.local_steps(rules.stratified(widths * (widths > 1), factor, rng, part))
            case "paper":
                steps = rules.local_steps(rules.by_weight(widths, factor, rng))
            case "global":
                steps = rules.global_steps_by_stage(widths, self._stages, factor)
            case _:
                raise InputError(f"There is no folding method '{method}'. {suggest(method, METHODS)}")
        return self._spelt(steps)


def fold(circuit: QuantumCircuit, factor: float, method: str = "random", seed: int = 0) -> QuantumCircuit:
    """Fold a compiled circuit, keeping its layout, barriers and final measurements.

    The result equals the circuit up to a global phase. Do not transpile it again: optimisation
    cancels the folds.
    """
    body, measurements = circuit.copy_empty_like(), []
    measured = set()
    for item in circuit.data:
        if item.name == "measure":
            measurements.append(item)
            measured.update(item.qubits)
        elif item.name == "barrier" or (item.is_standard_gate() and measured.isdisjoint(item.qubits)):
            body.append(item, copy=False)
        else:
            raise InputError(f"Cannot fold '{item.name}': only standard gates before the measurements fold.")
    folder = Folder(gates_of(body))
    operations = [gate.operation() for gate in folder.gates]
    folded = circuit.copy_empty_like()
    for index in folder.fold(factor, method, np.random.default_rng(seed)):
        folded.append(operations[index], folder.gates[index].qubits, copy=False)
    for item in measurements:
        folded.append(item, copy=False)
    return folded
