"""Exact read-out statistics of a compiled circuit's folded variants under a noise model."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np
from qiskit_aer.noise import NoiseModel

from zne_exp.circuits.gates import Gate, Order
from zne_exp.simulators.pauli.channels import (
    PERFECT_READOUT,
    Channels,
    ChannelTable,
    TwirledChannels,
    Unsupported,
)
from zne_exp.simulators.pauli.fusion import fuse, outline
from zne_exp.simulators.pauli.jit import Flags, Floats
from zne_exp.simulators.pauli.simulation import Simulation
from zne_exp.support.cores import available_cores
from zne_exp.support.memory import available_memory

_WORTH_THREADS = 2**22
"""Blocks times numbers, in all the variants: a few milliseconds."""
_SURELY_FITS = 2**24


class PauliEngine:
    """Simulates circuits on qubits 0 to `num_qubits - 1` as Aer's density-matrix method does.

    Variant i applies `gates[j]` for each j of `orders[i]` to |0...0>, and measures Z on `measured`. Its
    result is within 1e-9 if at most five qubits are live at once, and else within 1e-5. It depends neither
    on the other variants nor on the number of cores. What cannot be simulated raises `Unsupported`.
    """

    def __init__(self, noise_model: NoiseModel | None, num_qubits: int, twirled: bool = False) -> None:
        self._use((TwirledChannels if twirled else Channels)(noise_model, num_qubits))

    def parities(self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]) -> Floats:
        """Return each variant's mean product of the signs that are read."""
        return self._simulate(gates, orders, measured, by_outcome=False)[:, 0]

    def distributions(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> Floats:
        """Return each variant's probabilities after readout error; bit j of an index is `measured[j]`."""
        return self._simulate(gates, orders, measured, by_outcome=True)

    def populations(self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]) -> Floats:
        """Return each variant's probabilities before readout error."""
        return self._simulate(gates, orders, measured, by_outcome=True, misread=False)

    def confusion(self, qubit: int) -> Floats:
        """Return the chance of reading the row's bit from a qubit in the column's state."""
        return self._channels.confusion(qubit)

    def _use(self, channels: Channels) -> None:
        self._channels = channels
        self._endings = lru_cache(maxsize=256)(partial(_endings, channels))

    def _variants(self, gates: Sequence[Gate], orders: Sequence[Order]) -> list[tuple[ChannelTable, Order]]:
        """Return each variant's channels, and the order in which they act."""
        table = self._channels.table(gates)
        return [(table, np.ascontiguousarray(order, dtype=np.int32)) for order in orders]

    def _simulate(
        self,
        gates: Sequence[Gate],
        orders: Sequence[Order],
        measured: Sequence[int],
        by_outcome: bool,
        misread: bool = True,
    ) -> Floats:
        is_measured, endings = self._endings(tuple(measured), by_outcome, misread)
        variants, kept = self._variants(gates, orders), tuple(measured) if by_outcome else ()
        outlines = [outline(table, order, is_measured) for table, order in variants]
        simulations = [_simulation(pairs.tobytes(), len(is_measured), kept) for pairs, _ in outlines]
        threads = _threads_for(simulations)
        results, cancelled = np.empty((len(orders), 2 ** len(kept))), False

        def run(index: int) -> None:
            blocks, alone = fuse(*variants[index], outlines[index], endings)
            results[index] = simulations[index].run(blocks, alone, lambda: cancelled)

        if threads == 1:
            for index in range(len(orders)):
                run(index)
        else:
            with ThreadPoolExecutor(threads) as pool:
                try:
                    list(pool.map(run, range(len(orders))))
                finally:  # So that Ctrl-C does not wait for the variants that have begun.
                    cancelled = True
        return np.minimum(np.maximum(results, 0.0 if by_outcome else -1.0), 1.0)


@lru_cache(maxsize=16)
def _simulation(pairs: bytes, num_qubits: int, kept: tuple[int, ...]) -> Simulation:
    """Find the way through some blocks. Folds in place share it, as do a twirl and the mean over twirls."""
    return Simulation(np.frombuffer(pairs, np.int64).reshape(-1, 2).copy(), num_qubits, kept)


def _endings(
    channels: Channels, measured: tuple[int, ...], by_outcome: bool, misread: bool
) -> tuple[Flags, Floats]:
    """Return which qubits are measured, and each qubit's last map, to digits 0 and 1 or to digit 0 alone."""
    if len(set(measured).intersection(range(channels.num_qubits))) != len(measured):
        raise ValueError(f"Qubits {measured} are not distinct ones of {channels.num_qubits}.")
    is_measured, endings = np.zeros(channels.num_qubits, dtype=bool), np.zeros((channels.num_qubits, 16))
    endings[:, 0] = 1  # The trace, for a qubit that is not read.
    for qubit in measured:
        chances = channels.readout(qubit) if misread else PERFECT_READOUT
        is_measured[qubit] = True
        if by_outcome:
            endings[qubit, :8] = chances.ravel()
        else:
            endings[qubit, :4] = chances[0] - chances[1]
    return is_measured, endings


def _threads_for(simulations: Sequence[Simulation]) -> int:
    """Return how many simulations to run at once: as many as cores and memory allow, if that pays."""
    largest = max((simulation.bytes for simulation in simulations), default=0)
    threads = 1
    if sum(simulation.work for simulation in simulations) >= _WORTH_THREADS:
        threads = min(available_cores(), len(simulations))
    if largest * threads < _SURELY_FITS:  # Asking for the free memory takes longer than a small simulation.
        return threads
    room = available_memory() * 4 // 5
    if largest > room:
        width = max(simulation.width for simulation in simulations)
        raise Unsupported(
            f"A simulation with {width} live qubits needs over {room / 2**30:.1f} GiB of memory."
        )
    return min(threads, room // largest)
