"""Making a command quicker by skipping Python's garbage collections where they would find nothing."""

import atexit
import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_START_UP = 5.0
"""CPU-seconds. By then the imports are done, and a long run's memory matters more."""
_NEVER = 2**30


def skip_needless_collections() -> None:
    """Make no full collection during start-up or at exit.

    Imports create only lasting objects, and searching them again and again took a fifth of a small run.
    """
    if time.process_time() > _START_UP:
        return
    young, middle, old = gc.get_threshold()

    def resume(*_: object) -> None:
        if time.process_time() > _START_UP:
            gc.set_threshold(young, middle, old)
            gc.callbacks.remove(resume)

    if old != _NEVER:
        gc.set_threshold(young, middle, _NEVER)
        gc.callbacks.append(resume)
        atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """Exempt all that exists by the end of the block from every collection, if this is still start-up."""
    if time.process_time() > _START_UP or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
