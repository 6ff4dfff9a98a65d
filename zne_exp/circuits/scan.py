"""One circuit at many sets of parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zne_exp.circuits.family import Request, Workload
from zne_exp.circuits.grids import ScanPoint, grid, is_number, is_range, labels, numbers
from zne_exp.circuits.parameters import HAMILTONIAN, Values, is_list, match, spread
from zne_exp.observables.named import Spec, resolved
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.circuits.template import Template

_KEY = "circuit.parameters"
_MOST_AXES = 2
"""Where more parameters vary, none makes an axis, and the sets are numbered."""


@dataclass(frozen=True)
class Scan:
    sets: Sequence[Values]
    notes: Sequence[Mapping[str, float | str]] = ()
    """What a file says of each set beside its parameters, such as a bond length."""
    hamiltonians: Sequence[Spec] = ()
    """Each set's own, which `observable=hamiltonian` measures."""
    warnings: Sequence[str] = ()
    """What was assumed or left out in reading the file."""

    def workloads(self, template: "Template", names: Sequence[str], request: Request) -> Iterator[Workload]:
        """Yield a workload for each set. `names` are the circuit's parameters, in the order of a list."""
        if not names:
            raise InputError(f"{_KEY} is set, but {template.name} has no parameters.")
        points = [match(names, values, template.name) for values in self.sets]
        for warning in self.warnings:
            request.warn(warning)
        if not template.is_symbolic:
            request.warn(
                f"{template.name} has a gate that cannot be expanded without its parameters' values. Each "
                "set is compiled by itself, and so may get another layout."
            )
        warn = cache(request.warn)
        for index, (point, (label, columns)) in enumerate(zip(points, self._described(points), strict=True)):
            spec = request.observable
            if self.hamiltonians:
                spec = resolved(spec, HAMILTONIAN, self.hamiltonians[index])
            workload = template.workload(point, spec, warn)
            # Alone, the same values are compiled as numbers, to other gates on other qubits.
            key = digest("scanned", workload.key)
            yield replace(workload, name=workload.name + label, key=key, columns=columns)

    def size(self, names: Sequence[str]) -> int:
        return len(self.sets)

    def _described(self, points: Sequence[ScanPoint]) -> Iterator[tuple[str, dict[str, float | str]]]:
        """Yield what each set adds to the circuit's name, and its columns. The likeliest axis comes first."""
        notes = self.notes or [{}] * len(points)
        axes = [name for name in notes[0] if all(_is_finite(note[name]) for note in notes)]
        found = labels([{name: float(note[name]) for name in axes} for note in notes], _MOST_AXES)
        if not axes or found[0].startswith("_set="):
            found = labels(points, _MOST_AXES)
        for index, label in enumerate(found):
            number = {"set": index} if label.startswith("_set=") else {}
            yield label, {**number, **notes[index], **points[index]}


class ScanFile:
    """A scan in a CSV file. It is read once the circuit is known, whose parameters tell its header."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():  # Opening a pipe would wait for ever.
            problem = "It is not an ordinary file" if path.exists() else "No such file"
            raise InputError(
                f"{_KEY}: {path} cannot be read: {problem}. Give a list, a mapping, a range such as 0:pi:9, "
                "or a CSV file."
            )
        self._path = path
        self._scans: dict[tuple[str, ...], Scan] = {}

    def workloads(self, template: "Template", names: Sequence[str], request: Request) -> Iterator[Workload]:
        return self._scan(tuple(names)).workloads(template, names, request)

    def size(self, names: Sequence[str]) -> int:
        return len(self._scan(tuple(names)).sets)

    def _scan(self, names: tuple[str, ...]) -> Scan:
        from zne_exp.circuits.readers.sets import read_sets

        if names not in self._scans:
            self._scans[names] = Scan(*read_sets(self._path, names)) if names else Scan([])
        return self._scans[names]


def _is_finite(value: float | str) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def scan_of(parameters: Any) -> Scan | ScanFile | None:
    """Read `circuit.parameters`. Return None if it is one set, or none."""
    if isinstance(parameters, str | Path) and not is_number(parameters):
        path = Path(parameters).expanduser()
        if is_range(parameters) and not path.suffix[1:].isalpha():
            return scan_of([parameters])
        return ScanFile(path)
    if is_list(parameters) and any(is_list(item) or isinstance(item, Mapping) for item in parameters):
        if not all(is_list(item) or isinstance(item, Mapping) for item in parameters):
            raise InputError(f"{_KEY} mixes sets and bare values. List sets as in [[0.1,0.2],[0.3,0.4]].")
        return Scan([one for item in parameters for one in _expanded(item)])
    sets = _expanded(parameters)
    return Scan(sets) if len(sets) > 1 else None


def _expanded(one: Any) -> list[Values]:
    """Return a set, or every combination of its values if some are ranges."""
    given = spread(one, partial(numbers, "A circuit's parameter"))
    if isinstance(given, dict):
        return list(grid(given))
    return [list(point.values()) for point in grid({str(place): axis for place, axis in enumerate(given)})]
