"""How much memory this process may use. A container or a Slurm job allows less than the machine has."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = ("memory.max", "memory.current", "")
"""The files with a group's limit and its usage, and the prefix of the counters in memory.stat."""

_assumed: ContextVar[int | None] = ContextVar("assumed", default=None)


def total_memory() -> int:
    """Return the most bytes that the process could ever have."""
    return _assumed.get() or min(limit for limit, _ in _allowances())


def available_memory() -> int:
    """Return the bytes that the process can still take."""
    return max(0, min(limit - used for limit, used in _allowances()))


@contextmanager
def assuming_total_memory(size: int | None) -> Iterator[None]:
    """Within the block, take the memory to be that of another machine. None stands for this machine."""
    token = _assumed.set(size)
    try:
        yield
    finally:
        _assumed.reset(token)


def _allowances() -> Iterator[tuple[int, int]]:
    """Yield each limit that binds the process, and how much of it is in use."""
    machine = psutil.virtual_memory()
    yield machine.total, machine.total - machine.available
    yield from _cgroup_allowances()
    if limit := _slurm_limit():  # Some sites enforce it by polling, without a cgroup.
        yield limit, psutil.Process().memory_info().rss


def _cgroup_allowances() -> Iterator[tuple[int, int]]:
    """Yield the limit and the use of the process's control group and of each of its ancestors.

    A limit may be on any of them: Slurm's is on the job, and a container sees its own as the root.
    """
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:  # Not Linux.
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, (limit, usage, prefix) = _CGROUPS / controllers, _VERSION_1 if controllers else _VERSION_2
        group = Path(path.lstrip("/"))
        for folder in (root / level for level in (group, *group.parents)):
            with suppress(OSError, ValueError):  # There is no such file, or it says "max".
                most, used = (int((folder / name).read_text()) for name in (limit, usage))
                yield most, used - _file_cache(folder, prefix)


def _file_cache(group: Path, prefix: str) -> int:
    """Return the bytes of cached files. They count as used, but the kernel frees them when it must."""
    with suppress(OSError):
        counters = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return sum(int(counters.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return 0


def _slurm_limit() -> int:
    """Return the bytes that Slurm allows the job, or 0 outside a job and in one that has the whole node."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"))
