"""Telling a file's format from its content, and reading it as raw tables."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zne_exp.support.errors import InputError
from zne_exp.support.sheets.delimited import Delimited
from zne_exp.support.sheets.file import MB, ROW
from zne_exp.support.versions import check_stamp, is_stamped
from zne_exp.tables.readers import arrays, runtime, workbook
from zne_exp.tables.readers.header import find_header, names_of, no_header, transposed
from zne_exp.tables.readers.nested import flattened
from zne_exp.tables.readers.records import read_json
from zne_exp.tables.readers.source import MeasurementFile

_UNREAD = {
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"%PDF-": "a PDF",
    b"\x80\x04\x95": "a pickle, which could run code when opened",
    b"\x80\x05\x95": "a pickle, which could run code when opened",
    b"ARROW1": "a Feather file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
}
# The libraries under us report a damaged file in all these ways. XML errors are SyntaxErrors.
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    SyntaxError,
    LookupError,
    RuntimeError,
    ValueError,
    pa.ArrowException,
)


def raw_tables(source: MeasurementFile) -> Iterator[pa.Table]:
    """Yield the file's rows under the file's own column names, each with its number in `ROW`."""
    if not source.path.is_file():
        problem = (
            "it is a folder or a pipe, not a file." if source.path.exists() else "there is no such file."
        )
        raise source.error(None, problem)
    try:
        source.check_size(source.path.stat().st_size)
        yield from _read(source)
    except (InputError, MemoryError):
        raise
    except UnicodeDecodeError as error:
        raise source.error(
            None, f"its text is not {error.encoding}. Name the right one as encoding=..."
        ) from None
    except _DAMAGE as error:
        state = "cannot be read" if getattr(error, "errno", None) else "is damaged or cut short"
        raise source.error(None, f"it {state} ({error}).") from error


def _read(source: MeasurementFile) -> Iterator[pa.Table]:
    with source.open() as file:
        head = file.read(4096)
    for magic, what in _UNREAD.items():
        if head.startswith(magic):
            raise source.error(
                None, f"it is {what}. Save it as CSV, xlsx, JSON or Parquet, plain or gzipped."
            )
    if binary := next((read for magic, read in _BINARY.items() if head.startswith(magic)), None):
        with _seekable(source) as file:
            file.seek(0)
            yield from binary(file, source)
    elif _is_json(head, source.path.name):
        yield from read_json(source)
    else:
        yield from _read_delimited(source)


def _read_delimited(source: MeasurementFile) -> Iterator[pa.Table]:
    with source.open_text() as file:
        text = Delimited(file, source)
        if (top := text.find_header(lambda rows: find_header(rows, source))) is None:
            raise no_header(text.likeliest_rows(), source)
        tables = text.body(top, names_of(top.header, top.rows, source))
        yield from [transposed(tables, source)] if top.header.turned else tables


def _is_json(head: bytes, name: str) -> bool:
    plain = head.translate(None, b"\0\xef\xbb\xbf\xfe\xff")  # Without byte-order marks and UTF-16's zeros.
    opening = re.search(rb"""\{\s*["'}]|\[\s*[\[\]{]""", plain)
    return opening is not None and (not plain[: opening.start()].strip() or ".json" in name.lower())


@contextmanager
def _seekable(source: MeasurementFile) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() if source.gzipped else source.open() as file:
        if source.gzipped:
            file.writelines(source.blocks())
        yield file


def _read_zip(file: IO[bytes], source: MeasurementFile) -> Iterator[pa.Table]:
    with zipfile.ZipFile(file) as archive:
        names, unpacked = archive.namelist(), sum(member.file_size for member in archive.infolist())
        source.check_packing(unpacked, source.path.stat().st_size)
        if names and all(name.endswith(".npy") for name in names):
            yield from _read_arrays(arrays.load_all(archive, source), source)
            return
    source.check_size(unpacked, workbook.MAX_BYTES, "an unpacked workbook")
    if "xl/workbook.xml" in names:
        yield from workbook.read_xlsx(file, source)
    elif "content.xml" in names or "xl/workbook.bin" in names:
        yield from workbook.read_other_workbook(file, source)
    else:
        raise source.error(None, "it is a zip archive, but no workbook or .npz file. Unpack it.")


def _read_npy(file: IO[bytes], source: MeasurementFile) -> Iterator[pa.Table]:
    array = arrays.load(file, source)
    return _read_arrays({name: array[name] for name in array.dtype.names or ()} or {"": array}, source)


def _read_arrays(named: arrays.Arrays, source: MeasurementFile) -> Iterator[pa.Table]:
    if runtime.is_result(named):
        yield from runtime.read_result(named, source)
    elif len(named) == 1:
        (array,) = named.values()
        yield from workbook.read_rows(arrays.matrix(array, source), source)
    else:
        yield arrays.table_of_arrays(
            dict(zip(source.renamed(list(named)), named.values(), strict=True)), source
        )


def _read_parquet(file: IO[bytes], source: MeasurementFile) -> Iterator[pa.Table]:
    parquet = pq.ParquetFile(file, buffer_size=MB, pre_buffer=False, page_checksum_verification=True)
    schema, footer = parquet.schema_arrow, parquet.metadata
    check_stamp(schema, source.path)
    source.unit, source.typed, source.own = "row", True, is_stamped(schema)
    source.check_shape(footer.num_rows, footer.num_columns)
    source.check_size(sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups)))
    if len(set(schema.names)) < len(schema.names):
        raise source.error(None, "two columns have the same name. Rename or remove one.")
    columns = [name for name in schema.names if not name.startswith("__index_level_")]
    # A text that every row repeats is stored once, so only reading some rows shows how large they are.
    sample = next(parquet.iter_batches(16, columns=columns, use_threads=False), None)
    if sample is None:
        return
    row_bytes = 1 + _plain(sample).nbytes // sample.num_rows
    source.check_size(row_bytes * footer.num_rows)
    number = 1
    for batch in parquet.iter_batches(
        min(50_000, 1 + 16 * MB // row_bytes), columns=columns, use_threads=False
    ):
        rows = pa.array(number + np.arange(batch.num_rows))
        yield flattened(_plain(batch).append_column(ROW, rows), source)
        number += batch.num_rows


def _plain(batch: pa.RecordBatch) -> pa.Table:
    """Return the batch with one type for text, one for whole numbers and one for reals."""
    batch.validate(full=True)
    columns = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            column = column.cast(pa.float64())
        elif pa.types.is_integer(column.type) and column.type != pa.uint64():
            column = column.cast(pa.int64())
        elif column.type in (pa.large_string(), pa.string_view(), pa.uint64()):
            column = column.cast(pa.string())
        columns[name] = column
    return pa.table(columns)


_BINARY = {
    b"PAR1": _read_parquet,
    b"PK\x03\x04": _read_zip,
    b"\xd0\xcf\x11\xe0": workbook.read_other_workbook,
    b"\x93NUMPY": _read_npy,
}
