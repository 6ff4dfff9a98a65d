"""The Pauli transfer matrices of noisy gates, taken from an Aer noise model.

A channel E on k qubits has the real matrix R[i, j] = Tr(P_i E(P_j)) / 2^k (Greenbaum, arXiv:1509.02921).
Paulis are numbered I, X, Y, Z = 0..3, and on two qubits the gate's first qubit is the low digit.
"""

import threading
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import Delay, Operation
from qiskit.circuit import Gate as UnitaryGate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, pauli_basis
from qiskit_aer.noise import NoiseModel, QuantumError, RelaxationNoisePass

from zne_exp.circuits.gates import Gate
from zne_exp.simulators.pauli.jit import Floats, Ints

_STANDARD = get_standard_gate_name_mapping()
_Z_ROTATIONS = frozenset({"rz", "p", "u1"})
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()

PERFECT_READOUT = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
"""The map from a qubit's <I>, <X>, <Y>, <Z> to the chances that it is 0 and 1."""

_NO_CHANNEL = -1
"""The slot of a barrier, or of a Z rotation without noise."""
_PER_GATE = -2
"""The slot of a kind of gate whose matrix depends on its parameters."""


class Unsupported(Exception):
    """The engine cannot simulate this exactly, and Aer should."""


class ChannelTable(NamedTuple):
    """Gate i is a Z rotation by the angle of `phases[i]`, then the channel in its slot, if any."""

    rows: Ints
    """Each gate's two qubits and its slot in `matrices`, with -1 for each that is absent."""
    phases: NDArray[np.complex128]
    matrices: Floats
    """Of 256 entries each, of which a channel on one qubit fills the first 16."""
    patterns: Ints
    """For each matrix and row of 16, a bit for each entry that is not 0."""


@cache
def _paulis(num_qubits: int) -> NDArray[np.complex128]:
    """Return the Pauli matrices, each flattened to a row."""
    return pauli_basis(num_qubits).to_matrix(array=True).reshape(4**num_qubits, -1)


def kraus_matrix(operators: ArrayLike) -> Floats:
    """Return the transfer matrix of rho -> sum of K rho K^dagger."""
    stack = np.asarray(operators)
    dimension = stack.shape[-1]
    paulis = _paulis(dimension.bit_length() - 1)
    superoperator = np.einsum("kac,kbd->abcd", stack, stack.conj()).reshape(paulis.shape)
    matrix = (paulis.conj() @ superoperator @ paulis.T).real / dimension
    return np.where(np.abs(matrix) < 1e-15, 0.0, matrix)  # Zeros must be exact to be skipped.


def relaxation_matrix(seconds: ArrayLike, decay: float, dephasing: float, excited: float = 0.0) -> Floats:
    """Return the transfer matrix for each time, given 1 / T1, 1 / T2 and the final population of |1>."""
    times = np.asarray(seconds)
    matrices = np.zeros((*times.shape, 4, 4))
    matrices[..., 0, 0] = 1
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.exp(-dephasing * times)
    matrices[..., 3, 3] = np.exp(-decay * times)
    matrices[..., 3, 0] = (1 - matrices[..., 3, 3]) * (1 - 2 * excited)
    return matrices


def _operation_matrix(operation: Operation) -> Floats:
    if operation.name == "reset":
        return kraus_matrix(np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]]))
    if operation.name == "kraus":
        return kraus_matrix(operation.params)
    if hasattr(operation, "__array__"):
        return kraus_matrix([operation.to_matrix()])
    return PTM(operation).data.real


def _placed(matrix: Floats, positions: tuple[int, ...], width: int) -> Floats:
    """Return a channel on the given qubits of `width`, as a channel on them all."""
    if len(positions) < width:
        high, low = (matrix, np.eye(4)) if positions[0] else (np.eye(4), matrix)
        return np.kron(high, low).astype(np.float64)
    return matrix[np.ix_(_SWAPPED, _SWAPPED)] if positions[0] else matrix


def error_matrix(error: QuantumError) -> Floats:
    """Return `PTM(error)`, converting each distinct operation once where Qiskit converts every term."""
    if not isinstance(error, QuantumError):
        error = error.to_quantum_error()
    width = error.num_qubits
    known: dict[object, Floats] = {}
    total = np.zeros((4**width, 4**width))
    for probability, circuit in zip(error.probabilities, error.circuits, strict=True):
        term = np.eye(4**width)
        for item in circuit.data:
            positions = tuple(map(circuit.qubits.index, item.qubits))
            if item.name in _STANDARD or item.name in ("pauli", "kraus", "unitary"):
                params = item.operation.params if item.name == "unitary" else item.params  # Empty for those.
                key: object = (item.name, positions, *(np.asarray(p).tobytes() for p in params))
            else:
                key = object()  # Its name does not tell what it does.
            if key not in known:
                known[key] = _placed(_operation_matrix(item.operation), positions, width)
            term = known[key] @ term
        total += probability * term
    return total


def _padded(matrix: Floats) -> Floats:
    return np.concatenate([matrix.ravel(), np.zeros(256 - matrix.size)])


def _patterns_of(matrices: Floats) -> Ints:
    return (matrices.reshape(-1, 16, 16) != 0) @ (1 << np.arange(16))


class Channels:
    """The channels of one noise model, each converted when a circuit first needs it.

    As in Aer, an error follows its gate, and one on given qubits replaces the one on all qubits. A qubit
    relaxes during a delay if the model has a pass for that, as one from `NoiseModel.from_backend` has.
    """

    def __init__(self, noise_model: NoiseModel | None, num_qubits: int) -> None:
        # Aer has no public way to look an error up.
        self._model = NoiseModel() if noise_model is None else noise_model
        for extra in self._model._custom_noise_passes:
            if not (isinstance(extra, RelaxationNoisePass) and extra._ops == (Delay,)):
                raise Unsupported("The noise model adds its errors through a transpiler pass.")
        if any(len(qubits) > 1 for qubits in self._model._local_readout_errors):
            raise Unsupported("The noise model has a readout error that is correlated between qubits.")
        self.num_qubits = num_qubits
        self._errors: dict[str, Floats] = {}
        self._kinds: dict[tuple[str, tuple[int, ...]], int] = {}
        self._rows: Ints = np.empty((0, 3), dtype=np.int64)  # For each kind: its two qubits and its slot.
        self._matrices: Floats = np.empty((0, 256))
        self._patterns = _patterns_of(self._matrices)
        self._has_own_matrices = False
        self._lock = threading.Lock()

    def table(self, gates: Sequence[Gate]) -> ChannelTable:
        names, qubits, params = zip(*gates, strict=True) if gates else ((), (), ())
        known = self._kinds
        with self._lock:
            try:
                kinds = list(map(known.__getitem__, zip(names, qubits, strict=True)))
            except KeyError:
                keys = zip(names, qubits, strict=True)
                kinds = [known[key] if key in known else self._add_kind(*key) for key in keys]
            rows, matrices, patterns = self._rows.take(kinds, axis=0), self._matrices, self._patterns
        angles = np.fromiter([values[0] if values else 0.0 for values in params], np.float64, len(params))
        if self._has_own_matrices and (own := np.flatnonzero(rows[:, 2] == _PER_GATE)).size:
            angles[own] = 0
            rows[own, 2] = len(matrices) + np.arange(own.size)
            matrices = np.vstack([matrices, *(_padded(self.matrix(gates[i])) for i in own)])
            patterns = _patterns_of(matrices)
        return ChannelTable(rows, np.exp(1j * angles), matrices, patterns)

    def readout(self, qubit: int) -> Floats:
        """Return the 2 x 4 map from a qubit's <I>, <X>, <Y>, <Z> to the chances of reading 0 and 1."""
        chances = PERFECT_READOUT
        if (before := self._error("measure", (qubit,))) is not None:
            chances = chances @ before
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return chances if error is None else error.probabilities.T @ chances

    def confusion(self, qubit: int) -> Floats:
        """Return the chance of reading the row's bit from a qubit in the column's state."""
        return self.readout(qubit) @ (2 * PERFECT_READOUT.T)

    def measurement(self, qubit: int) -> Floats:
        """Return the transfer matrices of reading 0 and of reading 1 in the middle of a circuit."""
        collapses = 2 * PERFECT_READOUT[:, :, None] * PERFECT_READOUT[:, None, :]
        if (before := self._error("measure", (qubit,))) is not None:
            collapses = collapses @ before
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return collapses if error is None else np.tensordot(error.probabilities.T, collapses, 1)

    def _add_kind(self, name: str, qubits: tuple[int, ...]) -> int:
        row = [-1, -1, _NO_CHANNEL]
        if name != "barrier":
            standard = _STANDARD.get(name)
            if not isinstance(standard, UnitaryGate | Delay) or standard.num_qubits not in (1, 2):
                raise Unsupported(f"'{name}' is not a standard gate on one or two qubits.")
            if not len(set(qubits) & set(range(self.num_qubits))) == len(qubits) == standard.num_qubits:
                raise ValueError(f"'{name}' cannot act on qubits {qubits} of {self.num_qubits}.")
            row[: len(qubits)] = qubits
            if standard.params and name not in _Z_ROTATIONS:
                row[2], self._has_own_matrices = _PER_GATE, True
            else:
                matrix = self._error(name, qubits) if standard.params else self.matrix(Gate(name, qubits))
                if matrix is not None:
                    row[2] = len(self._matrices)
                    self._matrices = np.vstack([self._matrices, _padded(matrix)])
                    self._patterns = np.vstack([self._patterns, _patterns_of(self._matrices[-1])])
        self._rows = np.vstack([self._rows, row])
        return self._kinds.setdefault((name, qubits), len(self._rows) - 1)

    def matrix(self, gate: Gate) -> Floats:
        """Return the transfer matrix of a gate, delay or reset, with its error."""
        error = self._error(gate.name, gate.qubits)
        if gate.name == "delay":
            relaxation = self._relaxation(gate.qubits[0], gate.params[0])
            return relaxation if error is None else relaxation @ error
        ideal = _operation_matrix(gate.operation())
        return ideal if error is None else error @ ideal

    def _relaxation(self, qubit: int, seconds: float) -> Floats:
        matrix = np.eye(4)
        for extra in self._model._custom_noise_passes:
            rates = 1 / extra._t1s[qubit], 1 / extra._t2s[qubit]
            matrix = relaxation_matrix(seconds, *rates, extra._p1s[qubit]) @ matrix
        return matrix

    def _error(self, name: str, qubits: tuple[int, ...]) -> Floats | None:
        local = self._model._local_quantum_errors.get(name, {})
        error = local.get(qubits, self._model._default_quantum_errors.get(name))
        if error is None:
            return None
        if error.num_qubits != len(qubits):
            raise Unsupported(f"The error of '{name}' is not on as many qubits as the gate.")
        if error.id not in self._errors:
            self._errors[error.id] = error_matrix(error)
        return self._errors[error.id]


class TwirledChannels(Channels):
    """The mean over Pauli twirls, in which an error keeps only the diagonal of its matrix.

    An `id` stands for an x that half of the twirls have. Errors that share a frame are taken as
    independent, which is right to first order in their off-diagonal parts.
    """

    def readout(self, qubit: int) -> Floats:
        contrast = np.subtract(*super().readout(qubit))[3] / 2
        return np.array([[0.5, 0, 0, contrast], [0.5, 0, 0, -contrast]])

    def _error(self, name: str, qubits: tuple[int, ...]) -> Floats | None:
        if (error := super()._error("x" if name == "id" else name, qubits)) is None:
            return None
        return np.diag((1 + error.diagonal()) / 2 if name == "id" else error.diagonal())

    def _relaxation(self, qubit: int, seconds: float) -> Floats:
        return np.diag(super()._relaxation(qubit, seconds).diagonal())
