"""What a release stored must open in every later one. Never edit or remake a folder in stored/: add one.

Each has a cache and the run folders of the commands in RUNS, less their reports. The calibration in the
ledger is that of Qiskit Runtime's FakeManilaV2.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from zne_exp.formats import FORMAT

STORED = Path(__file__).with_name("stored")
RUNS = {
    "simulated": "backend=depolarizing circuit.qubits=3 observable=ZZI+0.5*IZZ-XXX",
    "hardware": "backend=ibm backend.name=fake_manila backend.transpilations=2 circuit.qubits=2 shots=1000",
}
COMMON = ["circuit=ghz", "repetitions=2", "scale_factors=s135", "cache_dir=old/cache"]


@pytest.fixture(params=range(1, FORMAT + 1), autouse=True)
def old(request, tmp_path):
    shutil.copytree(STORED / f"format_{request.param}", tmp_path / "old")


def assert_same_table(name, run):
    before = pd.read_parquet(f"old/{run}/{name}.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(f"run/{name}.parquet")[before.columns], before)


@pytest.mark.parametrize("run", RUNS)
def test_the_store_serves_the_same_command(cli, run):
    assert "Measured nothing new" in cli(*RUNS[run].split(), *COMMON).out
    for name in ("measurements", "terms") if run == "simulated" else ("measurements",):
        assert_same_table(name, run)


def test_the_ledger_alone_gives_the_paid_measurements_back(cli):
    shutil.rmtree("old/cache/measurements")
    result = cli(*RUNS["hardware"].split(), *COMMON)
    assert "Measured 6 new points" in result.out
    assert "Submitted" not in result.out
    assert_same_table("measurements", "hardware")


def test_run_folders_are_tracked_compared_and_fitted_again(cli, python_m, tracked):
    python_m("zne_exp.track", *(f"old/{run}" for run in RUNS))
    expected = [json.loads(Path("old", run, "metrics.json").read_text()) for run in RUNS]
    assert [run.data.metrics for run in tracked()] == expected
    python_m("zne_exp.compare", "--out", "compared")
    errors = pd.read_csv("compared/comparison.csv")["mae"]
    assert sorted(errors) == pytest.approx(sorted(metrics["mae"] for metrics in expected))
    assert cli("measurements=old/hardware/measurements.parquet").folder.metrics()["cases"] == 2
