import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate as UnitaryGate
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RXGate, RXXGate, get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from zne_exp import InputError, mitigate
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate, to_circuit
from zne_exp.devices.compiler import compile_for_region
from zne_exp.devices.device import Device
from zne_exp.measuring.folding.folder import Folder

NAMED = ["rx ry rz rxx", "rx ry rz cx", "r cz", "rz rx rzz", "rx rz iswap"]
MORE = ["u cx", "rz sx x rzz", "p sx cz", "rz ry ryy", "u rzx", "rz sx dcx", "rz h cx"]


def device(basis, ranges=None, own=()):
    target, standard = Target(num_qubits=3), get_standard_gate_name_mapping()
    for operation in [*(standard[name] for name in basis.split()), *own, Measure()]:
        target.add_instruction(operation, angle_bounds=(ranges or {}).get(operation.name))
    return Device(basis, target, [(0.0, 0.0)] * 3)


DEVICES = {basis: device(basis) for basis in NAMED + MORE} | {
    "ranges": device("rz rx rzz", {"rzz": [(0, math.pi / 2)], "rx": [(0, math.pi)]}),
    "ions": device("rz r rxx", {"rxx": [(0, math.pi / 2)], "r": [(0, math.pi), (0, 2 * math.pi)]}),
}


def folded(compiled, factor, method="random", seed=0):
    folder = Folder(compiled.gates, compiled.spellings)
    return to_circuit(folder.gates, folder.fold(factor, method, np.random.default_rng(seed)), 3)


@pytest.mark.parametrize("name", DEVICES)
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["random", "global", "paper"]), st.floats(1.5, 4))
def test_folding_keeps_the_unitary_the_gates_and_their_ranges(name, seed, method, factor):
    source = random_circuit(3, 2, max_operands=2, seed=seed)
    compiled = compile_for_region(workload_of(source, "c", parse_observable("Z")(3)), DEVICES[name], 1, 0)
    circuit = folded(compiled, factor, method, seed)
    assert Operator(circuit).equiv(Operator(source))
    assert all(DEVICES[name].target.instruction_supported(i.name, parameters=i.params) for i in circuit.data)
    assert folded(compiled, 3).num_nonlocal_gates() >= 3 * folded(compiled, 1).num_nonlocal_gates()


@pytest.mark.parametrize("basis", NAMED)
def test_a_qiskit_backend_is_simulated_in_its_own_gates(basis):
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    backend = GenericBackendV2(2, basis.split(), seed=1)
    for properties in backend.target[basis.split()[-1]].values():
        properties.error = 0.01  # Qiskit draws that of iswap from 0 to 1.
    options = dict(scale_factors=[1, 3, 5], shots=10**10, readout_correction=True)
    estimate = mitigate(circuit, "XX-YY", backend, **options)
    pairs = estimate.measurements["two_qubit_count"]
    assert (pairs / pairs[0]).tolist() == [1, 3, 5]
    assert abs(estimate.value - 2 * math.sin(0.8)) < abs(estimate.unmitigated - 2 * math.sin(0.8)) / 2


class Pulse(UnitaryGate):
    """A vendor's own gate, with no inverse: a quarter turn about an axis in the plane."""

    def __init__(self, phase):
        super().__init__("pulse", 1, [phase])

    def __array__(self, dtype=None, copy=None):
        axis = np.exp(1j * float(self.params[0]))
        return np.array([[1, -1j / axis], [-1j * axis, 1]]) / math.sqrt(2)


def test_a_vendors_own_gate_is_undone_by_itself():
    compiled = device("rz cz", own=[Pulse(Parameter("a"))]).compiled(
        [Gate("pulse", (0,), (0.3,))], range(3), range(3)
    )
    circuit = folded(compiled, 3)
    assert circuit.count_ops() == {"pulse": 3}
    assert Operator(circuit).equiv(Operator(folded(compiled, 1)))


def test_gates_of_one_angle_are_undone_or_refused_with_the_reason():
    fixed = device("rz", own=[RXGate(math.pi / 2), RXXGate(math.pi / 2)])
    gates = [Gate("rx", (0,), (math.pi / 2,)), Gate("rxx", (0, 1), (math.pi / 2,))]
    circuit = folded(fixed.compiled(gates, range(3), range(3)), 3)
    assert {i.params[0] for i in circuit.data if i.name != "rz"} == {math.pi / 2}
    assert Operator(circuit).equiv(Operator(to_circuit(gates, [0, 1], 3)))
    with pytest.raises(InputError, match=r"rx\(0\.3\) cannot be made of .*rx, rxx, rz.* angle ranges"):
        fixed.compiled([Gate("rx", (0,), (0.3,))], range(3), range(3))
    with pytest.raises(InputError, match="'rx' cannot be folded, since its inverse cannot be made"):
        folded(device("cz", own=[RXGate(0.3)]).compiled([Gate("rx", (0,), (0.3,))], range(3), range(3)), 3)
