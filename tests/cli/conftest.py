import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from zne_exp.cli.app import main
from zne_exp.run_folder import RunFolder


@dataclass
class Result:
    code: int
    out: str
    err: str
    folder: RunFolder


@pytest.fixture
def small():
    """A quick experiment."""
    return ["backend=depolarizing", "circuit=ghz", "circuit.qubits=[4,6]", "repetitions=2"]


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run the command line in this process, in an empty folder. Tracking is off unless asked for."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["zne_exp"])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    handler = signal.getsignal(signal.SIGTERM)

    def run(*arguments, track=False, into="run"):
        place = [f"hydra.run.dir={into}", f"hydra.sweep.dir={into}", f"tracking.enabled={track}"]
        code = main([*arguments, *place])
        return Result(code, *capfd.readouterr(), RunFolder(Path(into)))

    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m MODULE` in its own process, in the same folder as `cli`."""
    started = []

    def start(*arguments, module="zne_exp", **options):
        command = [sys.executable, "-m", module, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        started.append(subprocess.Popen(command, cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def tracked(tmp_path):
    """List the folder's MLflow runs, oldest first, as MLflow itself reads them."""

    def runs():
        from mlflow import MlflowClient

        client = MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        return client.search_runs(experiments, order_by=["start_time ASC"])

    return runs
