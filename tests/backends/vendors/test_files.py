"""Each vendor's own tool loads the files of `backend=manual`, and simulates them to the right value."""

import json
import math
import re
from collections import Counter
from functools import partial

import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit_aer import AerSimulator

from zne_exp.backends import Manual
from zne_exp.support.errors import Paused
from zne_exp.support.identity import derive_seed

GATES = {
    "ibm": {"basis": ["rz", "sx", "x", "cz"]},
    "iqm": {"basis": ["r", "cz"]},
    "aqt": {"basis": ["r", "rz", "rxx"], "angles": "aqt", "max_shots": 2000},
    "rigetti": {"basis": ["rx", "rz", "cz"], "angles": "rigetti"},
}


def on_aer(circuit, text, shots):
    return AerSimulator().run(circuit, shots=shots, seed_simulator=derive_seed(text)).result().get_counts()


def qiskit(text, shots):
    return on_aer((qasm3.loads if "OPENQASM 3" in text else QuantumCircuit.from_qasm_str)(text), text, shots)


def aqt(text, shots):
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job

    circuits_to_aqt_job([circuit := QuantumCircuit.from_qasm_str(text)], shots)
    return on_aer(circuit, text, shots)


def cirq(text, shots):
    from cirq import Simulator
    from cirq.contrib.qasm_import import circuit_from_qasm

    bits = Simulator(seed=derive_seed(text)).run(circuit_from_qasm(text), repetitions=shots).measurements
    columns = (bits[key][:, 0] for key in sorted(bits, reverse=True))
    return Counter("".join(map(str, shot)) for shot in zip(*columns, strict=True))


def pytket(text, shots):
    from pytket.extensions.qiskit import AerBackend
    from pytket.qasm import circuit_from_qasm_str

    circuit = AerBackend().get_compiled_circuit(circuit_from_qasm_str(text), optimisation_level=0)
    counts = AerBackend().run_circuit(circuit, shots, seed=derive_seed(text)).get_counts()
    return {"".join(map(str, bits[::-1])): int(tally) for bits, tally in counts.items()}


def braket(text, shots):
    from braket.devices import LocalSimulator
    from braket.ir.openqasm import Program

    assert "include" not in text and "#pragma braket verbatim" in text
    counts = LocalSimulator().run(Program(source=text), shots=shots).result().measurement_counts
    return {bits[::-1]: tally for bits, tally in counts.items()}


ROUTES = [
    *((tool, "qasm3", gates) for tool in (qiskit, cirq) for gates in GATES),
    *((tool, "qasm2", gates) for tool in (qiskit, pytket) for gates in GATES),
    *((cirq, "cirq", gates) for gates in GATES),
    *((braket, "braket", gates) for gates in GATES),
    (aqt, "qasm2", "aqt"),
]


LAYERED = [
    (qiskit, "qasm3", "ibm"),
    (cirq, "cirq", "iqm"),
    (pytket, "qasm2", "ibm"),
    (braket, "braket", "rigetti"),
]


@pytest.mark.parametrize(
    ("tool", "dialect", "gates", "is_robust"),
    [*((*route, False) for route in ROUTES), *((*route, True) for route in LAYERED)],
)
def test_the_files_load_and_give_the_right_value(
    measure, robust, is_ideal, tmp_path, tool, dialect, gates, is_robust
):
    estimate = robust if is_robust else partial(measure, shots=2_500)
    backend = Manual(folder=tmp_path / "files", dialect=dialect, **GATES[gates])
    with pytest.raises(Paused):
        estimate(backend)
    for name, entry in json.loads((backend.folder / "manifest.json").read_text())["circuits"].items():
        text = (backend.folder / "circuits" / f"{name}.qasm").read_text()
        (backend.folder / "counts" / f"{name}.json").write_text(json.dumps(tool(text, entry["shots"])))
        if (dialect, gates) == ("braket", "rigetti"):
            assert {abs(float(angle)) for angle in re.findall(r"rx\((.*?)\)", text)} <= {math.pi / 2, math.pi}
    assert is_ideal(estimate(backend))
