"""The distinct gates that a batch's circuits are made of. A circuit is an array of positions among them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import VIRTUAL
from zne_exp.measuring.records import Size
from zne_exp.support.jit import compiled

Ints = NDArray[np.int64]

NO_GATES = frozenset({"barrier", "delay", *DYNAMIC})
"""The instructions that count neither in the size of a circuit nor in the noise of its gates."""


class GateTable:
    """Numbers the different gates of a batch. It grows as steps need more, and a gate keeps its place."""

    def __init__(self, errors: Mapping[tuple[str, tuple[int, ...]], float] | None = None) -> None:
        """Start an empty table. `errors` are the calibrated ones, by a gate's name and qubits."""
        self._errors = errors or {}
        self._positions: dict[Gate, int] = {}
        self._offsets: Ints = np.zeros(1, np.int64)
        self._qubits, self._widths = self._offsets[:0], self._offsets[:0]
        self._gate_errors: NDArray[np.float64] = np.zeros(0)

    def __len__(self) -> int:
        return len(self._positions)

    @property
    def gates(self) -> tuple[Gate, ...]:
        return tuple(self._positions)

    def position(self, gate: Gate) -> int:
        """Return a gate's place in `gates`, adding it if need be."""
        return self._positions.setdefault(gate, len(self._positions))

    def order_of(self, circuit: Iterable[Gate]) -> Order:
        return np.fromiter(map(self.position, circuit), dtype=np.int32)

    def is_physical(self, gate: Gate) -> bool:
        """Tell whether a gate has noise. A frame change has some only if a noise model gives it an error."""
        return gate.name not in NO_GATES and (gate.name not in VIRTUAL or self._errors.get(gate[:2], 0) > 0)

    def size(self, order: Order) -> Size:
        self._describe()
        depth = _depth(order, self._offsets, self._qubits, self._widths, self._qubits.max(initial=0) + 1)
        widths = self._widths[order]
        return Size(depth, int(np.count_nonzero(widths)), int(np.count_nonzero(widths == 2)))

    def realised_factor(self, original: Order, variants: Sequence[Order], asked: float) -> float:
        """Return the summed gate error of the variants, on average, over that of the original.

        Where all gates are perfect, each physical one counts alike. A circuit with no physical gate has no
        noise to scale, and so realises the factor that was `asked`.
        """
        self._describe()
        weights = self._gate_errors
        if not weights[original].any():
            weights = np.array(list(map(self.is_physical, self._positions)), dtype=float)
        if not (before := weights[original].sum()):
            return asked
        return float(weights[np.concatenate(variants)].sum() / before / len(variants))

    def _describe(self) -> None:
        """Bring the arrays that describe the gates up to date."""
        if new := list(islice(self._positions, len(self._widths), None)):
            ends = self._offsets[-1] + np.cumsum([len(gate.qubits) for gate in new])
            self._offsets = np.append(self._offsets, ends)
            self._qubits = np.append(self._qubits, [qubit for gate in new for qubit in gate.qubits])
            self._widths = np.append(self._widths, widths_of(new))
            self._gate_errors = np.append(self._gate_errors, [self._errors.get(g[:2], 0.0) for g in new])


def widths_of(gates: Iterable[Gate]) -> Ints:
    """Count the qubits of each gate. Any other instruction has none."""
    return np.array([0 if gate.name in NO_GATES else len(gate.qubits) for gate in gates], dtype=np.int64)


@compiled()
def _depth(order: Order, offsets: Ints, qubits: Ints, widths: Ints, num_qubits: int) -> int:
    """Count layers as `QuantumCircuit.depth` does: a barrier aligns its qubits and adds none."""
    levels = np.zeros(num_qubits, dtype=np.int64)
    deepest = 0
    for gate in order:
        level = 0
        for k in range(offsets[gate], offsets[gate + 1]):
            level = max(level, levels[qubits[k]])
        level += widths[gate] > 0
        for k in range(offsets[gate], offsets[gate + 1]):
            levels[qubits[k]] = level
        deepest = max(deepest, level)
    return deepest
