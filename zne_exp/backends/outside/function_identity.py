"""What can be learnt from an executor's function about the device that it reaches."""

import dis
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from inspect import isclass, iscode, isroutine
from types import CodeType
from typing import Any

from zne_exp.backends.outside.identity import Looks, described, is_noise_model
from zne_exp.support.identity import digest

_DEEPEST = 3
_BEFORE_RUNNING: dict[str, str] = {}
"""The digests of settings that a function has changed by running in this process, and what they had been."""


def signature(function: Any) -> object:
    """Take a function's name and the plain values bound to it, so that mending it loses no counts."""
    if isinstance(function, partial):
        return signature(function.func), _plain([*function.args, *function.keywords.values()])
    bound = _bound(function)
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if name.endswith("<lambda>"):
        bound += [*function.__code__.co_names, *function.__code__.co_consts]
    return name, _plain(bound)


def traits(function: Any) -> list[object]:
    """Describe the Qiskit backends, samplers and noise models that a function or its object holds."""
    return list(_devices(_carried(function)))


def looks(function: Any) -> Looks:
    """Describe the rest: the plain values in what it holds, and in the globals that it reads."""
    inner = _innermost(function)
    owner = getattr(inner, "__self__", None) if isroutine(inner) else inner
    state = [described(value) for value in _attributes(owner) if isinstance(value, int | dict | list | tuple)]
    settings = _settings(function)
    return Looks(_BEFORE_RUNNING.get(settings, settings), state, owner)


@contextmanager
def ignoring_own_changes(function: Any) -> Iterator[None]:
    """Let a function keep its looks through whatever it changes by running, such as the last job's id."""
    before = _settings(function)
    try:
        yield
    finally:
        if (after := _settings(function)) != before:
            _BEFORE_RUNNING[after] = _BEFORE_RUNNING.get(before, before)


def _settings(function: Any) -> str:
    named = _globals_read(_innermost(function))
    held = [value for one in _carried(function) for value in (one, *_attributes(one))]
    return digest(list(_texts_and_reals([*held, *named])), list(_devices(named)))


def _texts_and_reals(values: Iterable[Any], depth: int = 0) -> Iterator[str | float]:
    """Look into dictionaries and tuples too. Most integers and lists are tallies and logs, so skip them."""
    for value in values:
        if isinstance(value, str | float):
            yield value
        elif isinstance(value, dict | tuple) and depth < _DEEPEST:
            yield from _texts_and_reals(value.values() if isinstance(value, dict) else value, depth + 1)


def _globals_read(function: Any) -> list[Any]:
    def names(code: CodeType) -> Iterator[str]:
        yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
        for nested in filter(iscode, code.co_consts):  # Such as a comprehension.
            yield from names(nested)

    if (code := getattr(function, "__code__", None)) is None:
        return []
    return [function.__globals__[name] for name in sorted(function.__globals__.keys() & names(code))]


def _innermost(function: Any) -> Any:
    return _innermost(function.func) if isinstance(function, partial) else function


def _bound(function: Any) -> list[Any]:
    bound = list(getattr(function, "__defaults__", None) or ())
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # The cell is empty.
            bound.append(cell.cell_contents)
    return bound


def _carried(function: Any) -> list[Any]:
    if isinstance(function, partial):
        return [*_carried(function.func), *function.args, *function.keywords.values()]
    return [getattr(function, "__self__", None), *_bound(function)] if isroutine(function) else [function]


def _attributes(holder: Any) -> list[Any]:
    """List the values of an object's attributes, unless it is a Qiskit device, a module or a class."""
    if _is_device(holder) or isclass(holder) or type(holder).__name__ == "module":
        return []
    return [value for _, value in sorted(getattr(holder, "__dict__", {}).items())]


def _is_device(value: Any) -> bool:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

    return isinstance(value, BackendV2 | BaseSamplerV2) or is_noise_model(value)


def _devices(holders: Iterable[Any]) -> Iterator[object]:
    from zne_exp.backends.outside.vendors import transport_for

    for value in filter(_is_device, (one for holder in holders for one in [holder, *_attributes(holder)])):
        if is_noise_model(value):
            yield described(value)
        else:
            transport = transport_for(value, {})
            yield transport.identity, transport.traits()


def _plain(values: Sequence[object]) -> list[object]:
    return [value for value in values if isinstance(value, str | int | float)]
