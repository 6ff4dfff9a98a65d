"""Whether the counts that come from outside can be those of the circuits that were sent."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zne_exp.backends.jobs.transport import Failure
from zne_exp.devices.counts import Counts
from zne_exp.support.errors import InputError

_SLACK = 0.1
"""Some machines drop or add a few shots. A total that is further off belongs to something else."""


def read_job(given: object, entries: Sequence[Mapping[str, Any]]) -> list[Counts]:
    """Check what a job returned against the ledger's entries for its circuits. A failed one has no rows."""
    if not isinstance(given, list | tuple) or len(given) != len(entries):
        found = f"{len(given)} came" if isinstance(given, list | tuple) else f"a {type(given).__name__} came"
        raise InputError(
            f"a list of counts was expected, one for each of {len(entries)} circuits, but {found}"
        )
    counts = []
    for position, (some, entry) in enumerate(zip(given, entries, strict=True)):
        try:
            counts.append(_checked(some, entry))
        except InputError as problem:
            raise InputError(f"the result for circuit {position} ({entry['circuit']}) {problem}") from None
    return counts


def _checked(given: object, entry: Mapping[str, Any]) -> Counts:
    if isinstance(given, Failure):
        return Counts(np.zeros((0, entry["bits"]), dtype=np.uint8), np.zeros(0, dtype=np.int64))
    if not isinstance(given, Counts):
        return read_counts(given, entry["bits"], entry["shots"], entry.get("mid_bits", 0))
    if (width := given.bits.shape[1]) != entry.get("bits", width):  # Older entries for IBM do not say.
        raise InputError(f"has outcomes of {width} bits, and the circuit measures {entry['bits']}")
    if (total := int(given.counts.sum())) < (1 - _SLACK) * entry.get("shots", 0):
        raise InputError(f"has {total:,} shots in all, and {entry['shots']:,} were asked for")
    return given


def read_counts(given: object, width: int, asked: int, mid_bits: int = 0) -> Counts:
    """Check a mapping from bitstring to count. The error's text follows the name of its source.

    An outcome has the final register alone, or that with the `mid_bits` of a dynamic circuit to its left.
    """
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f'must map bitstrings to counts, as in {{"01": 480, "10": 520}}, but is {given!r:.60}'
        )
    if mid_bits and any(len(str(key)) != width or str(key).startswith("0x") for key in given):
        for key in given:
            if list(map(len, str(key).split()))[1:] not in ([], [width]):
                raise InputError(f"has the outcome {key!r}, where the final {width} bits must be rightmost")
        width += mid_bits
    rows = np.array([_bits(key, width) for key in given], dtype=np.uint8)
    for key, count in given.items():
        is_number = isinstance(count, int | float | np.number) and not isinstance(count, bool)
        if not (is_number and 0 <= count < 2**62 and count == int(count)):
            raise InputError(f"has {count!r} for {key!r}, where a whole number of shots is needed")
    if not math.isclose(total := sum(map(int, given.values())), asked, rel_tol=_SLACK):
        raise InputError(f"has {total:,} shots in all, and {asked:,} were asked for")
    return Counts(rows, np.array(list(given.values()), dtype=np.int64))


def _bits(key: object, width: int) -> list[int]:
    text = key.replace(" ", "") if isinstance(key, str) else ""
    if re.fullmatch("0x[0-9a-fA-F]+", text):  # As in a Qiskit result's raw data.
        text = f"{int(text, 16):0{width}b}"
    if not re.fullmatch("[01]+", text):
        raise InputError(f"has the outcome {key!r}, which is not a string of 0s and 1s")
    if len(text) != width:
        raise InputError(f"has the outcome {key!r} of {len(text)} bits, and the circuit measures {width}")
    return [int(bit) for bit in reversed(text)]
