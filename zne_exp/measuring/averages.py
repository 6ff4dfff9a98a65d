"""From records and counts to measured values. Nothing else goes in, so stored counts can always be read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from zne_exp.devices.counts import Counts, Marginals
from zne_exp.measuring.combining import combined
from zne_exp.measuring.records import AddedCircuit, CaseCounts, Record, Sample, TermSamples, read_qubits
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


class Averages:
    """Averages the counts of one case, under its readout correction and its techniques."""

    def __init__(
        self,
        case: CaseCounts,
        techniques: Sequence[Technique],
        tallies: dict[tuple[object, ...], Tally],
        warn: Callable[[str], None],
    ) -> None:
        """Let the techniques see the samples, the last one first. Cases may share their `tallies`."""
        taken = list(map(_pooled, case.records, case.counts))
        self._techniques, self._tallies = techniques[::-1], tallies
        self._flips, self.variances = _readout(case, taken)
        self.is_corrected = self.variances is not None or case.readout is not None
        self.misreading: dict[int, float] = {}
        """The mean readout error of each qubit that a calibration has read."""
        if self.variances is not None:
            self._tallies = {}  # The case has readout errors of its own.
            self.misreading = {int(q): self._flips[q].mean() for q in self.variances[:, 0].nonzero()[0]}
        # A calibration is not shown, since its bitstrings obey none of the circuit's laws.
        shown = [one for one in taken if isinstance(one, Sample) and one.record.role != "calibration"]
        changed = _postprocessed(shown, self._techniques) if shown and techniques else {}
        self.kept = {old.record: new.counts.sum() / old.counts.sum() for old, new in changed.items()}
        """The share of the shots that is left, for each record whose sample has been changed."""
        if min(self.kept.values(), default=1) < 1:
            warn(_DISCARDS)
            if self.is_corrected:
                warn(_CORRECTS_TWICE)
        self.is_altered = bool(changed) or any(record.is_rewritten for record in case.records)
        """Whether a technique has changed the circuits, the counts or, so far, a value."""
        self.by_factor: dict[float, list[AnySample]] = {}
        for sample in taken:
            if sample.record.role != "calibration":
                final = changed.get(sample, sample) if isinstance(sample, Sample) else sample
                self.by_factor.setdefault(sample.record.scale_factor, []).append(final)

    def means(self, observable: Observable, factor: float, corrected: bool = True) -> tuple[Tally, TermMeans]:
        """Average the user's circuit at a scale factor, and let each technique combine that with its own."""
        samples, flips = self.by_factor[factor], self._flips * corrected
        targets = [sample for sample in samples if sample.record.role == "target"]
        tally = self._tally(observable, targets, flips)
        means = tally(targets)
        for technique in (one for one in self._techniques if overrides(one, "combine_results")):
            own: dict[AddedCircuit, list[AnySample]] = {}
            for sample in samples:
                if sample.record.added and sample.record.added.technique == type(technique).__name__:
                    own.setdefault(sample.record.added, []).append(sample)
            added = {circuit: self._tally(observable, some, flips)(some) for circuit, some in own.items()}
            before, means = means, combined(technique, observable, means, added)
            self.is_altered |= means is not before
        return tally, means

    def references(self, factor: float) -> list[tuple[str, float, float, float]]:
        """Return each reference's term, value, standard error and realised factor."""
        found = []
        for sample in self.by_factor[factor]:
            if answer := (record := sample.record).answer:
                pauli = Observable("", (Term(Term(answer.term).basis, answer.sign),))
                means = Tally(pauli, [record.basis], self._flips)([sample])
                found.append(
                    (answer.term, means.value, means.stderr, round(record.realised_scale_factor, 12))
                )
        return found

    def _tally(self, observable: Observable, samples: Sequence[AnySample], flips: Floats) -> Tally:
        added, bases = samples[0].record.added, tuple(sample.record.basis for sample in samples)
        key = id(observable), bases, added and added.places, flips.tobytes()
        if key not in self._tallies:
            if added:
                observable = Observable(
                    "", tuple(Term(added.moved(t.label), t.weight) for t in observable.terms)
                )
            self._tallies[key] = Tally(observable, bases, flips)
        return self._tallies[key]


def _pooled(record: Record, counts: Sequence[Counts] | Sequence[Marginals]) -> AnySample:
    if counts and isinstance(counts[0], Marginals):
        return TermSamples(record, cast(Sequence[Marginals], counts))
    return Sample.of(record, cast(Sequence[Counts], counts))


def _postprocessed(shown: list[Sample], techniques: Sequence[Technique]) -> dict[Sample, Sample]:
    """Run each `postprocess`, and return what has become of the samples that they change."""
    changed = [replace(one, bits=one.bits.copy(), counts=one.counts.copy()) for one in shown]
    for technique in techniques:
        changed, name = list(technique.postprocess(changed) or ()), type(technique).__name__
        if [getattr(one, "record", None) for one in changed] != [one.record for one in shown]:
            raise InputError(f"{name}.postprocess must return a sample for each that it is given, in order.")
        for sample in changed:
            if not sample.counts.sum() > 0:
                raise InputError(
                    f"{name} leaves no shot of the {sample.record.role} circuit in the basis "
                    f"{sample.record.basis} at scale factor {sample.record.scale_factor:g}."
                )
    return {
        old: new
        for old, new in zip(shown, changed, strict=True)
        if not (np.array_equal(old.counts, new.counts) and np.array_equal(old.bits, new.bits))
    }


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
