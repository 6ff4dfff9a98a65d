"""Filling jobs with cases, within a device's limits."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zne_exp.backends.jobs.circuits import JobCircuit, Repetition
from zne_exp.backends.jobs.transport import Load, Transport
from zne_exp.support.errors import InputError

_UNITS = ("circuits", "shots", "gates", "s of QPU time", "MB of input")
"""Of the fields of `Load`."""


class Parcel(NamedTuple):
    """Circuits of one case that go in the same job."""

    case: Repetition
    circuits: Sequence[JobCircuit]
    load: Load


def pack(
    wanted: Iterable[tuple[Repetition, Sequence[JobCircuit]]], transport: Transport
) -> list[list[Parcel]]:
    """Fill jobs in order with the wanted circuits of each case. All circuits of a job have equal shots."""
    limits = transport.limits
    room = np.minimum(limits.usual, limits.most)
    jobs: list[list[Parcel]] = []
    filled = np.zeros(len(room))
    for case, circuits in wanted:
        for parcel in _parcels(case, circuits, transport):
            has_room = (filled + parcel.load <= room).all()
            if not (jobs and has_room and jobs[-1][0].circuits[0].shots == circuits[0].shots):
                jobs.append([])
                filled[:] = 0
            jobs[-1].append(parcel)
            filled += parcel.load
    return jobs


def _parcels(case: Repetition, circuits: Sequence[JobCircuit], transport: Transport) -> Iterator[Parcel]:
    """Keep a case whole if a job can hold it. Otherwise divide it evenly, or refuse it."""
    load, limits = transport.load(circuits), transport.limits
    excess = np.divide(load, limits.most)
    if excess.max() <= 1:
        yield Parcel(case, circuits, load)
    elif case.is_divisible and len(circuits) > 1:
        size = max(1, math.floor(len(circuits) / excess.max() + 1e-9))
        size = math.ceil(len(circuits) / math.ceil(len(circuits) / size))
        for start in range(0, len(circuits), size):
            yield from _parcels(case, circuits[start : start + size], transport)
    else:
        worst = int(np.argmax(excess > 1))
        reason = "Its scale factors must share a job, or drift would pass for decay. "
        raise InputError(
            f"One {'circuit' if case.is_divisible else 'case'} of {circuits[0].experiment.name} has "
            f"{math.ceil(load[worst]):,} {_UNITS[worst]}, and a job takes {limits.most[worst]:,}. "
            f"{'' if case.is_divisible else reason}{limits.advice.get(Load._fields[worst], '')}".rstrip()
        )
