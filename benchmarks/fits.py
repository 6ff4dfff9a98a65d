"""CPU time for a bounded fit in a batch, through `extrapolate`, against a plain call of SciPy's L-BFGS-B."""

from functools import partial

import numpy as np

from benchmarks._lbfgsb import plain_lbfgsb
from benchmarks.harness import Result, cpu_seconds
from zne_exp import extrapolate
from zne_exp.extrapolation.names import MODELS

_ONE_RATE = ("exp_fixed", "polyexp1_fixed")
_CURVED = ("polyexp2_fixed", "polyexp3_fixed", "exp", "polyexp1", "polyexp2", "polyexp3")
_LINEAR = ("poly1", "poly2", "poly3", "richardson")


def _measurements(count: int, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw decays from mild to total at 10,000 shots, with factors that vary as realised ones do."""
    rng = np.random.default_rng(0)
    x = np.arange(1.0, points + 1) * rng.uniform(0.98, 1.02, (count, points))
    exact = rng.uniform(-1, 1, (count, 1)) * np.exp(-x * 10 ** rng.uniform(-1.5, 0.5, (count, 1)))
    y = 2 * rng.binomial(10_000, (1 + exact) / 2) / 10_000 - 1
    return x, y, np.sqrt((1 - y**2) / 10_000)


def _peer(name: str, x: np.ndarray, y: np.ndarray) -> list[float]:
    return [plain_lbfgsb(name, *case) for case in zip(x, y, strict=True)]


def run(quick: bool = False) -> list[Result]:
    results = []
    few = 3 if quick else 150
    for name in (*_ONE_RATE, *_LINEAR, *_CURVED):
        count = 100 if quick else 8_000 if name in _CURVED else 200_000
        x, y, stderr = _measurements(count, 3 if MODELS[name].points_needed(3) <= 3 else 5)
        label = f"{name}, {x.shape[1]} points"
        extrapolate(x[:1], y[:1], name, solver="paper")  # Loads every kernel that is timed below.
        peer = cpu_seconds(partial(_peer, name, x[:few], y[:few])) / few
        for kind, errors in (("with stderr", stderr), ("without stderr", None)):
            ours = cpu_seconds(partial(extrapolate, x, y, name, stderr=errors), 2) / count
            floor = 2000 if name in _ONE_RATE else 200
            results.append(Result(f"{label}, {kind}", ours, peer, "SciPy L-BFGS-B", floor=floor))
        if name in ("polyexp1_fixed", "polyexp2"):
            ours = cpu_seconds(partial(extrapolate, x[:few], y[:few], name, solver="paper")) / few
            results.append(Result(f"{label}, solver=paper", ours, peer, "SciPy L-BFGS-B"))
    return results
