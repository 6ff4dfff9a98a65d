"""Ten times the observables may cost at most twelve times the time.

Each row times `mitigate` on a list, ideal values included. The peer is ten times the cost of a list that is a
tenth as long, so the floor is 10/12.
"""

from functools import partial
from itertools import combinations, product

import numpy as np

from benchmarks._hamiltonians import ising_steps
from benchmarks.harness import Result, cpu_seconds
from zne_exp import mitigate

WIDTH = 8


def _strings(letters: str, count: int) -> list[str]:
    """Draw distinct Pauli strings of weight up to 4."""
    every = [
        " ".join(f"{letter}{qubit}" for letter, qubit in zip(paulis, qubits, strict=True))
        for weight in range(1, 5)
        for qubits in combinations(range(WIDTH), weight)
        for paulis in product(letters, repeat=weight)
    ]
    return np.random.default_rng(0).choice(every, count, replace=False).tolist()


def run(quick: bool = False) -> list[Result]:
    few, results = 3 if quick else 16, []
    for name, letters, strategy in [
        ("in one basis", "Z", "plain"),
        ("in one basis, robust", "Z", "robust"),
        ("in many bases", "XYZ", "plain"),
    ]:
        observables = _strings(letters, 10 * few)
        call = partial(
            mitigate,
            ising_steps(WIDTH, 3, coupling=0.3, field=0.4),
            backend="depolarizing",
            strategy=strategy,
        )
        short, long = (cpu_seconds(partial(call, some), 2) for some in (observables[:few], observables))
        work, peer = f"{10 * few} observables {name}, {WIDTH} qubits", f"ten times {few} of them"
        results.append(Result(work, long, 10 * short, peer, floor=10 / 12))
    return results
