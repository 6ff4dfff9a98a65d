"""The paper's study once it is measured: its fits against SciPy and Mitiq, and its runs at full size."""

import json
import math
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from benchmarks._lbfgsb import plain_lbfgsb
from benchmarks.fits import _measurements
from benchmarks.harness import Result, cpu_seconds
from benchmarks.scale import _cost
from zne_exp import extrapolate
from zne_exp.circuits import Request
from zne_exp.measuring.protocol import item_key
from zne_exp.runs import config
from zne_exp.runs.presets import CONF
from zne_exp.tables.store import Row, Store

_BOUNDED = ("poly1", "poly3", "exp_fixed", "polyexp1_fixed", "polyexp2_fixed", "exp", "polyexp2", "polyexp3")
_FACTORS, _REPETITIONS, _SHOTS = (1.0, 2.0, 3.0, 4.0, 5.0), 10, 10_000
# Narrow circuits in a single bin, which need no search.
_STUDY = "+experiment=paper backend=fake_fez scale_factors=s12345 model=poly1 solver=fast"
_STUDY += " circuit.qubits=[2,3] circuit.depths=[10] circuit.bin_width=2"
_SIZES = 2
_SHARDS = 16
_CIRCUITS_A_FILE = 200  # About what a shard measures between two saves.


def _mitiq(degree: int, x: list[float], y: list[float]) -> float:
    from mitiq.zne.inference import ExtrapolationError, PolyExpFactory

    try:
        return PolyExpFactory.extrapolate(x, y, order=degree)
    except ExtrapolationError:
        return math.nan


def _fits(count: int) -> list[Result]:
    x, y, stderr = _measurements(count, len(_FACTORS))
    peers = {(name, True): partial(plain_lbfgsb, name) for name in _BOUNDED}
    peers |= {(f"polyexp{degree}", False): partial(_mitiq, degree) for degree in (1, 2, 3)}
    results = []
    for (name, bounded), peer in peers.items():
        ours = partial(extrapolate, x, y, name, bounded=bounded, stderr=stderr, solver="paper")
        expected: list[float] = []
        with warnings.catch_warnings(action="ignore"):
            peer(x[0], y[0])  # Imports.
            theirs = cpu_seconds(partial(expected.extend, map(peer, x, y)))
        if not np.array_equal(ours().value, expected, equal_nan=True):
            raise RuntimeError(f"{name} differs from its peer.")
        label, library = ("solver=paper", "SciPy L-BFGS-B") if bounded else ("unbounded", "Mitiq")
        results.append(
            Result(f"{name}, {label}", cpu_seconds(ours) / count, theirs / count, library, floor=1.5)
        )
    return results


def _fill_store(cache: Path, overrides: list[str]) -> None:
    """Store noisy decays in the files that shards would leave. Simulating them would take hours."""
    with initialize_config_dir(str(CONF), version_base="1.3"):
        study = config.load(OmegaConf.to_container(compose("config", overrides), resolve=True), "random")
    store = Store(cache / "measurements" / study.protocol.setup(study.backend), print)
    workloads = study.circuit.workloads(Request(study.observable, cache_dir=cache))
    circuits, rng = [(item_key(each), each.ideal()) for each in workloads], np.random.default_rng(0)
    points = [(factor, repetition) for factor in _FACTORS for repetition in range(_REPETITIONS)]
    factors = np.array(points)[:, 0]
    sizes = {factor: [round(factor * size) for size in (200, 900, 90)] for factor in _FACTORS}
    for shard in (circuits[first::_SHARDS] for first in range(_SHARDS)):
        for start in range(0, len(shard), _CIRCUITS_A_FILE):
            rows = []
            for item, ideal in shard[start : start + _CIRCUITS_A_FILE]:
                values = 2 * rng.binomial(_SHOTS, (1 + ideal * rng.random() ** factors) / 2) / _SHOTS - 1
                errors = np.sqrt((1 - values**2) / _SHOTS)
                rows += [
                    Row(item, item, *point, value, error, ideal, *sizes[point[0]], point[0], None, None)
                    for point, value, error in zip(points, values.tolist(), errors.tolist(), strict=True)
                ]
            store.append(rows)


def _sweep(circuits: int, is_tracked: bool) -> tuple[float, float]:
    """Return the cost of two runs and their comparison, with a model whose fit costs nothing."""
    overrides = [*_STUDY.split(), f"circuit.per_bin={circuits // _SIZES}", f"tracking.enabled={is_tracked}"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _fill_store(folder / "cache", overrides)
        cost = _cost(folder, "-m", "zne_exp", "-m", *overrides, "cache_dir=cache", "hydra.sweep.dir=sweep")
        if json.loads((folder / "sweep/0/metrics.json").read_text())["cases"] != circuits * _REPETITIONS:
            raise RuntimeError("The run lost cases.")
    return cost


def run(quick: bool = False) -> list[Result]:
    full = 40 if quick else 180_000
    (tenth, least), (seconds, peak) = (_sweep(size, not quick) for size in (full // 10, full))
    size, smaller = f"two runs on {full:,} stored circuits", f"{full // 10:,} circuits"
    return [
        *_fits(2 if quick else 150),
        Result(f"Peak memory, {size}", peak, least, smaller, "GB", floor=0.5),
        Result(f"Time, {size}", seconds, 12 * tenth, f"12 times that of {smaller}", floor=1),
    ]
