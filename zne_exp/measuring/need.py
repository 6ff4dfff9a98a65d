"""What the store lacks of one circuit."""

from dataclasses import dataclass

from zne_exp.backends.base import Backend
from zne_exp.circuits.family import Workload
from zne_exp.measuring.protocol import item_key
from zne_exp.observables.several import Several
from zne_exp.support.identity import digest
from zne_exp.tables.plain import Columns
from zne_exp.tables.store import Point

CaseKeys = frozenset[tuple[str, int]]
"""The item and the repetition of some cases."""


@dataclass(frozen=True, eq=False)
class Need:
    workload: Workload
    points: frozenset[Point]
    """Every point of each case that is not finished."""
    stored: Columns
    """The rows that the store has for the circuit."""
    measured: CaseKeys = frozenset()
    """The cases that those rows make whole."""
    finished: CaseKeys = frozenset()
    """Those of them that also have their counts in the store, if the run keeps counts."""


def items_of(workload: Workload, backend: Backend) -> tuple[str, ...]:
    """Return what the rows of each of a workload's observables are stored under.

    On a real device an observable's rows serve any run. A simulator's must not depend on what was run
    before, so there an item also covers the list that it is in.
    """
    items = [item_key(workload, member) for member in workload.observable.members]
    if isinstance(workload.observable, Several) and not backend.drifts:
        whole = item_key(workload)
        return tuple(digest(whole, item) for item in items)
    return tuple(items)
