"""Locks between processes, which tell the user of a long wait, and the turns that threads take.

Qiskit's pass managers and the simulators' buffers are shared between calls, and Python's warning filters
between threads. So calls from Python take turns, which costs little since one call already uses every core.
A call that has to wait for a device or for a lock lets the others work meanwhile.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

_TURN = threading.Lock()


class _ThisThread(threading.local):
    has_turn = False


_THIS_THREAD = _ThisThread()


@contextmanager
def in_turn() -> Iterator[None]:
    """Work while no other thread of this package does. A thread that has the turn may ask for it again."""
    is_outermost = not _THIS_THREAD.has_turn
    if is_outermost:
        _take_turn()
    try:
        yield
    finally:
        if is_outermost and _THIS_THREAD.has_turn:  # Ctrl-C may have come while it waited for its turn.
            _give_up_turn()


@contextmanager
def giving_way() -> Iterator[None]:
    """Let other threads work while this one only waits."""
    had_turn = _THIS_THREAD.has_turn
    if had_turn:
        _give_up_turn()
    try:
        yield
    finally:
        if had_turn:
            _take_turn()


def _take_turn() -> None:
    _TURN.acquire()
    _THIS_THREAD.has_turn = True


def _give_up_turn() -> None:
    _THIS_THREAD.has_turn = False
    _TURN.release()


@contextmanager
def holding_lock(path: Path, on_waiting: Callable[[], None], patience: float = 0) -> Iterator[None]:
    """Hold the lock at `path`. `on_waiting` is called if another keeps it for over `patience` seconds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    try:
        with giving_way():  # The holder may be a thread that needs its turn to finish.
            try:
                lock.acquire(timeout=patience)
            except Timeout:
                on_waiting()
                lock.acquire()
        yield
    finally:
        lock.release()
