"""What each request has sent to a device, kept as it was sent.

    cache_dir/hardware/requests/DIGEST/NAME.parquet    a batch of the request that has this digest

A later run reads a batch back instead of compiling and planning it again. It so asks the backend for the very
circuits that the ledger has, whatever has changed in the planning since.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.backends.jobs.circuits import Case
from zne_exp.backends.jobs.purchases import Purchases
from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import gate_from_json
from zne_exp.devices import compiled as compilations
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.budget import Budget
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.plan import Plan
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import CIRCUIT_COLUMNS, by_record
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.observables import several
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError, damaged_record
from zne_exp.support.files import atomic
from zne_exp.support.identity import digest
from zne_exp.support.versions import check_stamp, stamped
from zne_exp.tables.store import Point

_GATES_AT_ONCE = 500_000
_SCHEMA = pa.schema(
    CIRCUIT_COLUMNS
    | {"setting": pa.int64(), "seed": pa.string(), "is_layered": pa.bool_()}
    | dict.fromkeys(("measured", "order"), pa.list_(pa.int32()))
)


@dataclass(frozen=True)
class SavedBatch:
    """A file with a row for each circuit of a batch. The gates are read only if they are asked for."""

    path: Path

    @cached_property
    def header(self) -> dict[str, Any]:
        with self._reading():
            schema = pq.read_schema(self.path)
        check_stamp(schema, self.path)
        return dict(json.loads(schema.metadata[b"batch"]))

    @cached_property
    def observable(self) -> Observable:
        """The one that it was planned for."""
        return several.from_json(self.header["observable"])

    @cached_property
    def sent_for(self) -> dict[tuple[Term, ...], None]:
        """The terms of each of that observable's members, in order."""
        return dict.fromkeys(member.terms for member in self.observable.members)

    @property
    def scale_factors(self) -> tuple[float, ...]:
        return tuple(self.header["scale_factors"])

    @cached_property
    def ids(self) -> dict[int, list[str]]:
        """The ledger's names for the circuits of each repetition."""
        ids = defaultdict(list)
        for row in self._rows(columns=["repetition", "circuit_id"]).to_pylist():
            ids[row["repetition"]].append(row["circuit_id"])
        return dict(ids)

    def measures(self, observable: Observable) -> bool:
        """Tell whether its counts give an observable, as they do any that it was sent for."""
        return observable.terms in self.sent_for or observable.measured_by(self.header["bases"]) is not None

    def batch(self, repetitions: Sequence[int], compiled: Compiled) -> Batch:
        """Read the circuits of some repetitions back."""
        header, table = self.header, GateTable(compiled.errors)
        table.order_of(Natives.of(compiled.basis).typed(map(gate_from_json, header["gates"])))
        rows = self._rows(filters=[("repetition", "in", repetitions)])
        orders = (order.values.to_numpy() for order in rows["order"])
        groups = [
            CircuitGroup(
                **fields,
                repetitions=[repetition],
                setting=circuits[0]["setting"],
                is_layered=circuits[0]["is_layered"],
                measured=tuple(circuits[0]["measured"]),
                orders=[next(orders) for _ in circuits],
                seeds=[{repetition: int(row["seed"], 16)} for row in circuits],
            )
            for repetition, case in groupby(rows.drop_columns("order").to_pylist(), lambda r: r["repetition"])
            for fields, circuits in by_record(list(case))
        ]
        factors = tuple(sorted({group.scale_factor for group in groups if group.role == "target"}))
        budget = Budget(factors, groups[0].shots, np.array([[len(rows) // len(repetitions)]]), {})
        stream = tuple(header["shots_stream"])
        return Batch(groups, compiled, self.observable, table, budget, self.scale_factors, 0.0, (), stream)

    def _rows(self, **selection: Any) -> pa.Table:
        with self._reading():
            return pq.read_table(self.path, page_checksum_verification=True, **selection)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except (OSError, pa.ArrowInvalid):
            raise damaged_record(self.path, "describes circuits that were paid for") from None


class SentBatches:
    """The saved batches of one protocol on one device."""

    def __init__(self, backend: JobBackend, protocol: Protocol, context: Context) -> None:
        self._backend, self._protocol, self._context = backend, protocol, context
        self._device = backend.planning_key

    def request(self, workload: Workload) -> dict[str, object]:
        """Return what the user asked for. Nothing in it may follow from compiling or planning.

        The observable and the repetitions are left out, as are the scale factors unless they share a budget,
        since a batch can serve others than its own.
        """
        protocol = self._protocol
        return {
            "device": self._device,
            "circuit": workload.key,
            "layout_seed": self._context.seed,
            "seed": protocol.seed,
            "folding": protocol.folding,
            "repetitions_per_fold": protocol.repetitions_per_fold,
            "shots": None if protocol.total_shots else protocol.shots,
            "measured_readout": protocol.readout_correction == "measured",
            "own_steps": protocol.circuit_makers,
            **protocol.additions,
        }

    def folder(self, workload: Workload) -> Path:
        hardware = self._backend.ledger(self._context).folder.parent
        return hardware / "requests" / digest(self.request(workload))

    def saved(self, workload: Workload) -> list[SavedBatch]:
        """List the batches that were sent at suitable scale factors, those of the very observable first."""
        found, factors = [], self._protocol.scale_factors
        for one in map(SavedBatch, sorted(self.folder(workload).glob("*.parquet"))):
            try:
                if set(one.scale_factors) >= set(factors) and self._was_sent(one):
                    found.append(one)
            except FileNotFoundError:  # The run that saved it has been refused.
                continue
        asked = workload.observable.terms
        return sorted(found, key=lambda one: (one.observable.terms != asked, one.scale_factors != factors))

    def answers(
        self, workload: Workload, members: Mapping[str, Observable], lacking: dict[int, list[str]]
    ) -> Iterator[tuple[Batch, Sequence[str]]]:
        """Yield saved batches with the items that they serve, and strike those from what is `lacking`.

        A batch that was sent for exactly what a repetition lacks is resumed as it is, so that a failed or
        unfinished job is not passed over. For anything else it serves only as far as it is paid for.
        """
        for saved in self.saved(workload):
            fitting = {item for item, member in members.items() if saved.measures(member)}
            if not (fitting and any(lacking.values())):
                continue
            compiled = self._backend.restored(compilations.from_json(saved.header["compiled"]))
            if self._protocol.circuit_makers and not self._is_made_again(saved, workload, compiled):
                continue
            is_resumable = saved.scale_factors == self._protocol.scale_factors
            served: dict[tuple[str, ...], list[int]] = defaultdict(list)
            for repetition in sorted(lacking.keys() & saved.ids):
                items = tuple(item for item in lacking[repetition] if item in fitting)
                is_same = is_resumable and list(saved.sent_for) == [members[item].terms for item in items]
                case = saved.ids[repetition], saved.header["is_divisible"], saved.header["shots"]
                if is_same or (items and self._purchases.is_paid(*case)):
                    served[items].append(repetition)
                    lacking[repetition] = [item for item in lacking[repetition] if item not in fitting]
            for items, repetitions in served.items():
                yield saved.batch(repetitions, compiled), items

    @contextmanager
    def saving(self, plans: Sequence[Plan]) -> Iterator[None]:
        """Save batches that are about to be sent. If the run is refused, drop those that never left."""
        saved = [self.save(plan, uuid.uuid4().hex) for plan in plans if plan.experiment.tasks]
        vars(self).pop("_purchases", None)
        try:
            yield
        except InputError:
            for one in saved:
                if not self._was_sent(one):
                    one.path.unlink()
                    with suppress(OSError):  # The request has other batches.
                        one.path.parent.rmdir()
            raise

    def save(self, plan: Plan, name: str) -> SavedBatch:
        """Write a batch under its request, with all that it takes to send it again and to read its counts."""
        batch, cases = plan.batch, self._backend.repetitions([plan.experiment])
        header = {
            "request": self.request(plan.workload),
            "observable": several.to_json(batch.observable),
            "scale_factors": batch.nominal_factors,
            "bases": plan.bases,
            "shots": batch.budget.shots,
            "is_divisible": cases[0][0].is_divisible,
            "shots_stream": batch.shots_stream,
            "compiled": compilations.to_json(batch.compiled),
            "gates": batch.table.gates,
        }
        schema, rows = stamped(_SCHEMA, batch=json.dumps(header)), self._rows(plan, cases)
        at_once = 1 + _GATES_AT_ONCE // max(1, *(group.size.gate_count for group in batch.groups))
        with (
            atomic(path := self.folder(plan.workload) / f"{name}.parquet") as scratch,
            pq.ParquetWriter(scratch, schema, compression="zstd", write_page_checksum=True) as writer,
        ):
            while some := list(islice(rows, at_once)):
                writer.write_table(pa.Table.from_pylist(some, schema))
        return SavedBatch(path)

    def _rows(self, plan: Plan, cases: Sequence[Case]) -> Iterator[dict[str, Any]]:
        """Yield a row for each circuit: its record, its id in the ledger, and what runs."""
        experiment = plan.experiment
        for case in cases:
            repetition, ids = case[0].repetition, {circuit.position: circuit.id for circuit in case}
            for group, position in ((g, at) for g in plan.groups_of[repetition] for at in plan.positions[g]):
                task = experiment.tasks[position]
                yield {
                    **experiment.records[position],
                    "circuit_id": ids[position],
                    "repetition": repetition,
                    "setting": group.setting,
                    "seed": f"{task.seeds[repetition]:x}",
                    "is_layered": task.is_layered,
                    "measured": task.measured,
                    "order": task.order,
                }

    def _is_made_again(self, saved: SavedBatch, workload: Workload, compiled: Compiled) -> bool:
        """Tell whether the user's own steps still make a batch's circuits, which only running them shows."""
        protocol, first = replace(self._protocol, scale_factors=saved.scale_factors), min(saved.ids)
        points = [Point(factor, first) for factor in saved.scale_factors]
        asked = replace(workload, observable=saved.observable)
        batch = prepare(asked, compiled, protocol, points, self._backend)
        (case,) = self._backend.repetitions([Plan(batch, protocol, [], workload).experiment])
        return {circuit.id for circuit in case} == set(saved.ids[first])

    @cached_property
    def _purchases(self) -> Purchases:
        return self._backend.purchases(self._context)

    def _was_sent(self, saved: SavedBatch) -> bool:
        return any(self._purchases.was_sent(ids, saved.header["is_divisible"]) for ids in saved.ids.values())
