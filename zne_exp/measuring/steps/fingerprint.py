"""Telling one user's step from another, so that an edit to it never finds the measurements from before."""

import dataclasses
import inspect
from collections.abc import Mapping
from types import CodeType

import numpy as np

from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest


def fingerprint(step: object) -> str:
    """Digest a step's settings and the code of its class. Functions that this code calls are left out."""
    own = [kind for kind in type(step).__mro__ if not kind.__module__.startswith(("zne_exp.", "abc"))]
    members = [
        (name, _plain(member, f"{kind.__name__}.{name}"))
        for kind in own
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc")) and _is_described(member)
    ]
    return digest(type(step).__name__, members, _plain(settings_of(step), type(step).__name__))


def settings_of(step: object) -> dict[str, object]:
    """Return a dataclass's fields, or another object's public attributes."""
    if dataclasses.is_dataclass(step):
        return {field.name: getattr(step, field.name) for field in dataclasses.fields(step) if field.compare}
    return {name: value for name, value in vars(step).items() if not name.startswith("_")}


def _is_described(member: object) -> bool:
    kinds = str | int | float | tuple | list | dict | property | staticmethod | classmethod
    return inspect.isfunction(member) or isinstance(member, kinds)


def _plain(value: object, name: str) -> object:
    """Return JSON values that are equal in every process."""
    match value:
        case None | str() | int() | float():
            return value
        case np.ndarray() | np.generic():
            return _plain(value.tolist(), name)
        case list() | tuple():
            return [_plain(item, name) for item in value]
        case set() | frozenset():
            return sorted(digest(_plain(item, name)) for item in value)
        case Mapping():
            return {str(key): _plain(item, f"{name}.{key}") for key, item in value.items()}
        case CodeType():
            return value.co_code.hex(), value.co_names, _plain(value.co_consts, name)
        case property():
            return _plain(value.fget, name)
        case staticmethod() | classmethod():
            return _plain(value.__func__, name)
    if inspect.isfunction(value):
        return _plain([value.__code__, value.__defaults__], name)
    if " at 0x" in (text := repr(value)):
        raise InputError(
            f"{name} is a {type(value).__name__}, by which stored measurements cannot be told apart. Give "
            "the step numbers, text or lists, or begin the attribute's name with an underscore."
        )
    return text
