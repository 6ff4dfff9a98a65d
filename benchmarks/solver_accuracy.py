"""Mean absolute error of `solver=fast` against `solver=paper`, on the cases that the latter fits."""

import numpy as np

from benchmarks._data import DataSet, factor_sets, hardware
from benchmarks._measure import data_set, measure
from benchmarks.harness import Result
from zne_exp.circuits import RandomCircuits

_VARIANTS = (
    *("poly1", "poly2", "poly3", "richardson", "exp_fixed", "exp"),
    *(f"polyexp{degree}{kind}" for kind in ("_fixed", "") for degree in (1, 2, 3)),
)
_FLOOR = 1 / 1.03


def compare(data: DataSet) -> list[Result]:
    """Return a result for each variant that has enough points."""
    results = []
    for name in _VARIANTS:
        paper, fast = (data.fit(name, solver=solver, stderr=0).value for solver in ("paper", "fast"))
        if (fitted := np.isfinite(paper)).any():
            ours, peer = (float(np.abs(value - data.ideal)[fitted].mean()) for value in (fast, paper))
            results.append(Result(f"{data.name}, {name}", ours, peer, "solver=paper", "MAE", _FLOOR))
    return results


def run(quick: bool = False) -> list[Result]:
    sets = [data.thinned(20) if quick else data for data in hardware()]
    circuits = RandomCircuits((2, 3, 4), (10,)) if quick else RandomCircuits((2, 3, 4, 5), (10, 30))
    for backend in ("fake_fez",) if quick else ("fake_algiers", "fake_fez"):
        chunk = measure(backend, [circuits], scale_factors=(1.0, 2.0, 3.0, 4.0, 5.0))
        sets += factor_sets(data_set(backend, chunk))
    return [result for data in sets for result in compare(data)]
