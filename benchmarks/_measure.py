"""Simulated measurements for the accuracy benchmarks. They are stored under outputs/cache, as a run's are."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks._algorithms import Algorithms
from benchmarks._data import DataSet, from_table
from zne_exp.backends.base import Backend, Context
from zne_exp.backends.lookup import as_backend
from zne_exp.backends.realistic import Realistic
from zne_exp.circuits import Family, Request, parse_observable
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol
from zne_exp.tables.measurements import Chunk

_CACHE = Path("outputs/cache")


def measure(
    backend: str | Backend, families: Iterable[Family], observable: str = "Z", **settings: Any
) -> Chunk:
    """Measure the families' circuits under the `Protocol` that has these settings."""
    protocol, backend = Protocol(**settings), as_backend(backend, has_store=True)
    request = Request(parse_observable(observable), protocol.seed, _CACHE, couplings=backend.couplings)
    campaign = Campaign(backend, protocol, Context(protocol.seed, _CACHE), _CACHE)
    campaign.measure(
        (workload for family in families for workload in family.workloads(request)), lambda: None
    )
    (chunk,) = campaign.chunks()
    return chunk


def data_set(name: str, *chunks: Chunk, realised: bool = False) -> DataSet:
    table = pd.concat(chunk.measurements for chunk in chunks)
    nominal = from_table(name, table)
    if not realised:
        return nominal
    factors = table.sort_values(["case_id", "scale_factor"])["realised_scale_factor"].to_numpy(float)
    return replace(nominal, scale_factors=factors.reshape(nominal.values.shape))


def on_realistic_devices(first_seed: int, count: int) -> list[DataSet]:
    """Measure `count` algorithms on each of four devices, with plain folding. Each takes the next seed."""
    setups = [
        ("fez", (1, 2, 3), False),
        ("kingston", (1, 3, 5), True),
        ("algiers", (1, 2, 3), True),
        ("sherbrooke", (1, 1.5, 2, 3), False),
    ]
    sets = []
    for seed, (name, factors, corrected) in enumerate(setups, first_seed):
        settings = dict(scale_factors=factors, readout_correction=corrected, seed=seed)
        chunk = measure(Realistic(name=f"fake_{name}", seed=seed), [Algorithms(count)], **settings)
        sets.append(data_set(f"realistic {name}" + ", corrected" * corrected, chunk, realised=True))
    return sets
