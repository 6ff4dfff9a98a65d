"""Readers for users' measurement files."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["read_measurements"]


def read_measurements(path: Path, warn: Callable[[str], None] = warnings.warn) -> Iterator[pd.DataFrame]:
    """Yield a CSV or Parquet table of measurements, in chunks of whole cases."""
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype={"case_id": str})
    table = table.rename(columns={"device": "backend", "n_qubits": "num_qubits"})
    first = {"case_id": path.stem, "scale_factor": np.nan, "value": np.nan, "stderr": np.nan, "shots": pd.NA}
    first |= {"ideal": np.nan, "lower": -1.0, "upper": 1.0, "asymptote": 0.0}
    table = table.assign(**{name: value for name, value in first.items() if name not in table})
    types = dict.fromkeys(first, "float64") | {"case_id": "str", "shots": "Int64"}
    types |= {name: "str" for name in ("circuit", "observable", "backend") if name in table}
    table = table[[*first, *table.columns.drop(list(first))]].astype(types)
    yield table.sort_values(["case_id", "scale_factor"], ignore_index=True)
