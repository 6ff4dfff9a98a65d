"""How each circuit is to be measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter

from zne_exp.backends.base import Backend
from zne_exp.circuits.family import Workload
from zne_exp.measuring.steps.base import Amplifier, Technique, makes_circuits, overrides
from zne_exp.measuring.steps.fingerprint import fingerprint
from zne_exp.measuring.ways import FOLDINGS, Folding
from zne_exp.observables.observable import Observable
from zne_exp.observables.several import Several
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

MAX_SCALE_FACTOR = 1000
MAX_SHOTS = 10**12
MAX_REPETITIONS = 100_000
MAX_TWIRLS = 10_000
MAX_REFERENCES = 100


def _check_factors(factors: tuple[float, ...]) -> tuple[float, ...]:
    if len(factors) < 2 and factors != (1,):
        raise InputError("scale_factors: extrapolation needs at least two. To do without it, give [1].")
    for factor in factors:
        if not 1 <= factor <= MAX_SCALE_FACTOR:
            raise InputError(
                f"scale_factors: {factor:g} is out of range. Factors must be at least 1, since folding only "
                f"adds noise, and at most {MAX_SCALE_FACTOR}."
            )
        if factors.count(factor) > 1:
            raise InputError(f"scale_factors: {factor:g} is repeated. To measure again, raise repetitions.")
    return factors


def _check_shots(shots: object) -> int | tuple[int, ...]:
    return (
        _SHOT_LIST.validate_python(shots)
        if np.ndim(np.asarray(shots, dtype=object))
        else _SHOTS.validate_python(shots)
    )


def _check_correction(choice: object) -> bool | str:
    try:
        return "measured" if choice == "measured" else _FLAG.validate_python(choice)
    except ValueError:
        raise InputError(f"readout_correction must be false, true or measured; got {choice!r}.") from None


def _check_amplifier(given: object) -> Amplifier | None:
    if given is None or isinstance(given, Amplifier):
        return given
    raise InputError(
        f"amplifier must be an instance of a subclass of zne_exp.measuring.Amplifier: {given!r}."
    )


def _check_techniques(given: object) -> tuple[Technique, ...]:
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    techniques = tuple(one for one in listed if one is not None)
    for one in techniques:
        if isinstance(one, Amplifier):
            raise InputError(f"{type(one).__name__} is an amplifier. Give it as amplifier, not as technique.")
        if not isinstance(one, Technique):
            raise InputError(
                f"technique must be an instance of a subclass of zne_exp.measuring.Technique: {one!r}."
            )
    adding = [type(one).__name__ for one in techniques if overrides(one, "construct_circuits")]
    if len(set(adding)) < len(adding):
        raise InputError(f"Techniques that add circuits must be of different classes: {', '.join(adding)}.")
    return techniques


Factors = Annotated[tuple[float, ...], AfterValidator(_check_factors)]
Count = Annotated[int, Field(ge=1)]
_Shots = Annotated[Count, Field(le=MAX_SHOTS)]
_SHOTS: TypeAdapter[int] = TypeAdapter(_Shots)
_SHOT_LIST, _FLAG = TypeAdapter(tuple[_Shots, ...]), TypeAdapter(bool)


@dataclass(frozen=True)
class Protocol:
    """The keys that say how a circuit is measured. Users' settings are held to their annotations."""

    scale_factors: Factors = (1.0, 2.0, 3.0)
    folding: Literal["random", "two_qubit", "global", "paper", "layers"] = "random"
    shots: Annotated[int | tuple[int, ...], PlainValidator(_check_shots)] = 10_000
    """In each measurement basis: at every scale factor, or a number for each."""
    repetitions: Annotated[Count, Field(le=MAX_REPETITIONS)] = 1
    repetitions_per_fold: Count = 1
    """How many successive repetitions share one random folding."""
    readout_correction: Annotated[bool | Literal["measured"], PlainValidator(_check_correction)] = False
    seed: int = 0
    twirls: Annotated[int, Field(ge=0, le=MAX_TWIRLS)] | Literal["auto"] = 0
    references: Annotated[int, Field(ge=0, le=MAX_REFERENCES)] | Literal["auto"] = 0
    total_shots: Annotated[Count, Field(le=MAX_SHOTS)] | None = None
    """For one estimate, or one of each listed observable, with calibration and references. Not `shots`."""
    adaptive: bool = False
    """Each circuit gets factors that suit its decay. `scale_factors` then only number them."""
    amplifier: Annotated[Amplifier | None, PlainValidator(_check_amplifier)] = None
    """The user's own, in the place of `folding`."""
    technique: Annotated[tuple[Technique, ...], PlainValidator(_check_techniques)] = ()
    """The user's own. They prepare the circuits in this order."""
    keep_counts: bool = False
    """A simulator draws whole bitstrings, and the run keeps them. A run on a device always does."""
    decoupling: Literal["none", "auto", "XX", "XY4"] = "none"
    max_circuits: Count | None = None
    """For one estimate, as `total_shots` is."""

    def __post_init__(self) -> None:
        # A factor is part of its shots' seed, where 2 and 2.0 would be spelt differently.
        object.__setattr__(self, "scale_factors", tuple(map(float, self.scale_factors)))
        for key, value in self.way.in_place_of_auto.items():
            if getattr(self, key) == "auto":
                object.__setattr__(self, key, value)
        if self.twirls == 1:
            raise InputError("twirls must be 0, or at least 2 so that their spread shows.")
        if isinstance(self.shots, tuple):
            if self.total_shots or self.adaptive:
                raise InputError("A list of shots needs its own scale_factors, and takes no total_shots.")
            if len(self.shots) != len(self.scale_factors):
                raise InputError(
                    f"shots lists {len(self.shots)} numbers for {len(self.scale_factors)} scale factors."
                )
            pairs = sorted(zip(self.scale_factors, self.shots, strict=True))
            object.__setattr__(self, "shots", tuple(shots for _, shots in pairs))
        object.__setattr__(self, "scale_factors", tuple(sorted(self.scale_factors)))

    @property
    def way(self) -> Folding:
        """The way of folding. An amplifier's circuits have no layers, and are treated as folded gates are."""
        return FOLDINGS["random" if self.amplifier and self.folding == "layers" else self.folding]

    @property
    def needs_bitstrings(self) -> bool:
        """Whether more is read from the counts than the parity of each term."""
        read = (overrides(step, "postprocess") and not step.parities_suffice for step in self.own_steps)
        return self.keep_counts or any(read)

    @property
    def uses_stated_readout(self) -> bool:
        """Whether readout is corrected by the errors that the device states, and not by measured ones."""
        return bool(self.readout_correction) and self.readout_correction != "measured"

    @property
    def is_joint(self) -> bool:
        """Whether a case's points depend on each other, and so are measured together or not at all."""
        divides = (
            self.total_shots
            or self.adaptive
            or self.max_circuits
            or self.twirls == "auto"
            or isinstance(self.shots, tuple)
        )
        return bool(divides or self.references or self.readout_correction == "measured")

    @property
    def additions(self) -> dict[str, object]:
        """The keys that set its shots apart from the plain procedure's, as every digest takes them."""
        found = {key: getattr(self, key) for key in ("twirls", "references", "total_shots", "adaptive")}
        found["decoupling"] = None if self.decoupling == "none" else self.decoupling
        found |= {"max_circuits": self.max_circuits, "layers": self.way.name == "layers"}
        found["scale_factors"] = self.scale_factors if self.is_joint else None
        return {key: value for key, value in found.items() if value}

    @property
    def for_fit(self) -> dict[str, object]:
        """The columns of the measurements table that tell a fit how its values were measured.

        A row that says for itself whether a technique altered it overrules `is_altered`.
        """
        is_twirled_and_corrected = self.twirls and self.readout_correction and not self.amplifier
        columns: dict[str, object] = {
            "misfit": self.way.misfit if is_twirled_and_corrected else 1.0,
            "is_altered": bool(self.technique),
        }
        return columns | ({"fit_against": "nominal"} if self.folding == "paper" else {})

    @property
    def own_steps(self) -> tuple[Technique, ...]:
        """The user's amplifier and techniques."""
        return self.technique if self.amplifier is None else (self.amplifier, *self.technique)

    def setup(self, backend: Backend) -> str:
        """Name the part of the store that holds this protocol's measurements on a backend.

        Repetitions are left out, and scale factors unless it `is_joint`: they are rows, which runs share.
        """
        draws_bits = ["bitstrings"] if self.keep_counts and not backend.drifts else []
        return digest(backend.fingerprint(), *self.identity(self.readout_correction), *draws_bits)

    @cached_property
    def _fingerprints(self) -> list[str]:
        """They are taken once, since a step may change its own attributes as it works."""
        return [fingerprint(step) for step in self.own_steps]

    @property
    def circuit_makers(self) -> list[str]:
        """The names of those of the user's steps that make or change circuits."""
        return [type(step).__name__ for step in self.own_steps if makes_circuits(step)]

    def identity(self, readout_correction: object) -> list[object]:
        """Return the JSON values that stand for it in a digest. A later key adds one only if it is set."""
        shots = None if self.total_shots else self.shots
        later = [self.additions, self._fingerprints]
        return [
            self.folding,
            shots,
            self.repetitions_per_fold,
            readout_correction,
            self.seed,
            *filter(None, later),
        ]


def item_key(workload: Workload, member: Observable | None = None) -> str:
    """Identify by content a circuit and its observable, or one `member` of its list."""
    observable = member or workload.observable
    terms = [[(term.label, float(term.weight)) for term in one.terms] for one in observable.members]
    return digest(workload.key, terms if isinstance(observable, Several) else terms[0])
