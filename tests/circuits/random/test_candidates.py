from collections import Counter

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli, Statevector
from scipy import stats

from zne_exp.circuits import parse_observable
from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.random.candidates import Candidates

SAMPLES, DEPTH = 1200, 4
ALPHA = 1e-3


@pytest.fixture(scope="module", params=[2, 3, 7])
def samples(request):
    ours = Candidates(0, request.param, DEPTH)
    return (
        [ours.drawn(index) for index in range(SAMPLES)],
        [random_circuit(request.param, DEPTH, seed=seed) for seed in range(SAMPLES)],
    )


def shape(circuit):
    """Figures of a whole circuit. The gates of one circuit are not independent, so they are not pooled."""
    widths = Counter(len(item.qubits) for item in circuit.data)
    used = sum(width * count for width, count in widths.items())
    return [
        *(widths[width] for width in (1, 2, 3, 4)),
        len(circuit),
        used,
        circuit.depth(),
        len(circuit[-1].qubits),
    ]


def test_shapes_are_distributed_as_qiskits(samples):
    ours, theirs = (np.array([shape(circuit) for circuit in sample]) for sample in samples)
    for mine, reference in zip(ours.T, theirs.T, strict=True):
        assert stats.ks_2samp(mine, reference, method="asymp").pvalue > ALPHA
        if reference.std():
            assert stats.ttest_ind(mine, reference).pvalue > ALPHA


def test_gates_of_each_width_are_chosen_as_qiskits(samples):
    ours, theirs = (
        Counter((len(item.qubits), item.name) for circuit in sample for item in circuit.data)
        for sample in samples
    )
    assert ours.keys() == theirs.keys()
    for width in {width for width, _ in ours}:
        table = [(ours[key], theirs[key]) for key in ours if key[0] == width]
        assert stats.chi2_contingency(table).pvalue > ALPHA


def test_qubits_and_angles_are_uniform(samples):
    circuits, width = samples[0], samples[0][0].num_qubits
    angles = [angle for circuit in circuits for item in circuit.data for angle in item.params]
    assert stats.kstest(angles, stats.uniform(0, 2 * np.pi).cdf).pvalue > ALPHA
    pairs = Counter()
    for circuit in circuits:
        pairs.update(tuple(item.qubits[:2]) for item in circuit.data if len(item.qubits) > 1)
    assert len(pairs) == width * (width - 1)
    assert stats.chisquare(list(pairs.values())).pvalue > ALPHA


def test_ideal_values_are_distributed_as_qiskits():
    ours = Candidates(0, 4, 5).ideal_values(parse_observable("Z")(4), range(20_000))
    theirs = [
        Statevector(random_circuit(4, 5, seed=seed)).expectation_value(Pauli("ZZZZ")).real
        for seed in range(800)
    ]
    assert stats.ks_2samp(ours.round(9), np.round(theirs, 9)).pvalue > ALPHA


def test_the_gate_set_is_qiskits():
    assert set(
        random_circuit(8, 600, num_operand_distribution=dict.fromkeys((1, 2, 3, 4), 0.25), seed=0).count_ops()
    ) == set(GATES)


@pytest.mark.parametrize("label", ["Y", "ZX", "XYZIY"])
def test_the_built_circuit_is_the_one_simulated(label):
    candidates = Candidates(3, len(label), 8)
    values = candidates.ideal_values(parse_observable(label)(len(label)), range(5, 15))
    for index, value in enumerate(values, 5):
        circuit = candidates.circuit(index)
        assert set(circuit.count_ops()) <= {"u1", "u2", "u3", "cx"}
        assert Statevector(circuit).expectation_value(Pauli(label)).real == pytest.approx(value, abs=1e-11)


def test_translation_is_the_transpilers_with_no_optimisation():
    candidates = Candidates(0, 4, 10)
    for index in range(5):
        expected = transpile(
            candidates.drawn(index), basis_gates=["u1", "u2", "u3", "cx"], optimization_level=0
        )
        assert candidates.circuit(index).count_ops() == expected.count_ops()
        assert Operator(candidates.circuit(index)).equiv(Operator(expected))
