"""NumPy's files, and named arrays of any shape. Nothing is ever unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from numpy.typing import NDArray

from zne_exp.support.sheets.file import MB, ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile

Arrays = Mapping[str, NDArray[Any]]

MAX_BYTES = 64 * MB


def load(file: IO[bytes], source: MeasurementFile) -> NDArray[Any]:
    """Read one array in the .npy format, once its header shows that it is small enough and has no objects."""
    data = file.read(MAX_BYTES + 1)
    source.check_size(len(data), MAX_BYTES, "NumPy arrays")
    stream = io.BytesIO(data)
    with warnings.catch_warnings(action="ignore"):  # They are about headers that Python 2 wrote.
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        try:
            shape, _, kind = read_header(stream)
        except (tokenize.TokenError, TypeError) as error:
            raise ValueError("an array's header cannot be read") from error
        if kind.hasobject:
            raise source.error(
                None,
                "it holds pickled objects, which could run code when opened. Save plain arrays, as in "
                "np.savez(file, scale_factor=..., value=...).",
            )
        if math.prod(max(length, 1) for length in shape) * max(kind.itemsize, 1) > len(data):
            raise ValueError(f"an array of shape {shape} is not all there")
        return npy.read_array(io.BytesIO(data), allow_pickle=False)


def load_all(archive: zipfile.ZipFile, source: MeasurementFile) -> Arrays:
    """Read the arrays of an .npz file."""
    source.check_size(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "NumPy arrays")
    source.check_shape(columns=len(archive.namelist()))
    arrays = {}
    for name in archive.namelist():
        with archive.open(name) as file:
            arrays[name.removesuffix(".npy")] = load(file, source)
    return arrays


def matrix(array: NDArray[Any], source: MeasurementFile) -> NDArray[Any]:
    """Return a file's only array, which must be a table."""
    if array.ndim != 2:
        raise source.error(
            None,
            f"it is one array of shape {array.shape}, which does not say what the scale factors are. "
            "Save both, as in np.savez(file, scale_factor=..., value=...).",
        )
    source.check_shape(columns=array.shape[1])
    return array


def table_of_arrays(arrays: Arrays, source: MeasurementFile) -> pa.Table:
    """Return a row for each entry of the values, whose last axis runs over the scale factors."""
    source.unit, source.typed = "entry", True
    if not (scale := headings.scale_column(list(arrays))):
        raise source.error(None, headings.missing_columns(list(arrays)))
    points = arrays[scale].shape[-1:]
    values = [array for name, array in arrays.items() if headings.meaning(name) == "value"]
    shape = max((array.shape for array in values or arrays.values()), key=len)
    if not points or shape[-1:] != points or arrays[scale].shape not in (points, shape):
        raise source.error(
            None,
            f"'{scale}' has shape {arrays[scale].shape}, and the values {shape}. "
            "Their last axis must run over the scale factors.",
        )
    batch, columns = shape[:-1], {}
    if batch == points != arrays[scale].shape[:-1]:
        source.remark("its values are a square table, and each row is taken as a case.")
    if batch and "case_id" not in map(headings.meaning, arrays):
        columns["case_id"] = pa.array(np.repeat(index_names(batch), points[0]), pa.string())
    for name, array in arrays.items():
        per_point = name == scale or headings.meaning(name) in ("stderr", "shots")
        if batch and array.shape == batch and not (per_point and batch == points):
            array = array[..., None]
        elif array.shape not in ((), points, shape):
            source.remark(
                f"'{name}' is left out, as its shape {array.shape} does not suit the values' {shape}."
            )
            continue
        columns[name] = _column(np.broadcast_to(array, shape).ravel())
    return pa.table(columns | {ROW: np.arange(1, math.prod(shape) + 1)})


def index_names(shape: tuple[int, ...]) -> list[str]:
    """Return "[0,0]", "[0,1]" and so on, or one empty name for a shape without axes."""
    return [f"[{','.join(map(str, index))}]" if index else "" for index in np.ndindex(shape)]


def _column(array: NDArray[Any]) -> pa.Array:
    if array.dtype.kind in "fi":
        return pa.array(array.astype(float if array.dtype.kind == "f" else np.int64))
    return pa.array(array.astype(str).tolist(), pa.string())
