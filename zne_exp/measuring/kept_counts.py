"""The counts in a run's folder: writing them from the store, and reading them for `measurements=FOLDER`."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property, partial
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import unconditional
from zne_exp.circuits.ideal import ideal_value
from zne_exp.circuits.wiring import Wiring
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.compiled import from_json as compiled_from_json
from zne_exp.devices.counts import Counts, as_bits
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import WITH_COUNTS, by_record
from zne_exp.measuring.records import CaseCounts, Record, read_qubits
from zne_exp.measuring.rows import Quantity, rows_of
from zne_exp.measuring.steps.base import Technique, makes_circuits
from zne_exp.measuring.ways import FOLDINGS
from zne_exp.observables.observable import Observable, Term
from zne_exp.observables.several import from_json, to_json
from zne_exp.observables.syntax import brief
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import Chunk, Entry, assemble
from zne_exp.tables.run_folder import RunFolder
from zne_exp.tables.store import Row, as_columns

_MOST_NAMED = 6


def exported(
    stored_counts: Iterable[tuple[Entry, pa.Table]], protocol: Protocol, backend: str
) -> Iterator[tuple[str, pa.Table]]:
    """Turn the store's counts into parts of the tables `circuits`, `counts` and `compiled`, by name."""
    job_of: dict[str, str] = {}  # For each circuit whose counts have been written.
    listed: set[tuple[str, str, str]] = set()  # The name, id and job of each row of `circuits` so far.
    for entry, stored in stored_counts:
        # An earlier release's counts lack some columns.
        rows = pa.concat_tables([WITH_COUNTS.empty_table(), stored], promote_options="default")
        if not protocol.adaptive:  # A batch may have further factors, which the run did not fit.
            rows = rows.filter(pc.field("scale_factor").isin([0.0, *protocol.scale_factors]))
        keys = list(zip(repeat(entry.circuit), rows["circuit_id"].to_pylist(), rows["job"].to_pylist()))
        rows = rows.filter(pa.array([key not in listed for key in keys], pa.bool_()))
        if not (keys := [key for key in keys if key not in listed]):
            continue  # A constant needs no circuit, and a list's observables may share theirs.
        listed.update(keys)

        # Two jobs' runs of one circuit get different ids.
        ids = [name if job_of.get(name, job) == job else f"{name}-{job}" for _, name, job in keys]
        rows = rows.set_column(0, "circuit_id", pa.array(ids))
        circuits = rows.drop_columns(["outcome", "count"])
        yield "circuits", circuits.add_column(1, "circuit", pa.array([entry.circuit] * len(rows)))

        new = rows.filter(pa.array([name not in job_of for name in ids])).combine_chunks()
        job_of.update(zip(ids, rows["job"].to_pylist(), strict=True))
        counts = {"circuit_id": new["circuit_id"].take(pc.list_parent_indices(new["count"]))}
        yield "counts", pa.table(counts | {name: pc.list_flatten(new[name]) for name in ("outcome", "count")})

        request = {
            "backend": backend,
            "num_qubits": entry.num_qubits,
            "observable": to_json(entry.observable),
            "columns": dict(entry.columns),
            "wiring": entry.wiring and asdict(entry.wiring),
            "layout": entry.layout,
            "folding": protocol.way.name,
            "for_fit": protocol.for_fit,
            "techniques": [type(technique).__name__ for technique in protocol.technique],
        }
        described = {
            "circuit": entry.circuit,
            "batch": rows["batch"][0].as_py(),
            "compiled": stored.schema.metadata[b"compiled"].decode(),
            "request": json.dumps(request, default=list),
        }
        yield "compiled", pa.Table.from_pylist([described])


@dataclass(frozen=True)
class CountsReader:
    """Makes measurements from the counts in a run's folder, for other observables too."""

    folder: RunFolder
    observable: Callable[[int], Observable] | None
    """None takes the one that the run measured."""
    techniques: Sequence[Technique]
    scale_factors: Sequence[float] | None
    """None takes them all."""
    warn: Callable[[str], None]

    def chunk(self) -> Chunk:
        if not (self.folder.path / "circuits.parquet").is_file():
            raise InputError(
                f"{self.folder.path} has no circuits.parquet. Only a run on a device, or one with "
                "keep_counts=true, keeps its counts. To fit its values, name its measurements.parquet."
            )
        circuits, counts = self._circuits(), self.folder.table("counts")
        outcomes = _CountsFile(counts, self.folder)
        entries: list[Entry] = []
        rows: list[Row] = []
        for name, described in self.folder.table("compiled").groupby("circuit", sort=False, observed=True):
            request = json.loads(described["request"].iloc[0])
            self._compare_techniques(request["techniques"])
            observable = self._observable_on(str(name), request)
            items = tuple(f"{name}/{member.name}" for member in observable.members)
            entries.append(Entry(items, "", str(name), request["num_qubits"], observable, request["columns"]))
            compiled = dict(zip(described["batch"], described["compiled"], strict=True))
            rows += self._rows(entries[-1], circuits.get(name, {}), compiled, outcomes, request)
        columns = as_columns(rows)
        shots = next(iter(next(iter(circuits.values())).values()))[0]["shots"]
        return assemble(entries, columns, request["backend"], shots, request["for_fit"])

    def _circuits(self) -> dict[Any, dict[tuple[int, str], list[dict[str, Any]]]]:
        """Return the rows of circuits.parquet by circuit, and then by repetition and batch."""
        with self.folder.opened("circuits") as file:
            rows = file.read().to_pylist()
        present = sorted({row["scale_factor"] for row in rows} - {0.0})
        if absent := set(self.scale_factors or ()) - set(present):
            raise InputError(
                f"{self.folder.path} has no counts at scale factor {min(absent):g}. It has "
                f"{', '.join(f'{factor:g}' for factor in present)}; leave scale_factors out to use them all."
            )
        found: dict[Any, dict[tuple[int, str], list[dict[str, Any]]]] = {}
        for row in rows:
            if row["role"] == "calibration" or row["scale_factor"] in (self.scale_factors or present):
                batches = found.setdefault(row["circuit"], {})
                batches.setdefault((row["repetition"], row["batch"]), []).append(row)
        return found

    def _compare_techniques(self, names: list[str]) -> None:
        for technique in self.techniques:
            kind = type(technique)
            if kind.__name__ not in names and makes_circuits(technique):
                raise InputError(
                    f"{kind.__name__} prepares the circuits, and those in {self.folder.path} were run "
                    "without it. Only a technique that makes and changes no circuit can be added afterwards."
                )
        if left_out := set(names) - {type(technique).__name__ for technique in self.techniques}:
            self.warn(
                f"The run in {self.folder.path} used {', '.join(sorted(left_out))}, and its counts are now "
                "averaged without. To apply that again, set technique as that run did."
            )

    def _observable_on(self, name: str, request: Mapping[str, Any]) -> Observable:
        if self.observable is None:
            return from_json(request["observable"])
        if request["wiring"] is None:
            return self.observable(request["num_qubits"])
        wires, observable = Wiring(**request["wiring"]).read(self.observable, name, self.warn)
        if list(wires) != (request["layout"] or list(range(request["num_qubits"]))):
            raise InputError(f"{name} was run on other qubits than {brief(observable.name)} needs.")
        return observable

    def _rows(
        self,
        entry: Entry,
        batches: Mapping[tuple[int, str], list[dict[str, Any]]],
        compilations: Mapping[str, str],
        outcomes: "_CountsFile",
        request: Mapping[str, Any],
    ) -> Iterator[Row]:
        """Read each observable, in each repetition, from the first batch that measured all of its bases."""
        compiled_of = cache(lambda batch: compiled_from_json(json.loads(compilations[batch])))
        first = compiled_of(next(iter(compilations)))
        quantities = [
            Quantity(item, member, cache(partial(self._ideal, entry.circuit, member, first)))
            for item, member in zip(entry.items, entry.observable.members, strict=True)
        ]
        way = FOLDINGS[request.get("folding") or ("layers" if request["is_layered"] else "random")]
        served: set[tuple[str, int]] = set()
        for (repetition, batch), circuits in batches.items():
            case = outcomes.case(circuits)
            bases = list(dict.fromkeys(record.basis for record in case.records if record.role == "target"))
            some = [
                one
                for one in quantities
                if (one.item, repetition) not in served and one.observable.measured_by(bases)
            ]
            served.update((one.item, repetition) for one in some)
            yield from rows_of(
                {repetition: case}, some, compiled_of(batch), way, self.techniques, batch, self.warn
            )
        read = {item for item, _ in served}
        if unread := [one.observable for one in quantities if one.item not in read]:
            raise self._not_measured(entry.circuit, unread[0], chain(*batches.values()))

    def _not_measured(
        self, name: str, observable: Observable, circuits: Iterable[Mapping[str, Any]]
    ) -> InputError:
        bases = list(dict.fromkeys(row["basis"] for row in circuits if row["role"] == "target"))
        more = " and more" if len(bases) > _MOST_NAMED else ""
        listed = ", ".join(map(brief, bases[:_MOST_NAMED])) + more
        return InputError(
            f"The counts of {name} in {self.folder.path} do not measure {brief(observable.name)}. Their "
            f"bases are {listed}, where I is a qubit that was not read. Terms that could share a basis "
            "must come from one: ask for them apart, as observables=[...]."
        )

    def _ideal(self, circuit: str, observable: Observable, compiled: Compiled) -> float:
        """Take an ideal value from the run's own measurements, or else from the circuit that was compiled."""
        if self.observable is None and (circuit, observable.name) in self._known_ideals:
            return self._known_ideals[circuit, observable.name]
        width, names = len(compiled.device_qubits), {gate.name for gate in unconditional(compiled.gates)}
        is_partial = width > len(compiled.final_layout) and any(t.is_probability for t in observable.terms)
        if is_partial or not names <= {*GATES, "barrier", "delay", "measure", "reset"}:
            return math.nan

        def moved(term: Term) -> Term:
            letters = dict(zip(compiled.final_layout, reversed(term.label), strict=True))
            return Term("".join(letters.get(qubit, "I") for qubit in reversed(range(width))), term.weight)

        return ideal_value(compiled.gates, Observable("", tuple(map(moved, observable.terms))))

    @cached_property
    def _known_ideals(self) -> dict[tuple[str, str], float]:
        if not (self.folder.path / "measurements.parquet").is_file():
            return {}
        table = self.folder.measurements(["circuit", "observable", "ideal"])
        return dict(zip(zip(table["circuit"], table["observable"], strict=True), table["ideal"], strict=True))


class _CountsFile:
    """The rows of counts.parquet, by circuit."""

    def __init__(self, counts: pd.DataFrame, folder: RunFolder) -> None:
        self._rows = counts.groupby("circuit_id", sort=False).indices
        self._outcomes, self._counts = counts["outcome"].to_numpy(), counts["count"].to_numpy()
        self._path = folder.path / "counts.parquet"

    def case(self, circuits: Sequence[Mapping[str, Any]]) -> CaseCounts:
        records, counts = [], []
        readout = np.zeros((len(circuits[0]["basis"]), 2))
        for fields, rows in by_record(circuits):
            records.append(Record(**fields))
            qubits = read_qubits(fields["basis"])
            counts.append([self._of(row["circuit_id"], len(qubits)) for row in rows])
            readout[qubits] = rows[0]["readout"] or 0.0
        stated = None if circuits[0]["readout"] is None else [(up, down) for up, down in readout]
        return CaseCounts(records, counts, stated)

    def _of(self, circuit_id: str, width: int) -> Counts:
        if (rows := self._rows.get(circuit_id)) is None:
            raise InputError(f"{self._path} has no counts for the circuit {circuit_id}.")
        outcomes, counts = self._outcomes[rows], self._counts[rows]
        for outcome, count in zip(outcomes, counts, strict=True):
            if not (
                isinstance(outcome, str) and len(outcome) == width and not outcome.strip("01") and count >= 0
            ):
                raise InputError(
                    f"{self._path} has {count} of {outcome!r} for the circuit {circuit_id}, "
                    f"which reads {width} bits."
                )
        return Counts(as_bits(outcomes, width), counts)
