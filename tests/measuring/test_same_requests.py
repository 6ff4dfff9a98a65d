"""Requests that mean the same get the same answer."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit

from zne_exp import mitigate
from zne_exp.backends import Depolarizing
from zne_exp.measuring import Technique

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NOISY = Depolarizing(two_qubit_error=0.03, readout_error=0.02)
OBSERVABLES = st.sampled_from(["ZZI", "XIZ", "P011", "ZII+0.5*IXX"])
CIRCUITS = st.integers(0, 1000).map(lambda seed: random_circuit(3, 4, max_operands=2, seed=seed))


def answer(estimate):
    return estimate.value, estimate.low, estimate.high


@pytest.mark.parametrize("corrects", [False, True])
def test_a_probability_with_a_quiet_qubit_has_one_answer(corrects):
    circuit = QuantumCircuit(3)
    circuit.ry(2.2, 0)
    circuit.cx(0, 1)
    circuit.x(2)
    backend = Depolarizing(two_qubit_error=0.15, readout_error=0.02 * corrects)
    keys = dict(scale_factors=[1, 3, 5], readout_correction=corrects)
    one, listed = (mitigate(circuit, "P111", backend, shots=shots, **keys) for shots in (10**7, [10**7] * 3))
    assert [one.value, listed.value] == pytest.approx([math.sin(1.1) ** 2] * 2, abs=0.002)
    assert answer(one) == pytest.approx(answer(listed), abs=0.01)


@settings(max_examples=20)
@given(CIRCUITS, OBSERVABLES, st.sampled_from([False, True]))
def test_shots_as_a_number_or_a_list_tell_the_fit_the_same(circuit, observable, corrects):
    """The two draw other shots, so there are enough of them to leave no shot noise."""
    keys = dict(scale_factors=[1, 3, 5], readout_correction=corrects)
    one, listed = (mitigate(circuit, observable, NOISY, shots=n, **keys) for n in (10**12, [10**12] * 3))
    assert list(one.measurements) == list(listed.measurements)
    tables = [found.measurements.select_dtypes("number").to_numpy(float) for found in (one, listed)]
    assert tables[0] == pytest.approx(tables[1], abs=1e-4, nan_ok=True)
    if (abs(one.measurements["value"] - one.measurements["asymptote"]) > 0.01).all():  # There is a signal.
        assert answer(one) == pytest.approx(answer(listed), abs=0.003, nan_ok=True)


class SameCircuits(Technique):
    def prepare(self, batch):
        return batch.rewritten(lambda circuit: circuit.copy())


class SameCounts(Technique):
    def postprocess(self, samples):
        return [sample.where(sample.counts >= 0) for sample in samples]


class SameValue(Technique):
    def combine_results(self, value, added, ideals):
        return value


@settings(max_examples=20)
@given(
    CIRCUITS,
    OBSERVABLES,
    st.sampled_from(["plain", "robust"]),
    st.sampled_from([Technique(), SameCircuits(), SameCounts(), SameValue()]),
)
def test_a_technique_that_does_nothing_changes_nothing(circuit, observable, strategy, technique):
    """A technique that looks at the counts needs whole bitstrings, as `keep_counts` does."""
    keys = dict(strategy=strategy, shots=2000, keep_counts=isinstance(technique, SameCounts))
    without, found = (
        mitigate(circuit, observable, NOISY, technique=one, **keys) for one in (None, technique)
    )
    assert answer(found) == pytest.approx(answer(without), rel=0, abs=0, nan_ok=True)


def test_a_technique_that_changes_the_curve_gets_a_wary_range():
    class EvenParity(Technique):
        def postprocess(self, samples):
            return [sample.where(sample.bits.sum(axis=1) % 2 == 0) for sample in samples]

    class Padded(Technique):
        def prepare(self, batch):
            return batch.rewritten(lambda circuit: circuit.compose(pulses))

    circuit, pulses = QuantumCircuit(2), QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    pulses.x([0, 0])
    keys = dict(strategy="robust", total_shots=10**7, references=0)
    without, *others = (
        mitigate(circuit, "ZI+1e-9*ZZ", NOISY, technique=one, **keys)
        for one in (None, EvenParity(), Padded())
    )
    for found in others:
        assert (found.measurements["misfit"] == 1).all() and (without.measurements["misfit"] < 1).all()
        assert found.high - found.low > 2 * (without.high - without.low)
