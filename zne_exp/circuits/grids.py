"""The values that a setting is scanned over, and the names of the scan's points."""

import ast
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from zne_exp.support.errors import InputError

MAX_POINTS = 100_000
"""In one scan."""

ScanPoint = dict[str, float]

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def is_range(value: object) -> bool:
    return isinstance(value, str) and ":" in value


def is_number(value: object) -> bool:
    try:
        number("", value)
    except InputError:
        return False
    return True


def number(key: str, value: Any) -> float:
    """Read a finite number, or arithmetic on numbers and pi, such as `-3*pi/8`."""
    try:
        if not isinstance(value, bool) and math.isfinite(result := _evaluated(value)):
            return result
    except (TypeError, ValueError, SyntaxError, KeyError, ArithmeticError, RecursionError, MemoryError):
        pass
    raise InputError(f"{key} must be a finite number, such as 0.5 or pi/4, not {value!r}.")


def _evaluated(value: Any) -> float:
    match value:
        case str():
            try:
                return float(value)
            except ValueError:
                return _evaluated(ast.parse(value.strip(), mode="eval").body)
        case ast.Constant(int() | float() as constant):
            return float(constant)
        case ast.Name("pi"):
            return math.pi
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_evaluated(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_evaluated(left), _evaluated(right))
    return float(value)


def numbers(key: str, value: Any) -> tuple[float, ...]:
    """Read one number, a list, or `first:last:count` with both ends included."""
    if not is_range(value):
        listed = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        return distinct(key, [number(key, item) for item in listed])
    *ends, count = value.split(":")
    if len(ends) != 2 or not count.strip().isdecimal() or not 2 <= float(count) <= MAX_POINTS:
        raise InputError(
            f"{key}: a range is first:last:count, as in 0:pi/2:9, with 2 to {MAX_POINTS:,} points; "
            f"got {value!r}."
        )
    first, last = (number(key, end) for end in ends)
    # The inner points lose their rounding errors, so that a finer range finds them in the store.
    gaps, digits = int(count) - 1, 13 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    inner = [round(first + (last - first) * index / gaps, digits) + 0.0 for index in range(1, gaps)]
    return distinct(key, [first, *inner, last])


def counts(key: str, value: Any, most: int) -> tuple[int, ...]:
    """Read one whole number, a list, `first:last` or `first:last:count`."""
    if is_range(value) and value.count(":") == 1:
        (first,), (last,) = (counts(key, end, most) for end in value.split(":"))
        return tuple(range(min(first, last), max(first, last) + 1))
    values = numbers(key, value)
    for item in values:
        if not item.is_integer() or not 0 <= item <= most:
            raise InputError(
                f"{key} takes whole numbers from 0 to {most:,}, as in 4, [2,4] or 1:12, not {item:g}."
            )
    return tuple(map(int, values))


def distinct(key: str, values: Sequence[float]) -> tuple[float, ...]:
    if not values:
        raise InputError(f"{key} is empty. Give a number, a list, or a range such as 0:1:11.")
    seen: set[float] = set()
    for value in values:
        if value in seen:
            raise InputError(f"{key} has {value:g} more than once. To measure again, raise repetitions.")
        seen.add(value)
    return tuple(values)


def grid(axes: Mapping[str, Sequence[float]]) -> list[ScanPoint]:
    """Return every combination, with the last axis varying fastest."""
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The scan has {size:,} points, and the limit is {MAX_POINTS:,}.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def labels(points: Sequence[ScanPoint], most: int = 3) -> list[str]:
    """Tell points apart by what varies, as in `theta=0.1`, or else by their numbers."""
    varying = [name for name in points[0] if len({point[name] for point in points}) > 1]
    for digits in (4, 8, 12) if len(varying) <= most else ():
        found = [_label(point, varying, digits) for point in points]
        if len(set(found)) == len(points):
            return found
    return [f"_set={index}" for index in range(len(points))]


def _label(point: ScanPoint, names: Iterable[str], digits: int) -> str:
    return "".join(f"_{name}={point[name]:.{digits}g}" for name in names)
