"""The typed form of a run's settings, checked before any work starts."""

import dataclasses
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from zne_exp.backends import Backend
from zne_exp.circuits import Family, Observable, parse_observable
from zne_exp.errors import InputError, suggest
from zne_exp.extrapolation import Model
from zne_exp.measuring.protocol import Protocol

T = TypeVar("T")

DEFAULT_FACTORS = (1.0, 2.0, 3.0)
MAX_SCALE_FACTOR = 1000
MAX_SHOTS = 10**12
MAX_REPETITIONS = 100_000


def _check_factors(factors: tuple[float, ...]) -> tuple[float, ...]:
    if len(factors) < 2:
        raise InputError("scale_factors: extrapolation needs at least two.")
    for factor in factors:
        if not 1 <= factor <= MAX_SCALE_FACTOR:
            raise InputError(
                f"scale_factors: {factor:g} is out of range. Factors must be at least 1, since folding only "
                f"adds noise, and at most {MAX_SCALE_FACTOR}."
            )
        if factors.count(factor) > 1:
            raise InputError(f"scale_factors: {factor:g} is repeated. To measure again, raise repetitions.")
    return tuple(sorted(factors))


def _as_text(value: object) -> object:
    """Undo Hydra's reading of a name such as 2024 as a number."""
    return str(value) if type(value) in (int, float) else value


Count = Annotated[int, Field(ge=1)]
Location = Annotated[Path, BeforeValidator(_as_text), AfterValidator(Path.expanduser)]


@dataclass(frozen=True)
class ScaleFactors:
    lambdas: Annotated[tuple[float, ...], AfterValidator(_check_factors)] | None


@dataclass(frozen=True)
class Tracking:
    enabled: bool
    experiment: Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]


@dataclass(frozen=True)
class Settings:
    """The keys that hold plain values."""

    folding: Literal["random", "two_qubit", "global", "paper"]
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS)]
    repetitions: Annotated[int, Field(ge=1, le=MAX_REPETITIONS)]
    repetitions_per_fold: Count
    readout_correction: bool
    seed: int
    measurements: Location | None
    bounded: bool
    solver: Literal["fast", "paper"]
    fit_against: Literal["auto", "nominal", "realised"]
    ablation: bool
    cache_dir: Location
    dry_run: bool
    shards: Count
    shard: Annotated[int, Field(ge=0)] | None

    def __post_init__(self) -> None:
        if self.shard is not None and self.shard >= self.shards:
            raise InputError(f"shard={self.shard} is not among shards={self.shards}, which count from 0.")
        if self.measurements is not None:
            if not self.measurements.is_file():
                raise InputError(f"measurements: there is no file {self.measurements}.")
            if self.readout_correction:
                raise InputError("readout_correction needs counts and a calibration, which a table lacks.")
            if self.shards > 1:
                raise InputError("shards divide the measuring, and measurements=FILE measures nothing.")


@dataclass(frozen=True)
class Config:
    backend: Backend
    circuit: Family
    circuit_name: str
    observable: Callable[[int], Observable]
    observable_name: str
    scale_factors: tuple[float, ...] | None
    """None if the user chose none."""
    model: Model
    settings: Settings
    tracking: Tracking
    tree: Mapping[str, Any]
    """The settings as Hydra resolved them."""

    @property
    def protocol(self) -> Protocol:
        s = self.settings
        factors = self.scale_factors or DEFAULT_FACTORS
        return Protocol(
            factors, s.folding, s.shots, s.repetitions, s.repetitions_per_fold, s.readout_correction, s.seed
        )

    @property
    def uses_realised_factors(self) -> bool:
        choice = self.settings.fit_against
        return choice == "realised" or (choice == "auto" and self.settings.folding != "paper")


def load(tree: Mapping[str, Any], circuit_name: str) -> Config:
    """Check a resolved config, and build its backend, circuit family and model."""
    groups = ("backend", "circuit", "observable", "scale_factors", "model", "tracking")
    for key in groups:
        if key not in tree:
            raise InputError(f"{key} must be set.")
    plain = {key: value for key, value in tree.items() if key not in groups}
    return Config(
        settings=_build(Settings, plain, "", also=groups),
        scale_factors=_build(ScaleFactors, tree["scale_factors"], "scale_factors.").lambdas,
        tracking=_build(Tracking, tree["tracking"], "tracking."),
        model=_instantiate("model", tree["model"]),
        backend=_instantiate("backend", tree["backend"]),
        circuit=_instantiate("circuit", tree["circuit"]),
        circuit_name=circuit_name,
        observable=parse_observable(tree["observable"]),
        observable_name=str(tree["observable"]),
        tree=tree,
    )


def _instantiate(group: str, node: object) -> Any:
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{group} must be an option of its group, with a _target_, not {node!r}.")
    arguments = dict(node)
    target = arguments.pop("_target_")
    try:
        factory = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{group}._target_: cannot import {target}: {error}") from error
    return _build(factory, arguments, f"{group}.")


def _build(factory: Callable[..., T], arguments: object, prefix: str, also: tuple[str, ...] = ()) -> T:
    """Call `factory`, holding the arguments to its signature and, for a dataclass, to its types."""
    if not isinstance(arguments, dict):
        raise InputError(f"{prefix.rstrip('.')} must be a group of keys, not {arguments!r}.")
    parameters = inspect.signature(factory).parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in arguments.keys() - parameters.keys():
            raise InputError(f"There is no key '{prefix}{key}'. {suggest(str(key), [*parameters, *also])}")
    if not dataclasses.is_dataclass(factory):
        return factory(**arguments)
    try:
        return TypeAdapter[T](factory).validate_python(arguments)
    except ValidationError as error:
        problem = error.errors()[0]
        if isinstance(cause := problem.get("ctx", {}).get("error"), ValueError):
            raise InputError(str(cause)) from None
        key = f"{prefix}{problem['loc'][0]}"
        if problem["type"] == "missing":
            raise InputError(f"{key} must be set.") from None
        demand = problem["msg"].replace("Input should be", "must be").replace("a valid tuple", "a list")
        raise InputError(f"{key} {demand}; got {problem['input']!r}.") from None
