"""Sweeps whose workers are killed, and sweeps that are stopped."""

import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest
import submitit
from joblib import Parallel, delayed

from zne_exp.cli.workers import supervised
from zne_exp.runs.mlflow import Tracker, TrackingError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="submitit needs POSIX")

BACKEND = """
import os, pathlib, signal, time
from zne_exp.backends import Noiseless

class Fated(Noiseless):
    def compile(self, workload, context):
        if workload.num_qubits == 3:
            signal.raise_signal(signal.SIGKILL)
        if workload.num_qubits == 4:
            pathlib.Path(f"{os.getpid()}.started").touch()
            time.sleep(120)
        return super().compile(workload, context)
"""
FATED = ["backend=noiseless", "backend._target_=fated.Fated", "circuit=ghz", "hydra/launcher=submitit_local"]


@pytest.fixture
def fated(tmp_path, monkeypatch):
    """A backend that is killed by three qubits, and hangs on four."""
    (tmp_path / "fated.py").write_text(BACKEND)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_killed_job_fails_the_sweep_and_the_rest_are_compared(cli, fated, monkeypatch):
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    result = cli("-m", *FATED, "circuit.qubits=3,2", "model=poly1", "bounded=false")
    assert result.code == 1
    assert "Job 0 ended without a result" in result.err
    assert "Traceback" not in result.err
    assert Path("run/report.html").exists()


def test_a_sweep_closes_the_mlflow_run_that_a_job_left_open(cli, small, tracked, monkeypatch):
    def cut_off(*_):
        raise TrackingError("The job gets no further.")

    monkeypatch.setattr(Tracker, "log_folder", cut_off)
    cli("-m", *small, "model=poly1", track=True, draw=False)
    assert [run.info.status for run in tracked()] == ["FINISHED", "KILLED"]


def test_a_killed_joblib_worker_gets_a_plain_message():
    with pytest.raises(ChildProcessError, match=r"Lower hydra\.launcher\.n_jobs"), supervised(print):
        Parallel(n_jobs=2)([delayed(signal.raise_signal)(signal.SIGKILL)])


def test_stopping_a_command_ends_its_shards_and_their_workers(spawn, fated, tmp_path):
    """Only the first process is signalled, as by `kill`. Its grandchildren have the work."""
    process = spawn(*FATED, "circuit.qubits=4", "shards=2")
    while not list(tmp_path.glob("*.started")):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.05)
    family = psutil.Process(process.pid).children(recursive=True)
    assert int(next(tmp_path.glob("*.started")).stem) in {member.pid for member in family}
    process.terminate()
    output, _ = process.communicate(timeout=60)
    alive = [each for each in family if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]
    for member in alive:
        member.kill()
    assert not alive
    assert (process.returncode, output.count("Interrupted")) == (130, 1)
    assert "Traceback" not in output


def test_stopping_a_sweep_cancels_its_slurm_jobs(cli, small, tmp_path, monkeypatch):
    """Slurm's commands are scripts here, and Ctrl-C comes while the sweep waits."""
    scripts = {
        "srun": "",
        "sacct": "",
        "sbatch": "echo Submitted batch job 7",
        "scancel": "echo $1 >> cancelled",
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def interrupt(job):
        raise KeyboardInterrupt

    monkeypatch.setattr(submitit.SlurmJob, "wait", interrupt)
    assert cli("-m", *small, "+cluster=slurm", "shards=1", "seed=1,2").code == 130
    assert Path("cancelled").read_text().split() == ["7_0", "7_1"]
