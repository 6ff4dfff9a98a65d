"""Measurements on disk, found by content.

A store is a folder of Parquet files that are only ever added, each in one atomic step, so any number
of processes can share it, also over a network file system. A file's footer lists the items (circuit
and observable) that it holds.
"""

import json
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from zne_exp.support import cache
from zne_exp.support.files import atomic
from zne_exp.support.locks import holding_lock
from zne_exp.support.versions import check_stamp, stamped
from zne_exp.tables.plain import Columns, columns_of, taken


class Point(NamedTuple):
    scale_factor: float
    repetition: int


class Row(NamedTuple):
    item: str
    origin: str
    scale_factor: float
    repetition: int
    value: float
    stderr: float
    ideal: float
    depth: int
    gate_count: int
    two_qubit_count: int
    realised_scale_factor: float
    term_values: NDArray[np.float64] | None
    """For a sum: each term's mean, without its weight."""
    term_covariances: NDArray[np.float64] | None
    """For a sum: the covariance matrix of each setting's terms, flattened, one after another."""
    # An earlier release's files may lack any of the rest.
    shots: int | None = None
    """In an average measurement basis."""
    total_shots: int | None = None
    """Of the whole case, as it was planned."""
    factor_count: int | None = None
    """How many scale factors that total covers."""
    chosen_factor: float | None = None
    """The factor that was run. With adaptive factors, `scale_factor` only numbers it."""
    shot_stderr: float | None = None
    """What `stderr` would be if the twirls did not differ."""
    uncorrected: float | None = None
    """The value without readout correction."""
    readout_stderr: float | None = None
    term_readout_stderr: NDArray[np.float64] | None = None
    references: NDArray[np.float64] | None = None
    """The value, standard error and realised factor of each reference in turn."""
    is_altered: bool | None = None
    """Whether a technique changed the circuits, the counts or the value."""
    # A file has each of these columns if some row does.
    expected_rates: NDArray[np.float64] | None = None
    """Each term's expected rate of decay, and the spread of its logarithm, in turn."""
    unscaled_losses: NDArray[np.float64] | None = None
    """The share of each term's signal that uncorrected readout and dynamic operations should take."""
    twirl_count: int | None = None
    """In all measurement bases together."""
    simulation_error: float | None = None
    ideal_error: float | None = None
    asymptotes: Sequence[float] | None = None
    """Of each term, where they are not those of the fully mixed state."""
    kept_share: float | None = None
    """Of the shots, if a technique discarded some."""
    counts_file: str | None = None
    """The name under which the store keeps the counts that the row was averaged from."""


_TEXT, _WHOLE, _REAL, _REALS = pa.string(), pa.int64(), pa.float64(), pa.list_(pa.float64())
_IN_EVERY_FILE = {
    "item": _TEXT,
    "origin": _TEXT,
    "scale_factor": _REAL,
    "repetition": _WHOLE,
    "value": _REAL,
    "stderr": _REAL,
    "ideal": _REAL,
    "depth": _WHOLE,
    "gate_count": _WHOLE,
    "two_qubit_count": _WHOLE,
    "realised_scale_factor": _REAL,
    "term_values": _REALS,
    "term_covariances": _REALS,
}
_IN_EVERY_NEW_FILE = {
    "shots": _WHOLE,
    "total_shots": _WHOLE,
    "factor_count": _WHOLE,
    "chosen_factor": _REAL,
    "uncorrected": _REAL,
    "readout_stderr": _REAL,
    "term_readout_stderr": _REALS,
    "references": _REALS,
    "is_altered": pa.bool_(),
}
_IF_ANY_ROW_HAS_IT = {
    "expected_rates": _REALS,
    "unscaled_losses": _REALS,
    "shot_stderr": _REAL,
    "twirl_count": _REAL,
    "simulation_error": _REAL,
    "ideal_error": _REAL,
    "asymptotes": _REALS,
    "kept_share": _REAL,
    "counts_file": _TEXT,
}
_TYPES = _IN_EVERY_FILE | _IN_EVERY_NEW_FILE | _IF_ANY_ROW_HAS_IT
_SCHEMA = pa.schema(_IN_EVERY_FILE)
KEY = ["item", "origin", "scale_factor", "repetition"]
_MOST_UNSAVED = 50_000
_LONGEST_UNSAVED = 60.0
"""Seconds. Saving starts at every second and slows to this, so that a long study makes few files."""


class Store:
    """The measurements of one setup: a backend, folding method, shot count and seed."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self.folder = folder
        self._warn = warn
        self._known: set[str] = set()
        self._files: dict[str, list[str]] = {}

    def append(self, rows: Sequence[Row]) -> None:
        if not rows:
            return
        columns = _cells(rows)
        fields = pa.schema({name: _TYPES[name] for name in columns})
        schema = stamped(fields, items=json.dumps(sorted({row.item for row in rows})))
        table = pa.table(columns, schema=schema)
        with atomic(self.folder / f"{uuid.uuid4().hex}.parquet") as scratch:
            pq.write_table(table, scratch, compression="zstd", write_page_checksum=True)

    @contextmanager
    def appending(self) -> Iterator[Callable[[Sequence[Row]], None]]:
        """Yield a function that takes rows as they come. They are saved now and then, and at any exit."""
        unsaved: list[Row] = []
        interval, last = 1.0, time.monotonic()

        def append(rows: Sequence[Row]) -> None:
            nonlocal unsaved, interval, last
            unsaved += rows
            if time.monotonic() - last > interval or len(unsaved) > _MOST_UNSAVED:
                rows, unsaved = unsaved, []
                self.append(rows)
                interval, last = min(1.5 * interval, _LONGEST_UNSAVED), time.monotonic()

        try:
            yield append
        finally:  # Also on Ctrl-C, or when a later circuit is refused.
            self.append(unsaved)

    def locked(self, part: str, say: Callable[[str], None]) -> AbstractContextManager[None]:
        """Make runs that measure the same `part` take turns, so the second finds the first one's results."""
        waiting = partial(say, "Waiting for another run that is making the same measurements.")
        return holding_lock(self.folder / f"{part}.lock", waiting)

    def keep_warnings(self, circuit_key: str, messages: Sequence[str]) -> None:
        """Keep what was said of a circuit as it was compiled, which a later run does not do again."""
        cache.save(self.folder / "warnings" / f"{circuit_key}.json", list(messages))

    def warnings(self, circuit_key: str) -> list[str]:
        return cache.load(self.folder / "warnings" / f"{circuit_key}.json") or []

    def refresh(self) -> None:
        """Take note of the files that have appeared since the last call."""
        for path in sorted(self.folder.glob("*.parquet")):
            if path.name not in self._known and (file := self._open(path)):
                with file:
                    for item in json.loads(file.schema_arrow.metadata[b"items"]):
                        self._files.setdefault(item, []).append(path.name)
                self._known.add(path.name)

    def read(self, items: Collection[str], factors: Collection[float], repetitions: int) -> Columns:
        """Return the stored rows of these items and scale factors, for the first `repetitions`."""
        if not (names := sorted({name for item in items for name in self._files.get(item, ())})):
            return as_columns([])
        wanted = (
            pc.field("item").isin(pa.array(list(items), _TEXT))
            & pc.field("scale_factor").isin(list(factors))
            & (pc.field("repetition") < repetitions)
        )
        tables = [_SCHEMA.empty_table()]
        for name in names:
            if file := self._open(self.folder / name):
                try:
                    with file:
                        tables.append(file.read(use_threads=False).filter(wanted))
                except (OSError, pa.ArrowInvalid) as error:
                    self._set_aside(self.folder / name, error)
        rows = pa.concat_tables(tables, promote_options="default").to_pandas()
        if "counts_file" in rows:  # Of equal rows, take one whose counts are kept.
            kept = {
                name for name in rows["counts_file"].dropna().unique() if self._counts_path(name).exists()
            }
            rows["counts_file"] = rows["counts_file"].where(rows["counts_file"].isin(kept), None)
            rows = rows.sort_values("counts_file", kind="stable")
        return columns_of(rows.drop_duplicates(KEY))

    def keep_counts(self, table: pa.Table) -> str:
        """Store a table of records with their counts, and return the name for the rows made from it."""
        with atomic(self._counts_path(name := uuid.uuid4().hex)) as scratch:
            pq.write_table(table, scratch, compression="zstd", write_page_checksum=True)
        return name

    def counts(self, name: str) -> pa.Table | None:
        """Return what `keep_counts` stored, or None if it is lost or damaged."""
        if file := self._open(path := self._counts_path(name)):
            try:
                with file:
                    return file.read(use_threads=False)
            except (OSError, pa.ArrowInvalid) as error:
                self._set_aside(path, error)
        return None

    def _counts_path(self, name: str) -> Path:
        return self.folder / "counts" / f"{name}.parquet"

    def _open(self, path: Path) -> pq.ParquetFile | None:
        try:
            file = pq.ParquetFile(path, page_checksum_verification=True)
        except FileNotFoundError:  # It has been set aside.
            return None
        except (OSError, pa.ArrowInvalid) as error:
            self._set_aside(path, error)
            return None
        check_stamp(file.schema_arrow, path)
        return file

    def _set_aside(self, path: Path, error: Exception) -> None:
        if getattr(error, "errno", None):  # The system failed, and the file may well be sound.
            raise error
        path.replace(path.with_suffix(".damaged"))
        self._warn(f"{path} is damaged. It is kept as *.damaged, and what it held is measured again.")


class MemoryStore(Store):
    """It keeps its rows in memory, for a caller that has no folder to find them in again."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Row]] = {}

    def append(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._rows.setdefault(row.item, []).append(row)

    def locked(self, part: str, say: Callable[[str], None]) -> AbstractContextManager[None]:
        return nullcontext()

    def keep_warnings(self, circuit_key: str, messages: Sequence[str]) -> None:
        """Keep nothing, since there is no later run."""

    def warnings(self, circuit_key: str) -> list[str]:
        return []

    def refresh(self) -> None:
        """Do nothing, since nobody else adds to it."""

    def read(self, items: Collection[str], factors: Collection[float], repetitions: int) -> Columns:
        found = (row for item in dict.fromkeys(items) for row in self._rows.get(item, ()))
        rows = [row for row in found if row.scale_factor in factors and row.repetition < repetitions]
        return as_columns(rows)


def as_columns(rows: Sequence[Row]) -> Columns:
    if not rows:
        return dict.fromkeys(_SCHEMA.names, np.zeros(0))
    columns = {}
    for name, cells in _cells(rows).items():  # The types are those that a file gives back.
        if (kind := _TYPES[name]) is _WHOLE or kind is _REAL:
            columns[name] = np.array(cells, float if kind is _REAL or None in cells else np.int64)
        else:
            columns[name] = np.fromiter(cells, object)
    return columns


def _cells(rows: Sequence[Row]) -> dict[str, tuple[object, ...]]:
    """Turn rows into columns, less the optional ones that no row has."""
    return {
        name: cells
        for name, cells in zip(Row._fields, zip(*rows, strict=True), strict=True)
        if name not in _IF_ANY_ROW_HAS_IT or any(cell is not None for cell in cells)
    }


def whole_cases(rows: Columns, num_factors: int) -> Columns:
    """Keep the repetitions that have every scale factor from one origin, and one origin for each."""
    items, origins, repetitions = (rows[name].tolist() for name in ("item", "origin", "repetition"))
    sizes = Counter(zip(items, repetitions, origins, strict=True))
    chosen: dict[tuple[str, int], str] = {}
    for (item, repetition, origin), size in sizes.items():
        if size == num_factors:
            chosen[item, repetition] = min(origin, chosen.get((item, repetition), origin))
    if len(chosen) == len(sizes):
        return rows
    cases = zip(items, repetitions, origins, strict=True)
    return taken(rows, np.array([chosen.get((item, r)) == origin for item, r, origin in cases]))
