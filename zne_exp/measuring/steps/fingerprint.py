"""Telling one user's step from another, so that an edit to it never finds the measurements from before."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType

import numpy as np

from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest


def fingerprint(step: object) -> str:
    """Digest a step's attributes, the code of its class, and what that code uses of its own module."""
    own = [kind for kind in type(step).__mro__ if not kind.__module__.startswith(("zne_exp.", "abc"))]
    members = {
        f"{kind.__name__}.{name}": member
        for kind in own
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc")) and _is_described(member)
    }
    attributes = getattr(step, "__dict__", {}) | settings_of(step)
    return digest(type(step).__name__, _plain([members, attributes], type(step).__name__, ()))


def settings_of(step: object) -> dict[str, object]:
    """Return a dataclass's fields, or another object's public attributes."""
    if dataclasses.is_dataclass(step):
        return {field.name: getattr(step, field.name) for field in dataclasses.fields(step) if field.compare}
    return {name: value for name, value in vars(step).items() if not name.startswith("_")}


def _is_described(member: object) -> bool:
    kinds = str | int | float | tuple | list | dict | property | staticmethod | classmethod
    return inspect.isfunction(member) or isinstance(member, kinds)


def _plain(value: object, name: str, callers: tuple[object, ...]) -> object:
    """Return JSON values that are equal in every process. `callers` are the functions being described."""
    match value:
        case None | str() | int() | float():
            return value
        case np.ndarray() | np.generic():
            return _plain(value.tolist(), name, callers)
        case list() | tuple():
            return [_plain(item, name, callers) for item in value]
        case set() | frozenset():
            return sorted(digest(_plain(item, name, callers)) for item in value)
        case Mapping():
            return {str(key): _plain(item, f"{name}.{key}", callers) for key, item in value.items()}
        case CodeType():
            return value.co_code.hex(), value.co_names, _plain(value.co_consts, name, callers)
        case property():
            return _plain(value.fget, name, callers)
        case staticmethod() | classmethod():
            return _plain(value.__func__, name, callers)
        case FunctionType():
            return None if value in callers else _plain(_parts(value), name, (*callers, value))
    if " at 0x" not in (text := repr(value)):
        return text
    if callers or "._" in name:  # A client or a cache says nothing of the step's settings.
        return type(value).__name__
    raise InputError(
        f"{name} is a {type(value).__name__}, by which stored measurements cannot be told apart. Give the "
        "step numbers, text or lists, or begin the attribute's name with an underscore."
    )


def _parts(function: FunctionType) -> list[object]:
    """Return a function's code, its bound values, and the constants and functions of its module it uses."""
    parts: list[object] = [function.__code__, function.__defaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            parts.append(cell.cell_contents)
    for name in dict.fromkeys(_names_in(function.__code__)):
        value = function.__globals__.get(name)
        is_own = isinstance(value, FunctionType) and value.__globals__ is function.__globals__
        if is_own or isinstance(value, str | int | float | tuple):
            parts.append(value)
    return parts


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
