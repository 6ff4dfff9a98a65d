import re
from pathlib import Path

import pandas as pd
import pytest

from zne_exp.runs.presets import CONF
from zne_exp.tables.run_folder import RunFolder

FOUR = ["-m", "model=poly1,exp_fixed", "bounded=true,false"]
LAUNCHERS = {"basic": ["poly1", "exp_fixed"], "joblib": ["poly1", "exp_fixed"], "submitit_local": ["poly1"]}
"""With the models to sweep over. submitit starts a process for each run, which is slow."""


def stored_rows(cache="outputs/cache"):
    return sum(len(pd.read_parquet(file)) for file in Path(cache).glob("measurements/*/*.parquet"))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_sweep_measures_once_and_nests_its_runs(cli, small, store, tracked, launcher):
    """Hydra starts each job in its own folder here, which must move no relative path."""
    Path("parity.txt").write_text("1.0 Z0 Z1\n")
    launch = [f"hydra/launcher={launcher}", "hydra.job.chdir=true", "observable=parity.txt"]
    models = LAUNCHERS[launcher]
    assert cli(*FOUR, f"model={','.join(models)}", *small, *launch, track=True, draw=False).code == 0
    assert stored_rows() == 2 * 2 * 3
    parent, *runs = tracked()
    assert {run.info.status for run in [parent, *runs]} == {"FINISHED"}
    assert [run.data.tags["mlflow.parentRunId"] for run in runs] == [parent.info.run_id] * 2 * len(models)
    assert len({(run.data.params["model"], run.data.params["bounded"]) for run in runs}) == 2 * len(models)
    assert len({run.data.tags["zne_exp.measurements_id"] for run in runs}) == 1
    for name in ("comparison.csv", "paired_tests.csv", "report.html"):
        attached = Path("mlruns/artifacts", parent.info.run_id, "artifacts", name)
        assert attached.read_bytes() == Path("run", name).read_bytes()
    assert set(pd.read_csv("run/paired_tests.csv")["model"]) == set(models)


def test_compare_makes_the_sweeps_tables_from_tracked_runs(cli, small, python_m, tracked):
    cli(*FOUR, *small, track=True, draw=False)
    cli(*small, "seed=1", "model=poly1", "bounded=false", track=True, draw=False, into="other")

    def compare(*arguments):
        return python_m("zne_exp.compare", *arguments, "--out", "compared")

    assert "Compared 4 runs" in compare("--sweep", "last")
    for name in ("comparison.csv", "paired_tests.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(f"compared/{name}"), pd.read_csv(f"run/{name}"))
    assert "Compared 3 runs" in compare("--filter", "params.model = 'poly1'")
    _, bounded, *_, other_seed = tracked()
    assert "Compared 2 runs" in compare(bounded.info.run_id, other_seed.info.run_id[:10])
    assert pd.read_csv("compared/paired_tests.csv").empty


def test_a_sweep_with_a_bad_config_starts_no_job(cli, small):
    result = cli("-m", *small, "shots=100,0", "repetitions=1,2", track=True)
    assert result.code == 2
    assert "2 of the 4 runs cannot work" in result.err
    assert "  repetitions=1 shots=0 and 1 more: shots must be" in result.err
    assert not list(Path().iterdir())


def test_a_job_that_fails_later_fails_the_sweep_and_the_rest_are_compared(cli, tracked):
    for name, last in [("a", 0.3), ("b", "oops")]:
        Path(f"{name}.csv").write_text(f"scale_factor,value\n1,0.5\n2,0.4\n3,{last}\n")
    result = cli("-m", "measurements=b.csv,a.csv", "model=poly3", track=True)
    assert result.code == 2
    assert re.search("Job 0 failed: .*oops", result.err)
    assert [run.info.status for run in tracked()] == ["FAILED", "FAILED", "FINISHED"]
    assert set(RunFolder(Path("run/1")).estimates()["status"]) == {"not_applicable"}
    assert Path("run/comparison.csv").exists()


def test_the_mode_can_be_set_by_name_and_otherwise_only_by_a_preset(cli, small):
    assert "Runs that measure" in cli(*small, "hydra.mode=MULTIRUN", "seed=1,2", "dry_run=true").out
    setting = {file.parent.name for file in CONF.rglob("*.yaml") if "MULTIRUN" in file.read_text()}
    assert setting <= {"experiment", "cluster"}


def test_the_check_knows_each_jobs_number_and_folder(cli, small):
    own = ["seed=${hydra:job.num}", "cache_dir=${hydra:runtime.output_dir}/cache"]
    result = cli("-m", *small, *own, "model=poly1,poly2", "dry_run=true")
    assert re.search("Runs that measure +2", result.out), result.err


def test_a_slurm_sweep_is_checked_for_its_nodes_and_not_for_the_login_node(cli, small):
    wide = ["-m", *small, "+cluster=slurm", "circuit.qubits=[18]", "backend.simulator=aer", "shots=1,0"]
    assert "2 of the 2" in cli(*wide).err  # A density matrix of 1 TB.
    assert "1 of the 2" in cli(*wide, "hydra.launcher.mem_gb=10000").err
    assert "only on their nodes" in cli(*wide, "cache_dir=cache,${oc.env:ONLY_ON_NODES}").err


@pytest.mark.parametrize(
    ("launch", "backend"),
    [("+cluster=joblib", "fake_algiers"), ("hydra/launcher=submitit_local", "depolarizing")],
)
def test_four_shards_give_the_serial_table(cli, launch, backend):
    options = [f"backend={backend}", "circuit.qubits=[2,3]", "circuit.bin_width=0.4", "folding=paper"]
    serial = cli(*options, "cache_dir=serial", into="serial", draw=False).folder
    sharded = cli(*options, "shards=4", launch, draw=False)
    assert "Measured nothing new" in sharded.out, sharded.err
    assert len(list(Path("outputs/cache").glob("measurements/*/*.parquet"))) >= 4
    assert stored_rows() == stored_rows("serial")
    pd.testing.assert_frame_equal(sharded.folder.measurements(), serial.measurements(), check_exact=True)
    pd.testing.assert_frame_equal(sharded.folder.estimates(), serial.estimates(), check_exact=True)


def test_one_shard_measures_its_part_and_fits_nothing(cli, small):
    result = cli(*small, "shards=2", "shard=1", track=True)
    assert (result.code, stored_rows()) == (0, 2 * 3)
    assert not result.folder.is_complete
    assert not Path("mlruns").exists()


def test_a_sweep_that_waits_for_the_user_has_not_failed(cli):
    sweep = [
        "-m",
        "backend=manual",
        "backend.folder=lab",
        "circuit=ghz",
        "circuit.qubits=2",
        "observable=X,Z",
    ]
    assert "not known" in cli(*sweep, "dry_run=true").out
    assert not Path("lab").exists()
    result = cli(*sweep)
    assert (result.code, result.err) == (0, "")
    assert list(Path("lab/circuits").glob("*.qasm"))
