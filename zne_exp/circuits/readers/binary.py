"""Limits for QPY files.

Qiskit's loader allocates whatever a file declares, at any depth, and a failed allocation in Rust ends the
process. So the headers are checked first, and the loader runs in a process of its own, under a cap.
"""

import os
import struct
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import psutil
from qiskit.qpy import QPY_VERSION, formats

from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_LOADER_BYTES, MAX_LOADER_SECONDS, check_size

T = TypeVar("T")

_IDLE_SECONDS = 30
_FIRST_WITH_OFFSETS = 16
_OLDEST_CHECKED = 10


def check_headers(data: bytes, source: str) -> None:
    """Refuse a file whose circuits declare more than the limits, or more than it could hold."""
    try:
        if (version := data[6]) > QPY_VERSION:
            raise InputError(
                f"{source} is QPY version {version}, and the installed Qiskit reads up to {QPY_VERSION}. "
                f"Save it with qpy.dump(..., version={QPY_VERSION})."
            )
        for start in _starts(data, source) if version >= _OLDEST_CHECKED else ():
            header = formats.CIRCUIT_HEADER_V2._make(
                struct.unpack_from(formats.CIRCUIT_HEADER_V2_PACK, data, start)  # Later versions extend it.
            )
            check_size(
                source, qubits=header.num_qubits, gates=header.num_instructions, clbits=header.num_clbits
            )
    except (IndexError, OverflowError, struct.error):
        raise InputError(f"{source} cannot be read: it is cut short or damaged.") from None


def _starts(data: bytes, source: str) -> Iterator[int]:
    """Yield where each circuit begins. Without a table of offsets, only the first is known."""
    header = formats.FILE_HEADER_V10._make(struct.unpack_from(formats.FILE_HEADER_V10_PACK, data))
    if data[formats.FILE_HEADER_V10_SIZE] != ord("q"):
        raise InputError(f"{source} holds a pulse schedule or another program that is not a circuit.")
    position = formats.FILE_HEADER_V10_SIZE + 1
    if header.qpy_version < _FIRST_WITH_OFFSETS:
        yield from [position][: header.num_programs]
        return
    for entry in range(header.num_programs):
        at = position + entry * formats.CIRCUIT_TABLE_ENTRY_SIZE
        yield from struct.unpack_from(formats.CIRCUIT_TABLE_ENTRY_PACK, data, at)


def confined(read: Callable[[], T], source: str) -> T:
    """Call `read` in the loader's process, which is kept for the next file unless it dies."""
    try:
        return _loader(os.getpid()).submit(_capped, read, MAX_LOADER_BYTES, MAX_LOADER_SECONDS).result()
    except (BrokenExecutor, MemoryError):
        _loader(os.getpid()).shutdown()
        _loader.cache_clear()
        raise InputError(
            f"{source} is damaged or too large: loading it passed the limit of "
            f"{MAX_LOADER_BYTES / 2**30:g} GiB or {MAX_LOADER_SECONDS} s, or crashed Qiskit's loader."
        ) from None


@cache
def _loader(parent: int) -> Executor:
    """Return the process that loads QPY files. Keyed on `parent`, a process id, a fork gets its own."""
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=one_thread)


def _capped(read: Callable[[], T], memory: int, seconds: int) -> T:
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 2)  # Rust's last words would come before our message.
    if sys.platform != "win32":
        import resource

        process = psutil.Process()
        for kind, cap in [
            (resource.RLIMIT_AS, process.memory_info().vms + memory),
            (resource.RLIMIT_CPU, int(sum(process.cpu_times()[:2])) + seconds),
            (resource.RLIMIT_CORE, 0),
        ]:
            with suppress(ValueError, OSError):  # A lower cap is already set, or the system has none.
                resource.setrlimit(kind, (cap, resource.getrlimit(kind)[1]))
    return read()
