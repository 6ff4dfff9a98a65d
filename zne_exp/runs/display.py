"""How a run speaks to whoever started it."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol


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
        return nullcontext(_ignore)


def _ignore(*_: object) -> None:
    pass
