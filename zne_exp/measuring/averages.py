"""From records and counts to measured values. Nothing else goes in, so stored counts can always be read."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.marginals import Marginals
from zne_exp.measuring.combining import combined
from zne_exp.measuring.records import (
    AddedCircuit,
    CaseCounts,
    Misreading,
    Record,
    Sample,
    Size,
    TermSamples,
    read_qubits,
)
from zne_exp.measuring.steps.base import Technique, overrides
from zne_exp.measuring.tally import Floats, Tally, TermMeans
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError

AnySample = Sample | TermSamples

_DISCARDS = (
    "A technique discards shots, so the values need not fall exponentially toward their asymptote. The "
    "exponential models assume that they do: check them where you know the answer."
)
_CORRECTS_TWICE = (
    "The discarded shots include many of those that were misread. Correcting the rest removes readout error "
    "twice, which biases the estimates: set readout_correction=false."
)


class Average(NamedTuple):
    """One observable at one scale factor."""

    means: TermMeans
    shots: int
    """In an average measurement basis."""
    uncorrected: float | None
    """The value without readout correction, if there was one."""
    calibration_errors: tuple[float, Floats] | None
    """The standard error that a measured calibration gives the value, and each term."""
    twirl_count: int | None
    """In all of its measurement bases together, if the circuits were twirled."""
    kept_share: float | None
    """Of its shots, if a technique has discarded some."""


class ReferenceValue(NamedTuple):
    term: str
    value: float
    stderr: float
    realised_scale_factor: float


class Averages(NamedTuple):
    """All that was measured at one scale factor."""

    scale_factor: float
    realised_scale_factor: float
    size: Size
    observables: Sequence[Average]
    references: Sequence[ReferenceValue]
    is_corrected: bool
    """Whether readout error was corrected."""
    misreading: Misreading
    is_altered: bool = False
    """Whether a technique has changed the case's circuits, counts or values, and so perhaps its curve."""


def average(
    cases: Iterable[CaseCounts],
    observables: Sequence[Observable],
    techniques: Sequence[Technique] = (),
    warn: Callable[[str], None] = warnings.warn,
) -> Iterator[list[Averages]]:
    """Yield, for each case, the observables' values at each of its scale factors.

    Args:
        cases: Their bases must measure every observable.
        techniques: They see the samples and then the values, the last one before the first.
    """
    tallies: dict[tuple[object, ...], Tally] = {}  # Many cases share them.
    for case in cases:
        taken = list(map(_pooled, case.records, case.counts))
        if any(record.role == "calibration" for record in case.records):
            tallies.clear()  # Each case then has readout errors of its own.
        samples = _postprocessed(taken, techniques, case, warn)
        reader = _CaseReader(case, taken, samples, techniques, tallies)
        by_factor: dict[float, list[AnySample]] = {}
        for sample in samples:
            if sample.record.role != "calibration":
                by_factor.setdefault(sample.record.scale_factor, []).append(sample)
        points = [reader.at_one_factor(some, observables) for some in by_factor.values()]
        yield [point._replace(is_altered=reader.is_altered) for point in points]


class _CaseReader:
    """Averages the samples of one case, under its readout correction and its techniques."""

    def __init__(
        self,
        case: CaseCounts,
        taken: Sequence[AnySample],
        samples: Sequence[AnySample],
        techniques: Sequence[Technique],
        tallies: dict[tuple[object, ...], Tally],
    ) -> None:
        """`taken` are the samples as they came, and `samples` as the techniques have left them."""
        self._flips, self._variances = _readout(case, samples)
        self._is_corrected = self._variances is not None or case.readout is not None
        measured = [] if self._variances is None else np.flatnonzero(self._variances.any(axis=1)).tolist()
        self._misreading = tuple((qubit, float(self._flips[qubit].mean())) for qubit in measured)
        self._combining = [one for one in reversed(techniques) if overrides(one, "combine_results")]
        self._tallies = tallies
        self._kept = {
            new.record: new.counts.sum() / old.counts.sum()
            for old, new in zip(taken, samples, strict=True)
            if isinstance(old, Sample) and isinstance(new, Sample) and not _is_same(old, new)
        }
        self.is_altered = bool(self._kept) or any(record.is_rewritten for record in case.records)

    def at_one_factor(self, samples: Sequence[AnySample], observables: Sequence[Observable]) -> Averages:
        records = [sample.record for sample in samples if sample.record.role == "target"]
        weights = [record.copies or 1 for record in records]
        realised = sum(w * r.realised_scale_factor for w, r in zip(weights, records, strict=True))
        return Averages(
            records[0].scale_factor,
            round(realised / sum(weights), 12),
            max((record.size for record in records), key=lambda size: size.gate_count),
            [self._average(observable, samples, records) for observable in observables],
            [self._reference(sample) for sample in samples if sample.record.answer],
            self._is_corrected,
            self._misreading,
        )

    def _average(
        self, observable: Observable, samples: Sequence[AnySample], records: list[Record]
    ) -> Average:
        tally, means = self._means(observable, samples, self._flips)
        used, is_twirled = [records[basis] for basis in tally.bases], records[0].flips is not None
        shots = [record.copies * record.shots for record in used]
        kept = [self._kept.get(record, 1.0) for record in used]
        uncorrected = self._means(observable, samples, 0 * self._flips)[1] if self._is_corrected else None
        return Average(
            means,
            round(sum(shots) / len(used)) or records[0].shots,
            uncorrected and uncorrected.value,
            None if self._variances is None else tally.calibration_errors(means, self._variances, is_twirled),
            sum(record.copies for record in used) if is_twirled else None,
            float(np.average(kept, weights=shots)) if min(kept) < 1 else None,
        )

    def _means(
        self, observable: Observable, samples: Sequence[AnySample], flips: Floats
    ) -> tuple[Tally, TermMeans]:
        """Average the user's circuit, and let each technique combine that with its own."""
        targets = [sample for sample in samples if sample.record.role == "target"]
        tally = self._tally(observable, targets, flips)
        means = tally(targets)
        for technique in self._combining:
            own: dict[AddedCircuit, list[AnySample]] = {}
            for sample in samples:
                if sample.record.added and sample.record.added.technique == type(technique).__name__:
                    own.setdefault(sample.record.added, []).append(sample)
            added = {circuit: self._tally(observable, some, flips)(some) for circuit, some in own.items()}
            before, means = means, combined(technique, observable, means, added)
            self.is_altered |= means is not before
        return tally, means

    def _tally(self, observable: Observable, samples: Sequence[AnySample], flips: Floats) -> Tally:
        added, bases = samples[0].record.added, tuple(sample.record.basis for sample in samples)
        key = id(observable), bases, added and added.places, flips.tobytes()
        if key not in self._tallies:
            terms = (Term(added.moved(term.label), term.weight) for term in observable.terms) if added else ()
            self._tallies[key] = Tally(Observable("", tuple(terms)) if added else observable, bases, flips)
        return self._tallies[key]

    def _reference(self, sample: AnySample) -> ReferenceValue:
        """Average a reference. Its basis may read further qubits, if a technique has asked for them."""
        record = sample.record
        assert record.answer
        pauli = Term(Term(record.answer.term).basis, record.answer.sign)
        means = Tally(Observable("", (pauli,)), [record.basis], self._flips)([sample])
        factor = round(record.realised_scale_factor, 12)
        return ReferenceValue(record.answer.term, means.value, means.stderr, factor)


def _is_same(old: Sample, new: Sample) -> bool:
    return old is new or (np.array_equal(old.counts, new.counts) and np.array_equal(old.bits, new.bits))


def _pooled(record: Record, counts: Sequence[Counts] | Sequence[Marginals]) -> AnySample:
    if counts and isinstance(counts[0], Marginals):
        return TermSamples(record, cast(Sequence[Marginals], counts))
    return Sample.of(record, cast(Sequence[Counts], counts))


def _postprocessed(
    samples: list[AnySample],
    techniques: Sequence[Technique],
    case: CaseCounts,
    warn: Callable[[str], None],
) -> list[AnySample]:
    """Run each `postprocess`. None sees a calibration, whose bitstrings obey none of the circuit's laws."""
    shown = [one for one in samples if isinstance(one, Sample) and one.record.role != "calibration"]
    if not (techniques and shown):
        return samples
    changed: Sequence[Sample] = shown
    for technique in reversed(techniques):
        changed, name = list(technique.postprocess(changed) or ()), type(technique).__name__
        if [getattr(one, "record", None) for one in changed] != [one.record for one in shown]:
            raise InputError(f"{name}.postprocess must return a sample for each that it is given, in order.")
        for sample in changed:
            if not sample.counts.sum() > 0:
                raise InputError(
                    f"{name} leaves no shot of the {sample.record.role} circuit in the basis "
                    f"{sample.record.basis} at scale factor {sample.record.scale_factor:g}."
                )
    if any(new.counts.sum() < old.counts.sum() for new, old in zip(changed, shown, strict=True)):
        warn(_DISCARDS)
        if case.readout is not None or any(record.role == "calibration" for record in case.records):
            warn(_CORRECTS_TWICE)
    replacements = {sample.record: sample for sample in changed}
    return [replacements.get(sample.record, sample) for sample in samples]


def _readout(case: CaseCounts, samples: Sequence[AnySample]) -> tuple[Floats, Floats | None]:
    """Return P(read 1 | 0) and P(read 0 | 1) for each qubit, and their variances if they were measured."""
    flips, variances = np.zeros((len(case.records[0].basis), 2)), None
    if case.readout is not None:
        flips[:] = case.readout
    for sample in samples:
        if isinstance(sample, Sample) and (patterns := sample.record.prepared) is not None:
            qubits, prepared = read_qubits(sample.record.basis), patterns[sample.circuits]
            states = np.stack([1 - prepared, prepared], axis=-1).astype(float)
            tried = np.einsum("o,oqb->qb", sample.counts, states)
            failed = np.einsum("o,oq,oqb->qb", sample.counts, sample.bits != prepared, states)
            wary = (failed + 0.5) / (tried + 1)  # No miss at all does not make a qubit surely perfect.
            variances = np.zeros_like(flips)
            flips[qubits], variances[qubits] = failed / tried, wary * (1 - wary) / tried
    if any(record.flips is not None for record in case.records):  # Twirls make the two kinds of error equal.
        flips = flips.mean(axis=1, keepdims=True).repeat(2, axis=1)
    return flips, variances
