"""Filling jobs with cases, within a device's limits."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zne_exp.backends.jobs.circuits import JobCircuit, Repetition
from zne_exp.backends.jobs.templates import in_blocks
from zne_exp.backends.jobs.transport import Limits, Load, Transport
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
    room = np.min([limits.usual, limits.most, limits.in_memory], axis=0)
    jobs: list[list[Parcel]] = []
    filled = np.zeros(len(room))
    for case, circuits in wanted:
        _check_sizes(circuits, limits)
        ordered = in_blocks(circuits) if transport.takes_parameters else circuits
        for parcel in _parcels(case, ordered, transport):
            has_room = (filled + parcel.load <= room).all()
            if not (jobs and has_room and jobs[-1][0].circuits[0].shots == circuits[0].shots):
                jobs.append([])
                filled[:] = 0
            jobs[-1].append(parcel)
            filled += parcel.load
    return jobs


def _check_sizes(circuits: Sequence[JobCircuit], limits: Limits) -> None:
    name = circuits[0].experiment.name
    if (shots := circuits[0].shots) < limits.fewest_shots:
        raise InputError(
            f"Nothing was submitted: the circuits of {name} have {shots:,} shots each, and the device takes "
            f"at least {limits.fewest_shots:,}. Use more shots or fewer twirls."
        )
    if (gates := max(circuit.gate_count for circuit in circuits)) > limits.most_gates:
        raise InputError(
            f"Nothing was submitted: a circuit of {name} has {gates:,} gates, and the device takes "
            f"{limits.most_gates:,}. Use lower scale factors."
        )


def _parcels(case: Repetition, circuits: Sequence[JobCircuit], transport: Transport) -> Iterator[Parcel]:
    """Keep a case whole if a job can hold it. Otherwise divide it evenly, or refuse it."""
    load, limits = transport.load(circuits), transport.limits
    excess = np.divide(load, np.minimum(limits.most, limits.in_memory)).max()
    if excess > 1 and case.is_divisible and len(circuits) > 1:
        most = max(1, math.floor(len(circuits) / excess + 1e-9))
        size = math.ceil(len(circuits) / math.ceil(len(circuits) / most))
        for start in range(0, len(circuits), size):
            yield from _parcels(case, circuits[start : start + size], transport)
        return
    for measure, unit, amount, limit in zip(Load._fields, _UNITS, load, limits.most, strict=True):
        if amount > limit:
            reason = "Its scale factors must share a job, or drift would pass for decay. "
            raise InputError(
                f"One {'circuit' if case.is_divisible else 'case'} of {case.experiment.name} has "
                f"{math.ceil(amount):,} {unit}, and a job takes {limit:,}. "
                f"{'' if case.is_divisible else reason}{limits.advice.get(measure, '')}".rstrip()
            )
    yield Parcel(case, circuits, load)
