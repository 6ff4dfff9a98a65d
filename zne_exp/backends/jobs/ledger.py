"""What has been sent to one device, and what came back.

    jobs/TAG.json              written before the job is sent, and again whenever its state changes
    counts/TAG.parquet         the raw counts
    calibrations/DIGEST.json   an IBM device's properties, as they were given
    readouts/DIGEST.json       another provider's readout errors, when a case was sent
    layouts/DIGEST.json        each compilation that has been paid for
    devices/DIGEST.json        how an unnamed device looked when it was first used
    refused/TAG.txt            what a job returned, if it did not fit the job's circuits

Unlike the rest of the cache, this cannot be made again for free.
"""

import json
import uuid
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zne_exp.devices.counts import Counts, as_bits, as_text
from zne_exp.devices.layouts import Layout
from zne_exp.support import cache
from zne_exp.support.errors import InputError, damaged_record
from zne_exp.support.files import atomic
from zne_exp.support.identity import digest
from zne_exp.support.locks import holding_lock
from zne_exp.support.versions import FORMAT, check_format, check_stamp, stamped

State = Literal["intended", "submitted", "done", "failed", "missing"]
"""A job moves from `intended` to `submitted` to `done` or `failed`. It is `missing` while it or its result
cannot be found. Only an intention that provably came to nothing is ever withdrawn."""
Readout = Sequence[tuple[float, float] | None]
"""Each device qubit's P(read 1 | 0) and P(read 0 | 1), if it is calibrated."""
_LONGEST_NAME = 200


@dataclass
class JobRecord:
    """The ledger's entry for one job."""

    tag: str
    """The job carries it too, and can be found by it."""
    state: State
    created: str
    instance: str | None
    shots: int
    """Of all circuits together."""
    circuits: list[dict[str, Any]]
    """In the job's order: each one's digest as `id`, what it measures, and its `problem` if it failed."""
    calibration: str
    """The digest of the snapshot at submission."""
    job_id: str | None = None
    problem: str = ""

    @classmethod
    def intended(cls, shots: int, circuits: list[dict[str, Any]]) -> "JobRecord":
        """Describe a job that is about to be sent."""
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        return cls(f"zne-{uuid.uuid4().hex[:20]}", "intended", now, None, shots, circuits, "")

    @property
    def name(self) -> str:
        """The vendor's id of the job. The tag stands in if there is none, or a list of them."""
        return self.job_id if self.job_id and len(self.job_id) <= _LONGEST_NAME else self.tag


class JobResult(NamedTuple):
    counts: Sequence[Counts]
    """For each circuit of the job."""
    readout: Readout
    """When the job ran. It is empty if the vendor does not say."""
    calibration: str
    """The digest of the snapshot when the job ran."""


class Ledger:
    def __init__(self, cache_dir: Path, device: str) -> None:
        self.folder = cache_dir / "hardware" / device

    def locked(self, say: Callable[[str], None]) -> AbstractContextManager[None]:
        """Lock the ledger until a run's new jobs are among its records, so that no two runs buy the same."""
        waiting = partial(say, "Waiting for another run that is submitting to this device.")
        return holding_lock(self.folder / "ledger.lock", waiting, patience=5)

    def records(self) -> list[JobRecord]:
        """Return the records of all jobs, oldest first."""
        records = filter(None, map(_read_record, (self.folder / "jobs").glob("*.json")))
        return sorted(records, key=lambda record: (record.created, record.tag))

    def write(self, record: JobRecord) -> None:
        """Write a job's record. Each circuit takes one line, since a job may have thousands."""
        head = json.dumps({"format": FORMAT, **vars(record), "circuits": []}, indent=1)
        lines = ",".join(f"\n  {json.dumps(entry)}" for entry in record.circuits)
        with atomic(self.folder / "jobs" / f"{record.tag}.json") as scratch:
            scratch.write_text(
                head.replace('\n "circuits": []', f'\n "circuits": [{lines}\n ]'), encoding="utf-8"
            )

    def withdraw(self, record: JobRecord) -> None:
        """Forget a job that is known not to exist."""
        (self.folder / "jobs" / f"{record.tag}.json").unlink(missing_ok=True)

    def keep_calibration(self, properties: dict[str, Any]) -> str:
        plain = json.loads(json.dumps(properties, default=str))
        if not (path := self.folder / "calibrations" / f"{digest(plain)}.json").exists():
            with atomic(path) as scratch:
                scratch.write_text(
                    json.dumps({"format": FORMAT, "properties": plain}, indent=1), encoding="utf-8"
                )
        return path.stem

    def calibration(self, record: JobRecord) -> Any:
        """Return the device's properties at submission."""
        from qiskit_ibm_runtime.models import BackendProperties  # Slow, and stored results do without it.

        path = self.folder / "calibrations" / f"{record.calibration}.json"
        try:
            return BackendProperties.from_dict(json.loads(path.read_bytes())["properties"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is missing or damaged, and IBM gives no calibration either.") from None

    def keep_readout(self, case: str, flips: Sequence[tuple[float, float]]) -> None:
        cache.save(self.folder / "readouts" / f"{case}.json", flips)

    def readout(self, case: str) -> tuple[tuple[float, float], ...] | None:
        flips = cache.load(self.folder / "readouts" / f"{case}.json")
        return tuple(map(tuple, flips)) if flips else None

    def looks_file(self, identity: object) -> Path:
        return self.folder / "devices" / f"{digest(identity)}.json"

    def layout_file(self, key: str) -> Path:
        return self.folder / "layouts" / f"{key}.json"

    def layout(self, key: str) -> Layout | None:
        """Read a pinned layout. Another run may pin it at any moment, so it is looked for first."""
        if not (path := self.layout_file(key)).exists():
            return None
        if (layout := Layout.load(path)) is None:
            raise damaged_record(path, "fixes the layout of circuits that were paid for")
        return layout

    def keep_result(self, record: JobRecord, result: JobResult) -> None:
        """Write a job's counts. A bitstring has the first qubit that is read rightmost, as in Qiskit."""
        bits, counts = zip(*result.counts, strict=True)
        table = pa.table(
            {
                "circuit": np.repeat(np.arange(len(counts)), list(map(len, counts))),
                "bitstring": pa.chunked_array(map(as_text, bits), pa.string()),
                "count": np.concatenate(counts),
            }
        )
        schema = stamped(table.schema, readout=json.dumps(result.readout), calibration=result.calibration)
        with atomic(self._counts_file(record)) as scratch:
            pq.write_table(table.cast(schema), scratch, compression="zstd", write_page_checksum=True)

    def result(self, record: JobRecord) -> JobResult | None:
        """Read a job's counts, or return None if they are absent or damaged, and so have to be fetched."""
        try:
            table = pq.read_table(self._counts_file(record), page_checksum_verification=True)
        except (OSError, pa.ArrowInvalid):
            return None
        check_stamp(table.schema, self._counts_file(record))
        edges = np.searchsorted(table["circuit"].to_numpy(), np.arange(len(record.circuits) + 1))
        counts = []
        for start, stop in pairwise(edges):
            texts = table["bitstring"][start:stop].to_pylist()
            bits = as_bits(texts, len(texts[0]) if texts else 0)
            counts.append(Counts(bits, table["count"][start:stop].to_numpy()))
        metadata = table.schema.metadata
        readout = [flips and tuple(flips) for flips in json.loads(metadata[b"readout"])]
        return JobResult(counts, readout, metadata[b"calibration"].decode())

    def keep_refused(self, record: JobRecord, given: object) -> Path:
        """Keep what a job returned in the place of valid counts, and return the file."""
        try:
            text = json.dumps(given, default=str)
        except (TypeError, ValueError):
            text = repr(given)
        with atomic(path := self.folder / "refused" / f"{record.tag}.txt") as scratch:
            scratch.write_text(text, encoding="utf-8")
        return path

    def _counts_file(self, record: JobRecord) -> Path:
        return self.folder / "counts" / f"{record.tag}.parquet"


def _read_record(path: Path) -> JobRecord | None:
    try:
        content = json.loads(path.read_bytes())
        check_format(content.pop("format"), path)
        return JobRecord(**content)
    except FileNotFoundError:  # Another run has just withdrawn it.
        return None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged_record(path, f"records the job with the tag {path.stem}") from None
