"""Filling jobs with cases, within a device's limits."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.templates import in_blocks
from zne_exp.backends.jobs.transport import Limits, Load, Transport
from zne_exp.support.errors import InputError

_UNITS = ("circuits", "shots", "gates", "s of QPU time", "MB of input")
"""Of the fields of `Load`."""


def pack(wanted: Iterable[Sequence[JobCircuit]], transport: Transport) -> list[list[JobCircuit]]:
    """Fill jobs in order with the wanted circuits of each case. All circuits of a job have equal shots."""
    limits = transport.limits
    room = np.min([limits.usual, limits.most, limits.in_memory], axis=0)
    jobs: list[list[JobCircuit]] = []
    filled = np.zeros(len(room))
    for circuits in wanted:
        _check_sizes(circuits, limits)
        for part, load in _parts(in_blocks(circuits) if transport.takes_parameters else circuits, transport):
            if not (jobs and (filled + load <= room).all() and jobs[-1][0].shots == part[0].shots):
                jobs.append([])
                filled[:] = 0
            jobs[-1] += part
            filled += load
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


def _parts(
    circuits: Sequence[JobCircuit], transport: Transport
) -> Iterator[tuple[Sequence[JobCircuit], Load]]:
    """Yield a case with its load if a job can hold it. Otherwise divide it evenly, or refuse it."""
    load, limits, is_divisible = transport.load(circuits), transport.limits, circuits[0].is_divisible
    excess = np.divide(load, np.minimum(limits.most, limits.in_memory)).max()
    if excess > 1 and is_divisible and len(circuits) > 1:
        most = max(1, math.floor(len(circuits) / excess + 1e-9))
        size = math.ceil(len(circuits) / math.ceil(len(circuits) / most))
        for start in range(0, len(circuits), size):
            yield from _parts(circuits[start : start + size], transport)
        return
    for measure, unit, amount, limit in zip(Load._fields, _UNITS, load, limits.most, strict=True):
        if amount > limit:
            reason = "Its scale factors must share a job, or drift would pass for decay. "
            raise InputError(
                f"One {'circuit' if is_divisible else 'case'} of {circuits[0].experiment.name} has "
                f"{math.ceil(amount):,} {unit}, and a job takes {limit:,}. "
                f"{'' if is_divisible else reason}{limits.advice.get(measure, '')}".rstrip()
            )
    yield circuits, load
