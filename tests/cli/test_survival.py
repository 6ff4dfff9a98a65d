import signal
import socket
import time
from pathlib import Path

import pandas as pd
import pytest

LONG = ["backend=depolarizing", "circuit.qubits=[3,4]", "circuit.per_bin=2", "backend.simulator=aer"]


def wait_for_measurements(process):
    deadline = time.monotonic() + 300
    while not (files := list(Path("outputs/cache").glob("measurements/*/*.parquet"))):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
    return files


def test_killed_and_interrupted_runs_resume_to_the_uninterrupted_table(cli, spawn):
    process = spawn(*LONG, "tracking.enabled=false")
    wait_for_measurements(process)
    process.kill()
    process.wait()
    kept = sum(len(pd.read_parquet(file)) for file in Path("outputs/cache").glob("measurements/*/*.parquet"))
    resumed = cli(*LONG)
    whole = cli(*LONG, "cache_dir=elsewhere", into="whole").folder.measurements()
    assert 0 < kept < len(whole)
    assert f"Measured {len(whole) - kept:,} new points" in resumed.out
    pd.testing.assert_frame_equal(resumed.folder.measurements(), whole, check_exact=True)


def test_ctrl_c_marks_the_run_killed(cli, spawn, tracked):
    process = spawn(*LONG, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for_measurements(process)
    process.send_signal(signal.SIGINT)
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "Traceback" not in output
    assert [run.info.status for run in tracked()] == ["KILLED"]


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
        result = cli(*small, track=True)
    assert result.code == 0
    assert "python -m zne_exp.track run" in result.err
    assert "hunter2" not in result.err + result.out
    python_m("zne_exp.track", "run")
    (run,) = tracked()
    assert run.data.metrics == result.folder.metrics()


def test_eight_processes_start_at_once_in_an_empty_folder(small, spawn, tracked, tmp_path):
    processes = [spawn(*small) for _ in range(8)]
    outputs = [process.communicate(timeout=600)[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8, outputs
    assert sum("Measured nothing new" in output for output in outputs) == 7
    assert [run.info.status for run in tracked()] == ["FINISHED"] * 8
    assert len(list(tmp_path.glob("outputs/*/*/run.json"))) == 8


@pytest.mark.parametrize("name", ["with space é", "100% sure?#"])
def test_tracking_in_a_folder_with_an_awkward_name(cli, small, tmp_path, monkeypatch, name):
    (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / name)
    assert "Warning" not in cli(*small, track=True).err
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert len(list(Path("mlruns").glob("artifacts/*/artifacts/report.html"))) == 1


def test_a_full_disk_gets_a_clear_message_and_loses_no_measurement(cli, small, spawn):
    resource = pytest.importorskip("resource")
    cli(*small, into="warm")

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    process = spawn(*small, "seed=1", "tracking.enabled=false", preexec_fn=no_room)
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 1
    assert "disk is full" in output
    assert "Traceback" not in output
    assert "Measured nothing new" in cli(*small, "seed=1").out
