"""Telling from the ids of a case's circuits alone whether it was sent, and whether it is paid for."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

SHORT_ID = 12
"""The characters of a circuit's id that are in its name, and so are all that a file's name tells."""


class Purchases:
    """What has gone to one device. A case that is not divisible counts only if one job has all of it."""

    def __init__(self, entries: Iterable[tuple[Mapping[str, Any], str, bool]]) -> None:
        """Take each circuit's entry with its job, and whether that job has run the circuit or will."""
        self._jobs: dict[str, set[tuple[str, bool]]] = defaultdict(set)
        self._shots: dict[str, dict[str, float]] = defaultdict(dict)
        """For each circuit, the shots of each of its parts that is paid for."""
        for entry, job, is_paid in entries:
            whole = entry.get("part_of", entry["id"])[:SHORT_ID]
            self._jobs[whole].add((job, is_paid))
            if is_paid:
                self._shots[whole][entry["id"]] = entry.get("shots", math.inf)

    def was_sent(self, ids: Sequence[str], is_divisible: bool) -> bool:
        jobs = [{job for job, _ in self._jobs[name[:SHORT_ID]]} for name in ids]
        return any(jobs) if is_divisible else bool(set.intersection(*jobs))

    def is_paid(self, ids: Sequence[str], is_divisible: bool, shots: int) -> bool:
        if is_divisible:
            return all(sum(self._shots[name[:SHORT_ID]].values()) >= shots for name in ids)
        return any(is_paid for _, is_paid in set.intersection(*(self._jobs[name[:SHORT_ID]] for name in ids)))
