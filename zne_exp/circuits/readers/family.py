"""The family of a user's circuit files."""

import hashlib
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache as memoise
from functools import cached_property
from importlib.metadata import version
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zne_exp.circuits.family import Request, Survey, Workload
from zne_exp.circuits.parameters import Values, checked
from zne_exp.circuits.readers.outline import declared_qubits, without_comments
from zne_exp.circuits.readers.sources import File, FileListing, open_source
from zne_exp.circuits.scan import Scan, ScanFile, scan_of
from zne_exp.circuits.synopsis import Summary
from zne_exp.circuits.transpiled import DEVICE_WIDTH
from zne_exp.observables.observable import Observable
from zne_exp.support import cache
from zne_exp.support.encoding import decode
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.template import Template
    from zne_exp.circuits.workload import Flat

_BATCH_FILES = 128
_BATCH_BYTES = 32 * 2**20

_REVISION = 6
"""Raise it when the same file comes to be read otherwise, so that cached findings are not used."""
_MOST_NOTES = 5
"""A folder of like files would draw the same warning for each."""

_Finding = str | dict[str, Any]
"""Why a circuit cannot be used, or its summary."""


@dataclass(frozen=True)
class CircuitFiles:
    """A family of OpenQASM 2, OpenQASM 3 and QPY circuits from a file, a folder or a zip archive.

    In a folder or an archive, a file that cannot be used is skipped and named. What parsing finds is
    cached by the files' content, so a later run parses only the circuits that it has to measure.

    Args:
        path: The file, folder or archive.
        parameters: One set of values, by name or in order. Or a scan of a single circuit: a list of sets,
            ranges such as "0:pi:9", or the path of a CSV file with a row for each set.

    Example:
        >>> from zne_exp.circuits import Request, parse_observable
        >>> program = 'OPENQASM 3; include "stdgates.inc"; input float a; qubit q; ry(a) q;'
        >>> _ = Path("tilt.qasm").write_text(program)
        >>> workloads = CircuitFiles("tilt.qasm", "0:1:2").workloads(Request(parse_observable("Z")))
        >>> [(workload.name, round(workload.ideal(), 3)) for workload in workloads]
        [('tilt.qasm_a=0', 1.0), ('tilt.qasm_a=1', 0.54)]
    """

    path: str | Path
    parameters: Any = None

    def __post_init__(self) -> None:
        if not str(self.path).strip():
            raise InputError("circuit.path must name a file, a folder or a zip archive.")
        _ = self._scan

    def survey(self, request: Request) -> Survey:
        """Parse files until a batch has a usable one. For the rest, take the declared width on trust."""
        request = replace(request, warn=lambda message: None)
        if self._scan:
            return Survey.like(next(self.workloads(request)), self._scan.size(self._template[1]))
        widths: Counter[int] = Counter()
        observables: dict[int, Observable] = {}
        with open_source(Path(self.path).expanduser(), request.warn) as source:
            batches = self._batches(source, request)
            first = _sizes(self._first_usable(batches, request, []))
            for width, observable in chain(first, _declared_sizes(batches, request)):
                widths[width] += 1
                observables.setdefault(width, observable)
        return Survey(dict(sorted(widths.items())), observables=observables)

    def workloads(self, request: Request) -> Iterator[Workload]:
        if self._scan:
            yield from self._scan.workloads(*self._template, request)
            return
        with open_source(Path(self.path).expanduser(), request.warn) as source:
            batches = self._batches(source, request)
            problems: list[str] = []
            noting = replace(request, warn=_first_few(request.warn))
            first = self._first_usable(batches, noting, problems)
            for ready in chain([first], (_workloads(batch, noting, problems) for batch in batches)):
                for problem in problems:
                    request.warn(f"Skipped: {problem}")
                problems.clear()
                while ready:  # Let go of each workload, and so of the circuit that it parses.
                    yield ready.popleft()

    @cached_property
    def _scan(self) -> Scan | ScanFile | None:
        return scan_of(self.parameters)

    @cached_property
    def _template(self) -> tuple["Template", list[str]]:
        from zne_exp.circuits.readers.contents import read_template

        with open_source(Path(self.path).expanduser(), lambda message: None) as source:
            if len(source.names) > 1:
                raise InputError(
                    f"A scan is of one circuit, and {self.path} holds {len(source.names):,} files. To scan "
                    "each, sweep over them: -m circuit.path=a.qasm,b.qasm."
                )
            return read_template(source.read(source.names[0]))

    def _first_usable(
        self, batches: Iterator["_Batch"], request: Request, problems: list[str]
    ) -> deque[Workload]:
        """Return the workloads of the first batch that has any. If none has, refuse the whole source."""
        for batch in batches:
            if workloads := _workloads(batch, request, problems):
                return workloads
        if len(problems) == 1:
            raise InputError(problems[0])
        raise InputError(
            f"None of the {len(problems):,} circuits in {self.path} can be used. {' '.join(problems[:3])}"
        )

    def _batches(self, source: FileListing, request: Request) -> Iterator["_Batch"]:
        values, size = checked(self.parameters), 0
        batch: _Batch = []
        for done, name in enumerate(source.names, 1):
            try:
                file = source.read(name)
                batch.append(_Program(file, values, shared=not source.alone))
                size += len(file.data)
            except InputError as error:
                batch.append(str(error))
            if len(batch) == _BATCH_FILES or size > _BATCH_BYTES or done == len(source.names):
                request.status(f"Reading circuit files: {done:,} of {len(source.names):,}")
                yield batch
                batch, size = [], 0


@dataclass(frozen=True)
class _Program:
    """A file that is parsed when a circuit of it is first needed."""

    file: File
    values: Values
    shared: bool

    def identity(self) -> str:
        return digest(self.file.name, hashlib.sha256(self.file.data).hexdigest(), self.values, self.shared)

    def inspect(self) -> list[_Finding]:
        return [str(item) if isinstance(item, InputError) else asdict(item.summary) for item in self._parse()]

    def circuit(self, position: int) -> "Flat":
        if isinstance(circuit := self._parsed[position], InputError):
            raise circuit
        return circuit

    def _parse(self) -> list["Flat | InputError"]:
        from zne_exp.circuits.readers.contents import read_circuits

        return read_circuits(self.file, self.values, self.shared)

    @cached_property
    def _parsed(self) -> list["Flat | InputError"]:
        return self._parse()


@dataclass(frozen=True)
class _Unparsed:
    """The gates of one of a program's circuits."""

    program: _Program
    position: int

    def build(self, wires: Sequence[int] | None, delays: bool = False) -> "QuantumCircuit":
        return self.program.circuit(self.position).build(wires, delays)

    def ideal(self, observable: Observable, wires: Sequence[int] | None) -> float:
        return self.program.circuit(self.position).ideal(observable, wires)


_Batch = list[_Program | str]
"""Files that were read together. One that could not be read comes as the reason."""


def _workloads(batch: _Batch, request: Request, problems: list[str]) -> deque[Workload]:
    """Return the usable circuits of a batch, and add to `problems` why each other one is not."""
    problems.extend(item for item in batch if isinstance(item, str))
    programs = [item for item in batch if isinstance(item, _Program)]
    workloads: deque[Workload] = deque()
    for program, findings in zip(programs, _findings(programs, request.cache_dir), strict=True):
        program = replace(program)  # A copy, or the batch would keep the parsed circuits alive.
        for position, finding in enumerate(findings):
            if isinstance(finding, str):
                problems.append(finding)
                continue
            name, gates = program.file.name_of(position, len(findings)), _Unparsed(program, position)
            try:
                summary = Summary.from_json(finding)
                workloads.append(summary.workload(name, request.observable, gates, request.warn))
            except InputError as error:
                problems.append(str(error))
    return workloads


def _findings(programs: list[_Program], cache_dir: Path | None) -> list[list[_Finding]]:
    if cache_dir is None or not programs:
        return [program.inspect() for program in programs]
    path = Path(
        cache_dir, "files", f"{digest(_versions(), [program.identity() for program in programs])}.json"
    )
    if (findings := cache.load(path)) is None:
        findings = [program.inspect() for program in programs]
        # QPY's loader may have failed for want of memory, which need not happen again.
        binary = [found for program, found in zip(programs, findings, strict=True) if program.file.is_qpy]
        if not any(isinstance(finding, str) for finding in chain(*binary)):
            cache.save(path, findings)
    return findings


@memoise
def _versions() -> list[str]:
    return [str(_REVISION), *map(version, ("zne-exp", "qiskit", "qiskit-qasm3-import"))]


def _first_few(warn: Callable[[str], None]) -> Callable[[str], None]:
    numbers = count()

    def limited(message: str) -> None:
        if (number := next(numbers)) < _MOST_NOTES:
            warn(message)
        elif number == _MOST_NOTES:
            warn("Further warnings on how the circuits were read are left out.")

    return limited


def _sizes(workloads: Iterable[Workload]) -> Iterator[tuple[int, Observable]]:
    return ((workload.num_qubits, workload.observable) for workload in workloads)


def _declared_sizes(batches: Iterable[_Batch], request: Request) -> Iterator[tuple[int, Observable]]:
    """Parse only QPY, and programs that may be transpiled and so narrower than they declare."""
    for batch in batches:
        unknown: _Batch = []
        for program in (item for item in batch if isinstance(item, _Program)):
            with suppress(InputError):
                if (width := _plain_width(program.file)) is None:
                    unknown.append(program)
                elif width:
                    yield width, request.observable(width)
        yield from _sizes(_workloads(unknown, request, []))


def _plain_width(file: File) -> int | None:
    if file.is_qpy:
        return None
    code = without_comments(decode(file.data, file.name))
    width = declared_qubits(code, file.name)
    widened = any(bits != str(width) for bits in re.findall(r"creg\s+meas\s*\[\s*([0-9]+)", code))
    return None if "$" in code or width >= DEVICE_WIDTH or widened else width
