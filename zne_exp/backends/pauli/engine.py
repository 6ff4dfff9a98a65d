"""Exact read-out statistics of a compiled circuit's folded variants under a noise model."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from qiskit_aer.noise import NoiseModel

from zne_exp.backends.pauli.channels import Channels
from zne_exp.backends.pauli.fusion import evolve, fuse
from zne_exp.circuits.gates import Gate, Order


class PauliEngine:
    def __init__(self, noise_model: NoiseModel | None, num_qubits: int) -> None:
        self._channels = Channels(noise_model, num_qubits)
        self._num_qubits = num_qubits

    @staticmethod
    def memory(num_qubits: int) -> int:
        return 12 * 4**num_qubits

    def parities(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> NDArray[np.float64]:
        signs = reduce(np.kron, [[1.0, -1.0]] * len(measured), np.ones(1))
        return (self.distributions(gates, orders, measured) * signs).sum(axis=1)

    def distributions(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> NDArray[np.float64]:
        table, n = self._channels.table(gates), self._num_qubits
        result = np.empty((len(orders), 2 ** len(measured)))
        for row, order in zip(result, orders, strict=True):
            pairs, blocks, pending = fuse(order, *table, n)
            state = reduce(np.kron, [[1.0, 0, 0, 1]] * n, np.ones(1))
            evolve(state, pairs, blocks)
            for q in range(n):
                end = self._channels.readout(q) @ pending[q] if q in measured else np.eye(1, 4)
                state = end @ state.reshape(-1, 4).T
            axes = sorted(measured, reverse=True)
            row[:] = state.reshape([2] * len(axes)).transpose([axes.index(q) for q in measured[::-1]]).ravel()
        return result.clip(0)
