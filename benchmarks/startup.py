"""How soon a command shows its estimate, with tracking on, against `import mlflow` alone."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.harness import Result

_TABLE = "scale_factor,value,stderr\n1,0.80,0.01\n2,0.65,0.01\n3,0.53,0.01\n"
_PEER = ["-c", "import mlflow; print('Estimate', flush=True); input()"]
"""Its clock stops with the import, so that it is not charged for Python's exit."""


def _until_estimate(arguments: list[str], folder: str) -> tuple[float, float]:
    """Return the wall time and the CPU time at which the estimate comes out of a pipe."""
    # An installed package has its bytecode, and a user's output is buffered.
    unset = ("PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED", "MLFLOW_TRACKING_URI")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
    start, pipe = time.perf_counter(), subprocess.PIPE
    with psutil.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    ) as process:
        if not any("Estimate" in line for line in process.stdout):
            raise RuntimeError(f"{arguments} gave no estimate")
        times = time.perf_counter() - start, sum(process.cpu_times()[:4])
        process.kill()
    return times


def run(quick: bool = False) -> list[Result]:
    """Take the commands in turn, so that each meets the same load, and compare their medians."""
    toy = ["backend=depolarizing", "circuit=ghz", "circuit.qubits=2"] if quick else []
    commands = {
        "a table of three rows": (["-m", "zne_exp", "measurements=lab.csv"], 1.0),
        "the default run, all stored": (["-m", "zne_exp", *toy], None),
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lab.csv").write_text(_TABLE)
        for arguments, _ in commands.values():  # Compiles the kernels, and fills the store.
            _until_estimate([*arguments, "tracking.enabled=false"], folder)
        contenders = [_PEER, *(arguments for arguments, _ in commands.values())]
        rounds = [[_until_estimate(each, folder) for each in contenders] for _ in range(1 if quick else 5)]
    peer, *ours = ([*map(statistics.median, zip(*times, strict=True))] for times in zip(*rounds, strict=True))
    return [
        Result(f"estimate for {name}, {clock}", seconds, theirs, "import mlflow", floor=floor)
        for (name, (_, floor)), times in zip(commands.items(), ours, strict=True)
        for clock, seconds, theirs in zip(("wall time", "CPU time"), times, peer, strict=True)
    ]
