import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate as UnitaryGate
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXXGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, Statevector

from tests.devices.test_natives import device
from zne_exp import InputError, mitigate
from zne_exp.backends import Context, Depolarizing, Executor, FakeDevice
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate, to_circuit
from zne_exp.measuring.decay import expected_rates
from zne_exp.measuring.steps.references import references_for


def ansatz(reps):
    circuit = efficient_su2(3, reps=reps)
    return circuit.assign_parameters(np.random.default_rng(0).normal(0, 0.3, circuit.num_parameters))


@pytest.mark.parametrize("name", ["fake_manila", "fake_sherbrooke"])
def test_a_reference_has_the_circuits_gates_and_the_value_one(name):
    workload = workload_of(random_circuit(3, 4, seed=3), "c", parse_observable("XYZ + 2*IZI + III"))
    compiled = FakeDevice(name=name).compile(workload, Context())
    found = references_for(compiled, workload.observable, 5, 0.0)
    assert [reference.observable.name for reference in found] == ["IZI", "XYZ", "IZI", "XYZ", "IZI"]
    assert found[0].gates != found[2].gates
    for _, preparation, gates, observable in found:
        assert [gate[:2] for gate in gates] == [gate[:2] for gate in compiled.gates]
        whole, (term,) = [*preparation, *gates], observable.terms
        state = Statevector(to_circuit(whole, range(len(whole)), 3))
        assert term.weight * state.expectation_value(
            Pauli(term.label), list(compiled.final_layout)
        ) == pytest.approx(1)


def test_it_tells_the_decay_that_a_calibration_would_miss(measure):
    table = measure(
        ansatz(4), "ZZZ", Depolarizing(two_qubit_error=0.06), references=1, shots=10**8
    ).measurements
    true_rate = -np.log(table["value"][0] / table["ideal"][0])
    assert table["expected_rate"][0] == pytest.approx(true_rate, rel=0.2)
    assert table["expected_rate_spread"][0] == pytest.approx(0.2, abs=0.01)


def test_robust_runs_them_only_on_deep_circuits(measure):
    shallow, deep = (
        measure(ansatz(reps), "ZZZ", Depolarizing(), references="auto").references for reps in (2, 12)
    )
    assert (shallow, len(deep)) == (None, 3)


def test_the_report_gives_the_check_and_warns_of_noise_that_folding_misses(cli):
    keys = [
        "backend=depolarizing",
        "backend.readout_error=0.02",
        "circuit=wstate",
        "references=1",
        "scale_factors=s135",
    ]
    missed = cli(*keys)
    assert "noise that folding does not scale" in missed.err
    assert "Reference circuits: the same gates" in (missed.folder.path / "report.html").read_text()
    mended = cli(*keys, "readout_correction=true")
    assert "reference circuit(s) with a known answer" in mended.out
    assert "Reference" not in mended.err


def test_gates_that_cannot_be_rounded_are_refused():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.t(0)
    with pytest.raises(InputError, match="Clifford at quarter turns"):
        mitigate(circuit, "IZ", Executor(print, ["h", "t", "tdg", "cx"]), references=1)


class InTurns(UnitaryGate):
    def __init__(self, turns):
        super().__init__("ms", 2, [turns])

    def __array__(self, dtype=None, copy=None):
        return RXXGate(2 * np.pi * self.params[0]).to_matrix()


@pytest.mark.parametrize(
    ("gate", "angle"), [(RXXGate(np.pi / 4), np.pi / 4), (InTurns(Parameter("t")), 0.25)]
)
def test_no_reference_has_an_angle_that_the_device_lacks_or_reads_otherwise(gate, angle):
    compiled = device("rz sx", own=[gate]).compiled([Gate(gate.name, (0, 1), (angle,))], range(2), range(2))
    observable = parse_observable("ZZ")(2)
    assert references_for(compiled, observable, "auto", 1.0) == []
    with pytest.raises(InputError, match=f"cannot round the device's {gate.name}"):
        references_for(compiled, observable, 1, 1.0)


def test_a_reference_lost_in_shot_noise_overrules_a_hopeful_calibration():
    decays, least = np.array([0.1, 0.2]), -np.log(0.05)
    assert expected_rates(decays, [(0, 0.01, 0.02, 1.0)])[:, 0] == pytest.approx([least, 2 * least], rel=0.03)
    for hopeful, reference in [(decays, (0, 0.7, 0.4, 1.0)), (50 * decays, (0, 0.01, 0.02, 1.0))]:
        assert expected_rates(hopeful, [reference]) == pytest.approx(expected_rates(hopeful, []))
