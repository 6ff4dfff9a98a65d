"""The options in `conf/`, read without Hydra, which takes longer to load than a small estimate takes."""

import copy
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from zne_exp.support.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""A wheel has the configs inside the package, and a checkout has them beside it."""


class Default:
    """An argument's default under the plain strategy. It marks the argument as left to the strategy."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)


def plain(value: object) -> Any:
    """Mark `value` as the default that holds unless the strategy or the caller sets another."""
    return Default(value)


def example_file(value: object) -> object:
    """Let a path into `examples/` mean the package's own file, where the working folder has no such file."""
    if isinstance(value, str) and value.startswith("examples/") and not Path(value).exists():
        shipped = CONF.parent / value
        return str(shipped) if shipped.exists() else value
    return value


def option(group: str, name: object) -> dict[str, Any]:
    """Return the contents of `conf/GROUP/NAME.yaml`."""
    files = {file.stem: file for file in (CONF / group).glob("*.yaml")}
    if not isinstance(name, str) or name not in files:
        raise InputError(f"There is no {group} '{name}'. {suggest(str(name), files)}")
    return copy.deepcopy(_contents(files[name]))


def with_strategy(strategy: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments, with the strategy's keys in the place of those that the caller left out."""
    keys = option("strategy", strategy)
    del keys["strategy"]
    for choice in keys.pop("defaults", []):
        keys |= {group.removeprefix("override /"): name for group, name in choice.items()}
    defaults = {name: value.value for name, value in arguments.items() if isinstance(value, Default)}
    given = {name: value for name, value in arguments.items() if name not in defaults}
    return defaults | keys | given


@cache
def _contents(file: Path) -> dict[str, Any]:
    import yaml

    return dict(yaml.safe_load(file.read_text(encoding="utf-8")))
