"""A user's file: opening it within limits, and speaking about its rows."""

import gzip
import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, ClassVar, cast

from zne_exp.support.encoding import LEGACY, detect_encoding, guess_code_page
from zne_exp.support.errors import InputError

ROW = "__row__"
"""The column in which each row carries its number, as the user's editor shows it."""

MB = 2**20
MAX_BYTES = 16_384 * MB
MAX_ROWS = 100_000_000
MAX_COLUMNS = 1_000
MAX_LINE = MB
MAX_PACKING = 400
"""Tables shrink 5 to 50 times when packed. What shrinks this much is filler."""

_BLOCK = 4 * MB


@dataclass
class UserFile:
    ENCODING_ADVICE: ClassVar[str] = "save it as UTF-8"

    path: Path
    warn: Callable[[str], None]
    encoding: str | None = None
    """The one that the user named. Without it, the encoding is detected."""
    unit: str = "line"
    """What the user calls a row of this file."""
    _remarks: set[str] = field(default_factory=set)
    _notes: dict[str, tuple[int, int]] = field(default_factory=dict)

    def is_comment(self, cells: Sequence[str]) -> bool:
        """Tell whether a row that starts with # is a comment. An id such as #1 starts a row of data."""
        return cells[0].lstrip()[1:2] == " " or not any(map(str.strip, cells[1:]))

    def error(self, row: int | None, cause: str) -> InputError:
        return InputError(f"{self.path}{'' if row is None else f', {self.unit} {row}'}: {cause}")

    def note(self, remark: str, first_row: int, count: int = 1) -> None:
        """Gather a remark on some rows, so that `tell` gives it once for the whole file."""
        first, before = self._notes.get(remark, (first_row, 0))
        self._notes[remark] = (min(first, first_row), before + count)

    def remark(self, remark: str) -> None:
        """Say something about the whole file, once."""
        if remark not in self._remarks:
            self._remarks.add(remark)
            self.warn(f"{self.path}: {remark}")

    def tell(self) -> None:
        for remark, (first, count) in self._notes.items():
            more = f" and {count - 1:,} more" if count > 1 else ""
            self.warn(f"{self.path}, {self.unit} {first}{more}: {remark}")
        self._notes.clear()

    def check_size(self, unpacked: int, limit: int = MAX_BYTES, kind: str = "a file") -> None:
        if unpacked > limit:
            raise self.error(None, f"it holds over {limit // MB:,} MB, the limit for {kind}. Split it.")

    def check_packing(self, unpacked: int, packed: int) -> None:
        if unpacked > max(64 * MB, MAX_PACKING * packed):
            raise self.error(
                None,
                f"it unpacks to over {MAX_PACKING} times its size, which is the limit. "
                "If it really is a table, save it as plain CSV.",
            )

    def check_shape(self, rows: int = 0, columns: int = 0) -> None:
        for count, limit, what in [(rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")]:
            if count > limit:
                raise self.error(None, f"it has over {limit:,} {what}, which is the limit.")

    @property
    def gzipped(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(2) == b"\x1f\x8b"

    def open(self) -> IO[bytes]:
        return cast(IO[bytes], gzip.open(self.path)) if self.gzipped else self.path.open("rb")

    def blocks(self) -> Iterator[bytes]:
        """Yield the unpacked content, and stop with an error as soon as it passes a limit."""
        total = 0
        with self.path.open("rb") as packed:
            file = gzip.GzipFile(fileobj=packed) if self.gzipped else packed
            while block := file.read(MB):
                total += len(block)
                self.check_size(total)
                self.check_packing(total, packed.tell())
                yield block

    def open_text(self) -> IO[str]:
        """Open the file as text with plain line ends, after one quick pass for its size and encoding."""
        if codec := self.encoding:
            deque(self.blocks(), maxlen=0)
        elif (codec := detect_encoding(self.blocks(), str(self.path), any_code_page=True)) == LEGACY:
            codec, sure = guess_code_page(self.blocks(), str(self.path))
            if not sure:
                self.remark(
                    f"it is not UTF-8, and is read as {codec}. If its names look wrong, "
                    f"{self.ENCODING_ADVICE}."
                )
        return io.TextIOWrapper(self.open(), codec)

    def read_line(self, file: IO[str], number: int) -> str:
        line = file.readline(MAX_LINE + 1)
        if len(line) > MAX_LINE:
            raise self.error(number, f"the line is longer than {MAX_LINE:,} characters, which is the limit.")
        return line.removeprefix("\ufeff")

    def read_lines(self, file: IO[str], number: int) -> str:
        """Return some megabytes of whole lines, of which the first has this number."""
        block = file.read(_BLOCK)
        if block and not block.endswith("\n"):
            block += self.read_line(file, number + block.count("\n")).removesuffix("\n") + "\n"
        return block.replace("\ufeff", "")  # Files that were joined end to end have a mark each.
