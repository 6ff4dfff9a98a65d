"""The user's cache folder, and writing files so that a kill or a full disk never leaves a part of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path


def user_cache() -> Path:
    """Return the folder for what depends only on installed code, such as compiled kernels."""
    return Path(os.environ.get("ZNE_EXP_USER_CACHE") or user_cache_path("zne_exp", appauthor=False))


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` once the block has finished writing it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
