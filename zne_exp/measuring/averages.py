"""From records and counts to measured values. Nothing else goes in, so stored counts can always be read."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.marginals import Marginals
from zne_exp.measuring.records import CaseCounts, Record, Sample, Size, TermSamples, read_qubits
from zne_exp.measuring.steps.base import Technique
from zne_exp.measuring.tally import Floats, Tally, TermMeans
from zne_exp.observables.observable import Observable, Term
from zne_exp.support.errors import InputError

_DISCARDS = (
    "A technique discards shots, so the values need not fall exponentially toward their asymptote. The "
    "exponential models and the range assume that they do: check them where you know the answer."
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
    """The value without readout correction, if there was one and this was asked for."""
    calibration_errors: tuple[float, Floats] | None
    """The standard error that a measured calibration gives the value, and each term."""
    twirl_count: int | None = None
    """In all of its measurement bases together, if the circuits were twirled."""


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
    is_corrected: bool = False
    """Whether readout error was corrected."""


def average(
    cases: Iterable[CaseCounts],
    observables: Sequence[Observable],
    techniques: Sequence[Technique] = (),
    uncorrected: bool = False,
    warn: Callable[[str], None] = warnings.warn,
) -> Iterator[list[Averages]]:
    """Yield, for each case, the observables' values at each of its scale factors.

    Args:
        cases: Their bases must measure every observable.
        techniques: Their `postprocess` sees the samples first, the last one's before the first one's.
        uncorrected: Also give each value without its readout correction.
    """
    tallies = _Tallies(observables)
    for case in cases:
        samples = _postprocessed(list(map(_pooled, case.records, case.counts)), techniques, case, warn)
        flips, variances = _readout(case, samples)
        tallies.use(flips)
        by_factor: dict[float, list[Sample | TermSamples]] = {}
        for sample in samples:
            if sample.record.role != "calibration":
                by_factor.setdefault(sample.record.scale_factor, []).append(sample)
        is_corrected = variances is not None or case.readout is not None
        points = (
            _at_one_factor(s, tallies, variances, uncorrected and is_corrected) for s in by_factor.values()
        )
        yield [point._replace(is_corrected=is_corrected) for point in points]


class _Tallies:
    """Keeps the tallies for one set of readout errors, since many cases share that."""

    def __init__(self, observables: Sequence[Observable]) -> None:
        self._observables = observables
        self.flips: Floats = np.zeros(0)
        self._kept: dict[tuple[tuple[str, ...], bool], list[Tally]] = {}

    def use(self, flips: Floats) -> None:
        if flips.tobytes() != self.flips.tobytes():
            self.flips, self._kept = flips, {key: kept for key, kept in self._kept.items() if not key[1]}

    def on(self, bases: tuple[str, ...], corrected: bool) -> list[Tally]:
        if (bases, corrected) not in self._kept:
            flips = self.flips if corrected else np.zeros_like(self.flips)
            self._kept[bases, corrected] = [Tally(one, bases, flips) for one in self._observables]
        return self._kept[bases, corrected]


def _pooled(record: Record, counts: Sequence[Counts] | Sequence[Marginals]) -> Sample | TermSamples:
    if counts and isinstance(counts[0], Marginals):
        return TermSamples(record, cast(Sequence[Marginals], counts))
    return Sample.of(record, cast(Sequence[Counts], counts))


def _postprocessed(
    samples: list[Sample | TermSamples],
    techniques: Sequence[Technique],
    case: CaseCounts,
    warn: Callable[[str], None],
) -> list[Sample | TermSamples]:
    """A calibration is kept from the techniques, since its bitstrings obey none of the circuit's laws."""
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


def _readout(case: CaseCounts, samples: Sequence[Sample | TermSamples]) -> tuple[Floats, Floats | None]:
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


def _at_one_factor(
    samples: Sequence[Sample | TermSamples], tallies: _Tallies, variances: Floats | None, uncorrected: bool
) -> Averages:
    targets = [sample for sample in samples if sample.record.role == "target"]
    records = [sample.record for sample in targets]
    bases, is_twirled = tuple(record.basis for record in records), records[0].flips is not None
    found = []
    for position, tally in enumerate(tallies.on(bases, corrected=True)):
        means = tally(targets)
        shots = sum(records[basis].copies * records[basis].shots for basis in tally.bases) / len(tally.bases)
        found.append(
            Average(
                means,
                round(shots) or records[0].shots,
                tallies.on(bases, corrected=False)[position](targets).value if uncorrected else None,
                None if variances is None else tally.calibration_errors(means, variances, is_twirled),
                sum(records[basis].copies for basis in tally.bases) if is_twirled else None,
            )
        )
    weights = [record.copies or 1 for record in records]
    realised = sum(w * r.realised_scale_factor for w, r in zip(weights, records, strict=True)) / sum(weights)
    size = max((record.size for record in records), key=lambda size: size.gate_count)
    references = [_reference(sample, tallies.flips) for sample in samples if sample.record.answer]
    return Averages(records[0].scale_factor, round(realised, 12), size, found, references)


def _reference(sample: Sample | TermSamples, flips: Floats) -> ReferenceValue:
    """The basis may read further qubits than the term does, if a technique has asked for them."""
    record = sample.record
    assert record.answer
    pauli = Term(Term(record.answer.term).basis, record.answer.sign)
    means = Tally(Observable("", (pauli,)), [record.basis], flips)([sample])
    return ReferenceValue(
        record.answer.term, means.value, means.stderr, round(record.realised_scale_factor, 12)
    )
