"""The cases that the runs of one setting share. A run's own estimates are read when they are needed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zne_exp.analysis.bootstrap import Clusters
from zne_exp.analysis.metrics import column, errors
from zne_exp.analysis.moments import Floats
from zne_exp.analysis.settings import ComparedRun, StudySetting
from zne_exp.support.errors import InputError
from zne_exp.tables.run_folder import RunFolder

_SHARED = (
    "ideal",
    "unmitigated",
    "lower",
    "upper",
    "circuit",
    "observable",
    "backend",
    "num_qubits",
    "repetition",
)
_FEW_CIRCUITS = 12
_FEW_CONFIGURATIONS = 48


class SettingCases:
    def __init__(self, setting: StudySetting, combined: bool = False) -> None:
        """Take each repetition as a case, as the paper does, or the `combined` results that users quote."""
        self.setting = setting
        self._read = RunFolder.results if combined else RunFolder.estimates
        self.table = self._read(setting.entries[0].run, _SHARED)
        if "backend" not in self.table or self.table["backend"].isna().all():
            self.table["backend"] = setting.params["backend"]
        self.ideal = column(self.table, "ideal")
        self.unmitigated_error = self.error(column(self.table, "unmitigated"))
        self.scored = ~np.isnan(self.unmitigated_error)
        self.clusters = Clusters.of(self.table, self.scored)
        self.circuits = Clusters.by_circuit(self.table)
        self._groups: dict[tuple[str, ...], list[NDArray[np.intp]]] = {}

    def __len__(self) -> int:
        return len(self.table)

    def estimate(self, entry: ComparedRun, name: str = "estimate") -> Floats:
        """Read a column of a run's estimates. It is NaN where not finite, and throughout if absent."""
        table = self._read(entry.run, list({"estimate", name}))
        if len(table) != len(self):
            raise InputError(
                f"{entry.run.path} has {len(table):,} cases, but {self.setting.entries[0].run.path}, which "
                f"fitted the same measurements, has {len(self):,}. One of them has been altered."
            )
        values = column(table, name)
        return np.where(np.isfinite(values), values, np.nan)

    def error(self, estimate: Floats) -> Floats:
        return errors(estimate, self.ideal)

    def clipped(self, estimate: Floats) -> Floats:
        return np.clip(estimate, column(self.table, "lower"), column(self.table, "upper"))

    @property
    def has_few_circuits(self) -> bool:
        """Whether each circuit and observable can have a column of its own, as on hardware."""
        if "circuit" not in self.table or not 0 < self.table["circuit"].nunique() <= _FEW_CIRCUITS:
            return False
        return sum(1 for _ in self.groups("backend", "circuit", "observable")) <= _FEW_CONFIGURATIONS

    def groups(self, *keys: str) -> Iterator[tuple[dict[str, Any], NDArray[np.intp]]]:
        """Yield each combination of these columns' values, NaN where unknown, and the rows that have it."""
        if keys not in self._groups:
            grouped = self.table.reindex(columns=keys).groupby(list(keys), observed=True, dropna=False)
            codes = grouped.ngroup().to_numpy()
            order = np.argsort(codes, kind="stable")
            self._groups[keys] = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        for rows in self._groups[keys]:
            yield {key: self.table[key].iat[rows[0]] if key in self.table else np.nan for key in keys}, rows
