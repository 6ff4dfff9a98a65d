import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from zne_exp.runs.mlflow import _create_store

STALLING = """
import itertools, pathlib, time
from zne_exp.backends import Depolarizing
from zne_exp.cli import tracked_job

tracked_job._LONG = 0
compiled = itertools.count(1)

class Stalling(Depolarizing):
    def compile(self, workload, context):
        if (number := next(compiled)) == 2:
            time.sleep(1.1)  # What is measured is saved after a second.
        elif number == 3:
            pathlib.Path("stalled").touch()
            time.sleep(300)
        return super().compile(workload, context)
"""
FIVE = ["backend=depolarizing", "backend.simulator=aer", "circuit.qubits=[3]", "circuit.bin_width=0.4"]

AT_ONCE = """
import multiprocessing, sys
import mlflow.store.tracking.sqlalchemy_store
import zne_exp.simulators.whole_state, zne_exp.cli.job, zne_exp.measuring.plan, zne_exp.report.run
import zne_exp.extrapolation.bayes.mixture, zne_exp.extrapolation.kernels.one_rate
import zne_exp.extrapolation.kernels.symptoms, zne_exp.simulators.pauli
from zne_exp.cli import tracked_job
from zne_exp.cli.app import main

tracked_job._LONG = 600

def run():
    together.wait()
    sys.exit(main(sys.argv[1:]))

forking = multiprocessing.get_context("fork")
together, processes = forking.Barrier(8), [forking.Process(target=run) for _ in range(8)]
for process in processes:
    process.start()
for process in processes:
    process.join()
sys.exit(any(process.exitcode for process in processes))
"""
"""The slow imports come before the fork, which is cheaper and starts the eight closer together."""


@pytest.fixture
def stalled(spawn, tmp_path):
    """Start a run in its own process, and return once it hangs on the third of its circuits."""
    (tmp_path / "stalling.py").write_text(STALLING)

    def start(*arguments, **options):
        process = spawn(*FIVE, "backend._target_=stalling.Stalling", *arguments, **options)
        wait_until((tmp_path / "stalled").exists, process)
        return process

    return start


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_killed_run_resumes_to_the_uninterrupted_table(cli, stalled):
    process = stalled("tracking.enabled=false")
    process.kill()
    process.wait()
    kept = sum(len(pd.read_parquet(file)) for file in Path("outputs/cache").glob("measurements/*/*.parquet"))
    resumed = cli(*FIVE)
    whole = cli(*FIVE, "cache_dir=elsewhere", into="whole", draw=False).folder.measurements()
    assert 0 < kept < len(whole)
    assert f"Measured {len(whole) - kept:,} new points" in resumed.out
    pd.testing.assert_frame_equal(resumed.folder.measurements(), whole, check_exact=True)


def test_a_long_run_shows_as_running_until_ctrl_c_marks_it_killed(store, stalled, tracked):
    process = stalled(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(tracked, process)
    assert [run.info.status for run in tracked()] == ["RUNNING"]
    process.send_signal(signal.SIGINT)
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "Traceback" not in output
    assert [(run.info.status, run.data.tags["zne_exp.reason"]) for run in tracked()] == [
        ("KILLED", "Interrupted.")
    ]


def test_a_failed_run_is_marked_with_its_reason(cli, tracked):
    Path("lab.csv").write_text("scale_factor,value\n1,0.5\n2,oops\n")
    assert cli("measurements=lab.csv", track=True).code == 2
    (run,) = tracked()
    assert run.info.status == "FAILED"
    assert "oops" in run.data.tags["zne_exp.reason"]


def test_results_outlive_an_unreachable_server_and_are_logged_later(
    cli, small, python_m, tracked, monkeypatch
):
    with socket.socket() as ours, monkeypatch.context() as patch:
        ours.bind(("127.0.0.1", 0))  # Held and never listening, so connections are refused.
        patch.setenv("MLFLOW_TRACKING_URI", f"http://user:hunter2@127.0.0.1:{ours.getsockname()[1]}")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        result = cli(*small, track=True, draw=False)
    assert result.code == 0
    assert "python -m zne_exp.track run" in result.err
    assert "hunter2" not in result.err + result.out
    python_m("zne_exp.track", "run")
    (run,) = tracked()
    assert run.data.metrics == result.folder.metrics()


def test_eight_processes_start_at_once_in_an_empty_folder(small, tracked, tmp_path):
    command = [sys.executable, "-c", AT_ONCE, *small]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Measured nothing new") == 7
    assert [run.info.status for run in tracked()] == ["FINISHED"] * 8
    assert len(list(tmp_path.glob("outputs/*/*/run.json"))) == 8


@pytest.mark.parametrize("name", ["with space é", "100% sure?#"])
def test_tracking_in_a_folder_with_an_awkward_name(cli, small, tmp_path, monkeypatch, name):
    monkeypatch.setattr("zne_exp.runs.mlflow._create_store", _create_store)  # In place of a copy.
    (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / name)
    assert "Warning" not in cli(*small, track=True).err
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert len(list(Path("mlruns").glob("artifacts/*/artifacts/report.html"))) == 1


def test_a_full_disk_gets_a_clear_message_and_loses_no_measurement(cli, small, spawn):
    resource = pytest.importorskip("resource")
    cli(*small, into="warm", draw=False)

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    process = spawn(*small, "seed=1", "tracking.enabled=false", preexec_fn=no_room)
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 1
    assert "disk is full" in output
    assert "Traceback" not in output
    assert "Measured nothing new" in cli(*small, "seed=1", draw=False).out
