"""A run's name, its flat params, and the identity of the table that it fitted."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.steps.fingerprint import settings_of
from zne_exp.runs.config import FILE_KEYS, Config
from zne_exp.runs.provenance import provenance
from zne_exp.support.identity import digest
from zne_exp.tables.measurements import listed, prefers_nominal
from zne_exp.tables.run_folder import RunInfo

_IDENTIFYING = ("case_id", "scale_factor", "value", "ideal", "lower", "upper", "asymptote")
_MOST_LISTED = 12


class Description:
    """Starts from the config and, for a user's file, learns the rest from the rows that pass."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._hashes = {column: hashlib.blake2b(digest_size=16) for column in _IDENTIFYING}
        self._seen: dict[str, set[Any]] = {name: set() for name in ("scale_factor", "backend", "observable")}
        self._shots_taken: set[int] = set()
        """The least and the most for one case, in each chunk."""
        self._has_realised = config.settings.measurements is None
        self.tables: dict[str, list[dict[str, Any]]] = {}
        self.provenance = dict(provenance())

    def observe(self, table: pd.DataFrame) -> None:
        for column, running in self._hashes.items():
            values = table[column]
            running.update(("\0".join(values) + "\0").encode() if column == "case_id" else _bytes(values))
        for column, seen in self._seen.items():
            if column in table and len(seen) <= _MOST_LISTED:
                seen.update(table[column].dropna().unique()[: _MOST_LISTED + 1])
        if self.config.settings.measurements is None and len(totals := table["total_shots"].dropna()):
            self._shots_taken |= {int(totals.min()), int(totals.max())}
        leaves_it_to_table = self.config.procedure.fitting.fit_against == "auto"
        asks_for_nominal = leaves_it_to_table and prefers_nominal(table).all()
        self._has_realised |= "realised_scale_factor" in table and not asks_for_nominal

    @property
    def params(self) -> dict[str, str]:
        config, settings = self.config, self.config.settings
        procedure = config.procedure
        is_realised = procedure.uses_realised_factors and self._has_realised
        fitting = {
            "model": procedure.model.name,
            "bounded": procedure.fitting.bounded,
            "solver": procedure.fitting.solver,
            "fit_against": "realised" if is_realised else "nominal",
            **_group("model", config.tree),
        }
        if settings.measurements is None:
            protocol = _fields(config.protocol) | {"scale_factors": listed(config.protocol.scale_factors)}
            protocol |= {"scale_factors": "adaptive"} if protocol.pop("adaptive") else {}
            protocol |= _steps(config.protocol)
            protocol["strategy"] = settings.strategy
            protocol |= self._shots()
            source = {"backend": config.backend.label, "circuit": config.circuit_name}
            source |= {"observable": config.observable_name, **protocol}
            source |= _group("backend", config.tree) | _group("circuit", config.tree)
        else:
            factors = sorted(self._seen["scale_factor"])
            source = {
                "backend": self._only("backend") or "file",
                "circuit": settings.measurements.name,
                "observable": self._only("observable") or "various",
                "scale_factors": listed(factors) if len(factors) <= _MOST_LISTED else "various",
                "measurements": str(settings.measurements),
            }
            source |= {key: vars(settings)[key] for key in FILE_KEYS if vars(settings)[key] is not None}
        if settings.figures != "png":
            fitting["figures"] = settings.figures
        return {
            key: text if isinstance(text, str) else json.dumps(text)
            for key, text in (source | fitting).items()
        }

    @property
    def name(self) -> str:
        params = self.params
        kind = "bounded" if self.config.procedure.fitting.bounded else "unbounded"
        parts = [f"{params['model']} {kind}", params["circuit"], params["backend"], params["scale_factors"]]
        parts.insert(0, params.get("strategy", "plain").removeprefix("plain"))
        return " | ".join(part for part in parts if part not in ("", "file"))

    def info(self, notes: Sequence[str]) -> RunInfo:
        identity = digest([running.hexdigest() for running in self._hashes.values()])
        return RunInfo(self.name, self.params, identity, list(notes), self.tables, self.provenance)

    def _shots(self) -> dict[str, object]:
        """Return the params that correct or explain `shots`, where the run divided a budget."""
        params: dict[str, object] = {}
        if self.config.protocol.total_shots or self.config.procedure.target_error:
            params["shots"] = None
        if self.config.procedure.target_error:
            params["target_error"] = self.config.procedure.target_error
        if taken := self._shots_taken:
            params["shots_taken"] = " to ".join(map(str, sorted({min(taken), max(taken)})))
        return params

    def _only(self, column: str) -> str | None:
        return str(next(iter(self._seen[column]))) if len(self._seen[column]) == 1 else None


def _bytes(values: pd.Series) -> bytes:
    return (
        values.astype(float).fillna(float("nan")).to_numpy().astype("<f8").tobytes()
    )  # NaNs have many forms.


def _group(name: str, tree: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}.{key}": value for key, value in tree[name].items() if key not in ("_target_", "object")}


def _steps(protocol: Protocol) -> dict[str, str]:
    """Name the user's own steps, each with its settings."""

    def spelt(step: object) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in settings_of(step).items())
        return f"{type(step).__name__}({settings})"

    named = {"technique": ", ".join(map(spelt, protocol.technique)) or "none", "amplifier": "none"}
    return named | ({"amplifier": spelt(protocol.amplifier), "folding": "none"} if protocol.amplifier else {})


def _fields(protocol: Protocol) -> dict[str, Any]:
    return {field.name: getattr(protocol, field.name) for field in fields(protocol)}
