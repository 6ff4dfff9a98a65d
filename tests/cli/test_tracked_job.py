"""The answer comes first, and the report and MLflow lose nothing by it."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from zne_exp import report
from zne_exp.runs.mlflow import Tracker

HEAVY = ("matplotlib", "mlflow", "qiskit", "sklearn", "scipy.linalg", "scipy.optimize", "scipy.stats")


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab.csv").write_text("scale_factor,value\n1,0.8\n2,0.65\n3,0.53\n")
    return "measurements=lab.csv"


def test_the_estimate_precedes_the_heavy_imports_and_a_reader_may_leave_with_it(cli, lab, store, tracked):
    """Python's list of imports goes down the same pipe, so an estimate left in a buffer would come last."""
    cli(lab, draw=False)  # Compiling a kernel, if it is not cached, needs more of SciPy.
    command = [sys.executable, "-X", "importtime", "-m", "zne_exp", lab, "shots=5", "hydra.run.dir=piped"]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    before = ""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=buffered
    ) as process:
        while "  lab   0.983 [" not in (line := process.stdout.readline()):
            assert line, before
            before += line
    imported = re.findall(r"^import time:.*\| +(\S+)$", before, re.MULTILINE)
    assert "pandas" in imported
    assert not [name for name in imported if name.startswith(HEAVY)]
    assert "Warning: Ignored" in before

    assert process.returncode == 0
    (run,) = tracked()
    assert run.info.status == "FINISHED"
    assert Path("mlruns/artifacts", run.info.run_id, "artifacts/report.html").exists()


@pytest.mark.parametrize(
    ("error", "status", "reason"),
    [(KeyboardInterrupt(), "KILLED", "Interrupted."), (OSError("No fonts."), "FAILED", "No fonts.")],
)
def test_a_run_that_ends_after_its_answer_is_marked_from_its_true_start(
    cli, lab, tracked, monkeypatch, error, status, reason
):
    drawn = []

    def draw(folder):
        drawn.append(time.time())
        raise error

    monkeypatch.setattr(report, "write_run_report", draw)
    result = cli(lab, track=True)
    assert "  lab   0.983 [" in result.out
    assert reason in result.err
    assert "Report:" not in result.out
    (run,) = tracked()
    assert (run.info.status, run.data.tags["zne_exp.reason"]) == (status, reason)
    assert run.info.start_time < 1000 * drawn[0] - 1


def test_an_interrupt_waits_until_mlflow_can_record_it(cli, lab, tracked, monkeypatch):
    start = Tracker.start

    def interrupted(*arguments, **options):
        run_id = start(*arguments, **options)
        signal.raise_signal(signal.SIGTERM)
        return run_id

    monkeypatch.setattr(Tracker, "start", interrupted)
    assert cli(lab, track=True, draw=False).code == 130
    assert [run.info.status for run in tracked()] == ["KILLED"]


def test_an_error_is_shown_before_mlflow_is_told(cli, tracked, monkeypatch):
    monkeypatch.setattr(Tracker, "log", lambda *_, **__: print("logging", file=sys.stderr))
    Path("bad.csv").write_text("scale_factor,value\n1,oops\n")
    assert re.match(r"Error: .*oops.*\nlogging", cli("measurements=bad.csv", track=True).err, re.DOTALL)
