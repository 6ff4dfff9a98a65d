"""The CPU time of one `mitigate` with `strategy=robust` on FakeFez, against a plain one."""

import warnings
from functools import partial

from qiskit.circuit.random import random_circuit

from benchmarks.harness import Result, cpu_seconds
from zne_exp import mitigate

DEPTHS = {4: 10, 6: 10, 8: 10}
MOST_PLAIN_RUNS = 4


def _compare(width: int, depth: int, rounds: int) -> Result:
    """Time the two in turn, so that a busy spell of the machine falls on both."""
    call = partial(mitigate, random_circuit(width, depth, seed=1), "Z0 Z1", "fake_fez")
    times = [
        [cpu_seconds(partial(call, strategy=name)) for name in ("robust", "plain")] for _ in range(rounds)
    ]
    robust, plain = map(min, zip(*times, strict=True))
    return Result(f"a robust `mitigate`, {width} qubits", robust, plain, "plain", floor=1 / MOST_PLAIN_RUNS)


def run(quick: bool = False) -> list[Result]:
    with warnings.catch_warnings(action="ignore"):
        return [_compare(3, 2, 1)] if quick else [_compare(*size, rounds=20) for size in DEPTHS.items()]
