"""Telling devices apart, so that none gets another's stored counts.

A device's *traits*, such as a noise model or a gate set, are sure to make it another device. They are part of
its identity. Its *looks*, such as a plain attribute, may differ for one and the same device. They are kept in
the ledger, and a device that has changed its looks is refused until the user says which it is.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from zne_exp.support import cache
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

NO_TRAITS = "unnamed"
_DEEPEST = 6
_OWNERS: WeakValueDictionary[Path, Any] = WeakValueDictionary()
"""The object through which this process has reached a device, by the file of its looks."""


class Looks(NamedTuple):
    settings: object = None
    """JSON values that using the device does not change."""
    state: object = None
    """Those that it may change, such as a counter. They are not compared while the owner is the same."""
    owner: object = None
    """The object whose method runs the circuits."""


def token(traits: object) -> str:
    """Return the word for a device's traits that `same_as` takes."""
    return f"device-{digest(traits)[:12]}" if traits else NO_TRAITS


def keep_looks(path: Path, looks: Looks) -> None:
    """Note how a device looks. Only digests are kept, since an attribute may be a secret."""
    if not path.exists():
        cache.save(path, [digest(looks.settings), digest(looks.state)])
    with suppress(TypeError):  # There is no owner, or it takes no weak reference.
        _OWNERS[path] = looks.owner


def looks_the_same(path: Path, looks: Looks) -> bool:
    if (kept := cache.load(path)) is None:
        return True
    owner = _OWNERS.get(path)
    is_same_owner = digest(looks.state) == kept[1] if owner is None else owner is looks.owner
    return is_same_owner and digest(looks.settings) == kept[0]


def in_doubt(label: str, same_as: str) -> InputError:
    return InputError(
        f"Nothing was run or reused: this cache_dir has counts from a device that cannot be told from this "
        f"{label} for sure. If this is another device, or has other settings, give it a name of its own: "
        f"name=... (backend.name). If it is the same, set same_as='{same_as}' (backend.same_as={same_as})."
    )


def is_noise_model(value: object) -> bool:
    """Tell whether a value is one of Aer's noise models, without importing Aer."""
    return isinstance(value, getattr(sys.modules.get("qiskit_aer.noise"), "NoiseModel", ()))


def described(value: Any, depth: int = 0) -> object:
    """Turn a setting into JSON values that are the same in every process."""
    if value is None or isinstance(value, str | int | float):
        return value
    if is_noise_model(value):
        from zne_exp.simulators.own_noise import OwnNoise

        return OwnNoise(value).digest
    if isinstance(value, Enum):
        return value.name
    if depth > _DEEPEST:
        return type(value).__name__
    if isinstance(value, np.ndarray | np.generic):
        return described(value.tolist(), depth)
    if isinstance(value, Mapping):
        return {str(key): described(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        items = [described(item, depth + 1) for item in value]
        return items if isinstance(value, list | tuple) else sorted(items, key=str)
    if hasattr(value, "__qualname__"):  # A function or a class.
        return value.__qualname__
    if public := {key: item for key, item in getattr(value, "__dict__", {}).items() if key[0] != "_"}:
        return {"": type(value).__name__, **{key: described(item, depth + 1) for key, item in public.items()}}
    return type(value).__name__ if " at 0x" in (text := repr(value)) else text
