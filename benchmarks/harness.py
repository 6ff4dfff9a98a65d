"""What the benchmarks share: the list of topics, a timer and the form of a result."""

import math
import pkgutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    """Our cost and a peer's on the same work. Lower is better for both."""

    name: str
    ours: float
    peer: float
    peer_name: str
    unit: str = "s"
    floor: float | None = None
    """The least ratio that is acceptable."""

    @property
    def ratio(self) -> float:
        return self.peer / self.ours if self.ours else math.inf


def topics() -> list[str]:
    """Name the modules that have a `run(quick)`. A quick run takes seconds, and only shows that it works."""
    modules = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    return [name for name in modules if name != "harness" and not name.startswith("_")]


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least CPU time of `repeats` calls, summed over this process's threads."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
