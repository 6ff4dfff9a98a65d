"""Noisy means of Pauli strings, one at a time, each in its own light cone: the arithmetic of `term_by_term`.

The blocks are the Pauli engine's, so the noise is the whole model: relaxation and coherent errors included.
A narrow cone goes to that engine, and a wide one to Pauli propagation.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.circuits.propagation.cones import work_of
from zne_exp.circuits.propagation.network import MOST_BYTES, Cone, Network
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.simulators.pauli.fusion import fuse, outline
from zne_exp.simulators.pauli.simulation import Simulation
from zne_exp.support.approximate import TOLERANCE, Approximate
from zne_exp.support.cores import available_cores
from zne_exp.support.memory import available_memory

USELESS = 0.05
"""An estimated error beyond which a value is not worth having."""
_QUICK_WORK = 2**22
"""Blocks times numbers that the engine does in a few milliseconds."""
_MOST_WORK = 2**34
_MOST_LIVE = 12
"""The engine's state then takes 80 MiB."""


class Termwise:
    def __init__(self, channels: Channels, gates: Sequence[Gate]) -> None:
        self._table = channels.table(gates)
        self._signs = np.array([np.subtract(*channels.readout(q)) for q in range(channels.num_qubits)])

    def network(self, order: Order, centred: bool = False) -> Network:
        """Make a qubit's digit 1 the sign that is read or, if `centred`, that less its offset."""
        width = len(self._signs)
        endings = np.zeros((width, 16))
        endings[:, 0], endings[:, 4:8] = 1, self._signs
        if centred:
            endings[:, 4] = 0
        plan = outline(self._table, order, np.ones(width, dtype=bool))
        blocks, alone = fuse(self._table, order, plan, endings)
        return Network(blocks, plan.pairs, alone)


def threads() -> int:
    return max(1, min(available_cores(), available_memory() // (2 * MOST_BYTES)))


def means(
    network: Network, strings: Sequence[Sequence[int]], most_work: int | None = None
) -> list[Approximate]:
    """Return the mean product of the signs on each set of qubits. The list ends at a `USELESS` one."""

    def one(qubits: Sequence[int]) -> Approximate:
        digits = np.zeros(len(network.alone), dtype=np.int64)
        digits[list(qubits)] = 1
        cone = network.cone(digits)
        if (work := work_of(cone.route)) <= _QUICK_WORK:
            return _exact(network, cone)
        found = cone.propagate(most_work)
        is_in_reach = cone.width <= _MOST_LIVE and work <= _MOST_WORK
        return _exact(network, cone) if found.error > TOLERANCE and is_in_reach else found

    pool, results = ThreadPoolExecutor(threads()), []
    try:
        for found in pool.map(one, strings):
            results.append(found)
            if found.error > USELESS:
                break
    finally:  # So that neither a refusal nor Ctrl-C waits for the strings that have not begun.
        pool.shutdown(cancel_futures=True)
    return results


def _exact(network: Network, cone: Cone) -> Approximate:
    """The engine reads digit 0 of every qubit, so the string's rows are moved there."""
    if not len(cone.sequence):
        return Approximate(cone.factor)
    sequence, rows = cone.sequence[::-1], np.arange(16) ^ cone.entries[::-1, None]
    qubits, pairs = np.unique(network.pairs[sequence], return_inverse=True)
    simulation = Simulation(pairs.reshape(-1, 2), len(qubits), ())
    (value,) = simulation.run(network.blocks[sequence[:, None], rows], np.ones((1, 2)))
    return Approximate(cone.factor * value)
