"""Accepting arguments that Hydra's override grammar would refuse, and rewording its error messages."""

import re
from pathlib import Path
from typing import cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from zne_exp.runs.presets import CONF
from zne_exp.support.errors import InputError, suggest

_FREE_TEXT = (
    *("measurements", "circuit.path", "backend.folder", "observable", "cache_dir"),
    *("tracking.experiment", "hydra.run.dir", "hydra.sweep.dir"),
)
_GROUPS = ("backend", "circuit", "model", "scale_factors")
_SWEEP = ("-m", "--multirun")


def normalise(arguments: list[str]) -> list[str]:
    """Rewrite arguments that are plain to a person but not to Hydra."""
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key.startswith("--") and (name := key[2:].replace("-", "_")) in _known_keys():
            raise InputError(f"Settings take no dashes: write {name}={value or '...'}")
    sweeps = any(argument in _SWEEP for argument in arguments)  # Hydra refuses the flag among overrides.
    overrides = [_override(item, sweeps) for item in arguments if item not in _SWEEP]
    return ["--multirun", *overrides] if sweeps else overrides


def _override(argument: str, sweeps: bool) -> str:
    key, equals, value = argument.partition("=")
    if not equals or key.startswith("-"):
        return argument
    check_not_secret(key)
    if key.lstrip("+") in _GROUPS:
        return _choice(key.lstrip("+"), value)
    if key in ("amplifier", "technique"):  # Hydra takes no null in a sweep.
        return f"{key}={','.join('none' if name == 'null' else name for name in value.split(','))}"
    if key in _FREE_TEXT and (not _values(argument) or re.fullmatch(r"[\d.,]+", value)):
        items = re.split(r",(?![^()\[\]{}]*[)\]}])", value) if sweeps else [value]  # Not within brackets.
        items = [f"{Path.home()}{item[1:]}" if item.startswith("~/") else item for item in items]
        return f"{key}={','.join(map(quoted, items))}"
    return argument


def check_not_secret(key: str) -> None:
    """Refuse it early, since Hydra writes every override to disk before the config is checked."""
    if re.search("token|api_?key|password", key, re.IGNORECASE):
        raise InputError(
            f"{key.lstrip('+')}: secrets do not go in the config, which is saved and tracked. "
            "Save your IBM account with QiskitRuntimeService.save_account instead."
        )


def _choice(group: str, value: str) -> str:
    """Refuse what is no option's name. Given a list of names, Hydra would merge the options into one."""
    values = _values(f"{group}={value}")
    if group == "scale_factors":
        if value.startswith("[") and all(isinstance(item, list) for item in values):
            return f"scale_factors.lambdas={value}"
        if re.fullmatch(r"\(?[\d., ]+\)?", value):
            raise InputError(f"Put a list of factors in brackets: scale_factors=[{value.strip('()')}]")
        if any(isinstance(item, list) for item in values):
            raise InputError("scale_factors: sweep over names alone, or lists alone, as in [1,2,3],[1,3,5].")
    if any(item is None or isinstance(item, int | float | list | dict) for item in values):
        raise InputError(
            f"{group} takes the name of one option, not {value}. To sweep over several, write -m {group}=a,b."
        )
    return f"{group}={value}"


def overrides_of(config: DictConfig, kind: str = "task") -> list[str]:
    """Return them as typed. Reading the list itself would resolve a ${...} that only a job can."""
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides[kind], resolve=False))


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _values(argument: str) -> list[object]:
    """Return an override's value, or the choices of a sweep, or nothing if Hydra cannot read it."""
    try:
        value = OverridesParser.create().parse_overrides([argument])[0].value()
    except HydraException:
        return []
    return list(value.list) if isinstance(value, ChoiceSweep) else [value]


def as_input_error(error: HydraException | OmegaConfBaseException) -> InputError:
    """Shorten Hydra's message, and replace advice that would mislead."""
    text = str(error)
    if isinstance(error, MissingMandatoryValue):
        return InputError(f"{error.full_key} must be set: add {error.full_key}=...")
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if group == "circuit" and "." in option:
            return InputError(f"circuit names a family. For a file, write circuit=qasm circuit.path={option}")
        options = ", ".join(sorted(error.options))
        hint = suggest(option, error.options)
        hint += "" if options in hint else f" ({options})"
        if group == "backend" and (kind := option.partition("_")[0]) in ("fake", "ibm"):
            hint += f" For any other device, write backend={kind} backend.name={option}"
        return InputError(f"{group} has no option '{option}'. {hint}")
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read the argument {error.override!r}. Write key=value, with lists as [1,2], and text "
            "that has special characters in quotes, as in key=\"'a (b)'\"."
        )
    if match := re.match(r"Could not override '([^']+)'", text):
        return InputError(unknown_key(match[1]))
    return InputError(text.partition("\nConfig search path")[0].strip())


def _known_keys() -> dict[str, list[str]]:
    """Map each key to the options that have it; to none if it is always there."""
    known: dict[str, list[str]] = {str(name): [] for name in OmegaConf.load(CONF / "config.yaml")}
    known |= {"tracking.enabled": [], "tracking.experiment": []}
    for group in _GROUPS:
        known[group] = []
        for file in sorted((CONF / group).glob("*.yaml")):
            for name in OmegaConf.load(file):
                known.setdefault(f"{group}.{name!s}", []).append(f"{group}={file.stem}")
    return {key: known[key] for key in known if not key.endswith(("_target_", "defaults", "hydra"))}


def unknown_key(key: str) -> str:
    if (CONF / key).is_dir():
        return f"{key} is a preset: write +{key}=..."
    known = _known_keys()
    if known.get(key):
        return f"The key '{key}' goes with {' or '.join(known[key])}, which is not chosen."
    if nested := [f"'{name}'" for name in known if name.endswith(f".{key}")]:
        return f"There is no key '{key}'. Did you mean {' or '.join(nested)}?"
    return f"There is no key '{key}'. {suggest(key, known)}"
