"""The methods follow what was really run."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from zne_exp.report.methods import write_methods

GHZ = ["circuit=ghz", "circuit.qubits=3", "observable=X", "repetitions=1"]


@pytest.fixture
def methods(cli):
    """Run a command, and return its methods, having checked that the bibliography is just what they cite."""

    def run(*arguments):
        result = cli(*arguments, draw=False)
        assert result.code == 0, result.err
        write_methods(result.folder)
        text, bibliography = (
            Path("run", name).read_text("utf-8") for name in ("methods.md", "references.bib")
        )
        assert set(re.findall(r"@(\w+)", text)) == set(
            re.findall(r"^@\w+\{(\w+),", bibliography, re.MULTILINE)
        )
        return text, result.folder

    return run


def holds(text, *phrases):
    assert not [phrase for phrase in phrases if phrase not in text], text


def test_plain(methods):
    text, _ = methods(*GHZ, "backend=depolarizing")
    holds(text, "depolarising noise", "1 circuit of 3 qubits and 2 two-qubit gates", "factors 1, 2 and 3")
    holds(text, "10,000 shots", "were not corrected", "physical bounds", "95% ranges", "random seed 0")
    assert not re.search("twirl|decoupling|reference|repeated", text)

    changes = ["scale_factors=s135", "shots=500", "folding=global", "readout_correction=true", "model=poly2"]
    changes += ["bounded=false", "range=false", "seed=4", "repetitions=2", "backend.transpilations=2"]
    text, folder = methods(*GHZ, "backend=fake", "backend.name=fake_manila", *changes)
    holds(text, "IBM's Manila from its published", "factors 1, 3 and 5", "took 500 shots", "as a whole")
    holds(text, "stated calibration", "degree 2", "no bound", "95% intervals", "seed 4", "2 times in all")
    qubits = folder.info.tables["Layouts"][0]["Device qubits"].replace(" ", ", ")
    holds(text, "best of 2 transpilations", f"qubits were {qubits}.")


def test_robust(methods):
    robust = [*GHZ, "backend=realistic", "backend.name=fake_manila", "strategy=robust"]
    text, folder = methods(*robust, "total_shots=20000", "references=1")
    taken = folder.measurements()
    holds(text, "whole layers", "every qubit in every layer", "chosen for each circuit", "`exp_guided`")
    holds(text, f"took {taken['total_shots'][0]:,} shots in all", f"and {taken['scale_factor'].max():.4g}.")
    holds(text, "measured with the circuits", "Clifford reference", "only where the device's timing")
    assert "together" not in text

    text, folder = methods(*robust, "observable=XXX+ZZI", "total_shots=3000", "keep_counts=true")
    circuits = pd.read_parquet(folder.path / "circuits.parquet")
    sent = circuits[circuits["role"] == "target"].groupby("scale_factor").size()
    holds(text, f"with {sent.min()} to {sent.max()} random instances at each scale factor", "together")

    changes = ["folding=random", "twirls=8", "scale_factors=s135", "decoupling=XY4", "references=0"]
    text, _ = methods(*robust, *changes)
    holds(text, "twirled the two-qubit gates", " 8 random instances", "sequence XY4")
    assert "Clifford" not in text


def test_a_dynamic_circuit_keeps_some_of_its_noise(methods):
    start = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];'
    for middle, is_dynamic in (("reset q[0];", True), ("x q[0];", False)):
        Path("own.qasm").write_text(f"{start} {middle} cx q[1],q[0];")
        text, _ = methods("circuit=qasm", "circuit.path=own.qasm", "observable=ZZ", "backend=depolarizing")
        assert ("keep the noise of mid-circuit measurements" in text) == is_dynamic


def test_a_file_claims_nothing_about_its_measuring(methods):
    Path("lab.csv").write_text("scale_factor,value,shots\n1,0.8,400\n1.5,0.7,400\n3,0.5,900\n4,0.4,900\n")
    text, _ = methods("measurements=lab.csv", "model=auto")
    holds(text, "1 case were read from `lab.csv`", "1, 1.5, 3 and 4", "400 to 900 shots", "Bayesian average")
    assert not re.search("fold|Qiskit|simulat|Readout", text)
    holds(methods("measurements=lab.csv", "scale_factors=[1,3]", "model=poly1")[0], "1 and 3.", "degree 1")


def test_ibm(methods):
    ibm = [*GHZ, "backend=ibm", "backend.name=fake_manila", "backend.transpilations=2", "shots=100"]
    ibm.append("backend.max_readout_error=0.5")
    text, folder = methods(*ibm)
    qubits = json.loads(folder.table("compiled")["compiled"][0])["device_qubits"]
    holds(text, "local mode, which simulates fake_manila", f"qubits were {', '.join(map(str, qubits))}.")
    assert not re.search("twirl|decoupling", text)
    text, _ = methods(*ibm, "backend.twirling=true", "backend.dynamical_decoupling=XY4")
    holds(text, "Qiskit Runtime Pauli-twirled", "sequence XY4")


def test_a_run_at_one_scale_factor_claims_no_extrapolation_and_still_gives_the_ranges_equation(methods):
    text, folder = methods(*GHZ, "backend=depolarizing", "scale_factors=[1]")
    holds(text, "Noise was not amplified", "with no extrapolation", "y(λ) = ζ g + a cλ g")
    assert "zero-noise extrapolation" not in text and "were fitted by" not in text
    (result,) = folder.results().to_dict("records")
    assert (result["estimate"], result["flags"]) == (result["unmitigated"], "not_extrapolated")
    assert result["ci_high"] < result["ideal"] <= result["high"] + 1e-9
