"""Locks between processes, which tell the user of a long wait."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def holding_lock(path: Path, on_waiting: Callable[[], None], patience: float = 0) -> Iterator[None]:
    """Hold the lock at `path`. `on_waiting` is called if another keeps it for over `patience` seconds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        on_waiting()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
