"""The largest inputs that are accepted. Each is far above what a noisy device can use."""

from collections.abc import Sequence

from zne_exp.errors import InputError

MAX_QUBITS = 10_000
MAX_GATES = 1_000_000
"""In one circuit, once its own gate definitions are expanded."""
MAX_NESTING = 50
"""Levels of gates defined in terms of other gates."""
MAX_FILE_BYTES = 32 * 2**20
"""Of one circuit or observable file, after unpacking."""
MAX_TERMS = 100_000


def sizes(key: str, value: int | Sequence[int], most: int) -> tuple[int, ...]:
    """Check a setting that takes one whole number or a list of them, and return the list."""
    values = tuple(value) if isinstance(value, Sequence) else (value,)
    if not values:
        raise InputError(f"circuit.{key} is empty. Give one number or a list, such as [4,6].")
    for size in values:
        if isinstance(size, bool) or not isinstance(size, int) or not 1 <= size <= most:
            raise InputError(f"circuit.{key} takes whole numbers from 1 to {most:,}, not {size!r}.")
        if values.count(size) > 1:
            raise InputError(f"circuit.{key} lists {size} more than once.")
    return values
