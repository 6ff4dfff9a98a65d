import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator

from zne_exp import mitigate
from zne_exp.backends import Executor
from zne_exp.circuits.gates import gates_of, to_circuit
from zne_exp.measuring.folding.folder import Folder
from zne_exp.measuring.gate_table import GateTable
from zne_exp.support.errors import InputError

METHODS = ["random", "two_qubit", "global", "paper"]
BASES = [["rz", "sx", "x", two] for two in ("cx", "cz", "ecr")] + [["u1", "u2", "u3", "cx"]]


def fold(circuit, factor, method="random", seed=0):
    folder = Folder(gates_of(circuit))
    order = folder.fold(factor, method, np.random.default_rng(seed))
    return to_circuit(folder.gates, order, circuit.num_qubits)


def native(seed, basis=BASES[0], depth=4):
    return transpile(random_circuit(3, depth, seed=seed), basis_gates=basis, optimization_level=0)


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


@given(st.integers(0, 1000), st.sampled_from(BASES), st.sampled_from(METHODS), st.floats(1, 6))
def test_folding_keeps_the_unitary_and_the_basis(seed, basis, method, factor):
    circuit = native(seed, basis)
    folded = fold(circuit, factor, method, seed)
    assert Operator(folded).equiv(Operator(circuit))
    assert set(folded.count_ops()) <= set(basis)


@given(st.integers(0, 1000), st.sampled_from(METHODS), st.floats(1, 5))
def test_size_is_qiskits(seed, method, factor):
    circuit = native(seed)
    circuit.barrier(0, 2)
    circuit.compose(native(seed + 1, depth=2), inplace=True)
    folder = Folder(gates_of(circuit))
    order = folder.fold(factor, method, np.random.default_rng(seed))
    built = to_circuit(folder.gates, order, 3)
    assert folder.table.size(order) == (built.depth(), built.size(), built.count_ops().get("cx", 0))


def mitiq_counts(folded):
    """Count Mitiq's gates as they would be once its inverse of sx is spelt rz sx rz."""
    counts = folded.count_ops()
    inverses = counts.get("sxdg", 0)
    return np.array([counts["rz"] + 2 * inverses, counts["sx"] + inverses, counts["cx"]])


def our_counts(folded):
    return np.array([folded.count_ops()[name] for name in ("rz", "sx", "cx")])


@pytest.mark.parametrize("factor", [1, 3, 5])
@pytest.mark.parametrize(("method", "peer"), [("paper", "fold_gates_at_random"), ("global", "fold_global")])
def test_odd_factors_give_mitiqs_counts(method, peer, factor):
    scaling = pytest.importorskip("mitiq.zne.scaling")
    circuit = native(3)
    expected = mitiq_counts(getattr(scaling, peer)(circuit, factor))
    assert our_counts(fold(circuit, factor, method)).tolist() == expected.tolist()


@pytest.mark.parametrize("factor", [1.3, 2, 4.4])
def test_fractional_factors_add_mitiqs_weight(factor):
    scaling = pytest.importorskip("mitiq.zne.scaling")
    circuit = native(3)
    base = our_counts(circuit)

    def weight(counts):
        rz, sx, cx = counts
        return 0.99 * (rz - (sx - base[1]) + sx) + 0.99**2 * cx  # Less the rz that spell inverses.

    theirs = [mitiq_counts(scaling.fold_gates_at_random(circuit, factor, seed=seed)) for seed in range(6)]
    ours = [our_counts(fold(circuit, factor, "paper", seed)) for seed in range(200)]
    assert "x" not in circuit.count_ops()
    for counts in theirs + ours:  # Both stop within one fold of the same weight.
        assert weight(counts) == pytest.approx(factor * weight(base), abs=0.99)
    assert (abs(np.mean(theirs, 0) - np.mean(ours, 0)) < 4 * np.std(ours, 0) / np.sqrt(6)).all()


@pytest.mark.parametrize("factor", [1.3, 2, 4.4])
def test_global_folding_has_as_many_gates_as_mitiqs(factor):
    scaling = pytest.importorskip("mitiq.zne.scaling")
    circuit = native(3)
    counts = our_counts(fold(circuit, factor, "global"))
    spelling = counts[1] - circuit.count_ops()["sx"]
    assert counts.sum() - spelling == scaling.fold_global(circuit, factor).size()


def test_the_papers_published_counts():
    circuit = QuantumCircuit(2)
    for gate, count in [
        (lambda: circuit.sx(0), 167),
        (lambda: circuit.rz(1, 0), 500),
        (lambda: circuit.cx(0, 1), 300),
    ]:
        for _ in range(count):
            gate()
    assert [fold(circuit, factor, "paper").size() for factor in (1, 3, 5)] == [967, 3235, 5503]


def test_random_folds_the_same_share_of_each_kind_and_no_rz():
    circuit = QuantumCircuit(2)
    for _ in range(10):
        circuit.x(0)
        circuit.x(1)
        circuit.rz(0.3, 0)
        circuit.cz(0, 1)
    assert fold(circuit, 1.6, "random").count_ops() == {"x": 32, "cz": 16, "rz": 10}
    assert fold(circuit, 1.6, "two_qubit").count_ops() == {"x": 20, "cz": 16, "rz": 10}
    assert fold(circuit, 1.6, seed=1) == fold(circuit, 1.6, seed=1) != fold(circuit, 1.6, seed=2)


def test_realised_factor_weighs_gates_by_their_error():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(1, 0)
    circuit.cz(0, 1)
    for errors, realised in [({("sx", (0,)): 0.001, ("cz", (0, 1)): 0.009}, 2.8), ({}, 2)]:
        folder = Folder(gates_of(circuit), table=GateTable(errors))
        order = folder.fold(3, "two_qubit", np.random.default_rng(0))
        assert folder.table.realised_factor(folder.original, [order], 3) == pytest.approx(realised)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("basis", BASES[:3])
def test_bell_at_three_has_three_native_couplings_and_keeps_layout_and_measurements(basis, method):
    backend = GenericBackendV2(5, basis_gates=[*basis], coupling_map=[[0, 1], [1, 2], [3, 2], [3, 4]], seed=1)
    circuit, sent = bell(), []
    circuit.measure_all()
    compiled = transpile(circuit, backend, initial_layout=[2, 3], seed_transpiler=1)

    def run(circuits, shots):
        sent.extend(circuits)
        return [{"00": shots}] * len(circuits)

    device = Executor(run, basis, list(backend.coupling_map), reverse_bits=False)
    with warnings.catch_warnings(action="ignore"):
        mitigate(compiled, "Z0 Z1", device, folding=method, scale_factors=[1, 3])
    folded = max(sent, key=len)
    assert folded.count_ops()[basis[-1]] == 3
    assert [(item.name, folded.find_bit(item.qubits[0]).index) for item in folded.data[-2:]] == [
        ("measure", 2),
        ("measure", 3),
    ]
    for item in folded.data:
        qubits = tuple(folded.find_bit(qubit).index for qubit in item.qubits)
        assert item.name == "barrier" or backend.target.instruction_supported(item.name, qubits)


@pytest.mark.parametrize("method", ["random", "two_qubit", "paper"])
def test_a_barrier_stays_before_its_gate(method):
    circuit = QuantumCircuit(2)
    circuit.barrier()
    circuit.cz(0, 1)
    assert [item.name for item in fold(circuit, 3, method).data] == ["barrier", "cz", "cz", "cz"]


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_circuit_stays_empty(method):
    assert fold(QuantumCircuit(2), 2.5, method).size() == 0


def test_refusals_name_the_cause():
    with pytest.raises(InputError, match="at least 1"):
        mitigate(bell(), "ZZ", "noiseless", scale_factors=[0.5, 1])
    with pytest.raises(InputError, match=r"folding must be .*'global'"):
        mitigate(bell(), "ZZ", "noiseless", folding="globl")
    with pytest.raises(InputError, match="limit"):
        fold(bell(), 1e9)
