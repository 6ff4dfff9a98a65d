"""Telling one user's step from another, so that an edit to it never finds the measurements from before."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType

import numpy as np

from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

_DATA = str | int | float | complex | tuple | list | dict | set | frozenset | range | np.ndarray | np.generic


def fingerprint(step: object) -> str:
    """Digest a step's attributes, the code of its class, and what that code uses of the user's modules."""
    attributes = getattr(step, "__dict__", {}) | settings_of(step)
    return digest(type(step).__name__, _plain([_members(type(step)), attributes], type(step).__name__, ()))


def settings_of(step: object) -> dict[str, object]:
    """Return a dataclass's fields, or another object's public attributes."""
    if dataclasses.is_dataclass(step):
        return {field.name: getattr(step, field.name) for field in dataclasses.fields(step) if field.compare}
    return {name: value for name, value in vars(step).items() if not name.startswith("_")}


def _members(kind: type) -> dict[str, object]:
    """Return the methods and the data of a class and its bases, but for those that zne_exp gives it."""
    return {
        f"{base.__name__}.{name}": member
        for base in kind.__mro__
        if not base.__module__.startswith(("zne_exp.", "abc"))
        for name, member in vars(base).items()
        if not name.startswith(("__", "_abc"))
        and isinstance(member, _DATA | FunctionType | property | staticmethod | classmethod)
    }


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
    """Return a function's code, its bound values, and what it uses of the user's modules."""
    parts: list[object] = [function.__code__, function.__defaults__, *filter(None, [function.__kwdefaults__])]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            parts.append(cell.cell_contents)
    names = list(dict.fromkeys(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in used if isinstance(value, ModuleType) and _is_users(value.__name__)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    for value in used:
        if isinstance(value, _DATA) or (dataclasses.is_dataclass(value) and not isinstance(value, type)):
            parts.append(value)
        elif isinstance(value, FunctionType | type) and _is_users(value.__module__, function.__module__):
            parts.append(_members(value) if isinstance(value, type) else value)
    return parts


def _is_users(module: str | None, own: str | None = "") -> bool:
    """Tell whether a module is a step's `own`, or else neither installed nor part of Python or of zne_exp."""
    if module == own:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or sys.prefix
    is_installed = file.startswith((sys.prefix, sys.base_prefix)) or "-packages" in file
    return not (is_installed or str(module).partition(".")[0] == "zne_exp")


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
