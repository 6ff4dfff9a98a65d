"""Completing each amplified circuit: a reference's preparation before it, and the basis rotation after."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup, each_distinct
from zne_exp.measuring.records import read_qubits


def basis_rotation(pauli: str, qubit: int, basis: frozenset[str]) -> list[Gate]:
    """Return native gates after which measuring Z measures `pauli`: H for X, and H S^-1 for Y."""
    if pauli not in "XY":
        return []
    if not {"rz", "sx"} <= basis:
        whole = Gate("u2", (qubit,), (0.0, math.pi if pauli == "X" else math.pi / 2))
        return [whole] if "u2" in basis else list(Natives.of(basis).one_qubit(whole))
    quarter_turn, root_x = Gate("rz", (qubit,), (math.pi / 2,)), Gate("sx", (qubit,))
    return [quarter_turn, root_x, quarter_turn] if pauli == "X" else [root_x, quarter_turn]


def in_their_bases(batch: Batch) -> Batch:
    """Complete each circuit, and note which qubits it reads."""
    layout, natives = batch.compiled.final_layout, batch.compiled.basis

    @cache
    def ending(basis: str) -> tuple[Order, tuple[int, ...]]:
        paulis = zip(layout, reversed(basis), strict=True)
        gates = (gate for qubit, pauli in paulis for gate in basis_rotation(pauli, qubit, natives))
        return batch.table.order_of(gates), tuple(layout[qubit] for qubit in read_qubits(basis))

    def completed(group: CircuitGroup) -> CircuitGroup:
        start, (end, measured) = batch.table.order_of(group.preparation), ending(group.basis)
        orders = each_distinct(group.orders, lambda order: np.concatenate([start, order, end]))
        return replace(group, orders=orders, measured=measured)

    return batch.with_groups(map(completed, batch.groups))
