"""A run's measurements table holds all that its fit needs."""

import pandas as pd
import pytest

from zne_exp.tables.run_folder import RunFolder

QASM = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; ry(1) q[0]; cx q[0],q[1]; rx(0.4) q[1]; cx q[1],q[2];'
NUMBERS = ["estimate", "low", "high", "ci_low", "ci_high"]


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        ("repetitions=1", "polyexp1_fixed"),
        ("repetitions=1 twirls=8 readout_correction=true", "auto"),
        ("repetitions=1 strategy=robust twirls=8 references=1", "exp_guided"),
        ("repetitions=3 strategy=robust twirls=8", "exp_guided"),
        ("repetitions=2 folding=paper scale_factors=[1,1.3,1.6]", "poly1"),
    ],
)
def test_refitting_a_runs_table_gives_its_estimates_and_ranges(cli, monkeypatch, tmp_path, keys, model):
    monkeypatch.setattr("zne_exp.report.write_run_report", lambda *_, **__: None)
    (tmp_path / "chain.qasm").write_text(QASM)
    circuit = ["circuit=qasm", "circuit.path=chain.qasm", "observable=ZIZ", "backend=fake_algiers"]
    assert cli(*circuit, *keys.split(), f"model={model}").code == 0
    first = RunFolder((tmp_path / "run").rename(tmp_path / "first"))
    again = cli("measurements=first/measurements.parquet", f"model={model}").folder
    pd.testing.assert_frame_equal(again.estimates()[NUMBERS], first.estimates()[NUMBERS], rtol=1e-9)
    pd.testing.assert_frame_equal(again.results()[NUMBERS], first.results()[NUMBERS], rtol=1e-9)
    assert again.info.params["fit_against"] == first.info.params["fit_against"]
