"""Folded variants of one compiled circuit, in its native basis."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import Spelling, plain_inverse
from zne_exp.measuring.folding import rules
from zne_exp.measuring.gate_table import GateTable, widths_of
from zne_exp.support.errors import InputError

Ints = NDArray[np.int64]

MAX_GATES = 50_000_000


def check_folding(gates: int, factor: float) -> None:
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
        """Take a circuit. `spellings` gives the native gates that apply a gate, and those that undo it."""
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
        """Fold by a value of `folding`. With the same `rng`, each further `part` takes the next share."""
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
            case _:
                steps = rules.global_steps_by_stage(widths, self._stages, factor)
        return self._spelt(steps)
