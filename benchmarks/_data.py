"""Data sets with known ideal values, as arrays: published hardware measurements and simulated circuits."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp import Fit, extrapolate

Floats = NDArray[np.float64]

_ARRAYS = ("scale_factors", "values", "stderr", "ideal", "lower", "upper", "asymptote")
_FACTOR_SETS = {"s123": [0, 1, 2], "s135": [0, 2, 4], "s12345": [0, 1, 2, 3, 4]}


@dataclass(frozen=True, eq=False)
class DataSet:
    name: str
    scale_factors: Floats
    """Shape (cases, points), as are `values` and `stderr`. The rest have shape (cases,)."""
    values: Floats
    stderr: Floats
    ideal: Floats
    lower: Floats
    upper: Floats
    asymptote: Floats

    def __len__(self) -> int:
        return len(self.values)

    @property
    def given(self) -> dict[str, Any]:
        """The arguments of `extrapolate`, which leave out the ideal values."""
        arrays = {name: getattr(self, name) for name in ("scale_factors", "values", "stderr", "asymptote")}
        return arrays | {"bounds": (self.lower, self.upper)}

    def thinned(self, most: int) -> "DataSet":
        """Return at most `most` cases, the same random choice every time."""
        rows = np.sort(np.random.default_rng(0).permutation(len(self))[:most])
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def at(self, points: list[int]) -> "DataSet":
        """Return every case at these of its points."""
        return replace(self, **{name: getattr(self, name)[:, points] for name in _ARRAYS[:3]})

    def fit(self, model: Any, **options: Any) -> Fit:
        return extrapolate(model=model, **self.given | options)


def from_table(name: str, table: pd.DataFrame) -> DataSet:
    """Reshape a measurements table whose cases all have the same number of points."""
    table = table.sort_values(["case_id", "scale_factor"])
    shape = table["case_id"].nunique(), -1
    per_point = (
        table[column].to_numpy(float).reshape(shape) for column in ("scale_factor", "value", "stderr")
    )
    per_case = (table[column].to_numpy(float).reshape(shape)[:, 0] for column in _ARRAYS[3:])
    return DataSet(name, *per_point, *per_case)


def data_tables(folder: str) -> dict[str, pd.DataFrame]:
    """Read $ZNE_EXP_DATA/FOLDER/*.csv. Without the variable there are none.

    A file that has a column `kind` gives a table for each kind.
    """
    root, tables = os.environ.get("ZNE_EXP_DATA"), {}
    for path in sorted(Path(root, folder).glob("*.csv")) if root else []:
        table = pd.read_csv(path)
        for kind, part in table.groupby("kind") if "kind" in table else [("", table)]:
            tables[f"{path.stem} {kind}".strip()] = part.reset_index(drop=True)
    return tables


def hardware() -> list[DataSet]:
    return [from_table(name, table) for name, table in data_tables("hardware").items()]


def twirled() -> list[DataSet]:
    return [from_table(name, table) for name, table in data_tables("twirled").items()]


def factor_sets(whole: DataSet) -> list[DataSet]:
    """Slice a set measured at factors 1 to 5."""
    return [replace(whole.at(kept), name=f"{whole.name} {name}") for name, kept in _FACTOR_SETS.items()]
