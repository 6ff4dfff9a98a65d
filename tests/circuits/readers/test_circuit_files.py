import io
import math
import pickle
import zipfile

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, Statevector

from zne_exp.circuits import CircuitFiles, Request, parse_observable
from zne_exp.circuits.random.candidates import Candidates
from zne_exp.circuits.readers import contents, family, sources
from zne_exp.support.errors import InputError


def flip(width=1):
    return f'// Décalage; étape {{1\nOPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{width}];\nx q[0];\n'


def load(path, observable="Z", parameters=None, **request):
    workloads = CircuitFiles(path, parameters).workloads(Request(parse_observable(observable), **request))
    return {workload.name: workload for workload in workloads}


def packed(*circuits):
    qpy.dump(list(circuits), buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that get parsed, in batches of four."""
    names, read = [], contents.read_circuits
    monkeypatch.setattr(family, "_BATCH_FILES", 4)
    monkeypatch.setattr(
        contents, "read_circuits", lambda file, *rest: names.append(file.name) or read(file, *rest)
    )
    return names


def test_qasmbench(data_dir):
    folder, warnings = data_dir / "qasmbench", []
    workloads = load(folder, warn=warnings.append)
    assert (
        len(workloads)
        == sum(CircuitFiles(folder).survey(Request(parse_observable("Z"))).circuits.values())
        == 17
    )
    assert not warnings
    # The first reads 0000 from four qubits in |+>. The second reads the phase 3/16, whose last bit read is 0.
    assert load(folder / "inverseqft_n4.qasm", "P0000")["inverseqft_n4.qasm"].ideal() == pytest.approx(1)
    assert load(folder / "ipea_n2.qasm", "Z0")["ipea_n2.qasm"].ideal() == pytest.approx(1)
    del workloads["inverseqft_n4.qasm"], workloads["ipea_n2.qasm"]
    for name, workload in workloads.items():
        circuit = qasm2.load(folder / name, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        assert Statevector(workload.build()).equiv(state)
        assert workload.ideal() == pytest.approx(
            state.expectation_value(Pauli("Z" * circuit.num_qubits)).real, abs=1e-11
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    (folder := tmp_path / "mes données").mkdir()
    (folder / "clean.qasm").write_bytes(flip().encode())
    (folder / "été 2.QASM").write_bytes(flip().replace("\n", newline).encode(encoding))
    workloads = load(str(folder))
    assert workloads["été 2.QASM"].key == workloads["clean.qasm"].key
    assert workloads["été 2.QASM"].ideal() == -1


def test_a_folder_skips_and_names_what_it_cannot_use(tmp_path):
    (tmp_path / "sub").mkdir()
    files = {
        "sub/good.qasm": flip(2),
        "wide.qasm": flip(3),
        "bad.qasm": "x",
        "._good.qasm": "\0",
        "notes.txt": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    (tmp_path / "gone.qasm").symlink_to("nowhere")
    warnings = []
    assert list(load(tmp_path, "ZZ", warn=warnings.append)) == ["sub/good.qasm"]
    assert sorted(warning.split()[1].rstrip(":") for warning in warnings) == [
        "bad.qasm",
        "gone.qasm",
        "wide.qasm",
    ]
    with pytest.raises(InputError, match=r"None of the 4 circuits .* acts on 4 qubits"):
        load(tmp_path, "ZZZZ")
    with pytest.raises(InputError, match=r"^wide.qasm: .* acts on 2 qubits, but the circuit has 3"):
        load(tmp_path / "wide.qasm", "ZZ")


def test_paths_that_hold_nothing(tmp_path):
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    for path, message in [
        ("absent", "no file or folder"),
        (".", "holds no file"),
        ("cut.zip", "as a zip archive"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / path)


def test_the_papers_archive_gives_each_circuit_once(tmp_path):
    candidates = Candidates(0, 4, 10)
    with zipfile.ZipFile(path := tmp_path / "qasm_archive.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        for index in range(3):
            archive.writestr(f"bin/{index}_raw.qasm3.qasm", qasm3.dumps(candidates.drawn(index)))
            archive.writestr(f"__MACOSX/bin/{index}.qasm3.qasm", b"\0")
        for index in range(2):
            archive.writestr(f"bin/{index}.qasm3.qasm", qasm3.dumps(candidates.circuit(index)))
    workloads = load(path, warn=pytest.fail)
    assert list(workloads) == ["bin/0.qasm3.qasm", "bin/1.qasm3.qasm", "bin/2_raw.qasm3.qasm"]
    expected = candidates.ideal_values(parse_observable("Z")(4), range(3))
    assert [workload.ideal() for workload in workloads.values()] == pytest.approx(expected, abs=1e-9)


def test_archives_that_are_damaged_or_too_large(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "c.zip", "w") as archive:
        archive.writestr("one.qasm", flip(1))
        archive.writestr("two.qasm", flip(2))
    path.write_bytes(path.read_bytes().replace(b"q[2]", b"q[3]"))
    warnings = []
    assert list(load(path, warn=warnings.append)) == ["one.qasm"]
    assert "two.qasm cannot be read" in warnings[0]
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(path)


def test_qpy_holds_several_circuits(tmp_path):
    circuits = [random_circuit(3, 3, seed=seed) for seed in range(2)]
    (tmp_path / "pair.qpy").write_bytes(packed(*circuits))
    workloads = load(tmp_path / "pair.qpy")
    for position, circuit in enumerate(circuits):
        assert Statevector(workloads[f"pair.qpy[{position}]"].build()).equiv(Statevector(circuit))


def test_one_bad_circuit_of_a_qpy_file_does_not_cost_the_rest(tmp_path):
    dynamic = QuantumCircuit(1)
    with dynamic.for_loop(range(2)):
        dynamic.x(0)
    (tmp_path / "pair.qpy").write_bytes(packed(dynamic, QuantumCircuit(1)))
    warnings = []
    assert list(load(tmp_path, warn=warnings.append)) == ["pair.qpy[1]"]
    assert "pair.qpy[0] has the control flow 'for'" in warnings[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps([1]), "not a QPY file"),
        (packed(QuantumCircuit(2))[:40], "cut short"),
        (packed(random_circuit(2, 2, seed=0))[:-9], "cut short or damaged.$"),
        (packed(QuantumCircuit(10_001)), "limit is 10,000"),
    ],
    ids=["pickle", "header cut", "body cut", "wide"],
)
def test_bad_qpy_is_refused(tmp_path, data, message):
    (tmp_path / "c.qpy").write_bytes(data)
    with pytest.raises(InputError, match=f"c.qpy .*{message}"):
        load(tmp_path / "c.qpy")


def test_the_files_of_a_folder_take_the_parameters_they_have(tmp_path):
    for name in "ab":
        circuit = QuantumCircuit(1)
        circuit.rx(Parameter(name), 0)
        (tmp_path / f"{name}.qpy").write_bytes(packed(circuit))
    (tmp_path / "plain.qasm").write_bytes(flip().encode())
    for b in (0.2, 0.3):
        workloads = load(tmp_path, parameters={"a": 0.1, "b": b}, cache_dir=tmp_path / "cache")
        assert [w.ideal() for w in workloads.values()] == pytest.approx([math.cos(0.1), math.cos(b), -1])
    with pytest.raises(InputError, match="has no parameters"):
        load(tmp_path / "plain.qasm", parameters={"a": 0.1})


def test_a_large_folder_streams(tmp_path, parsed):
    for number in range(40):
        (tmp_path / f"{number:02}.qasm").write_bytes(flip(1 + number % 2).encode())
    request = Request(parse_observable("Z"))
    assert CircuitFiles(tmp_path).survey(request).circuits == {1: 20, 2: 20}
    assert next(CircuitFiles(tmp_path).workloads(request)).name == "00.qasm"
    assert len(set(parsed)) == 4


def test_a_second_run_parses_only_what_changed(tmp_path, parsed):
    for number in range(8):
        (tmp_path / f"{number}.qasm").write_bytes(flip().encode())
    first = load(tmp_path, cache_dir=tmp_path / "cache")
    parsed.clear()
    assert load(tmp_path, cache_dir=tmp_path / "cache")["7.qasm"].key == first["7.qasm"].key
    assert not parsed
    (tmp_path / "7.qasm").write_bytes(flip().replace("x q", "z q").encode())
    edited = load(tmp_path, cache_dir=tmp_path / "cache")["7.qasm"]
    assert "0.qasm" not in parsed
    assert edited.key != first["7.qasm"].key
    assert (first["7.qasm"].ideal(), edited.ideal()) == (-1, 1)
