"""How fast noise is expected to wear a circuit's signal down, and the scale factors that suit that."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, bit_count
from zne_exp.devices.compiled import Compiled
from zne_exp.extrapolation.auto.prior import LEAST_RATE
from zne_exp.measuring.layers.cut import cut, native_gates
from zne_exp.measuring.layers.waits import unechoed_seconds
from zne_exp.observables.observable import Observable

Floats = NDArray[np.float64]

_LADDER = ((0.10, 7.0), (0.25, 5.0), (0.65, 3.0), (1.4, 2.0), (np.inf, 1.5))
"""The largest scale factor, by the decay up to which it is used.

Shot noise is least where the last point has about a third of the first one's signal. The ladder stops short
of that, since a longer reach lets a wrong shape show more. Each rung folds all gates equally often.
"""
_LAYERED_LADDER = ((0.2, 7.0), (0.38, 5.0), (0.9, 3.0), (1.7, 2.0), (np.inf, 1.5))
"""Folded layers keep close to one exponential, so their ladder reaches nearly as far as shot noise asks."""


_WAITING = 0.25
"""A qubit's error for waiting through a layer, over a gate's there, about half of which is decoherence."""
_LONG_WAIT = 1.5e-6
"""Seconds in which a detuning of 30 kHz turns a qubit by 0.3. That biases an exponential fit by about 1%."""
_CALIBRATED = (1.1, 0.7)
"""A term's rate over its summed gate errors, and how far that ratio strays, in its logarithm."""
_REFERENCE_SPREADS = (0.2, 0.45)
"""How far a term's rate strays from that of its own reference, and from what those of other terms suggest."""


class LightCones:
    """The qubits and bits on which each of some Pauli strings depends, followed back from the end."""

    def __init__(self, compiled: Compiled, bases: Sequence[str]) -> None:
        self.qubits = np.zeros((len(compiled.device_qubits), len(bases)), dtype=bool)
        """For each of the compiled circuit's qubits and each string, whether it is in the cone."""
        self.qubits[list(compiled.final_layout)] = np.array([list(basis[::-1]) for basis in bases]).T != "I"
        self._bits = np.zeros((bit_count(compiled.gates), len(bases)), dtype=bool)

    def pass_back(self, gate: Gate) -> NDArray[np.bool_]:
        """Move to just before a gate, and return which cones hold it."""
        qubits = list(gate.qubits)
        is_reached = np.asarray(self.qubits[qubits].any(axis=0))
        if gate.name == "measure":
            is_reached |= self._bits[gate.bits[0]]
            self._bits[gate.bits[0]] = False
        elif gate.name == "if_else":
            self._bits[list(gate.bits)] |= is_reached
        if gate.name != "barrier":
            self.qubits[qubits] = is_reached & (gate.name != "reset")
        return is_reached


def term_decays(compiled: Compiled, observable: Observable, is_layered: bool = False) -> Floats:
    """Return, for each term, the summed error of the gates in its light cone: about c in exp(-c λ)."""
    bases = tuple(term.basis for term in observable.terms)
    return _layered_cone_errors(compiled, bases) if is_layered else _cone_errors(compiled, bases)


@lru_cache(maxsize=2)  # Dividing the shots asks for them, and then the rows do.
def _cone_errors(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    cones = LightCones(compiled, bases)
    total, waiting, reached = np.zeros(len(bases)), np.zeros(len(cones.qubits)), cones.qubits
    for gate in reversed(list(native_gates(compiled.gates, compiled))):
        if len(gate.qubits) == 1 and gate.name not in DYNAMIC:
            waiting[gate.qubits[0]] += compiled.error(gate)
        elif gate.name != "barrier":
            qubits = list(gate.qubits)
            total += waiting[qubits] @ reached[qubits]
            waiting[qubits] = 0
            total += compiled.error(gate) * cones.pass_back(gate)
    return total + waiting @ reached


@lru_cache(maxsize=2)
def _layered_cone_errors(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    """In each layer a qubit also takes a slot's two pulses, and waits if it has no gate."""
    cones = LightCones(compiled, bases)
    reached, total, pulses = cones.qubits, np.zeros(len(bases)), np.zeros(len(compiled.device_qubits))
    for (_, qubits), error in compiled.errors.items():
        if len(qubits) == 1:
            pulses[qubits[0]] = max(pulses[qubits[0]], error)
    for layer in reversed(layers_of(compiled)):
        errors = [compiled.error(g) for g in layer if len(g.qubits) > 1 and g.name not in DYNAMIC]
        shares = np.full(len(reached), _WAITING * np.median(errors) if errors else 0.0)
        for gate in reversed(layer):
            cones.pass_back(gate)
            if len(gate.qubits) > 1:
                shares[list(gate.qubits)] = compiled.error(gate) / 2
            else:
                shares[gate.qubits[0]] += compiled.error(gate)
        total += (shares + 2 * pulses) @ reached
    return total


@lru_cache(maxsize=2)
def layers_of(compiled: Compiled) -> list[list[Gate]]:
    gates, width = list(native_gates(compiled.gates, compiled)), len(compiled.device_qubits)
    return (cut(gates, width, compiled.duration) if compiled.pause_errors else cut(gates, width)).layers


@lru_cache(maxsize=2)  # Each of a circuit's rows asks for them.
def readout_losses(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    """Return the share of each Pauli string's signal that misreading takes, by the device's calibration."""
    gains = [1 - sum(compiled.readout[qubit]) for qubit in reversed(compiled.final_layout)]
    return 1 - np.array([math.prod(compress(gains, map("I".__ne__, basis))) for basis in bases], float)


def has_long_wait(compiled: Compiled) -> bool:
    """Tell whether the user's circuit waits so long without an echo that its decay may be no exponential."""
    return bool(compiled.delays) and max(map(unechoed_seconds, layers_of(compiled))) > _LONG_WAIT


def mean_decay(decays: Floats, observable: Observable) -> float:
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


def suitable_factors(decay: float, is_layered: bool) -> tuple[float, float, float]:
    """The middle one lets a wrong shape show."""
    top = next(factor for most, factor in (_LAYERED_LADDER if is_layered else _LADDER) if decay <= most)
    middle = 3.0 if is_layered and top > 3 else (1 + top) / 2  # An odd factor folds every layer alike.
    return 1.0, middle, top
