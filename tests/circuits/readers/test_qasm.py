import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

from zne_exp.circuits.readers import importer, qasm
from zne_exp.circuits.readers.contents import read_circuits
from zne_exp.circuits.readers.sources import File
from zne_exp.support.errors import InputError

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def read(text, values=()):
    (flat,) = read_circuits(File("my.qasm", text.encode()), list(values), shared=False)
    if isinstance(flat, InputError):
        raise flat
    return flat.build()


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(6))
def test_exported_circuits_are_read_by_the_compiled_parser(monkeypatch, dumps, seed):
    monkeypatch.delattr(importer, "read_general")
    circuit = random_circuit(5, 8, seed=seed)
    assert Operator(read(dumps(circuit.measure_all(inplace=False)))).equiv(Operator(circuit))


@pytest.mark.parametrize("seed", range(3))
def test_the_general_parser_reads_the_same(monkeypatch, seed):
    text = qasm3.dumps(random_circuit(4, 4, measure=True, seed=seed))
    quick = read(text)
    monkeypatch.setattr(qasm, "as_version_2", lambda *_: None)
    assert Operator(read(text)).equiv(Operator(quick))


@pytest.mark.parametrize(
    "body",
    [
        "qubit[2] q; rx(1/2) q[0]; ry((1 + 2) / 4) q[1];",
        "qubit[2] q; rx(3/(1+1)) q[0];",
        "qubit[2] q; rx(pi + 3/2*pi) q[0];",
        "qubit[2] q; rx(3*pi/4) q[0]; ry(1.0/2) q[1]; rz(-π/2/3) q; rx(τ/8) q;",
        "qubit a; qubit[2] Q; h a; ctrl @ inv @ s a, Q[1]; negctrl @ x Q[0], a; pow(2) @ t a;",
        "qubit[3] q; let r = q[1:2]; h r; cx q[-1], q[0]; gphase(0.3);",
        "h $0; cx $0, $2; /* a comment; with { marks */ rz(0.1) $2;",
        "gate rzz(t) a, b { rx(t) a; } qubit[2] q; rzz(0.3) q[0], q[1];",
    ],
)
def test_version_3_means_what_it_does_to_qiskit(body):
    assert Operator(read(THREE + body)).equiv(Operator(qasm3.loads(THREE + body)))


def test_a_files_own_gate_wins_over_the_usual_one():
    assert read(TWO + "gate swap a, b { x a; } qreg q[2]; swap q[0], q[1]; sx q[1];").count_ops() == {
        "x": 1,
        "sx": 1,
    }


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_a_standard_gate_that_the_file_spells_out_stays_whole(dumps):
    circuit = QuantumCircuit(2)
    circuit.ecr(1, 0)
    circuit.rzx(0.3, 0, 1)
    assert read(dumps(circuit)) == circuit


def test_a_list_of_values_follows_the_order_of_declaration():
    circuit = read(THREE + "input float b; input float a; qubit q; rx(b) q; ry(a) q;", [0.1, 0.2])
    assert [item.params for item in circuit.data] == [[0.1], [0.2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (TWO, "has no qubits"),
        ("Dear reader", "not valid OpenQASM 2: line 1"),
        (TWO + "qreg q[1];\n/* two\nlines */\nfoo q[0];", "line 6: 'foo' is not defined"),
        (TWO + 'include "mine.inc";', "includes 'mine.inc'"),
        (THREE + "qubit[1] q;\nfoo q[0];", "line 4: gate 'foo' is not defined"),
        (THREE + "qubit[1] q;\nh q[0]\nx q[0];", "line 5 has a mistake"),
        (THREE + "qubit[2*2] q;", "as a whole number"),
        (THREE + "input float theta; qubit q; rx(theta) q;", "parameter 'theta'"),
        (THREE + "qubit q; for int i in [0:1000000000] { x q; }", "control flow 'for'"),
        (THREE + "qubit q; bit c; c = measure q; while (c) { x q; }", "control flow 'while'"),
    ],
)
def test_mistakes_name_the_file_and_cause(capfd, text, message):
    with pytest.raises(InputError, match=f"my.qasm.*{message}"):
        read(text)
    assert capfd.readouterr() == ("", "")


@settings(max_examples=100)
@given(
    st.sampled_from([qasm2.dumps, qasm3.dumps]),
    st.integers(0, 400),
    st.integers(0, 5),
    st.text('{}[]();$@-/*0 qé"', max_size=3),
)
def test_a_damaged_program_is_read_or_refused_by_name(dumps, start, length, insert):
    text = dumps(random_circuit(2, 3, measure=True, seed=1))
    start %= len(text)
    try:
        circuit = read(text[:start] + insert + text[start + length :])
    except InputError as error:
        assert "my.qasm" in str(error)
    else:
        assert circuit.num_qubits > 0
        assert circuit.num_clbits == 0


def doubling(levels, calls=2):
    steps = (f"gate g{level + 1} a {{ {f'g{level} a; ' * calls}}}\n" for level in range(levels))
    return "gate g0 a { x a; }\n" + "".join(steps)


def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path, capped):
    programs = [
        (TWO + "qreg q[1000000000];", "limit is 10,000"),
        (TWO + "qreg q[" + "9" * 5000 + "];", "limit is 10,000"),
        (THREE + "qubit[1000000000] q;", "limit is 10,000"),
        (THREE + "x $1000000000;", "limit is 10,000"),
        (TWO + "qreg q[1]; creg c[1000000000];", "classical bits"),
        (TWO + doubling(40) + "qreg q[1]; g40 q[0];", "1,000,000 gates"),
        (THREE + doubling(40) + "qubit q; g40 q;", "1,000,000 gates"),
        (TWO + doubling(15) + "qreg q[1];" + "g15 q[0];" * 100, "1,000,000 gates"),
        (TWO + doubling(5000, calls=1) + "qreg q[1]; g5000 q[0];", "50 levels"),
        (TWO + "qreg q[10000];" + "h q;" * 10_000, "1,000,000 gates"),
        (TWO + "qreg q[10000];" + "barrier q;" * 10_000, "1,000,000 gates"),
        (TWO + "qreg q[1];" + "h q[0];" * 1_000_001, "1,000,000 gates"),
        (THREE + "qubit q; input float t;" + "rx(t) q;" * 60_000, "50,000 statements"),
        (THREE + "qubit[2] q; ctrl(1000000000) @ x q[0], q[1];", "100 controls"),
    ]
    expected = {tmp_path / f"{number}.qasm": message for number, (_, message) in enumerate(programs)}
    for path, (text, _) in zip(expected, programs, strict=True):
        path.write_text(text)
    with (tmp_path / "huge.qasm").open("wb") as sparse:
        sparse.truncate(2**32)
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("blank.qasm", b" " * 2**26)
    expected |= {tmp_path / "huge.qasm": "32 MiB", tmp_path / "packed.zip": "32 MiB"}
    imports = "from zne_exp.circuits import CircuitFiles, Request, parse_observable, workload_of"
    survey = "CircuitFiles(path).survey(Request(parse_observable('Z')))"
    lines = capped(imports, survey, expected, memory=2**29, seconds=20)
    for line, message in zip(lines, expected.values(), strict=True):
        assert message in line
