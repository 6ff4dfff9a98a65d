"""What a release stored must open in every later one. Never edit or remake a folder in stored/: add one.

Each format_N has a cache and the run folders of the commands in RUNS, less their reports. The calibration
in the ledger is that of Qiskit Runtime's FakeManilaV2. mlruns/ has a run and a sweep of two, with the
database as SQL, since its absolute paths must be filled in.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from zne_exp.support.versions import FORMAT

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


def test_the_mlflow_store_is_read_and_added_to(cli, python_m, tracked, tmp_path):
    shutil.move("old/mlruns", "mlruns")
    script = Path("mlruns/mlflow.sql").read_text().replace("/PROJECT", tmp_path.as_posix())
    with closing(sqlite3.connect("mlruns/mlflow.db")) as database:
        database.executescript(script)
    before = {run.info.run_id: run.to_dictionary() for run in tracked()}
    errors = [run["data"]["metrics"]["mae"] for run in before.values() if run["data"]["metrics"]]

    assert cli(*RUNS["simulated"].split(), *COMMON, track=True).code == 0

    *kept, added = tracked()
    assert {run.info.run_id: run.to_dictionary() for run in kept} == before
    assert (len(kept), {run.info.experiment_id for run in kept}) == (4, {added.info.experiment_id})
    assert "Compared 2 runs" in python_m("zne_exp.compare", "--sweep", "last", "--out", "sweep")
    python_m("zne_exp.compare", "--out", "all")
    expected = sorted([*errors, added.data.metrics["mae"]])
    assert sorted(pd.read_csv("all/comparison.csv")["mae"]) == pytest.approx(expected)
