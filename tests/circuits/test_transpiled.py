import io
import math
from functools import cache

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

from zne_exp.backends import Depolarizing
from zne_exp.backends.base import Context
from zne_exp.circuits import CircuitFiles, Request, parse_observable, workload_of
from zne_exp.circuits.gates import gates_of
from zne_exp.devices.compiler import compile_for_region
from zne_exp.devices.fakes import fake_device
from zne_exp.devices.layouts import choose_layout
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError

SUM = SparsePauliOp(["ZIXI", "IYYZ", "IIIZ", "XXII"], [0.5, -0.3, 0.2, 0.7])
LAYOUT = [143, 140, 144, 141]
"""Qubit 142 lies between these, so routing has to borrow it."""
QASM3 = 'OPENQASM 3.0; include "stdgates.inc"; '


def ansatz():
    circuit = efficient_su2(4, reps=1)
    return circuit.assign_parameters([0.3 + 0.37 * index for index in range(circuit.num_parameters)])


def exact(operator):
    return Statevector(ansatz()).expectation_value(SparsePauliOp(operator)).real


@cache
def routed(measured=True, **options):
    circuit = ansatz().measure_all(inplace=False) if measured else ansatz()
    target = fake_device("fake_fez").target
    return transpile(circuit, target=target, initial_layout=LAYOUT, seed_transpiler=1, **options)


def make(circuit, observable="Z", warn=pytest.fail):
    return workload_of(circuit, "mine", parse_observable(observable), warn=warn)


@pytest.fixture
def load(tmp_path):
    def load(content, observable="Z", warn=pytest.fail):
        (path := tmp_path / "mine").write_bytes(content.encode() if isinstance(content, str) else content)
        request = Request(parse_observable(observable), warn=warn, cache_dir=tmp_path / "cache")
        survey = CircuitFiles(path).survey(request)
        (workload,) = CircuitFiles(path).workloads(request)  # From the cache that the survey filled.
        assert survey.circuits == {workload.num_qubits: 1}
        assert survey.observable(workload.num_qubits, request.observable) == workload.observable
        return workload

    return load


def as_qpy(circuit):
    qpy.dump(circuit, buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("route", ["python", "qpy", "qasm2", "qasm3", "qasm3 in python"])
def test_every_route_gives_the_untranspiled_value_on_the_users_qubits(load, route):
    circuit, notes = routed(), []
    read = {
        "python": lambda spec: make(circuit, spec, notes.append),
        "qpy": lambda spec: load(as_qpy(circuit), spec, notes.append),
        "qasm2": lambda spec: load(qasm2.dumps(circuit), spec, notes.append),
        "qasm3": lambda spec: load(qasm3.dumps(circuit), spec, notes.append),
        "qasm3 in python": lambda spec: make(qasm3.loads(qasm3.dumps(circuit)), spec, notes.append),
    }[route]
    wide = SUM.apply_layout(circuit.layout)
    for spec, meaning in [
        ("X", "XXXX"),
        ("X1 Z3", "ZIXI"),
        (SUM, SUM),
        (wide, SUM),
        (SparseObservable(SUM).apply_layout(circuit.layout), SUM),
    ]:
        workload = read(spec)
        assert workload.ideal() == pytest.approx(exact(meaning))
        assert workload.layout[:4] == tuple(circuit.layout.final_index_layout())
        assert sorted(workload.layout) == [140, 141, 142, 143, 144]
    assert read("P0110").ideal() == pytest.approx(Statevector(ansatz()).probabilities()[0b0110])
    assert read(wide).observable.terms == read(SUM).observable.terms
    assert all("those that it measures" in note for note in notes)
    assert bool(notes) == ("qasm" in route)


def test_the_gates_that_run_are_the_users_own():
    workload, device = make(routed()), fake_device("fake_fez")
    theirs = [gate for gate in gates_of(routed()) if gate.name not in ("measure", "barrier")]
    for compiled in [
        compile_for_region(workload, device, 3, 0, pytest.fail),
        choose_layout(workload, device, Selection(transpilations=5), 0, None, pytest.fail),
    ]:
        on_device = [
            g._replace(qubits=tuple(compiled.device_qubits[q] for q in g.qubits)) for g in compiled.gates
        ]
        assert [gate for gate in on_device if gate.name != "barrier"] == theirs


def test_other_gates_are_translated_where_they_lie(load):
    workload = load(QASM3 + "bit[2] c; h $141; cx $141, $140; c[0] = measure $141; c[1] = measure $140;")
    compiled = compile_for_region(workload, fake_device("fake_fez"), 1, 0, pytest.fail)
    assert compiled.device_qubits == (141, 140)
    assert {gate.name for gate in compiled.gates} == {"rz", "sx", "cz"}


@pytest.mark.parametrize(
    ("device", "pair", "cause"),
    [
        ("fake_manila", "$140, $141", "has 5 qubits, and so no qubit 141"),
        ("fake_manila", "$0, $4", "no working coupling between qubits 0 and 4"),
    ],
)
def test_a_layout_that_does_not_fit_is_named_and_replaced(load, device, pair, cause):
    workload, notes = load(QASM3 + f"cz {pair};", warn=lambda _: None), []
    compiled = compile_for_region(workload, fake_device(device), 1, 0, notes.append)
    assert abs(compiled.device_qubits[0] - compiled.device_qubits[1]) == 1
    assert [cause in note and "not kept" in note for note in notes] == [True]


def test_a_backend_without_numbered_qubits_takes_any_layout():
    compiled = Depolarizing().compile(make(routed()), Context(warn=pytest.fail))
    assert len(compiled.device_qubits) == 5


def test_the_same_gates_on_other_qubits_are_another_circuit(load):
    keys = {load(QASM3 + f"bit c; x ${qubit}; c = measure ${qubit};").key for qubit in (3, 4)}
    assert len(keys) == 2


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_a_file_that_has_lost_the_order_of_its_qubits(load, dumps):
    circuit, notes = routed(measured=False), []
    text = dumps(circuit)
    with pytest.raises(InputError, match="does not record which of the device's qubits 140, 141"):
        load(text, "ZIXI")
    assert load(text, SUM.apply_layout(circuit.layout)).ideal() == pytest.approx(exact(SUM))
    assert load(text, f"Z{circuit.layout.final_index_layout()[3]}").ideal() == pytest.approx(exact("ZIII"))
    assert load(text, "Z", notes.append).ideal() == pytest.approx(exact("ZZZZ"))
    assert "all the qubits in use" in notes[0]


def test_measuring_the_whole_device_does_not_make_it_all_count(load):
    circuit = routed(measured=False).measure_all(inplace=False)
    assert make(circuit).num_qubits == load(qasm2.dumps(circuit), warn=lambda _: None).num_qubits == 5


def test_a_small_device_in_openqasm_2_and_an_own_qubit_with_no_gate(load):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.measure_all()
    native = transpile(circuit, target=fake_device("fake_manila").target, initial_layout=[4, 0, 2])
    workload = load(qasm2.dumps(native), "P001")
    assert (workload.layout, workload.ideal()) == ((4, 0, 2), 1)


def on_a_line(circuit, basis, layout, width):
    line = CouplingMap.from_line(width)
    return transpile(
        circuit,
        basis_gates=basis,
        coupling_map=line,
        initial_layout=layout,
        optimization_level=0,
        seed_transpiler=1,
    )


@pytest.mark.parametrize("basis", [["rz", "sx", "cx"], ["u", "cx"]])
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_a_file_that_fills_its_device_keeps_its_own_qubits(load, dumps, basis):
    circuit = on_a_line(ansatz().measure_all(inplace=False), basis, [2, 3, 0, 1], 4)
    assert exact("IIIZ") != pytest.approx(exact("IZII"))
    assert load(dumps(circuit), "Z0").ideal() == pytest.approx(exact("IIIZ"))


@pytest.mark.parametrize(("width", "observable"), [(4, "Z0"), (4, "IIIZ"), (20, "Z0")])
def test_routing_that_shows_only_in_the_measurements_is_named(load, width, observable):
    circuit, notes = QuantumCircuit(4, 4).compose(ansatz()), []
    circuit.measure(range(4), range(4))
    text = qasm2.dumps(on_a_line(circuit, ["u", "cx"], [2, 3, 0, 1], width))
    load(text, observable, notes.append)
    assert ["though the classical bits read" in note for note in notes] == [True]
    load(text, "Z0 Z1 Z2 Z3")


def test_an_index_that_is_renumbered_on_looks_alone_is_named():
    circuit, notes = QuantumCircuit(3), []
    circuit.cx(1, 2)
    circuit.measure_active()
    make(circuit, "Z1", notes.append)
    assert ["Z0 reads 1" in note for note in notes] == [True]


def test_transpiling_twice_is_named():
    basis, notes = ["rz", "sx", "cx"], []
    once = on_a_line(ansatz(), basis, [4, 5, 6, 7], 12)
    make(on_a_line(once, basis, list(range(12))[::-1], 12), "Z", notes.append)
    assert ["transpiled twice" in note for note in notes] == [True]


def test_a_label_on_idle_qubits_is_obeyed_with_a_warning():
    notes = []
    workload = make(routed(), "I" * 154 + "ZZ", notes.append)
    assert (sorted(workload.layout)[:3], workload.ideal()) == ([0, 1, 140], 1)
    assert "qubits 0, 1, which the circuit leaves idle" in notes[0]


@pytest.mark.parametrize("observable", ["ZZZ", "Z140"])
def test_an_observable_that_fits_neither_numbering(observable):
    with pytest.raises(InputError, match=r"the circuit has 4.* transpiled, and its own qubits end on"):
        make(routed(), observable)


def test_a_circuit_that_fills_its_device_has_both_numberings_named():
    line, notes = CouplingMap.from_line(4), []
    circuit = transpile(
        ansatz(), coupling_map=line, basis_gates=["rz", "sx", "cx"], initial_layout=[2, 0, 3, 1]
    )
    assert make(circuit, SUM.apply_layout(circuit.layout), notes.append).ideal() == pytest.approx(exact(SUM))
    assert "as after apply_layout" in notes[0]
    assert make(circuit, "X1 Z3").ideal() == pytest.approx(exact("ZIXI"))
    assert make(circuit, "ZZZZ").ideal() == pytest.approx(exact("ZZZZ"))


def test_swaps_removed_for_no_device_make_no_layout():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.swap(0, 1)
    native = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=3)
    assert "cx" not in native.count_ops()
    assert (make(native, "Z1").layout, make(native, "Z1").ideal()) == (None, -1)


def test_a_file_that_may_be_transpiled_is_read_as_written_with_a_warning(load):
    text, notes = "qreg q[5]; creg c[1]; x q[3]; measure q[3] -> c[0];", []
    assert load(text, "Z3").ideal() == -1
    assert load(text, "Z0", notes.append).ideal() == 1
    assert "reads some that are idle" in notes[0]


def test_a_circuit_that_was_never_transpiled_keeps_its_idle_qubits(load):
    notes = []
    workload = load('include "qelib1.inc"; qreg q[20]; h q[3]; cx q[3], q[4];', warn=notes.append)
    assert (workload.num_qubits, workload.layout) == (20, None)
    assert "covers all 20 qubits, and gates act only on 3, 4" in notes[0]


@pytest.mark.parametrize("dumps", [None, as_qpy, qasm2.dumps, qasm3.dumps])
def test_a_scheduled_circuit_has_delays_only_on_the_qubits_in_use(load, dumps):
    circuit, notes = routed(scheduling_method="alap"), []
    assert circuit.count_ops()["delay"] > 150
    workload = load(dumps(circuit), SUM, notes.append) if dumps else make(circuit, SUM, notes.append)
    assert (workload.num_qubits, workload.ideal()) == (5, pytest.approx(exact(SUM)))
    assert "delay" not in workload.build().count_ops()
    timed = workload.with_delays()
    assert timed.key != workload.key and 0 < timed.build().count_ops()["delay"] < 30


def test_boxes_and_aers_instructions():
    from qiskit_aer.noise import depolarizing_error

    circuit = QuantumCircuit(2)
    with circuit.box():
        circuit.ry(0.6, 1)
    circuit.save_statevector()
    circuit.save_expectation_value(SparsePauliOp("ZI"), [0, 1])
    assert make(circuit, "ZI").ideal() == pytest.approx(math.cos(0.6))
    noisy = circuit.copy()
    noisy.append(depolarizing_error(0.1, 1), [0])
    with pytest.raises(InputError, match="a noise channel"):
        make(noisy)
    circuit.set_statevector([0, 1, 0, 0])
    with pytest.raises(InputError, match="'set_statevector' with no definition"):
        make(circuit)


def test_a_late_transpiled_file_is_surveyed_at_its_true_width(tmp_path, monkeypatch):
    monkeypatch.setattr("zne_exp.circuits.readers.family._BATCH_FILES", 1)
    for name, dumps in zip("abc", [qasm3.dumps, qasm3.dumps, qasm2.dumps], strict=True):
        (tmp_path / f"{name}.qasm").write_text(dumps(routed()))
    (tmp_path / "d.qasm").write_text("qreg q[5]; creg meas[1]; x q[3]; measure q[3] -> meas[0];")
    assert CircuitFiles(tmp_path).survey(Request(parse_observable("Z"))).circuits == {1: 1, 5: 3}
