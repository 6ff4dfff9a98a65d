"""From the `observables` setting to observables that share their shots and each get an estimate."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations
from numbers import Number
from typing import Any

import numpy as np

from zne_exp.observables.from_qiskit import is_operator
from zne_exp.observables.named import Spec
from zne_exp.observables.observable import Observable, Setting, Term
from zne_exp.observables.spec import Labelled, as_path, is_path, parse_observable
from zne_exp.observables.syntax import ZeroOperator, brief, is_label
from zne_exp.support.errors import InputError
from zne_exp.support.limits import MAX_TERMS

_SITE = re.compile(
    r"(?<=[IXYZ])_(?:\{(?P<braced>[ij])\s*(?P<step>[-+]\s*[0-9]+)?\}"
    r"|(?P<bare>[ij])(?P<offset>[-+][0-9]++(?![.e*]|\s*\*))?)",
    re.IGNORECASE,
)
"""`_i`, `_i+1` or `_{i+1}` after a Pauli. In `Z_i+2*X_i` the number is a weight."""
_BEFORE_STAR = re.compile(r"[IXYZ]_[ij][-+](?P<number>[0-9]+)\s*\*", re.IGNORECASE)


@dataclass(frozen=True)
class Several(Observable):
    """Observables that are measured together.

    Its terms are theirs, one after another. Their weights are scaled so that each observable counts alike
    where shots are divided, and the sum itself is never estimated.
    """

    listed: tuple[Observable, ...] = ()
    reads_all: bool = False
    """Read in Z every qubit that a basis leaves out, so that the counts serve later observables too."""

    @classmethod
    def together(cls, members: Iterable[Observable], reads_all: bool = False) -> "Several":
        listed = tuple(_named_apart(members))
        if sum(len(member.terms) for member in listed) > MAX_TERMS:
            raise InputError(f"The observables have more than the limit of {MAX_TERMS:,} terms in all.")
        terms: list[Term] = []
        for member in listed:
            norm = math.hypot(*(term.weight for term in member.terms if term.basis.strip("I"))) or 1.0
            terms += (Term(term.label, term.weight / norm / math.sqrt(len(listed))) for term in member.terms)
        return cls(f"{len(listed)} observables", tuple(terms), listed, reads_all)

    @property
    def members(self) -> tuple[Observable, ...]:
        return self.listed

    @property
    def bounds(self) -> tuple[float, float]:
        """Those of a typical member, on the scale of the weights."""
        return -1.0, 1.0

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        """Merge the members' own settings, whole. Terms then share shots just where they would alone."""
        starts = accumulate((len(member.terms) for member in self.listed), initial=0)
        parts = [
            Setting(setting.basis, tuple(start + index for index in setting.terms))
            for start, member in zip(starts, self.listed, strict=False)
            for setting in member.settings
        ]
        return tuple(
            Setting(
                basis.replace("I", "Z") if self.reads_all and basis.strip("I") else basis,
                tuple(index for position in merged.terms for index in parts[position].terms),
            )
            for merged in Observable("", tuple(Term(part.basis) for part in parts)).settings
            for basis in [merged.basis]
        )


def to_json(observable: Observable) -> dict[str, Any]:
    """Describe an observable, or a list of them, in JSON values."""
    return {
        "members": [[(t.label, float(t.weight)) for t in member.terms] for member in observable.members],
        "names": [member.name for member in observable.members],
        "several": isinstance(observable, Several),
        "reads_all": isinstance(observable, Several) and observable.reads_all,
    }


def from_json(content: Mapping[str, Any]) -> Observable:
    """Undo `to_json`. Older files have no names, and their lists read every qubit."""
    members = [Observable.of(tuple(Term(*term) for term in terms)) for terms in content["members"]]
    if "names" in content:
        members = [replace(one, name=name) for one, name in zip(members, content["names"], strict=True)]
    return Several.together(members, content.get("reads_all", True)) if content["several"] else members[0]


def _named_apart(members: Iterable[Observable]) -> Iterator[Observable]:
    """A name is part of a case's id, so a repeated one gets a number."""
    uses: Counter[str] = Counter()
    for member in members:
        uses[member.name] += 1
        yield (
            member if uses[member.name] == 1 else replace(member, name=f"{member.name} #{uses[member.name]}")
        )


@dataclass(frozen=True)
class _OnEverySite:
    """A sum that names qubits by `i`, and perhaps by a higher `j`."""

    text: str

    def on(self, sites: Sequence[int]) -> list[Spec]:
        """Leave out the places where it would reach past the sites, or meet a qubit that it names."""
        letters = sorted({_index(match)[0] for match in _SITE.finditer(self.text)})
        if math.comb(len(sites), len(letters)) > MAX_TERMS:
            raise InputError(f"{brief(self.text)} makes more than the limit of {MAX_TERMS:,} observables.")
        fixed = {int(number) for number in re.findall(r"[IXYZ]_?([0-9]+)", self.text.upper())}
        free, indices = set(sites) - fixed, set(map(_index, _SITE.finditer(self.text)))
        found = []
        for chosen in combinations(sites, len(letters)):
            at = dict(zip(letters, chosen, strict=True))
            if len(free.intersection(at[letter] + offset for letter, offset in indices)) == len(indices):
                found.append(self._placed(at))
        if not found:
            raise InputError(f"{brief(self.text)} fits nowhere on {len(sites)} qubit(s).")
        return found

    def _placed(self, at: Mapping[str, int]) -> Spec:
        try:
            return parse_observable(_SITE.sub(lambda m: str(at[_index(m)[0]] + _index(m)[1]), self.text))
        except InputError as error:
            raise InputError(f"In {brief(self.text)}, where i and j stand for sites: {error}") from None


def _index(match: re.Match[str]) -> tuple[str, int]:
    offset = "".join((match["step"] or match["offset"] or "0").split())
    return (match["braced"] or match["bare"]).lower(), int(offset[:18])


@dataclass(frozen=True)
class ObservableList:
    """Gives the observables on a number of qubits, as `parse_observable` gives one."""

    items: tuple[Spec | _OnEverySite, ...]

    def __call__(self, width: int) -> Several:
        return Several.together(spec(width) for spec in self.each(range(width)))

    def replaced(self, old: Spec, new: Spec) -> "ObservableList":
        return ObservableList(tuple(new if item == old else item for item in self.items))

    def each(self, sites: Sequence[int]) -> list[Spec]:
        """Return the single observables, given the numbers that `i` runs over."""
        return [
            spec
            for item in self.items
            for spec in (item.on(sites) if isinstance(item, _OnEverySite) else [item])
        ]


def singles(spec: Spec, sites: Sequence[int]) -> list[Spec] | None:
    """Take a list of observables apart, or return None for one observable."""
    if isinstance(spec, Labelled) and isinstance(spec.observable, Several):
        return list(map(Labelled, spec.observable.members))
    return spec.each(sites) if isinstance(spec, ObservableList) else None


def parse_observables(given: object) -> ObservableList:
    """Read a list of what `parse_observable` takes. `Z_i` stands for Z on each site in turn.

    A file of labels without weights stands for each of them, where `parse_observable` reads their sum.
    """
    if (items := _items(given)) is None:
        items = [given]
    if not items:
        raise InputError("The list of observables is empty. Name some, as in [Z0,Z1] or [Z_i].")
    found: list[Spec | _OnEverySite] = []
    for number, item in enumerate(items, 1):
        try:
            found += _parse_item(item)
        except InputError as error:
            raise InputError(f"Observable {number} of {len(items)}: {error}") from None
    return ObservableList(tuple(found))


def parse_member(item: object) -> Spec:
    """Read one observable of a list, where it may be the zero operator."""
    try:
        return parse_observable([item] if _is_term(item) and not isinstance(item, Mapping) else item)
    except ZeroOperator:
        return _zero


def _zero(width: int) -> Observable:
    return Observable("0", (Term("I" * width, 0.0),))


def _parse_item(item: object) -> Sequence[Spec | _OnEverySite]:
    if isinstance(item, str) and names_every_site(item):
        _check_offsets(item)
        return [_OnEverySite(item)]
    if path := as_path(item):
        from zne_exp.observables.listing import read_unweighted

        if labels := read_unweighted(path):
            return [parse_member(label) for label in labels]
    return [parse_member(item)]


def _check_offsets(text: str) -> None:
    """Refuse to read a weight where a site is as likely, as in the stabiliser `X_i-1*Z_i*X_i+1`."""
    has_offsets = any(match["offset"] for match in _SITE.finditer(text))
    for match in _BEFORE_STAR.finditer(text):
        if has_offsets or match["number"] == "1":
            raise InputError(
                f"the number in {brief(match[0])} could be a site's offset or a weight. For a site leave out "
                "the star, as in X_i-1 Z_i. For a weight add spaces, as in X_i - 2*Z_i."
            )


def names_every_site(text: str) -> bool:
    return _SITE.search(text) is not None and not is_path(text)


def are_several(given: object) -> bool:
    """Tell a list of observables from one observable, which may be a list of its weighted terms."""
    if isinstance(given, str):
        return names_every_site(given)
    return not all(map(_is_term, _items(given) or ()))


def is_list_of_observables(given: object) -> bool:
    """Tell the same where either may be meant. As in Qiskit, [{"ZZ": 1}, {"XX": 1}] is then two of them."""
    return are_several(given) or any(map(_maps_labels, _items(given) or ()))


def _maps_labels(item: object) -> bool:
    return isinstance(item, Mapping) and all(isinstance(key, str) and is_label(key) for key in item)


def _items(given: Any) -> list[object] | None:
    info = sys.modules.get("qiskit.quantum_info")  # Its lists can only exist once Qiskit is loaded.
    is_list = isinstance(given, list | tuple) or (info and isinstance(given, info.PauliList))
    return list(given) if is_list or (isinstance(given, np.ndarray) and given.ndim) else None


def _is_term(item: Any) -> bool:
    """Whether it is written as one term of a sum: a label and a weight, in a pair or a record."""
    if isinstance(item, Mapping):
        return len(item) == 1 or not _maps_labels(item)
    if isinstance(item, str) or is_operator(item) or not isinstance(item, Iterable):
        return False
    return isinstance(item, Iterator) or any(isinstance(field, str | Number) for field in item)
