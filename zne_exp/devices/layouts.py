"""Chosen compilations on disk, and their statistics for the report.

Qiskit is imported late, so that a run whose measurements are stored starts without it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock

from zne_exp.devices.compiled import Compiled, from_json, to_json
from zne_exp.support import cache
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.circuits.family import Workload
    from zne_exp.devices.device import Device
    from zne_exp.devices.selection import Selection

_MOST_ROWS = 100


@dataclass(frozen=True, eq=False)
class Layout(Compiled):
    """A compilation that was searched for."""

    circuit_key: str
    statistics: dict[str, Any]
    """Of the calibration under which it was chosen, by column title."""

    def save(self, path: Path) -> None:
        cache.save(path, to_json(self) | {"circuit_key": self.circuit_key, "statistics": self.statistics})

    @classmethod
    def load(cls, path: Path) -> Layout | None:
        """Return None if the file is missing or damaged."""
        if (saved := cache.load(path)) is None:
            return None
        return cls(**vars(from_json(saved)), circuit_key=saved["circuit_key"], statistics=saved["statistics"])


def layout_path(
    calibration: object, circuit_key: str, selection: Selection, seed: int, cache_dir: Path | None
) -> Path | None:
    """Name the file of a search's result. `calibration` is JSON values that identify the device's."""
    key = digest(calibration, selection.selection_key, circuit_key, seed)
    return cache_dir and cache_dir / "layouts" / f"{key}.json"


def choose_layout(
    workload: Workload,
    device: Device,
    selection: Selection,
    seed: int,
    path: Path | None,
    warn: Callable[[str], None] = warnings.warn,
) -> Layout:
    """Search for a circuit's layout once, for all runs that share `path`.

    A transpiled circuit stays where it is. `warn` is told if the device does not allow that.
    """
    from zne_exp.devices.placement import place
    from zne_exp.devices.user_layout import keep_layout

    kept = keep_layout(workload, device, selection.optimization_level, warn)

    def search() -> Layout:
        compiled = kept or place(workload, device, selection, seed)
        return _described(compiled, workload.key, device, selection)

    if path is None:
        return search()
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if (layout := Layout.load(path)) is None:
            layout = search()
            layout.save(path)
    return layout


def _described(compiled: Compiled, circuit_key: str, device: Device, selection: Selection) -> Layout:
    from zne_exp.circuits.gates import unconditional
    from zne_exp.devices.placement import dropped

    bad = dropped(device, selection)
    pairs = (gate for gate in unconditional(compiled.gates) if _is_coupling(*gate[:2]))
    couplings = {frozenset(gate.qubits): compiled.errors[gate[:2]] for gate in pairs}
    readout = [sum(compiled.readout[qubit]) / 2 for qubit in compiled.final_layout]
    statistics = {
        "Qubits filtered": len(bad.qubits),
        "Couplings filtered": len(bad.couplings),
        **_spread("Readout error", readout),
        **_spread("Two-qubit error", list(couplings.values())),
        "Device qubits": " ".join(map(str, compiled.device_qubits)),
    }
    return Layout(**vars(compiled), circuit_key=circuit_key, statistics=statistics)


def _is_coupling(name: str, qubits: tuple[int, ...]) -> bool:
    return len(qubits) == 2 and name != "barrier"


def _spread(title: str, errors: list[float]) -> dict[str, float | None]:
    return {
        f"{title}, {word}": float(np.percentile(errors, rank)) if errors else None
        for word, rank in [("least", 0), ("90th percentile", 90), ("most", 100)]
    }


def layout_tables(paths: Iterable[tuple[str, Path | None]]) -> dict[str, list[dict[str, Any]]]:
    """Tabulate the first circuits, given by name and file, as appendix A of arXiv:2604.24475 does."""
    rows = [
        {"Circuit": name, **layout.statistics}
        for name, path in islice(paths, _MOST_ROWS)
        if path and (layout := Layout.load(path))
    ]
    return {"Layouts": rows} if rows else {}
