"""The circuit files in a folder or a zip archive, read one at a time."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from zne_exp.support.errors import InputError
from zne_exp.support.limits import read_limited

MAX_UNPACKED_BYTES = 128 * 2**30

_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qpy")
_RAW, _TRANSLATED = "_raw.qasm3.qasm", ".qasm3.qasm"
# zipfile raises RuntimeError for a password or an unknown method.
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class File:
    name: str
    data: bytes

    @property
    def is_qpy(self) -> bool:
        return self.data.startswith(b"QISKIT")

    def name_of(self, position: int, count: int) -> str:
        """Name one of the `count` circuits in this file."""
        return self.name if count == 1 else f"{self.name}[{position}]"


@dataclass(frozen=True)
class FileListing:
    """File names in a fixed order, relative to the folder or archive, and the way to open them."""

    names: list[str]
    open: Callable[[str], IO[bytes]]
    alone: bool = False
    """Whether the user named this one file."""

    def read(self, name: str) -> File:
        try:
            with self.open(name) as stream:
                return File(name, read_limited(stream, name))
        except _UNREADABLE as error:
            raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


@contextmanager
def open_source(path: Path, warn: Callable[[str], None]) -> Iterator[FileListing]:
    if path.is_dir():
        yield FileListing(_select(_walk(path, warn), path), lambda name: open_file(path / name))
    elif not path.exists():
        raise InputError(f"circuit.path: there is no file or folder {path.absolute()}.")
    elif path.suffix.lower() == ".zip":
        with _open_archive(path) as archive:
            yield FileListing(_select(archive.namelist(), path), archive.open)
    else:
        yield FileListing([path.name], lambda _: open_file(path), alone=True)


def open_file(path: Path) -> IO[bytes]:
    if path.exists() and not path.is_file():  # Opening a pipe would wait for ever.
        raise OSError("it is not an ordinary file")
    return path.open("rb")


def _walk(folder: Path, warn: Callable[[str], None]) -> Iterator[str]:
    def skip(error: OSError) -> None:
        warn(f"Skipped the folder {error.filename}: {error.strerror}.")

    for parent, folders, files in os.walk(folder, onerror=skip):
        folders[:] = [name for name in folders if not name.startswith(".")]
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        yield from (prefix + name for name in files)


def _open_archive(path: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(path)
    except _UNREADABLE as error:
        raise InputError(f"{path} cannot be read as a zip archive: {error}.") from None
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        archive.close()
        raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB.")
    return archive


def _select(names: Iterable[str], path: Path) -> list[str]:
    """Keep the circuit files that are not hidden.

    The paper's archive holds each circuit twice: as drawn, and in u1, u2, u3 and cx. The second is kept.
    """
    found = {name for name in names if name.lower().endswith(_SUFFIXES) and not _is_hidden(name)}
    found -= {
        name for name in found if name.endswith(_RAW) and name.removesuffix(_RAW) + _TRANSLATED in found
    }
    if not found:
        raise InputError(f"{path} holds no file that ends in {', '.join(_SUFFIXES)}.")
    return sorted(found)


def _is_hidden(name: str) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part.strip(".")) for part in name.split("/"))
