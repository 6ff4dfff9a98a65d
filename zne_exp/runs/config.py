"""The typed form of a run's settings, checked before any work starts."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from zne_exp.backends import Backend
from zne_exp.circuits import Family, Observable, parse_observable
from zne_exp.extrapolation import Model
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.measuring.protocol import Count, Factors, Protocol
from zne_exp.observables.from_qiskit import is_operator
from zne_exp.observables.several import ObservableList, are_several, parse_member, parse_observables
from zne_exp.runs.presets import example_file, option
from zne_exp.support.errors import InputError, suggest
from zne_exp.support.targets import imported

T = TypeVar("T")

FILE_KEYS = ("bounds", "asymptote", "columns", "encoding")
"""The keys that say how to read `measurements`."""


def _as_text(value: object) -> object:
    """Undo Hydra's reading of a name such as 2024 as a number."""
    return str(value) if type(value) in (int, float) else value


Location = Annotated[Path, BeforeValidator(_as_text), AfterValidator(Path.expanduser)]


def _as_range(value: object) -> object:
    match value:
        case None:
            return None
        case [int() | float() as lower, int() | float() as upper] if lower < upper:
            return lower, upper
    raise InputError(f"bounds must be a lower and a higher number, as in bounds=[-2,0]; got {value!r}.")


def _as_codec(name: str) -> str:
    try:
        b"\0\0\0\0".decode(name)
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding '{name}'. Some are utf-8, cp1251, gbk and cp932.") from None
    return name


@dataclass(frozen=True)
class ScaleFactors:
    lambdas: Factors | None
    adaptive: bool = False
    """Choose them for each circuit, unless they are listed."""


@dataclass(frozen=True)
class Tracking:
    enabled: bool
    experiment: Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]


@dataclass(frozen=True)
class Fitting:
    """The keys that say, beside `model`, how measurements are fitted."""

    bounded: bool = True
    solver: Literal["fast", "paper"] = "fast"
    fit_against: Literal["auto", "nominal", "realised"] = "auto"
    ablation: bool = False
    range: bool = True


FITTING_KEYS: dict[str, object] = {"model": "poly1", **vars(Fitting())}
"""The keys that measuring ignores, each with a value that suits any measurements."""
STEP_KEYS = ("amplifier", "technique")
"""The groups of the user's own steps."""
MEASURING_KEYS = (*(field.name for field in dataclasses.fields(Protocol)), "target_error")
_MOST_TWIRLS_IN_ALL = 10**7
"""Over the repetitions of one scale factor and basis, which are all planned and held in memory at once."""


@dataclass(frozen=True)
class Procedure:
    """How circuits are measured and fitted. A field of `Protocol` or `Fitting` is a key for every caller."""

    protocol: Protocol
    model: Model
    fitting: Fitting
    chosen_factors: tuple[float, ...] | None = None
    """The scale factors, if the user listed them. They select the rows of a file of measurements."""
    target_error: float | None = None
    """The standard error wanted of each result. It decides the protocol's `total_shots`."""

    @classmethod
    def of(cls, keys: Mapping[str, Any], other_keys: tuple[str, ...] = ()) -> "Procedure":
        """Check config keys or Python keywords. `other_keys` are the caller's own, for a misspelling."""
        fitting = {key: value for key, value in keys.items() if key in FITTING_KEYS}
        measuring = {key: value for key, value in keys.items() if key not in FITTING_KEYS}
        model = fitting.pop("model", "polyexp1_fixed")
        measuring |= _scale_factor_keys(measuring.pop("scale_factors", "default"))
        measuring |= {key: _steps(key, measuring[key]) for key in STEP_KEYS if key in measuring}
        target_error = measuring.pop("target_error", None)
        protocol = checked(Protocol, measuring, also=(*FITTING_KEYS, "target_error", *other_keys))
        _check_circuit_count(protocol)
        return cls(
            protocol,
            _instantiate("model", model) if isinstance(model, dict) else resolve(model),
            checked(Fitting, fitting),
            protocol.scale_factors if "scale_factors" in measuring else None,
            _checked_target(target_error, protocol),
        )

    @property
    def uses_realised_factors(self) -> bool:
        choice = self.fitting.fit_against
        return choice == "realised" or (choice == "auto" and self.protocol.folding != "paper")

    def readout_advice(self, backend: Backend) -> str:
        """Return what to tell a user who leaves this backend's readout error uncorrected; else nothing."""
        if not backend.misreads or self.protocol.readout_correction:
            return ""
        remedy = "true" if backend.knows_readout else "measured"
        return f"Readout error remains, and biases the estimates: try readout_correction={remedy}."

    @cached_property
    def fitter(self) -> Fitter:
        fitting = self.fitting
        return Fitter(
            self.model,
            fitting.bounded,
            solver=fitting.solver,
            fit_against=fitting.fit_against if self.uses_realised_factors else "nominal",
            ablation=fitting.ablation and fitting.bounded,
            range=fitting.range,
        )


def _check_circuit_count(protocol: Protocol) -> None:
    if isinstance(protocol.twirls, int) and protocol.twirls * protocol.repetitions > _MOST_TWIRLS_IN_ALL:
        raise InputError(
            f"twirls={protocol.twirls} times repetitions={protocol.repetitions} is more than the limit of "
            f"{_MOST_TWIRLS_IN_ALL:,} circuits at one scale factor. Lower either, and raise the shots."
        )


def _checked_target(target: object, protocol: Protocol) -> float | None:
    if target is None:
        return None
    if isinstance(target, bool) or not isinstance(target, Real) or not 0 < float(target) < math.inf:
        raise InputError(f"target_error must be a standard error above 0, such as 0.01; got {target!r}.")
    if protocol.total_shots or isinstance(protocol.shots, tuple):
        raise InputError("target_error chooses the shots, so it takes no total_shots and no list of shots.")
    return float(target)


def _steps(key: str, given: object) -> object:
    """Build the user's step from an option of its group, or several from a mapping of names to options."""
    if not isinstance(given, dict):
        return None if given == "none" else given
    if "_target_" in given or key == "amplifier":
        return _instantiate(key, given)
    return [_instantiate(f"{key}.{name}", node) for name, node in given.items()]


def _scale_factor_keys(given: object) -> dict[str, object]:
    """Return the protocol's keys for a list of factors, or for an option of the group or its name."""
    if isinstance(given, str):
        given = option("scale_factors", given)
    if not isinstance(given, dict):
        return {"scale_factors": given}
    chosen = checked(ScaleFactors, given, "scale_factors.")
    if chosen.lambdas:
        return {"scale_factors": chosen.lambdas}
    return {"adaptive": True} if chosen.adaptive else {}


@dataclass(frozen=True)
class Settings:
    """The plain keys that are not part of the procedure: what is read, and where and how the run works."""

    measurements: Location | None
    cache_dir: Location
    dry_run: bool
    shards: Count
    shard: Annotated[int, Field(ge=0)] | None
    strategy: str = "plain"
    """Only a name: the option has already set the keys that it stands for."""
    legacy_robust: bool = True
    figures: Literal["png", "pdf", "svg"] = "png"
    bounds: Annotated[tuple[float, float] | None, BeforeValidator(_as_range)] = None
    asymptote: Annotated[float, Field(strict=True, allow_inf_nan=False)] | None = None
    columns: tuple[Annotated[str, BeforeValidator(_as_text)], ...] | None = None
    encoding: Annotated[str, BeforeValidator(_as_text), AfterValidator(_as_codec)] | None = None

    def __post_init__(self) -> None:
        if self.shard is not None and self.shard >= self.shards:
            raise InputError(f"shard={self.shard} is not among shards={self.shards}, which count from 0.")
        if self.measurements is not None:
            if not self.measurements.exists():
                raise InputError(f"measurements: there is no file {self.measurements}.")
            if self.measurements.is_dir() and (
                keys := [key for key in FILE_KEYS if vars(self)[key] is not None]
            ):
                raise InputError(f"{keys[0]} describes a file, and {self.measurements} is a run's folder.")
            if self.shards > 1:
                raise InputError("shards divide the measuring, and measurements=FILE measures nothing.")
        for key in FILE_KEYS:
            if self.measurements is None and getattr(self, key) is not None:
                hint = " To pin a model's asymptote, write model.asymptote=..." if key == "asymptote" else ""
                raise InputError(f"{key} describes a file, so it goes with measurements=FILE.{hint}")
        lower, upper = self.bounds or (-math.inf, math.inf)
        if self.asymptote is not None and not lower <= self.asymptote <= upper:
            raise InputError(f"asymptote={self.asymptote:g} is outside bounds=[{lower:g},{upper:g}].")


@dataclass(frozen=True)
class Config:
    backend: Backend
    circuit: Family
    circuit_name: str
    observable: Callable[[int], Observable]
    observable_name: str
    procedure: Procedure
    settings: Settings
    tracking: Tracking
    tree: Mapping[str, Any]
    """The settings as Hydra resolved them."""

    def __post_init__(self) -> None:
        if (source := self.settings.measurements) is None:
            return
        if self.protocol.additions.keys() - {"scale_factors"} or self.protocol.amplifier:
            raise InputError(
                "strategy=robust, twirls, references, total_shots, amplifier and adaptive factors are ways "
                "of measuring, and measurements=... measures nothing. Choose only the fit: model=exp_guided "
                "for a robust run, or model=auto for any table."
            )
        if self.procedure.target_error:
            raise InputError("target_error chooses the shots, and measurements=... measures nothing.")
        if source.is_dir():
            if self.protocol.readout_correction:
                raise InputError(
                    f"The counts in {source} are corrected as in their run: drop readout_correction."
                )
            return
        if isinstance(self.observable, ObservableList):
            raise InputError(
                "observables are measured on circuits, and measurements=FILE measures nothing. For a file "
                "of counts, sweep over them: -m observable=Z0,Z1."
            )
        if self.protocol.readout_correction:
            raise InputError("readout_correction needs counts and a calibration, which a table lacks.")
        if self.protocol.technique:
            raise InputError(f"A technique needs the counts in a run's folder, and {source} is a file.")

    @property
    def names_observable(self) -> bool:
        """Whether the observable differs from the default, which yields to that of stored counts."""
        return self.observable_name != "Z"

    @property
    def protocol(self) -> Protocol:
        return self.procedure.protocol

    @property
    def readout_advice(self) -> str:
        return "" if self.settings.measurements else self.procedure.readout_advice(self.backend)


def load(tree: Mapping[str, Any], circuit_name: str) -> Config:
    """Check a resolved config, and build its backend, circuit family and model unless they are objects."""
    groups = ("backend", "circuit", "observable", "scale_factors", "model", "tracking")
    for key in groups:
        if key not in tree:
            raise InputError(f"{key} must be set.")
    procedure = {key: value for key, value in tree.items() if key in (*MEASURING_KEYS, *FITTING_KEYS)}
    plain = {key: value for key, value in tree.items() if key not in (*groups, *procedure)}
    several = plain.pop("observables", None)
    return Config(
        settings=checked(Settings, plain, also=(*groups, *procedure, "observables")),
        procedure=Procedure.of(procedure),
        tracking=checked(Tracking, tree["tracking"], "tracking."),
        backend=_instantiate("backend", tree["backend"]),
        circuit=_instantiate("circuit", _with_examples(tree["circuit"])),
        circuit_name=circuit_name,
        observable=_observable(example_file(tree["observable"]), several),
        observable_name=_name(tree["observable"] if several is None else several),
        tree=tree,
    )


def _with_examples(node: object) -> object:
    return {key: example_file(value) for key, value in node.items()} if isinstance(node, dict) else node


def _observable(one: object, several: object) -> Callable[[int], Observable]:
    if several is None:
        if are_several(one):
            raise InputError(f"observable takes one. For an estimate of each, type observables={_name(one)}")
        return parse_observable(one)
    if not isinstance(one, str) or one not in (
        "Z",
        "cut",
    ):  # The defaults of config.yaml and of circuit=qaoa.
        raise InputError("Both observable and observables are set. Put them all in observables=[...].")
    return parse_observables(several)


def _name(observable: object) -> str:
    """Name an observable or a list of them: as it was typed or, for one of Qiskit's, by its terms."""
    if isinstance(observable, list):
        return f"[{','.join(map(_name, observable))}]"
    if is_operator(observable):
        return parse_member(observable)(cast(Any, observable).num_qubits).name
    return str(observable)


def _instantiate(group: str, node: object) -> Any:
    if not isinstance(node, dict | list | str | int | float | None):
        return node  # Python's callers may have built it.
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{group} must be an option of its group, with a _target_, not {node!r}.")
    arguments = dict(node)
    if group == "backend" and not str(arguments["_target_"]).endswith(".FakeDevice"):
        arguments.pop("reduction", None)  # The paper's presets set it, and must still take any backend.
    factory = imported(f"{group}._target_", arguments.pop("_target_"))
    return checked(factory, arguments, f"{group}.")


def checked(factory: Callable[..., T], arguments: object, prefix: str = "", also: tuple[str, ...] = ()) -> T:
    """Call `factory`, holding the arguments to its signature and, for a dataclass, to its types."""
    if not isinstance(arguments, dict):
        raise InputError(f"{prefix.rstrip('.')} must be a group of keys, not {arguments!r}.")
    parameters = inspect.signature(factory).parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in arguments.keys() - parameters.keys():
            raise InputError(f"There is no key '{prefix}{key}'. {suggest(str(key), [*parameters, *also])}")
    if not (dataclasses.is_dataclass(factory) and cast(Any, factory).__dataclass_params__.init):
        return factory(**arguments)
    try:
        return TypeAdapter[T](cast(Any, factory)).validate_python(arguments)
    except ValidationError as error:
        problem = error.errors()[0]
        if isinstance(cause := problem.get("ctx", {}).get("error"), ValueError):
            raise InputError(str(cause)) from None
        key = f"{prefix}{problem['loc'][0]}"
        if problem["type"] == "missing":
            raise InputError(f"{key} must be set.") from None
        demand = problem["msg"].replace("Input should be", "must be").replace("a valid tuple", "a list")
        raise InputError(f"{key} {demand}; got {problem['input']!r}.") from None
