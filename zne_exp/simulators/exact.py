"""Engines, which compute circuits exactly on the whole state, and how tasks are batched for them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.experiment import Task

Floats = NDArray[np.float64]

_PROBABILITIES_AT_ONCE = 2**24


class Engine(Protocol):
    def parities(self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]) -> Floats: ...

    def distributions(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> Floats: ...

    def populations(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> Floats: ...

    def confusion(self, qubit: int) -> Floats: ...


class Readings(NamedTuple):
    """A circuit, and what is wanted of it: the mean parity of the measured bits, or their distribution."""

    order: Order
    measured: tuple[int, ...]
    parity_only: bool

    @classmethod
    def of(cls, task: Task, order: Order | None = None) -> "Readings":
        """Return what a task reads, from its own circuit unless another `order` is given."""
        return cls(task.order if order is None else order, task.measured, task.parity_only)


def exact_values(
    engine: Engine, gates: Sequence[Gate], wanted: Sequence[Readings]
) -> Iterator[tuple[int, Floats]]:
    """Yield each position in `wanted` with its parity or distribution. A shared order is simulated once."""
    alike: dict[tuple[tuple[int, ...], bool], dict[int, list[int]]] = {}
    for index, (order, measured, parity_only) in enumerate(wanted):
        alike.setdefault((measured, parity_only), {}).setdefault(id(order), []).append(index)
    for (measured, parity_only), by_order in alike.items():
        simulate, copies = engine.parities if parity_only else engine.distributions, list(by_order.values())
        step = len(copies) if parity_only else max(1, _PROBABILITIES_AT_ONCE >> len(measured))
        for start in range(0, len(copies), step):
            batch = copies[start : start + step]
            values = simulate(gates, [wanted[indices[0]].order for indices in batch], measured)
            for indices, value in zip(batch, values, strict=True):
                yield from ((index, value) for index in indices)
