"""What a scan costs: as it grows, and beside compiling each set of parameters by itself.

The circuit is a 6-qubit ansatz with 48 parameters on FakeAlgiers, and the observable an Ising energy.
Growth is timed from the sets to the estimates, with a new transpilation and an empty store each time.
"""

from functools import partial

import numpy as np

from benchmarks.estimator import ANSATZ, ISING
from benchmarks.harness import Result, cpu_seconds
from zne_exp.backends import FakeDevice
from zne_exp.backends.base import Context
from zne_exp.circuits import Request, Workload, parse_observable, workload_of
from zne_exp.circuits.scan import Scan
from zne_exp.circuits.template import Template
from zne_exp.runs.pipeline import Pipeline

ENERGY = parse_observable(ISING)


def _sets(count: int) -> list[list[float]]:
    return np.random.default_rng(0).uniform(-0.5, 0.5, (count, ANSATZ.num_parameters)).tolist()


def _scanned(count: int) -> list[Workload]:
    names = [parameter.name for parameter in ANSATZ.parameters]
    return list(Scan(_sets(count)).workloads(Template(ANSATZ, "ansatz"), names, Request(ENERGY)))


def run(quick: bool = False) -> list[Result]:
    pipeline, few = Pipeline.from_keywords("fake_algiers", "plain", {}), 3 if quick else 20

    def estimates(count: int) -> None:
        for result in pipeline.run(_scanned(count)):
            _ = result.results

    estimates(2)  # The device and the kernels load once in a process.
    small, large = (cpu_seconds(partial(estimates, count), repeats=2) for count in (few, 10 * few))

    searching = FakeDevice(name="fake_algiers", transpilations=10)
    once = cpu_seconds(lambda: [searching.compile(workload, Context()) for workload in _scanned(few)])
    each = cpu_seconds(
        lambda: [
            searching.compile(workload_of(ANSATZ, "ansatz", ENERGY, one), Context()) for one in _sets(few)
        ]
    )
    return [
        Result(f"{10 * few} sets of parameters", large, 12 * small, f"twelve times {few} sets", floor=1),
        Result(f"compiling {few} sets, best of 10 layouts", once, each, "each set by itself"),
    ]
