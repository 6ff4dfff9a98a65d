import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'


def test_the_default_run_mitigates_and_is_tracked(cli, tracked):
    result = cli(track=True)
    assert result.code == 0
    metrics = result.folder.metrics()
    assert metrics["mae"] < 0.6 * metrics["unmitigated_mae"]
    assert {"mae_std", "mse", "mse_std", "bias", "coverage", "unphysical_rate", "cases"} <= set(metrics)
    assert all(
        text in result.out
        for text in (
            "with no mitigation",
            "Fits that gave a number",
            "Unphysical",
            "zne_exp.ui",
            "report.html",
        )
    )

    measurements, estimates = result.folder.measurements(), result.folder.estimates()
    assert " ".join(measurements) == (
        "case_id scale_factor value stderr shots ideal lower upper asymptote circuit observable backend "
        "num_qubits repetition depth gate_count two_qubit_count realised_scale_factor total_shots "
        "uncorrected readout_stderr expected_rate expected_rate_spread shot_stderr misfit unscaled_loss"
    )
    wanted = (
        "case_id model bounded estimate ci_low ci_high status reason unmitigated ideal circuit repetition"
    )
    assert set(wanted.split()) <= set(estimates)
    assert len(measurements) == 3 * len(estimates) == 3 * metrics["cases"]
    assert metrics["mae"] == pytest.approx((estimates["estimate"] - estimates["ideal"]).abs().mean())

    (run,) = tracked()
    assert run.info.status == "FINISHED"
    assert run.info.run_name == "polyexp1_fixed bounded | random | fake_algiers | 1,2,3"
    flat = dict(
        backend="fake_algiers",
        circuit="random",
        scale_factors="1,2,3",
        model="polyexp1_fixed",
        bounded="true",
    )
    assert flat.items() <= run.data.params.items()
    assert run.data.metrics == metrics
    assert run.data.tags["version.qiskit"]
    artifacts = Path.cwd() / "mlruns/artifacts" / run.info.run_id / "artifacts"
    names = {path.name for path in artifacts.iterdir()}
    assert {
        "measurements.parquet",
        "estimates.parquet",
        "metrics.json",
        "report.html",
        "results.csv",
        "estimates.csv",
        "config.yaml",
    } <= names
    assert list(artifacts.glob("plots/*.png"))


def test_the_same_seed_gives_the_same_tables(cli, small):
    first, again, other = (
        cli(*small, f"seed={seed}", f"cache_dir=cache{name}", into=name, draw=False).folder
        for name, seed in [("a", 0), ("b", 0), ("c", 1)]
    )
    pd.testing.assert_frame_equal(first.measurements(), again.measurements(), check_exact=True)
    pd.testing.assert_frame_equal(first.estimates(), again.estimates(), check_exact=True)
    assert first.info.measurements_id == again.info.measurements_id != other.info.measurements_id


def test_a_runs_own_table_gives_its_estimates_again(cli, small):
    first = cli(*small, draw=False).folder
    again = cli("measurements=run/measurements.parquet", into="again").folder
    pd.testing.assert_frame_equal(first.estimates(), again.estimates())


@pytest.mark.parametrize(
    ("name", "cases", "unmitigated"), [("kim", 2286, 0.163), ("russo", 144, 0.377), ("liao", 4000, 0.087)]
)
def test_published_hardware_measurements(cli, data_dir, name, cases, unmitigated):
    metrics = cli(f"measurements={data_dir}/hardware/{name}2023.csv").folder.metrics()
    assert (metrics["cases"], metrics["coverage"], metrics["unphysical_rate"]) == (cases, 1, 0)
    assert metrics["unmitigated_mae"] == pytest.approx(unmitigated, abs=6e-4)


def test_qasmbench_runs_with_its_two_dynamic_circuits(cli, data_dir):
    folder = data_dir / "qasmbench"
    result = cli("circuit=qasm", f"circuit.path={folder}", "repetitions=1", "backend=fake_fez")
    circuits = set(result.folder.estimates()["circuit"])
    assert len(circuits) == 17
    assert {"inverseqft_n4.qasm", "ipea_n2.qasm"} <= circuits


def test_a_file_keeps_all_its_factors_unless_some_are_chosen(cli):
    Path("my lab (é).csv").write_text("scale_factor,value\n1,0.8\n2,0.6\n3,0.4\n5,0.5\n")
    everything = cli("measurements=my lab (é).csv", "model=poly1")
    assert everything.folder.estimates()["estimate"][0] == pytest.approx(
        np.polyfit([1, 2, 3, 5], [0.8, 0.6, 0.4, 0.5], 1)[1]
    )
    assert "no error metrics" in everything.out
    assert "mae" not in everything.folder.metrics()
    for choice in ("scale_factors=s123", "scale_factors=[1,2,3]"):
        chosen = cli("measurements=my lab (é).csv", "model=poly1", choice, draw=False)
        assert chosen.folder.estimates()["estimate"][0] == pytest.approx(1)
    assert (
        "no measurement at scale factor 1.3,1.6"
        in cli("measurements=my lab (é).csv", "scale_factors=mild").err
    )


def test_failed_and_unphysical_fits_are_rows(cli):
    cases = {"wild": [0.6, 0.2, 0.19], "line": [0.9, 0.8, 0.7], "short": [0.9, 0.8]}
    rows = [(case, factor, value) for case, values in cases.items() for factor, value in enumerate(values, 1)]
    pd.DataFrame(rows, columns=["case_id", "scale_factor", "value"]).to_csv("lab.csv", index=False)
    result = cli("measurements=lab.csv", "model=exp", "bounded=false")
    estimates = result.folder.estimates().set_index("case_id")
    assert estimates["status"].to_dict() == {"wild": "ok", "line": "failed", "short": "not_applicable"}
    assert estimates.loc["wild", "estimate"] == pytest.approx(16.6, abs=0.05)
    assert result.folder.metrics()["unphysical_rate"] > 0
    assert estimates.loc["line", "reason"] in result.out


def test_the_summary_says_when_readout_error_remains(cli, small):
    misreading = [*small, "backend.readout_error=0.02"]
    assert "Readout error remains" in cli(*misreading).out
    assert "Readout error remains" not in cli(*misreading, "readout_correction=true", draw=False).out
    assert "Readout error remains" not in cli(*small, draw=False).out


def test_x_plus_z_without_noise(cli):
    Path("circuits").mkdir()
    for name, gate in [("a", "id"), ("b", "h"), ("c", "x")]:
        Path(f"circuits/{name}.qasm").write_text(f"{HEADER}qreg q[1];\n{gate} q[0];\n")
    options = [
        "observable=X + Z",
        "backend=noiseless",
        "shots=100000000",
        "repetitions=1",
        "scale_factors=s135",
    ]
    estimates = cli("circuit=qasm", "circuit.path=circuits", *options).folder.estimates()
    assert estimates["estimate"].tolist() == pytest.approx([1, 1, -1], abs=2e-3)
    assert estimates["ideal"].tolist() == pytest.approx([1, 1, -1])


@pytest.mark.parametrize("bounded", [True, False])
def test_the_identity_is_exactly_one(cli, small, bounded):
    estimates = cli(*small, "circuit.qubits=3", "observable=III", f"bounded={bounded}").folder.estimates()
    assert estimates["estimate"].tolist() == [1, 1]


def test_an_edited_circuit_never_meets_stale_measurements(cli):
    options = [
        "circuit=qasm",
        "circuit.path=c.qasm",
        "backend=noiseless",
        "repetitions=1",
        "scale_factors=s135",
    ]
    for gate, value in [("x", -1), ("z", 1)]:
        Path("c.qasm").write_text(f"{HEADER}qreg q[1];\n{gate} q[0];\n")
        assert cli(*options, draw=gate == "x").folder.measurements()["value"].tolist() == [value] * 3


def test_factors_too_close_for_a_bell_circuit(cli):
    result = cli("circuit=ghz", "circuit.qubits=2", "scale_factors=[1,1.05,1.1]")
    assert "Folding cannot tell scale factors 1,1.05,1.1 apart" in result.err
    assert set(result.folder.estimates()["status"]) == {"not_applicable"}
    assert "cannot tell" in json.dumps(result.folder.info.notes)


def test_a_model_from_outside_the_package(cli, small, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_models.py").write_text(
        "from zne_exp.extrapolation import Polynomial\n\ndef line():\n    return Polynomial(degree=1)\n"
    )
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/line.yaml").write_text("_target_: my_models.line\n")
    assert (
        cli("--config-dir", "mine", *small, "model=line", draw=False).folder.info.params["model"] == "poly1"
    )


def test_a_refused_run_leaves_the_earlier_one_in_its_folder_whole(cli, small):
    folder = cli(*small).folder
    before = {path: path.read_bytes() for path in folder.artifacts()}
    Path("bad.csv").write_text("scale_factor,value\n1,oops\n")
    assert cli("measurements=bad.csv").code == 2
    assert "would write over" in cli("measurements=run/measurements.parquet", "scale_factors=[1,2]").err
    assert {path: path.read_bytes() for path in folder.artifacts()} == before


def test_keys_that_cannot_apply_to_a_file_are_named(cli):
    Path("lab.csv").write_text("scale_factor,value\n1,0.8\n2,0.6\n")
    result = cli("measurements=lab.csv", "shots=100", "observable=P00", "model.asymptote=2")
    assert "measures nothing: observable, shots." in result.err
    assert "model.asymptote=2 is outside the bounds" in result.err
