"""What counts mean. With their records, counts can be averaged without knowing how they were planned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.devices.counts import Counts, Marginals

if TYPE_CHECKING:
    from zne_exp.circuits.gates import Gate

Bits = NDArray[np.uint8]
Role = Literal["target", "added", "reference", "calibration"]


def read_qubits(basis: str) -> list[int]:
    """List the qubits that a basis reads, lowest first. A label has qubit 0 rightmost."""
    return [qubit for qubit, pauli in enumerate(reversed(basis)) if pauli != "I"]


def balanced_bits(count: int, width: int, rng: np.random.Generator) -> Bits:
    """Draw rows of bits, each followed by its complement, so that unequal misreading of 0 and 1 cancels."""
    some = rng.integers(0, 2, ((count + 1) // 2, 1, width), dtype=np.uint8)
    return np.concatenate([some, 1 - some], axis=1).reshape(-1, width)[:count]


class Size(NamedTuple):
    """Barriers, delays and measurements are not counted."""

    depth: int
    gate_count: int
    two_qubit_count: int


class KnownAnswer(NamedTuple):
    """What a reference circuit is known to give: without noise, its basis times `sign` is 1."""

    number: int
    term: str
    """The label of the observable's term that it stands in for."""
    sign: float


class AddedCircuit(NamedTuple):
    """A circuit that a technique runs beside the user's, in the same bases and at the same scale factors."""

    number: int
    """Its place among all that were added."""
    technique: str
    """The name of the technique's class."""
    gates: "tuple[Gate, ...]"
    """They number a qubit as the user's circuit does at its end, and any spare qubits after those."""
    places: tuple[int, ...]
    """Where each of the user's qubits ends, in those numbers."""

    def moved(self, label: str) -> str:
        """Return the label that reads on this circuit what `label` reads on the user's."""
        letters = dict(zip(self.places, reversed(label), strict=True))
        return "".join(letters[place] for place in reversed(range(len(label))))


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Describes circuits whose shots are pooled: the twirls or copies of one circuit in one basis.

    An array of bits has a row for each of those circuits, and a column for each qubit that `basis` reads.
    """

    role: Role
    """The user's circuit is the `target`."""
    scale_factor: float
    """It is 0 for a calibration."""
    basis: str
    """The Pauli that is measured on each qubit, with qubit 0 rightmost. `I` is not read."""
    copies: int
    """How many circuits there are."""
    shots: int
    """Of each circuit."""
    flips: Bits | None = None
    """The bits that come out inverted. It is None unless the circuits are twirled."""
    folds: int = 1
    """The twirls take turns among this many ways to fold the circuit."""
    prepared: Bits | None = None
    """For a calibration, the bitstrings that should be read."""
    answer: KnownAnswer | None = None
    """For a reference."""
    added: AddedCircuit | None = None
    """For a technique's own circuit."""
    is_rewritten: bool = False
    """Whether a technique has changed the circuits after they were amplified."""
    realised_scale_factor: float = math.nan
    size: Size = Size(0, 0, 0)  # noqa: RUF009
    """Of the longest circuit."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The shots of some circuits at one scale factor and in one basis, with any twirl's flips undone.

    Attributes:
        record: What was measured: its `role`, `scale_factor` and `basis`.
        bits: A row for each outcome, and a column for each qubit that the basis reads, lowest first.
        counts: How often each outcome came.
        circuits: Which of the twirls or copies each outcome came from.

    Example:
        >>> record = Record(role="target", scale_factor=1.0, basis="ZZ", copies=1, shots=10)
        >>> sample = Sample.of(record, [Counts(np.array([[0, 0], [1, 0]], np.uint8), np.array([3, 7]))])
        >>> sample.where(sample.bits.sum(axis=1) == 1).counts.tolist()
        [7]
    """

    record: Record
    bits: Bits
    counts: NDArray[np.int64]
    circuits: NDArray[np.intp]

    @classmethod
    def of(cls, record: Record, counts: Sequence[Counts]) -> "Sample":
        """Pool the counts of a record's circuits, and undo their flips."""
        if not counts:  # A constant reads no qubit, and so has one certain outcome.
            return cls(record, np.zeros((1, 0), np.uint8), np.ones(1, np.int64), np.zeros(1, np.intp))
        bits, shots = counts[0] if len(counts) == 1 else map(np.concatenate, zip(*counts, strict=True))
        circuits = np.arange(len(counts)).repeat([len(some.counts) for some in counts])
        return cls(record, bits if record.flips is None else bits ^ record.flips[circuits], shots, circuits)

    def where(self, is_kept: NDArray[np.bool_]) -> "Sample":
        """Return the sample with only the outcomes for which `is_kept` is true."""
        return Sample(self.record, self.bits[is_kept], self.counts[is_kept], self.circuits[is_kept])


class TermSamples(NamedTuple):
    """Stands in for a `Sample` where a simulator drew the shots of each term by itself."""

    record: Record
    marginals: Sequence[Marginals]
    """Of each circuit, with its flips still in them."""

    def of_term(self, columns: tuple[int, ...]) -> tuple[Sample, float]:
        """Return the shots of the term that reads these bits, and how far truncation may have moved it."""
        at, flips = self.marginals[0].columns.index(columns), self.record.flips
        record = self.record if flips is None else replace(self.record, flips=flips[:, list(columns)])
        sample = Sample.of(record, [one.counts[at] for one in self.marginals])
        return sample, float(np.mean([one.errors[at] for one in self.marginals]))


class CaseCounts(NamedTuple):
    """The counts of one repetition of one circuit: all that its measurements are made from."""

    records: Sequence[Record]
    counts: Sequence[Sequence[Counts] | Sequence[Marginals]]
    """For each record, those of each of its circuits. The columns are the qubits that its basis reads."""
    readout: Sequence[tuple[float, float]] | None = None
    """P(read 1 | 0) and P(read 0 | 1) for each qubit, if the device's stated errors are to be corrected."""
