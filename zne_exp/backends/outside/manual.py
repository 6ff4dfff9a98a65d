"""A machine that this Python cannot reach: circuits go out as files, and counts come back as files."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from filelock import FileLock

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.counts_validation import read_counts
from zne_exp.backends.jobs.purchases import SHORT_ID
from zne_exp.backends.jobs.transport import Delivery
from zne_exp.backends.outside.backend import Outside
from zne_exp.devices.experiment import Experiment
from zne_exp.support.encoding import decode
from zne_exp.support.errors import InputError, Paused, suggest
from zne_exp.support.files import atomic
from zne_exp.support.limits import read_limited
from zne_exp.support.versions import FORMAT, check_format

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import Case, JobCircuit
    from zne_exp.devices.compiled import Compiled
    from zne_exp.devices.counts import Counts

_MOST_NAMED = 10


@dataclass(frozen=True, kw_only=True)
class Manual(Outside):
    """A machine that is reached through files.

    A run writes `folder/circuits/NAME.qasm` and a manifest, and stops with `Paused`. Once each circuit's
    counts are in `folder/counts/NAME.json`, the same call reads them. There are no jobs: the files are the
    record, and one that is corrected is read again.

    Args:
        folder: Where the files are exchanged.
        basis: The names of the machine's gates.
        coupling: Its directed pairs of qubits. None is fully connected.
        reverse_bits: Whether its bitstrings have the first bit leftmost. None checks that they do not.
        dialect: `qasm3` for Qiskit, `qasm2` for pytket and most other tools, `cirq` or `braket`.
        angles: The ranges of its gates' angles: `aqt`, `rigetti`, or such as `{"rxx": [[0, 0.5]]}`, in pi.
        max_shots: The most shots that it takes for one circuit. More are spread over several files.
        durations: Seconds by gate name. Decoupling needs them.
        attempt: Another number measures afresh.

    Example:
        >>> import json, pathlib, tempfile
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp import InputError, mitigate
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> settings = dict(backend=Manual(folder=folder), scale_factors=[1, 3, 5], shots=1000)
        >>> try:
        ...     mitigate(circuit, "Z", **settings)
        ... except InputError as paused:
        ...     print(str(paused)[:16])
        Wrote 3 circuits
        >>> for name, entry in json.loads((folder / "manifest.json").read_text())["circuits"].items():
        ...     wrong = 20 * int(entry["scale_factor"])
        ...     counts = {"0": wrong, "1": 1000 - wrong}
        ...     _ = (folder / "counts" / f"{name}.json").write_text(json.dumps(counts))
        >>> round(mitigate(circuit, "Z", model="poly1", **settings).value, 2)
        -1.0
    """

    folder: Path
    dialect: Literal["qasm3", "qasm2", "cirq", "braket"] = "qasm3"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "folder", Path(self.folder).expanduser())
        if self.dialect not in (dialects := ("qasm3", "qasm2", "cirq", "braket")):
            raise InputError(
                f"backend.dialect: there is no '{self.dialect}'. {suggest(self.dialect, dialects)}"
            )

    @property
    def label(self) -> str:
        return "manual"

    def identity(self) -> object:
        return "manual"

    def fingerprint(self) -> object:
        """Identify the device and its files of counts, so that one which is corrected is read again."""
        content = hashlib.blake2b(digest_size=16)
        for path in self._counts_files():
            content.update(path.name.encode() + path.read_bytes())
        return super().fingerprint(), content.hexdigest()

    def check_dynamic(self, compiled: Compiled) -> None:
        if self.dialect != "qasm3":
            raise InputError(f"A dynamic circuit needs backend.dialect=qasm3, not {self.dialect}.")

    def quote(self, experiments: Iterable[Experiment], context: Context) -> None:
        return None

    def obtain(self, wanted: Sequence[Case], context: Context) -> Iterator[Mapping[JobCircuit, Counts]]:
        circuits = [circuit for case in wanted for circuit in case]
        with self.ledger(context).locked(context.say):
            self.commit(circuits, context)
        known, written = self._write(circuits)
        present = {path.stem: path for path in self._counts_files()}
        missing, problems = [], []
        for circuit in circuits:
            if (path := present.get(circuit.name)) is None:
                missing.append(f"{circuit.name}.json is missing")
                continue
            try:
                yield Delivery({circuit: _read(path, circuit)}, path.name)
            except InputError as problem:
                problems.append(f"{path.name} {problem}")
        strays = [f"{path.name} matches no circuit" for name, path in present.items() if name not in known]
        counts = self.folder / "counts"
        if written and not (problems or strays):
            raise Paused(
                f"Wrote {written:,} circuits to {self.folder / 'circuits'}. Run each as it is, with no "
                f"optimisation, for {circuits[0].shots:,} shots. Save the counts of NAME.qasm as "
                f'{counts / "NAME.json"}, like {{"01": 480, "10": 520}} with the first bit rightmost. '
                "Then give the same command again."
            )
        if missing or problems:
            raise InputError(
                f"{len(missing) + len(problems):,} of {len(circuits):,} circuits lack usable counts in "
                f"{counts}. The others are kept.{_listed(problems)}{_listed(strays)}{_listed(missing)}"
            )
        if strays:
            context.warn(f"Files in {counts} were not used:{_listed(strays)}")

    def _entries(self, context: Context) -> Iterator[tuple[Mapping[str, Any], str, bool]]:
        """Yield the manifest's entries and, since it may have been lost, what the files' names tell."""
        listed = _manifest(self.folder / "manifest.json")
        present = {path.stem for path in self._counts_files()}
        for name in {*listed, *present, *(path.stem for path in self.folder.glob("circuits/*.qasm"))}:
            yield listed.get(name, {"id": name[-SHORT_ID:]}), name, name in present

    @property
    def _most_shots(self) -> float:
        return self.max_shots or math.inf

    def _counts_files(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("counts/[!.]*") if path.suffix.lower() == ".json")

    def _write(self, circuits: Sequence[JobCircuit]) -> tuple[dict[str, Any], int]:
        """Add circuits to the folder. Return all that its manifest lists, and how many are new."""
        from zne_exp.backends.outside.qasm_dialects import DIALECTS  # It loads Qiskit.

        (self.folder / "counts").mkdir(parents=True, exist_ok=True)
        manifest, written = self.folder / "manifest.json", 0
        with FileLock(self.folder / ".lock"):
            known = _manifest(manifest)
            for circuit in circuits:
                path = self.folder / "circuits" / f"{circuit.name}.qasm"
                if not path.exists() or known.get(circuit.name, {}).get("dialect", "qasm3") != self.dialect:
                    with atomic(path) as scratch:
                        scratch.write_text(DIALECTS[self.dialect](circuit.build()), encoding="utf-8")
                written += not (
                    circuit.name in known or (self.folder / "counts" / f"{circuit.name}.json").exists()
                )
                known[circuit.name] = known.get(circuit.name, circuit.described()) | {"dialect": self.dialect}
            with atomic(manifest) as scratch:
                scratch.write_text(
                    json.dumps({"format": FORMAT, "circuits": known}, indent=1), encoding="utf-8"
                )
        return known, written


def _manifest(manifest: Path) -> dict[str, Any]:
    """Read a manifest's entries. One that is lost or damaged has none, and is only written again."""
    try:
        content = json.loads(manifest.read_bytes())
        version, entries = int(content["format"]), dict(content["circuits"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    check_format(version, manifest)
    return entries


def _read(path: Path, circuit: JobCircuit) -> Counts:
    with path.open("rb") as file:
        text = decode(read_limited(file, "it"), "it")
    try:
        given = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is not JSON: {error}") from None
    return read_counts(given, len(circuit.measured), circuit.shots, circuit.mid_bits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise InputError("lists an outcome twice")
    return mapping


def _listed(lines: Sequence[str]) -> str:
    more = [f"... and {len(lines) - _MOST_NAMED:,} more"] * (len(lines) > _MOST_NAMED)
    return "".join(f"\n  {line}" for line in [*lines[:_MOST_NAMED], *more])
