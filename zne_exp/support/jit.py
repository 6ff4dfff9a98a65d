"""Numba's compiler, with a cache that cannot outlive the code.

Numba's own cache watches only the file of the function that Python calls. A helper or a constant from
another file is compiled into that function, and would stay as it was through any upgrade. It also writes
into the installed package. This one lies in the user's cache folder and is keyed on content alone, so
installations and checkouts with the same sources share their kernels.

It uses Numba's private names, for which pyproject.toml bounds Numba's version.
"""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from zne_exp.support.files import atomic, user_cache

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_TOOLS = (sys.implementation.cache_tag, numba.__version__, np.__version__)


def compiled(signature: Any = None, **options: Any) -> Callable[[F], F]:
    """Compile a function that releases the GIL: at once for a `signature`, or else for each new call."""

    def decorate(function: F) -> F:
        kernel: Any = numba.njit(nogil=True, **options)(function)
        if kernel is not function:  # They are the same under NUMBA_DISABLE_JIT.
            if not function.__closure__:  # The sources do not tell what a closure holds.
                kernel._cache = _KernelCache(function)
            if signature is not None:
                kernel.compile(signature)
                kernel.disable_compile()
        return cast(F, kernel)

    return decorate


class _KernelCache(NullCache):
    """One function's machine code, in a file for each signature and processor.

    There is no index to update, so processes on different machines can share the folder.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        code = function.__code__
        self._name = f"{function.__module__}.{function.__name__}"
        self._identity = (_stamp(Path(code.co_filename)), code.co_firstlineno, _TOOLS)

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        try:
            saved_for, parts = pickle.loads(self._file(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        if saved_for != signature:
            return None
        rtsys.initialize(context)  # Numba's own cache loads the whole compiler here, which takes 0.4 s.
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Its code holds addresses in this process.
            return
        # A full disk or a read-only home costs only the next process's time.
        with suppress(OSError), atomic(self._file(signature, result.codegen)) as scratch:
            scratch.write_bytes(dumps((signature, result._reduce())))

    def _file(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        key = hashlib.blake2b(repr((self._identity, signature, processor)).encode(), digest_size=16)
        return user_cache() / "kernels" / f"{self._name}-{key.hexdigest()}.nbc"


@cache
def _stamp(file: Path) -> str:
    """Digest a module's source and that of every module of this package which it can reach by imports."""
    reached, waiting = {file}, [file]
    while waiting:
        new = set(_imports(waiting.pop())) - reached
        reached |= new
        waiting += new
    return hashlib.blake2b(b"\0".join(sorted(map(Path.read_bytes, reached))), digest_size=8).hexdigest()


@cache
def _imports(file: Path) -> list[Path]:
    return [
        next(path for path in _sources(node.module, alias.name) if path.is_file())
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("zne_exp")
        for alias in node.names
    ]


def _sources(module: str, name: str) -> Iterator[Path]:
    """Yield the files from which `from module import name` may take the name."""
    parent = _PACKAGE.parent.joinpath(*module.split("."))
    for path in (parent / name, parent):
        yield from (path.with_suffix(".py"), path / "__init__.py")
