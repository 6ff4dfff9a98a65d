"""From the arguments of `zne_exp.run` to the config that the same command line would have."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zne_exp.backends.lookup import as_backend
from zne_exp.cli.arguments import as_input_error, check_not_secret, normalise, unknown_key
from zne_exp.extrapolation.names import resolve
from zne_exp.observables.several import is_list_of_observables
from zne_exp.runs import config
from zne_exp.runs.presets import CONF
from zne_exp.support.errors import InputError

_PRESETS = ("experiment", "cluster")
_OWN_OBJECTS = ("backend", "circuit", "model", "observable", "observables", "amplifier", "technique")
"""The keys that may be given an object of Qiskit's or of this package's, which no YAML file can hold."""
_INPUT = "input.parquet"


@dataclass(frozen=True)
class Command:
    """A run that is ready to start."""

    config: config.Config
    yaml: str
    """The text of its `config.yaml`."""
    folder: Path


def default_folder(kind: str) -> Path:
    """Return a new name under outputs/, for a "run" or a "sweep"."""
    return Path(_composed([]).hydra[kind].dir).absolute()


def command_of(overrides: Sequence[str], keywords: Mapping[str, Any], folder: Path | None) -> Command:
    """Compose the config from `overrides`, and then set each keyword's value in it as it is."""
    keys = _as_config_keys(keywords)
    choices = {key: value for key, value in keys.items() if _names_option(key, value)}
    typed = [f"+{key}={name}" if key in _PRESETS else f"{key}={name}" for key, name in choices.items()]
    objects = {key: keys[key] for key in _OWN_OBJECTS if key in keys and key not in choices}
    objects = {key: value for key, value in objects.items() if value is not None or key in config.STEP_KEYS}
    parameters = keys.pop("circuit.parameters", None) if "circuit" in objects else None
    try:
        tree = _composed(normalise([*overrides, *typed]))
        folder = folder or Path(tree.hydra.run.dir).absolute()
        for key, value in keys.items():
            if key not in choices and key not in objects:
                _set(tree, key, _saved(value, folder) if isinstance(value, pd.DataFrame) else value)
        keys_of_run = [str(key) for key in tree if key != "hydra" and key not in objects]
        resolved = OmegaConf.to_container(
            OmegaConf.masked_copy(tree, keys_of_run), resolve=True, throw_on_missing=True
        )
    except (HydraException, OmegaConfBaseException) as error:
        raise as_input_error(error) from None
    circuit_name = tree.hydra.runtime.choices["circuit"]
    loaded = _loaded(cast(dict[str, Any], resolved), objects, parameters, circuit_name)
    if loaded.settings.shards > 1:
        raise InputError("shards start other processes, so they need the command line: python -m zne_exp.")
    return Command(loaded, OmegaConf.to_yaml(_as_yaml(loaded.tree)), folder)


def _as_config_keys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out the shorthands that `mitigate` has."""
    keys = dict(keywords)
    if "parameters" in keys:
        keys["circuit.parameters"] = keys.pop("parameters")
    if not isinstance(keys.get("scale_factors", ""), str):
        keys["scale_factors.lambdas"] = keys.pop("scale_factors")
    if "observables" not in keys and is_list_of_observables(keys.get("observable")):
        keys["observables"] = keys.pop("observable")
    if isinstance(tracks := keys.get("tracking"), bool):
        keys["tracking.enabled"] = tracks
        del keys["tracking"]
    name = keys.get("backend")
    if isinstance(name, str) and name.startswith("fake_") and not _is_option("backend", name):
        keys |= {"backend": "fake", "backend.name": name}
    return keys


def _names_option(key: str, value: object) -> bool:
    """Whether a keyword chooses from a group. A model may also have a name that no option has."""
    if not (isinstance(value, str) and (key in _OWN_OBJECTS or key.isidentifier()) and (CONF / key).is_dir()):
        return False
    return key != "model" or _is_option(key, value)


def _is_option(group: str, name: str) -> bool:
    return (CONF / group / f"{name}.yaml").is_file()


def _composed(overrides: list[str]) -> DictConfig:
    """Compose as the command line does, and leave alone any Hydra application that the caller is in."""
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            flags = [item for item in overrides if item.startswith("-")]
            tree = compose(
                "config", [item for item in overrides if item not in flags], return_hydra_config=True
            )
    finally:
        GlobalHydra.instance().hydra = callers
    if flags or tree.hydra.mode == RunMode.MULTIRUN or tree.hydra.sweeper.params:
        raise InputError(
            "Flags such as -m, and presets that sweep, need the command line: python -m zne_exp. From "
            "Python, sweep as in sweep={'model': ['poly1', 'exp']}."
        )
    return tree


def _set(tree: DictConfig, key: str, value: object) -> None:
    check_not_secret(key)
    parent, _, name = key.rpartition(".")
    node = OmegaConf.select(tree, parent) if parent else tree
    if not isinstance(node, DictConfig) or name not in node.keys():  # noqa: SIM118 - `in` skips unset keys.
        raise InputError(unknown_key(key))
    OmegaConf.update(tree, key, _as_plain(value), merge=isinstance(value, Mapping) and not parent)


def _as_plain(value: Any) -> Any:
    """Turn arrays, ranges and paths into what YAML has."""
    if isinstance(value, Mapping):
        return {str(key): _as_plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return _as_plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_as_plain(part) for part in value]
    return str(value) if isinstance(value, Path) else value


def _saved(table: pd.DataFrame, folder: Path) -> Path:
    """Keep a table in the run's folder, from where it is read as a user's file is."""
    folder.mkdir(parents=True, exist_ok=True)
    named = table.reset_index() if any(table.index.names) else table
    named.rename(columns=str).to_parquet(folder / _INPUT, index=False)
    return folder / _INPUT


def _loaded(
    tree: dict[str, Any], objects: Mapping[str, Any], parameters: object, circuit_name: str
) -> config.Config:
    """Check the config with the user's objects in it. Its `tree` then describes them as it does options."""
    built = dict(objects)
    if "backend" in built:
        built["backend"] = as_backend(built["backend"], has_store=True)
    if "model" in built:
        built["model"] = resolve(built["model"])
    if (circuits := built.get("circuit")) is not None:
        from zne_exp.circuits.in_memory import CircuitsInMemory  # It loads Qiskit.

        built["circuit"] = CircuitsInMemory(
            circuits if isinstance(circuits, list) else [circuits], parameters
        )
        circuit_name = built["circuit"].name
    loaded = config.load(tree | built, circuit_name)
    groups = {"backend", "circuit", "model"}.intersection(built)
    described = {key: _settings_of(built[key]) for key in groups}
    return replace(loaded, tree={**loaded.tree, **described})


def _settings_of(given: Any) -> dict[str, object]:
    names = [field.name for field in dataclasses.fields(given)] if dataclasses.is_dataclass(given) else []
    settings = {name: getattr(given, name) for name in names if not name.startswith("_")}
    plain = {name: value for name, value in settings.items() if isinstance(value, str | int | float | None)}
    return {"object": type(given).__name__, **plain}


def _as_yaml(value: object) -> Any:
    """Write an object that YAML cannot hold as the name of its class."""
    if isinstance(value, Mapping):
        return {str(key): _as_yaml(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_yaml(part) for part in value]
    plain = _as_plain(value) if isinstance(value, np.generic | Path) else value
    return plain if isinstance(plain, str | int | float | None) else f"<{type(value).__name__}>"
