"""On a real device, serving observables from batches that are already paid for, and buying only the rest."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from zne_exp.measuring.batch import Batch
from zne_exp.measuring.rows import Quantity
from zne_exp.observables.observable import Observable
from zne_exp.observables.several import Several, from_json
from zne_exp.support import cache
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.measuring.plan import Plan

Lacking = Mapping[int, Sequence[Quantity]]
"""What each repetition still needs rows of."""


class Earlier(NamedTuple):
    """A batch that an earlier run sent, or may have sent."""

    observable: Observable
    batch: Callable[[Sequence[int]], Batch]
    """Gives its circuits for some repetitions."""
    repetitions: Container[int]
    is_resumable: bool
    """It was certainly sent, and at the scale factors that are asked for now."""


def from_earlier(
    lacking: Lacking,
    earlier: Iterable[Earlier],
    plan: Callable[[Batch, Sequence[Quantity]], "Plan"],
    paid_for: Callable[["Plan"], set[int]],
) -> tuple[list["Plan"], Lacking]:
    """Return plans that read what is lacking from earlier batches, and what is lacking after that.

    A batch serves other observables only in the repetitions that are `paid_for`. One that was sent for
    exactly what is lacking is resumed as it is, so that a failed or unfinished job is not passed over.
    """
    plans, lacking = [], dict(lacking)
    for candidate in earlier:
        bases = [setting.basis for setting in candidate.observable.settings]
        quantities = {one.item: one for some in lacking.values() for one in some}
        fitting = {item: one for item, one in quantities.items() if one.observable.measured_by(bases)}
        served = {
            repetition: found
            for repetition, some in lacking.items()
            if repetition in candidate.repetitions and (found := [one for one in some if one.item in fitting])
        }
        sent_for = [member.terms for member in candidate.observable.members]
        for repetitions, some in alike(served):
            found_plan = plan(candidate.batch(repetitions), some)
            is_same = candidate.is_resumable and sent_for == [one.observable.terms for one in some]
            usable = repetitions if is_same else sorted(paid_for(found_plan))
            if usable:
                plans.append(found_plan if usable == repetitions else plan(candidate.batch(usable), some))
                lacking |= {r: [one for one in lacking[r] if one.item not in fitting] for r in usable}
    return plans, lacking


def alike(lacking: Lacking) -> list[tuple[list[int], Sequence[Quantity]]]:
    """Gather the repetitions that lack the same observables."""
    groups: dict[tuple[str, ...], tuple[list[int], Sequence[Quantity]]] = {}
    for repetition, some in sorted(lacking.items()):
        if some:
            groups.setdefault(tuple(one.item for one in some), ([], some))[0].append(repetition)
    return list(groups.values())


def to_buy(asked: Observable, lacking: Sequence[Quantity]) -> Observable:
    """Of a list, only what lacks is measured, and on every qubit so that the counts serve again."""
    if isinstance(asked, Several):
        return Several.together((one.observable for one in lacking), reads_all=True)
    return asked


def noted(cache_dir: Path, device: str, circuit_key: str) -> Iterator[tuple[Observable, tuple[float, ...]]]:
    """Yield the observables and scale factors that a release which saved no batches noted of a circuit."""
    paths = sorted((cache_dir / "observed" / digest(device, circuit_key)).glob("*.json"))
    for note in filter(None, map(cache.load, paths)):
        yield from_json(note), tuple(note["scale_factors"])
