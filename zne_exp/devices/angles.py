"""The angles that a device's gates take, where its target does not say."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from zne_exp.support.errors import InputError, suggest

Box = tuple[tuple[float, float], ...]
"""The least and the most of each of a gate's angles."""
AngleRanges = tuple[tuple[str, tuple[Box, ...]], ...]
"""For each restricted gate, the boxes of which one must hold its angles."""

_PI = math.pi
_ROUNDING = 1e-9
PRESETS: dict[str, AngleRanges] = {
    "aqt": (("r", (((0, _PI), (0, 2 * _PI)),)), ("rxx", (((0, _PI / 2),),))),
    "rigetti": (("rx", tuple(((angle, angle),) for angle in (_PI / 2, -_PI / 2, _PI, -_PI))),),
}


def angle_ranges(given: Any) -> AngleRanges:
    """Read the name of a preset, or each gate's ranges in units of pi, as in {"rxx": [[0, 0.5]]}."""
    if not given:
        return ()
    if isinstance(given, str):
        if given not in PRESETS:
            raise InputError(f"backend.angles: there is no preset '{given}'. {suggest(given, PRESETS)}")
        return PRESETS[given]
    try:
        boxes = {name: tuple((low * _PI, high * _PI) for low, high in box) for name, box in given.items()}
    except (AttributeError, TypeError, ValueError):
        boxes = {}
    if not boxes or not all(low <= high for box in boxes.values() for low, high in box):
        raise InputError(
            f"backend.angles must be {' or '.join(PRESETS)}, or give the least and the most of each angle in "
            f"units of pi, as in {{rxx: [[0, 0.5]]}}, not {given!r}."
        )
    return tuple((name, (box,)) for name, box in sorted(boxes.items()))


def check_ranges(ranges: AngleRanges, operations: Mapping[str, Any]) -> None:
    """A range that applied to nothing would let through the angles that it was meant to stop."""
    for name, (box, *_) in ranges:
        if name in operations and len(box) != (count := len(operations[name].params)):
            raise InputError(
                f"backend.angles gives {len(box)} range(s) for '{name}', which has {count} angle(s)."
            )
    if ranges and not any(name in operations for name, _ in ranges):
        raise InputError(
            f"backend.angles is for {', '.join(name for name, _ in ranges)}, but the device's gates are "
            f"{', '.join(operations)}. Set backend.basis too."
        )


def within(angles: Sequence[float], boxes: Sequence[Box]) -> tuple[float, ...] | None:
    """Return angles as a box holds them, less any rounding error beyond its edge, or None if none does."""
    for box in boxes:
        clipped = tuple(
            float(min(max(angle, low), high)) for angle, (low, high) in zip(angles, box, strict=True)
        )
        if math.dist(angles, clipped) < _ROUNDING:
            return clipped
    return None
