"""Observables: weighted sums of Pauli strings, and bitstring probabilities."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

_LONGEST_NAME = 48


@dataclass(frozen=True)
class Term:
    """One term of an observable: a Pauli string, or the probability of a bitstring.

    Args:
        label: Letters from `IXYZ`, or digits from `01`, with qubit 0 rightmost.
        weight: Its coefficient in the sum.

    Example:
        >>> Term("XIZ", weight=0.5).bounds  # Of the term without its weight.
        (-1.0, 1.0)
        >>> Term("01").is_probability, Term("01").asymptote
        (True, 0.25)
    """

    label: str
    weight: float = 1.0

    @property
    def is_probability(self) -> bool:
        return self.label[0] in "01"

    @property
    def basis(self) -> str:
        """The Pauli measured on each qubit; `I` where the qubit is not read."""
        return "Z" * len(self.label) if self.is_probability else self.label

    @property
    def bounds(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.is_probability else (-1.0, 1.0)

    def spelt(self, by_index: bool = False) -> str:
        if self.is_probability:
            return f"P({self.label})"
        if not by_index:
            return self.label
        paulis = (f"{letter}{qubit}" for qubit, letter in enumerate(reversed(self.label)) if letter != "I")
        return " ".join(paulis) or "I"

    @property
    def asymptote(self) -> float:
        """The value in the fully mixed state, which is the limit of infinite noise."""
        if self.is_probability:
            return 2.0 ** -len(self.label)
        return 0.0 if self.label.strip("I") else 1.0


@dataclass(frozen=True)
class Setting:
    """One measurement basis, and the positions of the observable's terms that share its shots."""

    basis: str
    terms: tuple[int, ...]


@dataclass(frozen=True)
class Observable:
    """A weighted sum of terms on a fixed number of qubits.

    Args:
        name: What tables and messages call it. `Observable.of(terms)` derives one.
        terms: Its terms, all of one width.

    Example:
        >>> observable = Observable.of((Term("ZZ"), Term("IZ", 0.5), Term("XX", -1)))
        >>> observable.name, observable.bounds
        ('ZZ+0.5*IZ-XX', (-2.5, 2.5))
        >>> [setting.basis for setting in observable.settings]
        ['ZZ', 'XX']
    """

    name: str
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, terms: tuple[Term, ...], kind: str = "sum", by_index: bool = False) -> "Observable":
        """Name a sum by writing it out if that is short, and else by its file or by its number of terms."""
        parts = []
        for term in terms[:_LONGEST_NAME]:
            factor = "" if abs(term.weight) == 1 else f"{abs(term.weight):.12g}*"
            parts.append(f"{'-' if term.weight < 0 else '+'}{factor}{term.spelt(by_index)}")
        name = "".join(parts).removeprefix("+")
        if len(terms) > 1 and len(name) > _LONGEST_NAME:
            name = f"sum of {len(terms)} terms" if kind == "sum" else kind[:_LONGEST_NAME]
        return cls(name, terms)

    @property
    def members(self) -> tuple["Observable", ...]:
        """Those that each get an estimate from its shots. Only a list of observables has others."""
        return (self,)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that the terms allow. Bitstrings exclude each other, so their weights do not add up."""
        outcomes = [0.0, *(term.weight for term in self.terms if term.is_probability)]
        ends = [[min(outcomes), max(outcomes)]]
        for term in self.terms:
            if not term.is_probability:
                reach = term.bounds if term.basis.strip("I") else (1.0, 1.0)
                ends.append(sorted(term.weight * end for end in reach))
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    @property
    def asymptote(self) -> float:
        return sum(term.weight * term.asymptote for term in self.terms)

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        """Group the terms that commute qubit by qubit, first fit with the heaviest strings first.

        Stored values depend on this grouping, so it must not follow a library's version.
        """
        groups: list[tuple[str, list[int]]] = []
        for index, term in sorted(enumerate(self.terms), key=lambda item: item[1].basis.count("I")):
            for position, (basis, members) in enumerate(groups):
                pairs = list(zip(basis, term.basis, strict=True))
                if all(ours == theirs or "I" in (ours, theirs) for ours, theirs in pairs):
                    merged = "".join(theirs if ours == "I" else ours for ours, theirs in pairs)
                    groups[position] = (merged, [*members, index])
                    break
            else:
                groups.append((term.basis, [index]))
        return tuple(Setting(basis, tuple(sorted(members))) for basis, members in groups)

    def bases_for(self, other: "Observable") -> list[int] | None:
        """Find for each setting of `other` the first of ours that measures it. Return None if one lacks."""
        return other.measured_by([setting.basis for setting in self.settings])

    def measured_by(self, bases: Sequence[str]) -> list[int] | None:
        """Find for each setting the first of `bases` that measures it. Return None if one lacks."""
        if list(bases) == [setting.basis for setting in self.settings]:
            return list(range(len(bases)))
        found = []
        for setting in self.settings:
            fits = re.compile(setting.basis.replace("I", ".")).fullmatch
            found.append(next((at for at, basis in enumerate(bases) if fits(basis)), -1))
        return None if -1 in found else found
