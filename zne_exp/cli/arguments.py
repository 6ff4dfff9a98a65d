"""Meeting users halfway with Hydra's override grammar and its messages."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from zne_exp.errors import InputError, suggest

_FREE_TEXT = (
    *("measurements", "circuit.path", "observable", "cache_dir"),
    *("tracking.experiment", "hydra.run.dir", "hydra.sweep.dir"),
)


def normalise(argument: str) -> str:
    """Rewrite an argument that is plain to a person but not to Hydra."""
    key, equals, value = argument.partition("=")
    if not equals or key.startswith("-"):
        return argument
    if re.search("token|api_?key|password", key, re.IGNORECASE):
        # Refused here, since Hydra writes every override to disk before the config is checked.
        raise InputError(
            f"{key.lstrip('+')}: secrets do not go in the config, which is saved and tracked. "
            "Save your IBM account with QiskitRuntimeService.save_account instead."
        )
    if key == "scale_factors":
        if value.startswith("["):
            return f"scale_factors.lambdas={value}"
        if re.fullmatch(r"[\d., ]+", value):
            raise InputError(f"Put a list of factors in brackets: scale_factors=[{value}]")
    if key in _FREE_TEXT and not _parses(argument):
        return f"{key}={quoted(value)}"
    return argument


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return False
    return True


def as_input_error(error: HydraException | OmegaConfBaseException, conf: Path) -> InputError:
    """Shorten Hydra's message, and replace advice that would mislead."""
    text = str(error)
    if isinstance(error, MissingMandatoryValue):
        return InputError(f"{error.full_key} must be set: add {error.full_key}=...")
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        options = ", ".join(sorted(error.options))
        hint = suggest(option, error.options)
        return InputError(
            f"{group} has no option '{option}'. {hint}" + ("" if options in hint else f" ({options})")
        )
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read the argument {error.override!r}. Write key=value, with lists as [1,2], and text "
            "that has special characters in quotes, as in key=\"'a (b)'\"."
        )
    if match := re.match(r"Could not override '([^']+)'", text):
        return InputError(_unknown_key(match[1], conf))
    return InputError(text.partition("\nConfig search path")[0].strip())


def _unknown_key(key: str, conf: Path) -> str:
    if (conf / key).is_dir():
        return f"{key} is a preset: write +{key}=..."
    known: dict[str, list[str]] = {str(name): [] for name in OmegaConf.load(conf / "config.yaml")}
    known |= {"tracking.enabled": [], "tracking.experiment": []}
    for group in ("backend", "circuit", "model", "scale_factors"):
        known[group] = []
        for file in sorted((conf / group).glob("*.yaml")):
            for name in OmegaConf.load(file):
                known.setdefault(f"{group}.{name!s}", []).append(f"{group}={file.stem}")
    if known.get(key):
        return f"The key '{key}' goes with {' or '.join(known[key])}, which is not chosen."
    options = (name for name in known if not name.endswith(("_target_", "defaults", "hydra")))
    return f"There is no key '{key}'. {suggest(key, options)}"
