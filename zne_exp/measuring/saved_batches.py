"""The batches that were sent to a device, kept as they were sent.

A later run reads a batch back instead of planning it again. It then asks the backend for the very same
circuits, which its ledger already has, whatever has changed in the planning since.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zne_exp.circuits.gates import gate_from_json
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.budget import Budget
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import RECORD_COLUMNS, by_record, record_rows
from zne_exp.observables.observable import Observable
from zne_exp.observables.several import from_json, to_json
from zne_exp.support.errors import damaged_record
from zne_exp.support.files import atomic
from zne_exp.support.identity import digest
from zne_exp.support.versions import check_stamp, stamped

_GATES_AT_ONCE = 500_000
_PURPOSE = "describes circuits that were paid for"
_SCHEMA = pa.schema(
    RECORD_COLUMNS
    | {"repetition": pa.int64(), "setting": pa.int64(), "seed": pa.string(), "is_layered": pa.bool_()}
    | dict.fromkeys(("measured", "order"), pa.list_(pa.int32()))
)


@dataclass(frozen=True)
class SavedBatch:
    """Its circuits are read only if they are asked for."""

    observable: Observable
    scale_factors: tuple[float, ...]
    repetitions: Sequence[int]
    _path: Path
    _header: dict[str, Any]
    _compiled: Compiled

    def covers(self, batch: Batch) -> bool:
        is_same = to_json(self.observable) == to_json(batch.observable)
        return (
            is_same
            and self.scale_factors == batch.nominal_factors
            and {*batch.repetitions} <= {*self.repetitions}
        )

    def batch(self, repetitions: Sequence[int]) -> Batch:
        header, table = self._header, GateTable(self._compiled.errors)
        try:
            rows = pq.read_table(
                self._path, filters=[("repetition", "in", repetitions)], page_checksum_verification=True
            )
        except (OSError, pa.ArrowInvalid):
            raise damaged_record(self._path, _PURPOSE) from None
        gates = map(gate_from_json, header["gates"])
        table.order_of(Natives.of(self._compiled.basis).typed(gates))
        orders = iter(order.values.to_numpy() for order in rows["order"])
        groups = [
            CircuitGroup(
                **fields,
                repetitions=[repetition],
                setting=circuits[0]["setting"],
                is_layered=circuits[0].get("is_layered", False),
                measured=tuple(circuits[0]["measured"]),
                orders=[next(orders) for _ in circuits],
                seeds=[{repetition: int(row["seed"], 16)} for row in circuits],
            )
            for repetition, case in groupby(rows.drop_columns("order").to_pylist(), lambda r: r["repetition"])
            for fields, circuits in by_record(list(case))
        ]
        factors, shots, circuits, claimed = header["budget"]
        claimed = {name: np.array(counts) for name, counts in claimed.items()}
        return Batch(
            groups,
            self._compiled,
            self.observable,
            table,
            Budget(tuple(factors), shots, np.array(circuits), claimed),
            self.scale_factors,
            header["decay"],
            tuple(header["circuit_stream"]),
            tuple(header["shots_stream"]),
        )


class SavedBatches:
    """Those of one request: a compiled circuit, measured by one protocol on one device."""

    def __init__(self, cache_dir: Path, device: object, protocol: Protocol, compiled: Compiled) -> None:
        # Correcting readout by the device's stated errors changes no circuit.
        request = replace(protocol, amplifier=None, technique=()).identity(
            protocol.readout_correction == "measured"
        )
        request += [type(step).__name__ for step in protocol.own_steps]
        calibration = sorted(compiled.basis), sorted(compiled.errors.items())
        self._folder = (
            cache_dir / "hardware" / "batches" / digest(device, request, compiled.digest, calibration)
        )
        self._compiled = compiled

    def __iter__(self) -> Iterator[SavedBatch]:
        for path in sorted(self._folder.glob("*.parquet")):
            try:
                schema = pq.read_schema(path)
                check_stamp(schema, path)
                header = json.loads(schema.metadata[b"batch"])
            except (OSError, pa.ArrowInvalid):
                raise damaged_record(path, _PURPOSE) from None
            observable, factors = from_json(header["observable"]), tuple(header["scale_factors"])
            yield SavedBatch(observable, factors, header["repetitions"], path, header, self._compiled)

    def save(self, batch: Batch) -> None:
        budget, repetitions = batch.budget, batch.repetitions
        header: dict[str, Any] = {
            "observable": to_json(batch.observable),
            "scale_factors": batch.nominal_factors,
            "repetitions": repetitions,
            "circuit_stream": batch.circuit_stream,
            "shots_stream": batch.shots_stream,
        }
        path = self._folder / f"{digest(header)}.parquet"
        if not budget.circuit_count or any(saved.covers(batch) for saved in self):
            return
        claimed = {name: counts.tolist() for name, counts in budget.claimed.items()}
        header["budget"] = budget.factors, budget.shots, budget.circuits.tolist(), claimed
        header |= {"decay": batch.decay, "gates": batch.table.gates}
        schema = stamped(_SCHEMA, batch=json.dumps(header))
        groups_of: dict[int, list[CircuitGroup]] = {repetition: [] for repetition in repetitions}
        for group in batch.groups:
            for repetition in group.repetitions:
                groups_of[repetition].append(group)
        with (
            atomic(path) as scratch,
            pq.ParquetWriter(scratch, schema, compression="zstd", write_page_checksum=True) as writer,
        ):
            for repetition, groups in groups_of.items():
                for group in groups:
                    rows = _rows(group, repetition)
                    while some := list(islice(rows, 1 + _GATES_AT_ONCE // max(group.size.gate_count, 1))):
                        writer.write_table(pa.Table.from_pylist(some, schema))


def _rows(group: CircuitGroup, repetition: int) -> Iterator[dict[str, Any]]:
    shared = {"repetition": repetition, "setting": group.setting, "measured": group.measured}
    shared["is_layered"] = group.is_layered
    for row, order, seeds in zip(record_rows(group), group.orders, group.seeds, strict=False):
        yield row | shared | {"order": order, "seed": f"{seeds[repetition]:x}"}
