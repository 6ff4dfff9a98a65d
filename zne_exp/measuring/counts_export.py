"""Keeping counts with their records: in the store, and from there in the folder of a run."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from zne_exp.devices.compiled import Compiled
from zne_exp.devices.compiled import to_json as compiled_as_json
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Source
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import CIRCUIT_COLUMNS, count_cells, record_rows
from zne_exp.measuring.records import CaseCounts, read_qubits
from zne_exp.observables.several import to_json
from zne_exp.support.versions import stamped
from zne_exp.tables.measurements import Entry

_STORED = pa.schema(
    CIRCUIT_COLUMNS
    | {"job": pa.string(), "batch": pa.string(), "readout": pa.list_(pa.list_(pa.float64()))}
    | {"outcome": pa.list_(pa.string()), "count": pa.list_(pa.int64())}
)


def for_store(
    cases: Mapping[int, CaseCounts],
    sources: Callable[[int], Iterator[Source]],
    batch: str,
    compiled: Compiled,
) -> pa.Table:
    """Make a row for each circuit of some repetitions, with its record and its counts."""
    rows = []
    for repetition, case in cases.items():
        places = sources(repetition)
        for record, counts in zip(case.records, case.counts, strict=True):
            readout = case.readout and [case.readout[qubit] for qubit in read_qubits(record.basis)]
            shared = {"repetition": repetition, "batch": batch, "readout": readout}
            for row, some in zip(record_rows(record), counts, strict=True):
                assert isinstance(some, Counts)
                rows.append(row | shared | next(places)._asdict() | count_cells(some))
    return pa.Table.from_pylist(rows, stamped(_STORED, compiled=json.dumps(compiled_as_json(compiled))))


class CountsExport:
    """Turns what the store keeps into the tables `circuits`, `counts` and `compiled` of a run's folder."""

    def __init__(self, protocol: Protocol, backend: str) -> None:
        self._protocol, self._backend = protocol, backend
        self._jobs: dict[str, str] = {}
        """Of each circuit whose counts have been written."""
        self._listed: set[tuple[str, str, str]] = set()
        """The name, id and job of each row of `circuits` so far."""

    def tables(
        self, entry: Entry, stored: pa.Table, repetitions: Iterable[int]
    ) -> Iterator[tuple[str, pa.Table]]:
        is_used = pc.field("repetition").isin(list(repetitions))
        if not self._protocol.adaptive:  # A batch may have further factors, which the run did not fit.
            is_used &= pc.field("scale_factor").isin([0.0, *self._protocol.scale_factors])
        # An earlier release's counts lack some columns.
        rows = pa.concat_tables([_STORED.empty_table(), stored], promote_options="default").filter(is_used)
        keys = zip(*(rows[name].to_pylist() for name in ("circuit_id", "job")), strict=True)
        rows = rows.filter(pa.array([(entry.circuit, *key) not in self._listed for key in keys], pa.bool_()))
        if not len(rows):  # A constant needs no circuit, and a list's observables may share theirs.
            return
        ids, jobs = rows["circuit_id"].to_pylist(), rows["job"].to_pylist()
        self._listed.update((entry.circuit, *key) for key in zip(ids, jobs, strict=True))
        ids, is_new = self._identified(ids, jobs)
        rows = rows.set_column(0, "circuit_id", pa.array(ids))
        circuits = rows.drop_columns(["outcome", "count"])
        yield "circuits", circuits.add_column(1, "circuit", pa.array([entry.circuit] * len(rows)))
        new = rows.filter(pa.array(is_new)).combine_chunks()
        counts = {"circuit_id": new["circuit_id"].take(pc.list_parent_indices(new["count"]))}
        yield "counts", pa.table(counts | {name: pc.list_flatten(new[name]) for name in ("outcome", "count")})
        described = {
            "circuit": entry.circuit,
            "batch": rows["batch"][0].as_py(),
            "compiled": stored.schema.metadata[b"compiled"].decode(),
            "request": json.dumps(self._request(entry)),
        }
        yield "compiled", pa.Table.from_pylist([described])

    def _identified(self, ids: list[str], jobs: list[str]) -> tuple[list[str], list[bool]]:
        """Tell apart two jobs' runs of one circuit, and find those whose counts are not yet written."""
        distinct = [
            name if self._jobs.get(name, job) == job else f"{name}-{job}"
            for name, job in zip(ids, jobs, strict=True)
        ]
        is_new = [name not in self._jobs for name in distinct]
        self._jobs.update(zip(distinct, jobs, strict=True))
        return distinct, is_new

    def _request(self, entry: Entry) -> dict[str, Any]:
        protocol = self._protocol
        return {
            "backend": self._backend,
            "num_qubits": entry.num_qubits,
            "observable": to_json(entry.observable),
            "columns": dict(entry.columns),
            "wiring": entry.wiring and _with_lists(asdict(entry.wiring)),
            "layout": entry.layout,
            "folding": protocol.way.name,
            "for_fit": protocol.for_fit,
            "techniques": [type(technique).__name__ for technique in protocol.technique],
        }


def _with_lists(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, Sequence) else value for name, value in fields.items()}
