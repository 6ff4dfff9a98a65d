"""Sending circuits that differ only in their rz angles as one template, with a row of angles for each.

Only layered twirls go so. The points of a plain scan are sent with their numbers filled in: shots fill a job
long before their upload does, and random folding picks other gates for each.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives import BitArray

from zne_exp.backends.jobs.circuits import REGISTER, JobCircuit
from zne_exp.devices.counts import Counts

_BLOCK = 32
"""Twirls of one template that stay together when a case is divided between jobs."""


def by_template(circuits: Iterable[JobCircuit]) -> list[list[JobCircuit]]:
    """Gather the circuits that can share a template. Any other is a group by itself."""
    groups: dict[object, list[JobCircuit]] = defaultdict(list)
    for circuit in circuits:
        groups[circuit.shape if circuit.angle_count else circuit].append(circuit)
    return list(groups.values())


def in_blocks(circuits: Sequence[JobCircuit]) -> list[JobCircuit]:
    """Order a case so that a part of it needs few templates, while its scale factors still take turns."""
    position = {circuit: index for index, circuit in enumerate(circuits)}
    blocks = [
        group[at : at + _BLOCK] for group in by_template(circuits) for at in range(0, len(group), _BLOCK)
    ]
    blocks.sort(key=lambda block: position[block[len(block) // 2]])
    return [circuit for block in blocks for circuit in block]


def pubs(
    circuits: Sequence[JobCircuit], build: Callable[..., QuantumCircuit], as_templates: bool
) -> list[Any]:
    """Return a job's inputs, in the order of the circuits. Neighbours of one shape may share a template.

    `build(circuit, angles=None)` makes a Qiskit circuit, as `JobCircuit.build` does.
    """
    if not as_templates:
        return list(map(build, circuits))
    angles = ParameterVector("a", max(circuit.angle_count for circuit in circuits))  # One serves them all.
    inputs: list[Any] = []
    for _, neighbours in groupby(circuits, key=lambda c: c.shape if c.angle_count else c):
        first, *others = group = list(neighbours)
        if others:
            inputs.append((build(first, angles=angles[: first.angle_count]), _angles(group)))
        else:
            inputs.append(build(first))
    return inputs


def _angles(circuits: Sequence[JobCircuit]) -> np.ndarray:
    first = circuits[0]
    places = np.flatnonzero(first.gates.is_rz[first.task.order])
    rows = np.empty((len(circuits), len(places)))
    for row, circuit in zip(rows, circuits, strict=True):
        row[:] = circuit.gates.angles[circuit.task.order[places]]
    return rows


def sampled_counts(result: Iterable[Any]) -> list[Counts]:
    """Read a sampler's result, with counts for each row of angles of each template."""
    counts = []
    for pub in result:
        shots: BitArray = pub.data[REGISTER]
        rows = np.ascontiguousarray(shots.array).reshape(-1, *shots.array.shape[-2:])
        counts += [_tallied(packed, shots.num_bits) for packed in rows]
    return counts


def _tallied(packed: np.ndarray, width: int) -> Counts:
    outcomes = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, counts = np.unique(outcomes, return_index=True, return_counts=True)
    return Counts(np.unpackbits(packed[first], axis=1)[:, ::-1][:, :width], counts)
