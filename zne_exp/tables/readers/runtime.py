"""Qiskit Runtime's ZNE results, as `RuntimeEncoder` saves them or as bare arrays.

`RuntimeDecoder` is not used: it imports what a file names, and unpacks without a limit.
"""

import base64
import io
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from zne_exp.extrapolation.cases import real_array
from zne_exp.support.errors import InputError
from zne_exp.support.sheets import cells
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import arrays, headings
from zne_exp.tables.readers.source import MeasurementFile

_NOISY = "evs_noise_factors"
_AUTOMATIC_FACTORS = (1, 3, 5)
_DEPTH = 10


def is_result(document: Any, depth: int = 0) -> bool:
    """Tell whether a JSON document, or a mapping of arrays, holds the result of a Qiskit primitive."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict) or depth > 3:
        return False
    if str(first.get("__type__")).endswith(("Result", "DataBin")):
        return True
    if "pub_results" in first or "evs_extrapolated" in first:
        return True
    if _NOISY in first:  # With a number there, it is a row of an ordinary table.
        return not isinstance(first[_NOISY], int | float)
    return any(is_result(part, depth + 1) for part in first.values())


def read_result(document: Any, source: MeasurementFile) -> Iterator[pa.Table]:
    """Yield each PUB's values at the noise factors, with Runtime's own estimate beside them."""
    source.unit, source.typed = "PUB", True
    pubs = list(_pubs(document, []))
    without = [number for number, (fields, _) in enumerate(pubs) if _NOISY not in fields]
    if len(without) == len(pubs):
        raise source.error(
            None,
            f"it is a Qiskit result without '{_NOISY}', so it has no values at several noise factors. An "
            "Estimator gives those with resilience.zne_mitigation. For a Sampler, save each factor's "
            'get_counts(), as in {"1": {"00": 480, ...}, "3": ...}.',
        )
    entries = 0
    for number, (fields, context) in enumerate(pubs):
        if number in without:
            source.note(f"left out, because it has no '{_NOISY}'.", number)
            continue
        table = _Pub(fields, context, number, source).table(f"pub{number}")
        source.check_size(entries := entries + 8 * len(table), arrays.MAX_BYTES, "Runtime's values")
        yield table


def _unwrapped(node: Any) -> Any:
    return node.get("__value__") if isinstance(node, dict) and "__type__" in node else node


def _pubs(node: Any, context: list[Any]) -> Iterator[tuple[dict[str, Any], list[Any]]]:
    """Yield each PUB's fields, and the metadata around them from the nearest outwards."""
    node = _unwrapped(node)
    if len(context) > _DEPTH:
        return
    if isinstance(node, list):
        for item in node:
            yield from _pubs(item, [None, *context])
    elif isinstance(node, dict):
        inner = [key for key in ("pub_results", "data", "fields") if key in node][:1]
        inner = [] if _NOISY in node else inner or [key for key in node if is_result(node[key])]
        for key in inner:
            yield from _pubs(node[key], [{name: node[name] for name in node if name not in inner}, *context])
        if not inner:
            yield node, [node, *context]


def _find(context: list[Any], wanted: str) -> Any:
    """Return the nearest entry of this name or meaning. Runtime's versions keep them in different places."""
    for root in context:
        level = [root]
        for _ in range(_DEPTH):
            level = [node for node in level if isinstance(node, dict)]
            for key, value in (item for node in level for item in node.items()):
                if headings.meaning(key) == wanted and value is not None:
                    return value
            level = [part for node in level for key, part in node.items() if key != "circuit_metadata"]
    return None


class _Pub:
    def __init__(
        self, fields: Mapping[str, Any], context: list[Any], number: int, source: MeasurementFile
    ) -> None:
        self._fields, self._context, self._number, self._source = fields, context, number, source

    def table(self, name: str) -> pa.Table:
        values, factors = self._array(self._fields[_NOISY], _NOISY), self._factors()
        if factors.ndim != 1 or values.shape[-1:] != factors.shape or not values.size:
            raise self._source.error(
                self._number,
                f"'{_NOISY}' has shape {values.shape}, but there are {factors.size} noise factors.",
            )
        batch, shots = values.shape[:-1], cells.count(str(_find(self._context, "shots"))[:40])
        columns = {
            "case_id": np.char.add(name, arrays.index_names(batch)).reshape(*batch, 1),
            "scale_factor": factors,
            "value": values,
            "stderr": self._errors(values.shape),
            "shots": np.array(shots or np.nan),
            "runtime_estimate": self._field("evs", batch)[..., None],
            "runtime_stderr": self._field("stds", batch)[..., None],
        }
        for key, cell in self._fields.items():  # What the user saved beside the fields, such as an angle.
            plain = isinstance(cell, str | float) or (isinstance(cell, int) and abs(cell) < 2**53)
            if (
                plain
                and key not in ("evs", "stds")
                and headings.meaning(key) not in ("case_id", *headings.NUMBERS[:4])
            ):
                columns.setdefault(key, np.array(cell))
        columns[ROW] = np.array(self._number)
        return pa.table({key: np.broadcast_to(array, values.shape).ravel() for key, array in columns.items()})

    def _factors(self) -> Any:
        factors = _find(self._context, "scale_factor")
        if factors is None:
            raise self._source.error(
                self._number,
                "the noise factors are not in the file. Save the whole result with its metadata, or add "
                "them under 'noise_factors'.",
            )
        automatic = isinstance(factors, str) and factors == "auto"
        if automatic and "pea" in str(self._context):
            self._source.remark("its noise factors are 'auto', which is taken as 1, 3 and 5.")
        return self._array(_AUTOMATIC_FACTORS if automatic else factors, "noise_factors")

    def _errors(self, shape: tuple[int, ...]) -> Any:
        """Return the errors from the scatter of the twirls, but no less than shot noise.

        Without twirls, Runtime 0.52 puts the spread of single shots there: shot noise times one number.
        """
        twirls = self._field("stds_noise_factors", shape)
        shot_noise = self._field("ensemble_stds_noise_factors", shape)
        ratio = twirls[shot_noise > 0] / shot_noise[shot_noise > 0]
        if ratio.size > 1 and ratio[0] > 3 and np.allclose(ratio, ratio[0], rtol=1e-6):
            return shot_noise
        return np.fmax(twirls, shot_noise)

    def _field(self, name: str, shape: tuple[int, ...]) -> Any:
        if self._fields.get(name) is None:
            return np.full(shape, np.nan)
        array = self._array(self._fields[name], name)
        if array.shape != shape:
            raise self._source.error(self._number, f"'{name}' has shape {array.shape}, and not {shape}.")
        return array

    def _array(self, node: Any, name: str) -> Any:
        wrapped, node = isinstance(node, dict), _unwrapped(node)
        if wrapped and isinstance(node, str):
            data = zlib.decompressobj().decompress(base64.b64decode(node), arrays.MAX_BYTES + 1)
            node = arrays.load(io.BytesIO(data), self._source)
        try:
            return real_array(name, node)
        except InputError as error:
            raise self._source.error(self._number, f"{error}.") from None
