"""How a run speaks to whoever started it."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol

_QUIET_SECONDS = 2.0
"""Work that is done sooner shows no progress."""


class Display(Protocol):
    warnings: list[str]
    """Those shown so far."""
    status: Callable[[str], None]
    """Says what slow work is under way."""

    def say(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def progress(self, title: str, total: int | None) -> AbstractContextManager[Callable[..., None]]:
        """Yield a function that counts finished items."""


class PythonDisplay:
    """Speaks as a library should: each warning once through `warnings`, and a device's news by `print`."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.status: Callable[[str], None] = _ignore

    def say(self, message: str) -> None:
        print(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, stacklevel=2)

    def progress(self, title: str, total: int | None) -> AbstractContextManager[Callable[..., None]]:
        """Show a bar for long work, where someone is watching: in a notebook, or on a terminal."""
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return _bar(title, total) if is_watched else nullcontext(_ignore)


@contextmanager
def _bar(title: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A thread keeps the clock running, since one circuit can take minutes."""
    from tqdm import tqdm

    done = threading.Event()
    form = "{desc}: {n_fmt} of {total_fmt} |{bar:20}| {elapsed}" if total else "{desc}: {elapsed}"
    with tqdm(desc=title, total=total, delay=_QUIET_SECONDS, leave=False, miniters=0, bar_format=form) as bar:

        def tick() -> None:
            while not done.wait(_QUIET_SECONDS / 2):
                bar.update(0)

        def advance(count: int = 1) -> None:
            bar.update(count)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield advance
        finally:
            done.set()
            clock.join()


def _ignore(*_: object) -> None:
    pass
