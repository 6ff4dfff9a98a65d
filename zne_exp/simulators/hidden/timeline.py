"""Schedule circuits as late as possible, and spell out what happens between their gates.

Time is counted in the device's own ticks. A gate acts at its start, and its error covers its duration.
Every qubit is read once the last gate has ended. Three kinds of wait are put before the gates, each with
its seconds as its parameter: `idle` on a qubit that relaxes, `static_zz` on a coupling, and `detuning` on a
qubit. A circuit's own `delay` only takes time, which the waits then cover like any other.

Static ZZ and relaxation do not quite commute, and are applied in turn. That errs by under 1e-4 in usual
circuits, and by some 0.004 across a wait of a tenth of T1.
"""

from collections.abc import Sequence

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.device import Device
from zne_exp.simulators.hidden.flaws import Sizes
from zne_exp.simulators.pauli.jit import Ints, kernel

_TICK = 1e-12
"""In seconds, for a device that names none."""
_VIRTUAL, _PULSE, _DIAGONAL, _ECHOED = range(4)
"""The roles of rz, barriers and delays, of sx and x, of cz, and of cx and ecr."""


class Timeline:
    """The gates of an experiment on some qubits of a device, renumbered from 0."""

    def __init__(self, device: Device, qubits: Sequence[int], gates: Sequence[Gate], sizes: Sizes) -> None:
        sites = device.sites_on(qubits, broken=True)
        self._gates, self._width, self._tick = tuple(gates), len(qubits), device.target.dt or _TICK
        singles = [(qubit,) for qubit in range(len(qubits))]
        self._places = [Gate("idle", on) for on in singles]
        """Each kind of wait on each qubit or coupling, still without its time."""
        if sizes.static_zz:
            couplings = sorted({tuple(sorted(on)) for _, on in sites if len(on) == 2})
            self._places += [Gate("static_zz", on) for on in couplings]
        self._first_detuning = len(self._places)
        if sizes.detuning:
            self._places += [Gate("detuning", on) for on in singles]
        self._place_masks = np.array([_mask(place.qubits) for place in self._places])

        def seconds(gate: Gate) -> float:
            if gate.name == "delay":
                return gate.params[0]
            return 0 if gate.name == "barrier" else device.gates[sites[gate[:2]]].duration or 0

        self._ticks = np.rint(np.array([seconds(gate) for gate in gates]) / self._tick).astype(np.int64)
        self._masks = np.array([_mask(gate.qubits) for gate in gates], dtype=np.int64)
        self._roles = np.array([_role(gate) for gate in gates], dtype=np.int64)

    def starts(self, order: Order) -> Ints:
        """Return the tick at which each gate starts, where the readout starts at 0."""
        starts = np.empty(len(order), dtype=np.int64)
        _start_late(self._masks[order], self._ticks[order], np.zeros(self._width, dtype=np.int64), starts)
        return starts

    def with_waits(self, orders: Sequence[Order]) -> tuple[tuple[Gate, ...], list[Order]]:
        """Return the gates followed by the waits that occur, and each order with its waits, by time."""
        coded = [self._coded(np.asarray(order, dtype=np.int32)) for order in orders]
        codes = np.concatenate([np.empty(0, dtype=np.int64), *coded])
        is_wait = codes < 0
        distinct, positions = np.unique(-codes[is_wait], return_inverse=True)
        codes[is_wait] = len(self._gates) + positions
        waits = [self._wait(*divmod(code, len(self._places))) for code in distinct.tolist()]
        ends = np.cumsum([len(each) for each in coded], dtype=np.int64)
        return (*self._gates, *waits), np.split(codes.astype(np.int32), ends)[:-1]

    def _coded(self, order: Order) -> Ints:
        places, starts = self._place_masks, self.starts(order)
        by_time = starts.argsort(kind="stable")
        codes = np.empty((len(order) + 1) * (len(places) + 1), dtype=np.int64)
        since = np.full(len(places), starts.min(initial=0))
        gates = self._masks, self._ticks, self._roles
        count = _interleave(
            order[by_time], starts[by_time], *gates, places, self._first_detuning, since, codes
        )
        return codes[:count].copy()

    def _wait(self, ticks: int, place: int) -> Gate:
        name, qubits, _ = self._places[place]
        return Gate(name, qubits, (ticks * self._tick,))


def _mask(qubits: Sequence[int]) -> int:
    return sum(1 << qubit for qubit in qubits)


def _role(gate: Gate) -> int:
    if gate.name in ("rz", "barrier", "delay"):
        return _VIRTUAL
    if len(gate.qubits) == 1:
        return _PULSE
    return _DIAGONAL if gate.name == "cz" else _ECHOED


@kernel
def _start_late(masks: Ints, ticks: Ints, needed: Ints, starts: Ints) -> None:
    """`needed` is when each qubit's next gate starts."""
    for gate in range(len(starts) - 1, -1, -1):
        end = 0
        for qubit in range(len(needed)):
            if masks[gate] >> qubit & 1:
                end = min(end, needed[qubit])
        starts[gate] = end - ticks[gate]
        for qubit in range(len(needed)):
            if masks[gate] >> qubit & 1:
                needed[qubit] = starts[gate]


@kernel
def _interleave(
    order: Order,
    starts: Ints,
    masks: Ints,
    ticks: Ints,
    roles: Ints,
    places: Ints,
    first_detuning: int,
    since: Ints,
    codes: Ints,
) -> int:
    """Fill `codes` with the gates and with -(ticks * len(places) + place) for each wait, and count them.

    A place is the bit mask of a qubit or a coupling, and has waited from `since`. Nothing happens to it
    while one of its qubits has had no pulse, and so is not `stirred`. Static ZZ commutes with cz, so it is
    put off past a neighbour's, and the last of it changes no outcome. A pair's own gate is calibrated with
    it, and cx and ecr echo it away. The places from `first_detuning` on are detunings, which go as static ZZ
    does with a neighbour's gate: they last through pulses and cz, and cx and ecr echo them away.
    """
    count = stirred = 0
    for position in range(len(order)):
        gate, start = order[position], starts[position]
        if roles[gate] != _VIRTUAL:
            for place in range(len(places)):
                if places[place] & masks[gate] == 0:
                    continue
                is_inside = place < first_detuning and places[place] & ~masks[gate] == 0
                if places[place] & ~stirred:
                    since[place] = max(since[place], start)
                elif roles[gate] == _DIAGONAL and not is_inside:
                    continue
                if start > since[place]:
                    codes[count] = -((start - since[place]) * len(places) + place)
                    count += 1
                pause = ticks[gate] if is_inside or roles[gate] == _ECHOED else 0
                since[place] = max(since[place], start + pause)
            stirred |= masks[gate]
        codes[count] = gate
        count += 1
    for place in range(first_detuning):
        is_qubit = places[place] & (places[place] - 1) == 0
        if is_qubit and places[place] & stirred and since[place] < 0:
            codes[count] = since[place] * len(places) - place
            count += 1
    return count
