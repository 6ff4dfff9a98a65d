"""Memory and time of a whole run (read, fit, score, report, track) on 3.6 million recorded cases."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import Result

FACTORS = np.arange(1.0, 6.0)
SHOTS = 10_000
REPETITIONS = 10
_BLOCK = 36_000
_PIVOT = "import pandas; pandas.read_parquet('lab.parquet').pivot(index='case_id', columns='scale_factor')"
_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def _write(path: Path, cases: int) -> None:
    """Write noisy exponential decays, ten repetitions a circuit, a block at a time."""
    rng, writer = np.random.default_rng(0), None
    for start in range(0, cases, _BLOCK):
        size = min(_BLOCK, cases - start)
        circuits = range(start // REPETITIONS, (start + size) // REPETITIONS)
        names = [f"random_q10_d50_{index}" for index in circuits for _ in range(REPETITIONS)]
        ideal, rate = rng.uniform([-1, 0], [1, 1], (len(circuits), 2)).repeat(REPETITIONS, axis=0).T
        exact = ideal[:, None] * np.exp(-rate[:, None] * FACTORS)
        rows = np.arange(size).repeat(len(FACTORS))
        table = pa.table(
            {
                "case_id": pa.array([f"{name}/{i % REPETITIONS}" for i, name in enumerate(names)]).take(rows),
                "scale_factor": np.tile(FACTORS, size),
                "value": 2 * rng.binomial(SHOTS, (1 + exact.ravel()) / 2) / SHOTS - 1,
                "shots": np.full(len(rows), SHOTS),
                "ideal": ideal[rows],
                "circuit": pa.array(names).take(rows),
                "repetition": rows % REPETITIONS,
            }
        )
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    assert writer is not None
    writer.close()


def _cost(folder: Path, *arguments: str) -> tuple[float, float]:
    """Return the CPU seconds and peak gigabytes of a Python process.

    It is started by a small one, since a child inherits its parent's peak.
    """
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-c", _WATCHER, sys.executable, *arguments]
    seconds, peak = subprocess.check_output(command, cwd=folder, env=environment).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def run(quick: bool = False) -> list[Result]:
    usual = 100 if quick else 360_000
    warm_up = [] if quick else [_BLOCK]  # It makes MLflow's store and warms the caches.
    overrides = [
        "measurements=lab.parquet",
        "range=false",
        "hydra.run.dir=run",
        f"tracking.enabled={not quick}",
    ]
    costs = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for cases in (*warm_up, usual, 10 * usual):
            _write(folder / "lab.parquet", cases)
            costs[cases] = _cost(folder, "-m", "zne_exp", *overrides)
            if json.loads((folder / "run/metrics.json").read_text())["cases"] != cases:
                raise RuntimeError("The run lost cases.")
        _, pivot = _cost(folder, "-c", _PIVOT)
    (seconds, _), (tenfold, peak) = costs[usual], costs[10 * usual]
    large = f"{10 * usual:,} cases"
    return [
        Result(f"Peak memory, {large}", peak, pivot, "pandas, only reading and pivoting", "GB"),
        Result(f"Peak memory, {large}", peak, 2.0, "the limit", "GB", floor=1),
        Result(f"Time, {large}", tenfold, 12 * seconds, f"12 times that of {usual:,}", floor=1),
    ]
