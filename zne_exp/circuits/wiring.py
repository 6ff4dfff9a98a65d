"""Which wires of a circuit are its own qubits, and what an observable means on them.

A transpiled circuit has a wire for every qubit of its device. Most are idle, and routing has shuffled the
rest. A workload keeps the wires that count: the circuit's own qubits in their order, and then the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

from zne_exp.observables.observable import Observable, Term
from zne_exp.observables.several import Several, singles
from zne_exp.observables.spec import ByIndex, Labelled
from zne_exp.observables.syntax import brief
from zne_exp.support.errors import InputError

_MOST_UNREAD = 8
"""A probability is summed over the outcomes of qubits that it does not name, and each doubles its terms."""

Warn = Callable[[str], None]


class WiredObservable(NamedTuple):
    wires: tuple[int, ...]
    """The wire of each qubit of the workload."""
    observable: Observable


@dataclass(frozen=True)
class Wiring:
    """How a circuit's wires relate to the qubits that its author meant."""

    width: int
    used: Sequence[int]
    """The wires that gates act on."""
    own: Sequence[int] | None
    """The wire on which each of the circuit's own qubits ends, or None if nothing records that."""
    on_device: bool = False
    """The wires are a device's qubits."""
    open_ended: bool = False
    """The device may have more qubits than `width`, as a program on `$0`, `$1` and so on does not say."""
    from_measurements: bool = False
    """`own` is what the circuit measures, which may leave out some of its qubits."""
    doubtful: Sequence[int] = ()
    """Idle wires of a circuit that may be transpiled, with too little to show for it."""
    measured: Sequence[int] = ()
    """The wire of each classical bit, in a circuit that is not taken for transpiled."""

    def read(self, spec: Callable[[int], Observable], source: str, warn: Warn) -> WiredObservable:
        """Choose the wires to run, and give the observable on them."""
        several = singles(spec, self.used if self.own is None else range(len(self.own)))
        specs, once = several or [spec], cache(lambda message: warn(f"{source}: {message}"))
        try:
            written = [self._named(one, once) for one in specs]
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        read = {wire for observable, named in written for wire in _read(observable, named)}
        if self.on_device:
            wires = tuple(dict.fromkeys([*(self.own or ()), *sorted(read.union(self.used))]))
        else:
            wires = tuple(range(self.width))
        if self.on_device and (stray := read.difference(self.used, self.own or ())):
            warn(
                f"{source}: the observable reads the device's qubits {listed(sorted(stray))}, which the "
                f"circuit leaves idle. It runs on {listed(self.used)}."
            )
        members = [_on_wires(one, *pair, wires, source) for one, pair in zip(specs, written, strict=True)]
        return WiredObservable(wires, Several.together(members) if several else members[0])

    def _named(self, spec: Callable[[int], Observable], warn: Warn) -> tuple[Observable, Sequence[int]]:
        """Return the observable as the user wrote it, and the wire of each of its qubits."""
        if isinstance(spec, Labelled) and (
            spec.width == self.width or (self.open_ended and spec.width > self.width)
        ):
            self._warn_if_shuffled(spec.observable, warn)
            self._warn_if_bits_differ(spec, warn)
            return spec.observable, range(spec.width)
        if self.own is None:
            return self._unordered(spec, warn)
        if not self.on_device:
            return self._untranspiled(spec, warn), self.own
        try:
            observable = spec(len(self.own))
        except InputError as error:
            raise InputError(
                f"{error} It is transpiled, and its own qubits end on the device's {listed(self.own)}. "
                "Write the observable on its own qubits, or as a label for the whole device."
            ) from None
        unread = sorted(set(self.used).difference(self.own))
        # Only its looks say that it is transpiled, so an index may have been meant as a wire.
        renumbered = isinstance(spec, ByIndex) and not self.open_ended and _moves(observable, self.own)
        if self.from_measurements and (unread or renumbered):
            warn(
                f"its own qubits are taken to be those that it measures, {listed(self.own)}."
                + f" The observable numbers them from 0, so Z0 reads {self.own[0]}." * renumbered
                + f" The observable leaves out {listed(unread)}." * bool(unread)
            )
        if len(self.own) == self.width and len(self.used) < self.width / 2:
            warn(
                f"all {self.width} qubits count as its own, and gates act only on {listed(self.used)}. "
                "If it was transpiled twice, the first layout is lost: give it as it was before."
            )
        return observable, self.own

    def _untranspiled(self, spec: Callable[[int], Observable], warn: Warn) -> Observable:
        """Return the observable on all the wires, with a warning if the user may have meant fewer."""
        observable = spec(self.width)
        if self.doubtful and not set(self.doubtful).isdisjoint(_read(observable, range(self.width))):
            warn(
                f"it has {self.width} qubits, and the observable reads some that are idle. Gates act only on "
                f"{listed(self.used)}. If the circuit is transpiled, save it as QPY, which keeps its layout."
            )
        elif not isinstance(spec, ByIndex) and 0 < len(self.used) < self.width / 2:
            warn(
                f"the observable covers all {self.width} qubits, and gates act only on "
                f"{listed(self.used)}. To read fewer, name them, as in observable=Z{self.used[0]}."
            )
        elif isinstance(spec, ByIndex):
            self._warn_if_bits_differ(spec, warn)
        return observable

    def _unordered(self, spec: Callable[[int], Observable], warn: Warn) -> tuple[Observable, Sequence[int]]:
        """With no record of the circuit's own qubits, accept only what does not depend on their order."""
        if isinstance(spec, ByIndex):
            width = max(self.width, spec.width) if self.open_ended else self.width
            return spec(width), range(width)
        if not isinstance(spec, Labelled) or spec.width == len(self.used):
            observable = spec(len(self.used))
            if all(len(set(term.label)) == 1 for term in observable.terms):
                if len(self.used) < self.width:
                    warn(
                        f"the observable is read on all the qubits in use, {listed(self.used)}. If routing "
                        "borrowed some of them, measure the circuit before you transpile it."
                    )
                return observable, self.used
        raise InputError(
            f"it is transpiled, and does not record which of the device's qubits {listed(self.used)} is "
            f"which of its own. Name the device's qubits, as in observable=Z{self.used[0]}, or give a label "
            "for the whole device. Or save it as QPY, or measure it before you transpile it."
        )

    def _warn_if_shuffled(self, observable: Observable, warn: Warn) -> None:
        """Warn if a label means one thing on the device's wires and another on the circuit's own qubits.

        When a circuit fills its device, the label's width does not show which was meant.
        """
        if self.own is None or len(self.own) != len(observable.terms[0].label):
            return
        if _moves(observable, self.own):
            warn(
                f"the observable {brief(observable.name)} is read on the wires as they are numbered, as "
                f"after apply_layout. The circuit's own qubits end on {listed(self.own)}. To mean those, "
                "name them by index, as in Z0."
            )

    def _warn_if_bits_differ(self, spec: Labelled | ByIndex, warn: Warn) -> None:
        """Warn if the measurements suggest that routing has moved the qubits that the observable reads.

        For a small device, or in another vendor's gates, they are the only sign of transpiling.
        """
        bits = len(self.measured)
        if spec.width <= bits and _moves(observable := spec(bits), self.measured):
            warn(
                f"the observable {brief(observable.name)} is read on the wires as they are numbered, though "
                f"the classical bits read {listed(self.measured)}. If the circuit is transpiled, those are "
                "its own qubits: name their wires, or save it as QPY, which keeps its layout."
            )


def _moves(observable: Observable, wires: Sequence[int]) -> bool:
    """Tell whether the observable on `wires` differs from the same one on the wires 0, 1 and so on."""

    def placed(named: Sequence[int]) -> set[tuple[frozenset[tuple[int, str]], float]]:
        letters = (zip(named, reversed(term.label), strict=True) for term in observable.terms)
        acting = (frozenset(pair for pair in pairs if pair[1] != "I") for pairs in letters)
        return set(zip(acting, (term.weight for term in observable.terms), strict=True))

    return placed(wires) != placed(range(len(wires)))


def _read(observable: Observable, named: Sequence[int]) -> set[int]:
    columns = zip(*(reversed(term.label) for term in observable.terms), strict=True)
    return {wire for wire, letters in zip(named, columns, strict=True) if set(letters) != {"I"}}


def _on_wires(
    spec: object, observable: Observable, named: Sequence[int], wires: tuple[int, ...], source: str
) -> Observable:
    if wires == tuple(named):
        return observable
    terms = tuple(moved for term in observable.terms for moved in _moved(term, named, wires, source))
    if len(terms) == 1 and len(named) > len(wires) and isinstance(spec, Labelled):
        return Observable.of(terms)  # Its name would be as long as the device.
    return Observable(observable.name, terms)


def _moved(term: Term, named: Sequence[int], wires: Sequence[int], source: str) -> list[Term]:
    """Rewrite a term on the wires `named` as terms on `wires`."""
    letters = dict(zip(named, reversed(term.label), strict=True))
    choices = [letters.get(wire, "01" if term.is_probability else "I") for wire in reversed(wires)]
    if (unread := choices.count("01")) > _MOST_UNREAD:
        raise InputError(
            f"{source} uses {unread} qubits besides those of the probability, and the limit is "
            f"{_MOST_UNREAD}. Give the circuit as it was before transpiling."
        )
    return [Term("".join(label), term.weight) for label in product(*choices)]


def listed(qubits: Sequence[int]) -> str:
    shown = ", ".join(map(str, qubits[:8]))
    return shown if len(qubits) <= 8 else f"{shown} and {len(qubits) - 8} more"
