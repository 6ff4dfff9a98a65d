"""What the calibration says of a signal's decay: its rate, and the loss that is not amplified."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate, unconditional
from zne_exp.devices.compiled import Compiled
from zne_exp.extrapolation.bayes.constants import LEAST_RATE
from zne_exp.measuring.budget import Floats
from zne_exp.measuring.folding.rules import stages_of
from zne_exp.measuring.layers.cut import layers_of
from zne_exp.measuring.layers.waits import unechoed_seconds
from zne_exp.observables.observable import Observable

_LONG_WAIT = 1.5e-6
"""Seconds in which a detuning of 30 kHz turns a qubit by 0.3. That biases an exponential fit by about 1%."""
_CALIBRATED = (1.1, 0.7)
"""A term's rate over its summed gate errors, and how far that ratio strays, in its logarithm."""
_REFERENCE_SPREADS = (0.2, 0.45)
"""How far a term's rate strays from that of its own reference, and from what those of other terms suggest."""


class LightCones:
    """Adds up the errors on which each of some Pauli strings depends, going back from a circuit's end.

    A set of strings is a number, with a bit for each.
    """

    def __init__(self, compiled: Compiled, bases: Sequence[str]) -> None:
        self._count = len(bases)
        self._qubits = [0] * len(compiled.device_qubits)
        """For each of the compiled circuit's qubits, the strings whose cones hold it."""
        for place, qubit in enumerate(compiled.final_layout):
            self._qubits[qubit] = int("0" + "".join("01"[basis[~place] != "I"] for basis in bases[::-1]), 2)
        self._bits: dict[int, int] = defaultdict(int)
        self._errors: dict[int, float] = defaultdict(float)

    def pass_back(self, gate: Gate, error: float = 0.0) -> None:
        """Move to just before a gate, and count its error for the strings whose cones hold it."""
        reached = 0
        for qubit in gate.qubits:
            reached |= self._qubits[qubit]
        if gate.name == "measure":
            reached |= self._bits.pop(gate.bits[0], 0)
        elif gate.name == "if_else":
            self._bits.update({bit: self._bits[bit] | reached for bit in gate.bits})
        for qubit in gate.qubits if gate.name != "barrier" else ():
            self._qubits[qubit] = 0 if gate.name == "reset" else reached
        self._errors[reached] += error

    def count(self, errors: Iterable[float]) -> None:
        """Count an error of each qubit at this point."""
        for reached, error in zip(self._qubits, errors, strict=True):
            self._errors[reached] += error

    def totals(self) -> Floats:
        """Return the summed error of each string."""
        total = np.zeros(self._count)
        for reached, error in self._errors.items():
            packed = np.frombuffer(reached.to_bytes(self._count // 8 + 1, "little"), np.uint8)
            total += error * np.unpackbits(packed, count=self._count, bitorder="little")
        return total


def has_long_wait(compiled: Compiled) -> bool:
    """Tell whether the user's circuit waits so long without an echo that its decay may be no exponential."""
    return bool(compiled.delays) and max(map(unechoed_seconds, layers_of(compiled))) > _LONG_WAIT


def mean_decay(decays: Floats, observable: Observable) -> float:
    """Average the terms' decays by their weights, leaving out a constant."""
    weights = np.array([abs(term.weight) * bool(term.basis.strip("I")) for term in observable.terms])
    return float(np.average(decays, weights=weights)) if weights.any() else 0.0


def expected_rates(decays: Floats, references: Sequence[tuple[int, float, float, float]]) -> Floats:
    """Return each term's expected rate and the spread of its logarithm.

    Each reference is its term's position, and its value, standard error and realised factor. Its ideal value
    is 1, so one point gives its rate. One that is lost in shot noise gives a least rate.
    """
    ratio, spread = _CALIBRATED
    expected = np.column_stack([ratio * decays, np.full(len(decays), spread)])
    if clear := [reference for reference in references if reference[1] > 2 * reference[2]]:
        terms, value, stderr, factor = map(np.array, zip(*clear, strict=True))
        rates = np.maximum(-np.log(value), 0) / factor + LEAST_RATE
        doubts = stderr / value / factor / rates
        own, others = _REFERENCE_SPREADS
        expected[:, 0] = decays * np.exp(np.log(rates / (decays[terms] + LEAST_RATE)).mean())
        expected[:, 1] = np.hypot(others, np.linalg.norm(doubts) / len(doubts))
        for term in set(terms):
            rate, doubt = rates[terms == term].mean() - LEAST_RATE, doubts[terms == term]
            expected[term] = rate, np.hypot(own, np.linalg.norm(doubt) / len(doubt))
    faded = [(term, abs(y) + 2 * error, x) for term, y, error, x in references if y <= 2 * error]
    for term, most, scale in faded:
        if 0 < most < 1 and (least := -np.log(most) / scale) > expected[term, 0]:
            if not clear:  # The calibration is too hopeful, and nothing else speaks for the other terms.
                expected[:, 0] *= least / (expected[term, 0] + LEAST_RATE)
            expected[term] = least, spread
    return expected


def readout_losses(compiled: Compiled, bases: Sequence[str]) -> Floats:
    """Return the share of each Pauli string's signal that misreading takes, by the device's calibration."""
    gains = [1 - sum(compiled.readout[qubit]) for qubit in reversed(compiled.final_layout)]
    return 1 - np.array([math.prod(compress(gains, map("I".__ne__, basis))) for basis in bases], float)


def dynamic_losses(compiled: Compiled, bases: Sequence[str], misreading: Mapping[int, float]) -> Floats:
    """Return the share of each Pauli string's signal that the dynamic operations in its light cone may take.

    An error of probability e takes 2e, as it does if it flips the sign. The qubits that wait for a
    measurement or a reset relax meanwhile, and that counts too.

    Where the job has measured more `misreading` than the calibration states, a measurement or reset errs by
    as much more. A qubit that it did not measure is taken to have the mean excess.
    """
    stated, excess = compiled.pause_errors, {}
    for place, error in misreading.items():
        qubit = compiled.final_layout[place]
        excess[qubit] = max(error - stated.get(("measure", (qubit,)), 0.0), 0.0)
    mean_excess = sum(excess.values()) / max(len(excess), 1)
    stages: dict[int, list[Gate]] = {}
    for stage, gate in zip(stages_of(compiled.gates), compiled.gates, strict=True):
        stages.setdefault(stage, []).append(gate)
    cones, width = LightCones(compiled, bases), len(compiled.device_qubits)
    for stage in sorted(stages, reverse=True):
        busy = np.zeros(width)
        for gate in stages[stage]:
            busy[gate.qubits[0]] += compiled.duration(gate) if gate.name in DYNAMIC else 0.0
        cones.count(compiled.error(Gate("delay", (q,), (busy.max() - busy[q],))) for q in range(width))
        for gate in reversed(stages[stage]):
            if gate.name == "if_else":
                cones.pass_back(gate, sum(map(compiled.error, unconditional([gate]))))
            elif gate.name in DYNAMIC:
                cones.pass_back(gate, stated.get(gate[:2], 0.0) + excess.get(gate.qubits[0], mean_excess))
            else:
                cones.pass_back(gate)
    return np.asarray(-np.expm1(-2 * cones.totals()))
