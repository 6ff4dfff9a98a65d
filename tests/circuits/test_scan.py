import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import HamiltonianGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import StagedPassManager

from zne_exp.circuits import CircuitFiles, MQTBench, Request, parse_observable
from zne_exp.circuits.flatten import assemble
from zne_exp.circuits.scan import scan_of
from zne_exp.circuits.template import Template
from zne_exp.devices.compiler import compile_for_region
from zne_exp.devices.fakes import fake_backend, fake_device
from zne_exp.observables.named import named
from zne_exp.support.errors import InputError

ASKED = Request(parse_observable("Z0 + 0.5*Z1"))
PAIRS = [(0.0, 0.5), (1.5, 0.5)]
HEAD = 'OPENQASM 3.0; include "stdgates.inc"; '


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Its value is cos(b) + cos(a) / 2, and b is declared first."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "two.qasm"
    path.write_text(HEAD + "input float b; input float a; qubit[2] q; ry(b) q[0]; rx(a) q[1]; cz q[0], q[1];")
    return path


def assert_scans(family, pairs=PAIRS):
    workloads = list(family.workloads(ASKED))
    assert [(workload.columns["b"], workload.columns["a"]) for workload in workloads] == pairs
    assert [workload.ideal() for workload in workloads] == pytest.approx(
        [math.cos(b) + math.cos(a) / 2 for b, a in pairs]
    )
    assert family.survey(ASKED).circuits == {2: len(pairs)}
    return workloads


@pytest.mark.parametrize(
    "parameters",
    [
        [[0, 0.5], [1.5, 0.5]],
        np.array(PAIRS),
        [{"a": 0.5, "b": 0}, [1.5, "1/2"]],
        {"a": 0.5, "b": "0:1.5:2"},
        ["0:1.5:2", 0.5],
    ],
)
def test_lists_of_sets_and_ranges(program, parameters):
    workloads = assert_scans(CircuitFiles(program, parameters))
    assert [workload.name for workload in workloads] == ["two.qasm_b=0", "two.qasm_b=1.5"]


@pytest.mark.parametrize("one", [None, 0.5, "pi/4", [0.1, 0.2], {"t": [0.1, 0.2]}])
def test_one_set_is_no_scan(one):
    assert scan_of(one) is None


def test_two_ranges_make_a_grid(program):
    assert_scans(CircuitFiles(program, {"b": "0:1:2", "a": "2:3:2"}), [(0, 2), (0, 3), (1, 2), (1, 3)])


@pytest.mark.parametrize(
    "write",
    [
        lambda path: pd.DataFrame(PAIRS, columns=["b", "a"])[["a", "b"]].to_csv(path),
        lambda path: pd.DataFrame(PAIRS, columns=["b", "a"]).to_csv(path, sep=";", decimal=",", index=False),
        lambda path: pd.DataFrame(PAIRS, columns=["b", "a"]).to_csv(path, sep="\t", encoding="utf-16"),
        lambda path: pd.DataFrame(PAIRS).to_csv(path),
        lambda path: path.write_text("b,a\n#a,b\n0,0.5\n1.5,0.5\n"),
        lambda path: path.write_text("b,a\n0,0.5\n  # off, for now\n1.5,0.5\n"),
        lambda path: np.savetxt(path, PAIRS, delimiter=","),
        lambda path: np.savetxt(path, np.fliplr(PAIRS), header="a b"),
        lambda path: path.write_text("# From the optimiser\n\nb, a\n0, 1/2\n\n1.5, 0.5\n,\n"),
        lambda path: path.write_text("Scan of a and b\n\na b\n0.5 0\n0.5 1.5\n"),
        lambda path: path.write_text("Run 7,,\nExported,2024,\nA,B,note\n0.5,0,first\n0.5,1.5,second\n"),
        lambda path: path.write_text("From the optimiser\n0,0.5\n#1,1\n1.5,0.5\n"),
        lambda path: path.write_text("b;a\n0;0,500\nb;a\n1,500;0,500\nTotal;1\n"),
    ],
)
def test_files_as_common_tools_write_them(program, write):
    write(program.with_name("sets.csv"))
    assert_scans(CircuitFiles(program, "sets.csv"))


def test_a_files_other_columns_label_the_sets_and_give_their_hamiltonians(program):
    (folder := program.with_name("data")).mkdir()
    (folder / "far.txt").write_text("ZI 3\n")
    (folder / "sets.csv").write_text("b,a,length,hamiltonian\n0.1,0.2,0.7,2*Z0+1\n0.3,0.4,0.9,far.txt\n")
    family = CircuitFiles(program, "data/sets.csv")
    near, far = family.workloads(Request(named("hamiltonian")))
    assert (near.name, list(near.columns)) == ("two.qasm_length=0.7", ["length", "b", "a"])
    assert near.observable.name == far.observable.name == "hamiltonian"
    assert (near.ideal(), far.ideal()) == pytest.approx((2 * math.cos(0.1) + 1, 3 * math.cos(0.4)))
    assert_scans(family, [(0.1, 0.2), (0.3, 0.4)])


def test_text_labels_the_results_and_what_was_assumed_is_said(program, cli):
    text = "Sweep\nB,a,phase\n\N{MINUS SIGN}0.5,\N{GREEK SMALL LETTER PI}/4,ordered\n#0,0,off\n1,0,critical\n"
    program.with_name("sets.csv").write_text(text, encoding="utf-8")
    keys = "circuit=qasm circuit.path=two.qasm circuit.parameters=sets.csv backend=depolarizing repetitions=2"
    result = cli(*keys.split())
    rows = pd.read_csv("run/results.csv")
    assert rows[["b", "phase"]].to_numpy().tolist() == [[-0.5, "ordered"], [1, "critical"]]
    assert rows["ideal"].tolist() == pytest.approx([math.cos(0.5) * math.cos(math.pi / 4), math.cos(1)])
    assert "line 2: the column 'B' is read as the parameter 'b'" in result.err
    assert "line 4: left out as a comment" in result.err


def test_a_set_keeps_its_key_in_any_scan_and_has_another_when_alone(program):
    def keys(parameters):
        return [workload.key for workload in CircuitFiles(program, parameters).workloads(ASKED)]

    assert keys(["-0.3:0.9:5", 1]) == keys(["-0.3:0.9:13", 1])[::3]
    assert keys([[0.3, 1]]) == keys(["-0.3:0.9:5", 1])[2:3] != keys([0.3, 1])


@pytest.mark.parametrize(
    ("transpiled_for", "transpilations"), [(None, 1), ("fake_manila", 0), ("fake_fez", 1)]
)
def test_a_scan_is_compiled_once_and_on_one_layout(tmp_path, monkeypatch, transpiled_for, transpilations):
    circuit, angles = QuantumCircuit(3), ParameterVector("t", 3)
    for qubit in range(3):
        circuit.ry(angles[qubit], qubit)
        circuit.cx(qubit, (qubit + 1) % 3)
    expected = {index: circuit.assign_parameters([0.4 * index, index, -index]) for index in range(3)}
    if transpiled_for:
        basis = ["rz", "sx", "x", "cz" if transpiled_for == "fake_fez" else "cx"]
        lattice = fake_backend("fake_manila").coupling_map
        circuit = transpile(
            circuit, basis_gates=basis, coupling_map=lattice, initial_layout=[4, 2, 3], seed_transpiler=0
        )
    with (tmp_path / "ring.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    runs, run = [], StagedPassManager.run
    monkeypatch.setattr(StagedPassManager, "run", lambda *given: runs.append(1) or run(*given))
    family = CircuitFiles(tmp_path / "ring.qpy", [{"t": [0.4 * index, index, -index]} for index in range(3)])
    shapes = set()
    for workload in family.workloads(Request(parse_observable("Z0"))):
        compiled = compile_for_region(workload, fake_device("fake_manila"), 1, 0)
        shapes.add(
            (compiled.device_qubits, compiled.final_layout, tuple(gate[:2] for gate in compiled.gates))
        )
        state = Statevector(assemble(compiled.gates, 3))
        assert state.probabilities(compiled.final_layout) == pytest.approx(
            Statevector(expected[workload.columns["set"]]).probabilities()
        )
    assert (len(runs), len(shapes), workload.name) == (transpilations, 1, "ring.qpy_set=2")


def test_a_gate_that_needs_numbers_is_warned_of():
    circuit, warnings = QuantumCircuit(1), []
    circuit.append(HamiltonianGate(np.array([[0, 1], [1, 0]]), Parameter("t")), [0])
    request = Request(parse_observable("Z"), warn=warnings.append)
    workloads = scan_of("0:1:2").workloads(Template(circuit, "mine"), ["t"], request)
    assert [workload.ideal() for workload in workloads] == pytest.approx([1, math.cos(2)])
    assert "compiled by itself" in warnings[0]


def test_mqt_bench_scans_too():
    sets = np.random.default_rng(0).normal(size=(2, 8)).tolist()
    scanned = [workload.ideal() for workload in MQTBench("vqe_real_amp", 2, sets).workloads(ASKED)]
    assert scanned == [next(MQTBench("vqe_real_amp", 2, one).workloads(ASKED)).ideal() for one in sets]


@pytest.mark.parametrize(
    ("parameters", "text", "message"),
    [
        ([[0, 1], 2], None, "mixes sets and bare values"),
        ([[0, 1], [2]], None, "lists 1 values, but two.qasm takes 2"),
        ([{"a": 0, "b": 1, "c": 2}], None, "no parameter 'c'"),
        ({"a": [0, 1], "b": 1}, None, "'a' is one number in two.qasm, and is given a list. To scan it"),
        (["0:1", 1], None, "first:last:count"),
        (["0:1:1000", "0:1:1000"], None, "limit is 100,000"),
        ("absent.csv", None, "absent.csv cannot be read: No such file"),
        ("sets.csv", "", "has 0 sets"),
        ("sets.csv", "a,b\n", "has 0 sets"),
        ("sets.csv", "a,b,a\n1,2,3\n", "same name"),
        ("sets.csv", "a,bb\n1,2\n", "no value for the parameter 'b'"),
        ("sets.csv", "a,b\n1,2\n3\n", "line 3: in the column 'b', the value is missing"),
        ("sets.csv", "a,b,hamiltonian\n1,2,Z0\n2,3,Z0 +\n", "line 3: Cannot use the observable"),
        ("sets.csv", "a,b\n1,nan\n", "line 2: in the column 'b', 'nan' is not a finite number"),
        ("sets.csv", "a,b\n1,2\n#N/A,3\n", "line 3: in the column 'a', '#N/A' is not a finite number"),
        ("sets.csv", "a,b\n1,2\n#DIV/0!,\n", "line 3: in the column 'b', the value is missing"),
        ("sets.csv", "r,a,b\n#DIV/0!,1,2\n", "line 2: in the column 'r', '#DIV/0!' is a formula that failed"),
        ("sets.csv", "#N/A,3\n1,2\n", "line 1: there is no value for the parameter"),
        ("sets.csv", "a,b\n1,2\n(0.5),3\n", r"line 3: in the column 'a', '\(0.5\)' is not a number"),
        ("sets.csv", "a,b\n2024-11-15,3\n", "line 2: in the column 'a', '2024-11-15' is not a number"),
        ("sets.csv", "a,b\n0,5,1,5\n", "line 2: it has 4 cells, and the header has 2"),
        ("sets.csv", 'a,b\n0.5,"1,234"\n', "line 2: in the column 'b', '1,234' is ambiguous"),
        ("sets.csv", "x,y\n1,2\n", "line 1: there is no value for the parameter 'b' among x, y"),
        ("sets.csv", "1,2,3\n", "or give 2 columns of numbers alone"),
        ("sets.csv", "# a b\n1,2\n", "line 2: in the column 'b', the value is missing"),
    ],
)
def test_bad_scans_are_refused_with_the_cause(program, parameters, text, message):
    if text is not None:
        program.with_name("sets.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        CircuitFiles(program, parameters).survey(ASKED)


def test_a_scan_takes_one_circuit_that_has_parameters(program):
    program.with_name("fixed.qasm").write_text(HEAD + "qubit[2] q; x q[0];")
    with pytest.raises(InputError, match="holds 2 files"):
        CircuitFiles(program.parent, "0:1:3").survey(ASKED)
    with pytest.raises(InputError, match=r"fixed\.qasm has no parameters"):
        CircuitFiles("fixed.qasm", "0:1:3").survey(ASKED)


def test_the_vqe_scan_tabulates_the_energy_against_the_angle(cli):
    Path("examples").symlink_to(Path(__file__).parents[2] / "examples")
    result = cli(
        "+experiment=vqe_scan", "backend=depolarizing", "backend.two_qubit_error=0.05", "repetitions=1"
    )
    assert result.code == 0, result.err
    rows = pd.read_csv("run/results.csv")
    theta = np.linspace(-1, 0.6, 9)
    exact = -1.041093 - 0.795875 * np.cos(theta) + 0.180931 * np.sin(theta)
    np.testing.assert_allclose(rows[["theta", "ideal"]], np.c_[theta, exact], atol=2e-6)
    assert np.abs(rows["estimate"] - exact).mean() < np.abs(rows["unmitigated"] - exact).mean() / 3
    assert Path("run/plots/estimate_against_parameter.png").is_file()
