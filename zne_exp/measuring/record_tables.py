"""A record as a row for each of its circuits. docs/reference/formats.md lists the columns.

It is the one stored form of a record: in a saved batch, in the ledger, in the store and in circuits.parquet.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from zne_exp.circuits.gates import gate_from_json
from zne_exp.devices.counts import as_bits, as_text
from zne_exp.measuring.records import AddedCircuit, Bits, KnownAnswer, Record, Size, read_qubits

CIRCUIT_COLUMNS = {
    "circuit_id": pa.string(),
    "repetition": pa.int64(),
    "role": pa.string(),
    "scale_factor": pa.float64(),
    "basis": pa.string(),
    "flips": pa.string(),
    "prepared": pa.string(),
    "shots": pa.int64(),
    "copy": pa.int64(),
    "fold": pa.int64(),
    "reference": pa.int64(),
    "reference_term": pa.string(),
    "reference_sign": pa.float64(),
    "added": pa.int64(),
    "added_circuit": pa.string(),
    "is_rewritten": pa.bool_(),
    "realised_scale_factor": pa.float64(),
    **dict.fromkeys(Size._fields, pa.int64()),
}
WITH_COUNTS = pa.schema(
    CIRCUIT_COLUMNS
    | {"job": pa.string(), "batch": pa.string(), "readout": pa.list_(pa.list_(pa.float64()))}
    | {"outcome": pa.list_(pa.string()), "count": pa.list_(pa.int64())}
)
"""The store's table of circuits."""


def _bitstrings(bits: Bits | None, record: Record) -> list[str]:
    """Spell a record's `flips` or `prepared`, for each of its circuits. Where it has none, they are zeros."""
    return ["0" * len(read_qubits(record.basis))] * record.copies if bits is None else as_text(bits)


def record_rows(record: Record) -> Iterator[dict[str, Any]]:
    """Yield the cells of each of a record's circuits."""
    number, term, sign = record.answer or (None, None, None)
    shared = {
        "role": record.role,
        "scale_factor": record.scale_factor,
        "basis": record.basis,
        "shots": record.shots,
        "reference": number,
        "reference_term": term,
        "reference_sign": sign,
        "added": record.added and record.added.number,
        "is_rewritten": record.is_rewritten,
        "realised_scale_factor": record.realised_scale_factor,
        **record.size._asdict(),
    }
    flips, prepared = _bitstrings(record.flips, record), _bitstrings(record.prepared, record)
    for copy in range(record.copies):
        fold = None if record.flips is None else copy % record.folds
        added = json.dumps(record.added) if record.added and not copy else None  # The first copy has it.
        own = {"flips": flips[copy], "prepared": prepared[copy], "copy": copy, "fold": fold}
        yield shared | own | {"added_circuit": added}


def by_record(
    rows: Sequence[Mapping[str, Any]],
) -> Iterator[tuple[dict[str, Any], list[Mapping[str, Any]]]]:
    """Undo `record_rows` for one case: yield the fields of each record, with the rows of its circuits."""
    names = ("role", "reference", "added", "scale_factor", "basis")
    for _, group in groupby(rows, lambda row: list(map(row.get, names))):
        circuits = list(group)
        first, width = circuits[0], len(read_qubits(circuits[0]["basis"]))
        fields = {name: first[name] for name in ("role", "scale_factor", "basis", "shots")}
        fields |= {"copies": len(circuits), "realised_scale_factor": first["realised_scale_factor"]}
        fields["size"] = Size(*(first[name] for name in Size._fields))
        fields["is_rewritten"] = bool(first.get("is_rewritten"))
        if first["role"] == "added":
            number, technique, gates, places = json.loads(first["added_circuit"])
            fields["added"] = AddedCircuit(
                number, technique, tuple(map(gate_from_json, gates)), tuple(places)
            )
        if first["fold"] is not None:
            fields["flips"] = as_bits([row["flips"] for row in circuits], width)
            fields["folds"] = 1 + max(row["fold"] for row in circuits)
        if first["role"] == "calibration":
            fields["prepared"] = as_bits([row["prepared"] for row in circuits], width)
        if first["role"] == "reference":
            fields["answer"] = KnownAnswer(
                first["reference"], first["reference_term"], first["reference_sign"]
            )
        yield fields, circuits
