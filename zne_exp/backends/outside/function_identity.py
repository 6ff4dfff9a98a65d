"""What can be learnt from an executor's function about the device that it reaches."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from inspect import isclass, isroutine
from typing import Any

from zne_exp.backends.outside.identity import Looks, described, is_noise_model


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
    """Describe the rest: the plain attributes of the objects that it holds, and the globals that it names."""
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    owner = getattr(inner, "__self__", None) if isroutine(inner) else inner
    names = getattr(getattr(inner, "__code__", None), "co_names", ())
    named = [inner.__globals__[name] for name in names if name in inner.__globals__]
    settings = [
        value for one in _carried(function) for value in _attributes(one) if isinstance(value, str | float)
    ]
    state = [described(value) for value in _attributes(owner) if isinstance(value, int | dict | list | tuple)]
    return Looks([settings, list(_devices(named))], state, owner)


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
    """A Qiskit object is described as a whole, and what a module or a class holds is no device's."""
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
