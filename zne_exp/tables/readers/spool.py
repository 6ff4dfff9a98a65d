"""Bringing each case's rows together in bounded memory, whatever their order in the file.

Rows wait in a temporary file. If every case came in one piece they leave in the order they came.
Otherwise they are dealt into buckets by a hash of the case id, and each bucket is a chunk.
"""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from zne_exp.support.sheets.file import MB, ROW
from zne_exp.tables.readers.source import MeasurementFile

_PACKED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
_Place = tuple[int, int]


def scratch_file() -> IO[bytes]:
    """Return a file that stays in memory while it is small, and leaves nothing behind."""
    return tempfile.SpooledTemporaryFile(32 * MB)


class Spool:
    def __init__(self, file: IO[bytes], chunk_rows: int, source: MeasurementFile) -> None:
        self.rows = 0
        self._file, self._chunk_rows, self._source = file, chunk_rows, source
        self._places: list[_Place] = []
        self._last_id: str | None = None
        self._runs: list[NDArray[np.uint64]] | None = []
        """The hash of the id of each run of rows, until some case is seen to have two runs."""

    def add(self, table: pa.Table) -> None:
        self.rows += len(table)
        self._source.check_shape(rows=self.rows)
        self._places.append(self._write(table))
        if self._runs is not None:
            ids = pc.run_end_encode(table["case_id"].combine_chunks()).values
            hashes = _hashes(ids[1:] if ids[0].as_py() == self._last_id else ids)
            self._last_id = ids[-1].as_py()
            self._runs = [*self._runs, hashes] if _all_differ(hashes) else None

    def chunks(self, convert: Callable[[pa.Table], pa.Table]) -> Iterator[pa.Table]:
        """Yield tables of whole cases. `convert` gives the tables that were added one schema."""
        in_order = self._runs is not None and _all_differ(np.concatenate(self._runs))
        self._runs = None
        tables = (convert(self._read(place)) for place in self._places)
        if self.rows <= self._chunk_rows:
            yield pa.concat_tables(tables)
        else:
            yield from self._cut(tables) if in_order else self._dealt(tables)

    def _cut(self, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
        waiting = None
        for table in tables:
            waiting = table if waiting is None else pa.concat_tables([waiting, table])
            while len(waiting) > self._chunk_rows:
                ids = waiting["case_id"]
                end = pc.index(ids, ids[self._chunk_rows]).as_py()
                if not end:
                    raise self._too_large(waiting)
                yield waiting[:end]
                waiting = waiting[end:]
        yield waiting

    def _dealt(self, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
        count = 1 + int(self.rows / (0.9 * self._chunk_rows))
        buckets: list[list[_Place]] = [[] for _ in range(count)]
        sizes = np.zeros(count, dtype=np.int64)
        for table in tables:
            ids = table["case_id"].combine_chunks().dictionary_encode()
            bucket = (_hashes(ids.dictionary) % np.uint64(count)).astype(np.int32)[ids.indices.to_numpy()]
            table = table.take(np.argsort(bucket, kind="stable"))
            start = 0
            for number, size in enumerate(np.bincount(bucket).tolist()):
                if size:
                    buckets[number].append(self._write(table.slice(start, size)))
                    sizes[number] += size
                    if sizes[number] > 8 * self._chunk_rows:
                        raise self._too_large(table.slice(start, size))
                    start += size
        for places in filter(None, buckets):
            yield pa.concat_tables(map(self._read, places))

    def _too_large(self, table: pa.Table) -> Exception:
        counts = pc.value_counts(table["case_id"])
        case = counts.field("values")[int(np.argmax(counts.field("counts")))]
        return self._source.error(
            table[ROW][pc.index(table["case_id"], case).as_py()].as_py(),
            f"the case '{case}' has too many rows; the limit is {self._chunk_rows:,}. "
            "If these are several cases, tell them apart in a case_id column.",
        )

    def _write(self, table: pa.Table) -> _Place:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema, options=_PACKED) as writer:
            writer.write_table(table)
        try:
            place = self._file.seek(0, io.SEEK_END), self._file.write(sink.getvalue())
            self._file.flush()
        except OSError as error:
            raise self._source.error(
                None,
                f"its rows cannot be put aside in {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with more room.",
            ) from error
        return place

    def _read(self, place: _Place) -> pa.Table:
        self._file.seek(place[0])
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(self._file.read(place[1]), options=options).read_all()


def _hashes(ids: pa.Array) -> NDArray[np.uint64]:
    return np.asarray(pd.util.hash_array(ids.to_numpy(zero_copy_only=False), categorize=False))


def _all_differ(hashes: NDArray[np.uint64]) -> bool:
    """Tell whether all hashes differ, sorting them in place. A collision costs only the slower route."""
    hashes.sort()
    return not np.any(hashes[1:] == hashes[:-1])
