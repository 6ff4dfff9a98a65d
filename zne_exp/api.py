"""From a Qiskit circuit to a mitigated value in one call, with no Hydra, MLflow or run folder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from zne_exp.runs.presets import plain
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit_aer.noise import NoiseModel

    from zne_exp.backends import Backend
    from zne_exp.extrapolation import Model

_TERM_COLUMNS = [
    *("observable", "term", "weight", "estimate", "low", "high", "ci_low", "ci_high", "unmitigated"),
    *("status", "reason", "flags"),
]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A row of the estimates table, and the measurements behind it."""

    value: float
    ci_low: float
    ci_high: float
    status: str
    reason: str
    flags: str
    unmitigated: float
    measurements: "pd.DataFrame"
    low: float = math.nan
    """With `high`, the 95% range, which allows for a wrong model."""
    high: float = math.nan
    flagged_terms: str = ""
    """For a sum, the terms that raise each flag."""
    observable: str = ""
    """Its name, such as `Z3` for one site of `Z_i`."""
    terms: "pd.DataFrame | None" = None
    """For a sum, a row for each term, with its weight and its own estimate."""


@overload
def mitigate(
    circuit: "QuantumCircuit", observable: list[Any] | tuple[Any, ...], backend: Any, **keys: Any
) -> Any: ...
@overload
def mitigate(circuit: "QuantumCircuit", observable: object, backend: Any, **keys: Any) -> Estimate: ...


def mitigate(
    circuit: "QuantumCircuit",
    observable: Any,
    backend: "str | Backend | BackendV2 | NoiseModel",
    *,
    strategy: str = "plain",
    scale_factors: Sequence[float] | str = plain((1, 2, 3)),
    model: "str | Model" = plain("polyexp1_fixed"),
    bounded: bool = True,
    folding: str = "random",
    shots: int | Sequence[int] = 10_000,
    total_shots: int | None = None,
    readout_correction: bool | str = plain(False),
    twirls: int = plain(0),
    references: int | str = plain(0),
    parameters: Mapping[str, float] | Sequence[float] | None = None,
    seed: int = 0,
    cache_dir: str | Path | None = None,
    **keys: Any,
) -> Estimate | list[Estimate]:
    """Compile, fold, measure and extrapolate one circuit.

    `observable` is anything that the `observable` key takes, or a Qiskit `Pauli` or `SparsePauliOp`.
    A list of those gives a list of estimates from shared shots, and `["Z_i"]` one for every site. A list of
    labels with their weights is one sum.
    `backend` is a name ("fake_fez", "depolarizing", "noiseless"), one of `zne_exp.backends`, an Aer
    noise model or simulator, or a Qiskit fake backend.
    With `cache_dir`, measurements are stored there and reused. The other arguments
    are the config keys of the same names.
    """
    from qiskit import QuantumCircuit

    from zne_exp.circuits import parse_observable, workload_of
    from zne_exp.observables.several import are_several, parse_observables
    from zne_exp.runs.pipeline import Pipeline

    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuit must be one Qiskit QuantumCircuit, not a {type(circuit).__name__}.")
    keys |= {
        "scale_factors": scale_factors,
        "model": model,
        "bounded": bounded,
        "folding": folding,
        "shots": shots,
        "total_shots": total_shots,
        "readout_correction": readout_correction,
        "twirls": twirls,
        "references": references,
        "seed": seed,
        "cache_dir": cache_dir,
    }
    pipeline = Pipeline.from_keywords(backend, strategy, keys)
    if (is_list := are_several(observable)) and isinstance(observable, str):
        raise InputError(f"{observable} stands for several observables. Put it in a list: [{observable!r}].")
    spec = parse_observables(observable) if is_list else parse_observable(observable)
    workload = workload_of(circuit, "circuit", spec, parameters)
    (result,) = pipeline.run([workload])  # One circuit makes one chunk.
    measurements, terms = result.chunk.measurements, result.term_estimates
    tables = _by_observable(measurements)
    parts = {} if terms is None else _by_observable(terms.filter(_TERM_COLUMNS))
    found = {
        (name := row["observable"]): _estimate(row, tables[name], parts.get(name))
        for row in result.results.to_dict("records")
    }
    names = [member.name for member in workload.observable.members]
    listed = [found.get(name) or _lost(name, measurements.iloc[:0]) for name in names]
    return listed if is_list else listed[0]


def _by_observable(table: "pd.DataFrame") -> dict[Any, "pd.DataFrame"]:
    return {name: rows.reset_index(drop=True) for name, rows in table.groupby("observable", sort=False)}


def _estimate(row: Mapping[Any, Any], measurements: "pd.DataFrame", terms: "pd.DataFrame | None") -> Estimate:
    numbers: dict[str, Any] = {
        name: float(row.get(name, math.nan)) for name in ("ci_low", "ci_high", "unmitigated", "low", "high")
    }
    texts = {name: row[name] for name in ("status", "reason", "flags", "flagged_terms", "observable")}
    return Estimate(float(row["estimate"]), measurements=measurements, terms=terms, **numbers, **texts)


def _lost(name: str, nothing: "pd.DataFrame") -> Estimate:
    nan = math.nan
    return Estimate(nan, nan, nan, "failed", "its job was lost", "", nan, nothing, observable=name)
