"""Values for a circuit's parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from zne_exp.circuits.grids import number
from zne_exp.support.errors import InputError, suggest

T = TypeVar("T")

Values = dict[str, float] | list[float]
"""One set of values, by name or in order."""

HAMILTONIAN = "hamiltonian"
"""The column of a scan's file that gives each set an observable of its own, and that observable's name."""

_TO_SCAN = " To scan it, list sets, as in circuit.parameters=[[0.1],[0.2]], or give a range such as 0:pi:9."


def checked(parameters: Mapping[Any, Any] | Iterable[float] | None) -> Values:
    """Return one set of values as finite floats."""
    return spread(parameters, partial(number, "A circuit's parameter"))


def spread(parameters: Any, read: Callable[[Any], T]) -> dict[str, T] | list[T]:
    """Read each value. A list under a name fills a vector, whose elements have names such as `theta[0]`."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        return [read(value) for value in (parameters if is_list(parameters) else [parameters])]
    values: dict[str, T] = {}
    for key, value in parameters.items():
        name = str(getattr(key, "name", key))
        if is_list(value):
            values |= {f"{name}[{index}]": read(element) for index, element in enumerate(value)}
        else:
            values[name] = read(value)
    return values


def is_list(value: object) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0
    )


def match(names: Sequence[str], values: Values, source: str, shared: bool = False) -> dict[str, float]:
    """Give each name its value.

    Values that the circuit has no use for are refused, unless they are `shared` with other circuits.
    """
    if shared and not names:
        return {}
    if values and not names:
        raise InputError(f"circuit.parameters is set, but {source} has no parameters.")
    if values and isinstance(values, list):
        if len(values) != len(names):
            raise InputError(
                f"circuit.parameters lists {len(values)} values, but {source} takes {len(names)}: "
                f"{_some(names)}.{_TO_SCAN * (len(names) == 1)}"
            )
        return dict(zip(names, values, strict=True))
    given = values if isinstance(values, dict) else {}
    if listed := [name for name in names if name not in given and f"{name}[0]" in given]:
        raise InputError(f"'{listed[0]}' is one number in {source}, and is given a list.{_TO_SCAN}")
    if not shared and (unknown := sorted(given.keys() - set(names))):
        raise InputError(f"{source} has no parameter '{unknown[0]}'. {suggest(unknown[0], names[:100])}")
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"{source} has no value for the parameter {_some(missing)}. Give circuit.parameters a mapping by "
            f"name, or a list of {len(names)} in order, as in circuit.parameters=[0.1]."
        )
    return {name: given[name] for name in names}


def _some(names: Sequence[str]) -> str:
    listed = ", ".join(f"'{name}'" for name in names[:6])
    return listed if len(names) <= 6 else f"{listed} and {len(names) - 6} more"
