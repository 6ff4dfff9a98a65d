"""A run's folder, which is also its set of MLflow artifacts."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from zne_exp.support.errors import InputError
from zne_exp.support.files import atomic
from zne_exp.support.versions import FORMAT, check_format, check_stamp, stamped

_TABLES = (
    *("circuits", "counts", "compiled", "measurements", "terms", "means"),
    *("estimates", "results", "term_estimates", "curves"),
)
_DERIVED = (
    *("run.json", "metrics.json", "report.html", "methods.md", "references.bib"),
    *("results.csv", "estimates.csv", "term_estimates.csv"),
)
FIGURE_FORMATS = ("png", "pdf", "svg")
_FILES = (*_DERIVED, "config.yaml", *(f"{name}.parquet" for name in _TABLES))
_REPETITIVE = ("model", "status", "reason", "flags", "circuit", "observable", "backend")


@dataclass(frozen=True)
class RunInfo:
    """What a run was. It is written last, so a folder that has it is complete."""

    name: str
    params: dict[str, str]
    measurements_id: str
    """Equal between runs exactly when they fitted the same table."""
    notes: list[str] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Titled tables from the backend, such as layout statistics."""
    provenance: dict[str, str] = field(default_factory=dict)
    """Package versions and the git commit."""


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = Path(path)

    @property
    def is_complete(self) -> bool:
        return (self.path / "run.json").is_file()

    @cached_property
    def info(self) -> RunInfo:
        fields = self._read_json("run.json")
        check_format(fields.pop("format"), self.path / "run.json")
        return RunInfo(**fields)

    def check(self) -> None:
        """Raise InputError unless everything that a comparison reads is here and opens."""
        _ = self.info, self.metrics()
        for table in ("measurements", "estimates", "curves", *["means", "results"] * self.is_combined):
            self.length(table)

    def metrics(self) -> dict[str, float]:
        return self._read_json("metrics.json")

    def estimates(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table("estimates", columns)

    def measurements(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table("measurements", columns)

    def curves(self) -> pd.DataFrame:
        return self.table("curves")

    @property
    def is_combined(self) -> bool:
        """Whether the run had repetitions, and so has the tables `means` and `results`."""
        return (self.path / "results.parquet").is_file()

    @property
    def results_table(self) -> str:
        """Where there is nothing to combine, each estimate is a result."""
        return "results" if self.is_combined else "estimates"

    def results(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.table(self.results_table, columns)

    def head(self, table: str, count: int) -> pd.DataFrame:
        """Return a table's first rows, without reading the rest."""
        with self.opened(table) as file:
            return next(file.iter_batches(count, use_threads=False)).to_pandas()

    def length(self, table: str) -> int:
        with self.opened(table) as file:
            return int(file.metadata.num_rows)

    def file_of(self, table: str) -> Path:
        """Return the file in which a reader finds all of a table: its CSV, unless it was too long for one."""
        csv = self.path / f"{table}.csv"
        stored = self.results_table if table == "results" else table
        return csv if csv.is_file() else self.path / f"{stored}.parquet"

    @contextmanager
    def opened(self, table: str) -> Iterator[pq.ParquetFile]:
        with _readable(self.path / f"{table}.parquet") as path, pq.ParquetFile(path) as file:
            check_stamp(file.schema_arrow, path)
            yield file

    def artifacts(self) -> list[Path]:
        """List the files that a run wrote here, and none that it did not."""
        named = [self.path / name for name in _FILES]
        plots = [path for suffix in FIGURE_FORMATS for path in sorted(self.path.glob(f"plots/*.{suffix}"))]
        return [path for path in named if path.is_file()] + plots

    def clear(self) -> None:
        """Withdraw the results of an earlier run in this folder, ahead of writing new ones."""
        for name in _DERIVED:
            (self.path / name).unlink(missing_ok=True)

    @contextmanager
    def tables(self) -> Iterator[Callable[[str, pd.DataFrame | pa.Table], None]]:
        """Yield a function that appends rows to a named table. The tables appear when the block ends."""
        writers: dict[str, pq.ParquetWriter] = {}
        with ExitStack() as stack:

            def append(name: str, rows: pd.DataFrame | pa.Table) -> None:
                table = (
                    rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(rows, preserve_index=False)
                )
                if name not in writers:
                    scratch = stack.enter_context(atomic(self.path / f"{name}.parquet"))
                    schema = stamped(_without_nulls(table.schema))
                    writers[name] = stack.enter_context(pq.ParquetWriter(scratch, schema, compression="zstd"))
                writers[name].write_table(table.cast(writers[name].schema))

            yield append
        for name in set(_TABLES) - set(writers):
            (self.path / f"{name}.parquet").unlink(missing_ok=True)

    def write_text(self, name: str, text: str) -> None:
        with atomic(self.path / name) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def write_results(self, info: RunInfo, metrics: dict[str, float]) -> None:
        self.write_text("metrics.json", json.dumps(metrics, indent=2, allow_nan=False) + "\n")
        self.write_text("run.json", json.dumps({"format": FORMAT, **asdict(info)}, indent=2) + "\n")

    def _read_json(self, name: str) -> dict[str, Any]:
        with _readable(self.path / name) as path:
            return dict(json.loads(path.read_text(encoding="utf-8")))

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        with _readable(self.path / f"{name}.parquet") as path:
            schema = pq.read_schema(path)
            check_stamp(schema, path)
            wanted = [column for column in columns or schema.names if column in schema.names]
            repetitive = [column for column in wanted if column in _REPETITIVE]
            with pq.ParquetFile(path, read_dictionary=repetitive) as file:
                table = file.read(wanted)
        return table.to_pandas(self_destruct=True, split_blocks=True)


def _without_nulls(schema: pa.Schema) -> pa.Schema:
    """Type a column that is empty in the first rows as text, which later rows can fill."""
    return pa.schema(
        [item.with_type(pa.string()) if pa.types.is_null(item.type) else item for item in schema]
    )


@contextmanager
def _readable(path: Path) -> Iterator[Path]:
    try:
        yield path
    except FileNotFoundError:
        raise InputError(f"{path.parent} is not a finished run: it has no {path.name}.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, pa.ArrowInvalid) as error:
        raise InputError(f"{path} is damaged: {error}") from None
