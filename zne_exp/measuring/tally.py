"""From samples to the means of an observable's terms, and their covariance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.measuring.records import Sample, TermSamples, read_qubits
from zne_exp.observables.observable import Observable, Setting, Term
from zne_exp.support.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_NUMBERS_AT_ONCE = 2**16
_KINDS = {"I": 0, "0": 1, "1": 2}
"""What a term takes from a qubit. Any other letter takes its sign."""


class Averager:
    """Averages, over shots, each term of one measurement setting.

    Readout turns a qubit's sign z into g z + d on average, with g = 1 - p10 - p01 and d = p01 - p10,
    where p10 is P(read 1 | 0). Putting (z - d) / g in the place of each sign that is read makes every
    term's estimate unbiased when qubits err independently. The sample covariance then includes the
    variance that the correction adds.
    """

    def __init__(
        self, observable: Observable, setting: Setting, readout: Sequence[tuple[float, float]] | Floats
    ) -> None:
        """`readout` is p10 and p01 for each qubit that is read; zeros leave the counts as they are."""
        qubits, terms = read_qubits(setting.basis), [observable.terms[index] for index in setting.terms]
        up, down = np.array(readout, dtype=float).reshape(-1, 2).T
        if (up + down >= 1).any():
            raise InputError("Readout cannot be corrected: a qubit is read no better than by chance.")
        self._gains = 1 - up - down
        signs = (np.array([1.0, -1.0]) - (down - up)[:, None]) / self._gains[:, None]
        kinds = np.array([[_KINDS.get(term.label[~q], 3) for q in qubits] for term in terms], dtype=int)
        options = np.array([np.ones_like(signs), (1 + signs) / 2, (1 - signs) / 2, signs])
        # What a qubit's bit contributes to a term: by term, qubit and bit.
        self._factors, self._reads = options[kinds, np.arange(len(qubits))], kinds > 0

    def __call__(self, sample: Sample, columns: Sequence[int] | Indices) -> tuple[Floats, Floats, Floats]:
        """Return the terms' means, the covariance matrix of those means, and the part of it from shots.

        `columns` are the sample's bits that the setting reads. For twirls the covariance comes from the
        spread between them, and is never taken as less than shot noise.
        """
        bits, weights, record = sample.bits[:, columns], sample.counts, sample.record
        qubits = np.arange(bits.shape[1])
        at_once = 1 + _NUMBERS_AT_ONCE // max(bits.size, 1)
        some_terms = (self._factors[at : at + at_once] for at in range(0, len(self._factors), at_once))
        per_shot = np.concatenate([factors[:, qubits, bits].prod(axis=2) for factors in some_terms])
        shots = weights.sum()
        means = per_shot @ weights / shots
        deviations = per_shot - means[:, None]
        covariance = (deviations * weights) @ deviations.T / shots / shots
        twirls, folds = record.copies, record.folds
        if record.flips is None or twirls < 2 * folds:
            return means, covariance, covariance
        pulls = np.array([np.bincount(sample.circuits, row, twirls) for row in deviations * weights]) / shots
        pulls = pulls.reshape(len(means), -1, folds)  # The folds differ by design, which is no error.
        pulls = (pulls - pulls.mean(axis=1, keepdims=True)).reshape(len(means), -1)
        between = pulls @ pulls.T * twirls / (twirls - folds)
        return means, between + np.diag(np.maximum(covariance.diagonal() - between.diagonal(), 0)), covariance

    def calibration_errors(self, means: Floats, variances: Floats, twirled: bool) -> tuple[Floats, Floats]:
        """Return how far one standard error in each qubit's g, and in its d, moves each term.

        The second is a bound, since it depends on the rest of the term. Twirling leaves no d. Without it
        the errors of g and d are correlated, and the variance that is taken is a bound too.
        """
        variance = variances.sum(axis=1) if twirled else 2 * variances.max(axis=1)
        moves = self._reads * np.sqrt(variance) / self._gains
        return moves * means[:, None], moves * (not twirled)


class TermMeans(NamedTuple):
    value: float
    stderr: float
    shot_stderr: float
    """What `stderr` would be if the twirls did not differ."""
    terms: Floats
    covariances: Floats
    """The matrix of each setting's terms, flattened, one after another."""
    simulation_error: float | None
    """How far truncation may have moved the value, if the terms were simulated one by one."""


class Tally:
    """Averages one observable, from samples in bases that may read more than it needs."""

    def __init__(self, observable: Observable, bases: Sequence[str], flips: Floats) -> None:
        """`flips` is p10 and p01 for each qubit of the observable."""
        chosen = observable.measured_by(bases)
        assert chosen is not None
        self.observable, self._flips = observable, flips
        self.bases = chosen
        """For each of its settings, the position of the basis that serves it."""
        self._weights = np.array([term.weight for term in observable.terms])
        self._qubits = [read_qubits(setting.basis) for setting in observable.settings]
        self._columns = [
            np.searchsorted(read_qubits(bases[basis]), qubits)
            for basis, qubits in zip(chosen, self._qubits, strict=True)
        ]
        self._averagers = [
            Averager(observable, setting, flips[qubits])
            for setting, qubits in zip(observable.settings, self._qubits, strict=True)
        ]

    def __call__(self, samples: Sequence[Sample | TermSamples]) -> TermMeans:
        """`samples` has one for each of the bases."""
        weights, errors = self._weights, np.full(len(self._weights), np.nan)
        values, variance, shot_variance, blocks = np.empty(len(weights)), 0.0, 0.0, []
        for position, setting in enumerate(self.observable.settings):
            members, sample = list(setting.terms), samples[self.bases[position]]
            if isinstance(sample, TermSamples):
                found = np.array([self._alone(term, position, sample) for term in members])
                values[members], variances, from_shots, errors[members] = found.T
                gains = [self._gain(self.observable.terms[term]) for term in members]
                # Truncation moves like terms alike, so its errors add up and do not average out.
                moves = np.copysign(errors[members] / gains, weights[members])
                covariance, shot_noise = np.diag(variances) + np.outer(moves, moves), np.diag(from_shots)
            else:
                values[members], covariance, shot_noise = self._averagers[position](
                    sample, self._columns[position]
                )
            own = weights[members]
            variance += own @ covariance @ own
            shot_variance += own @ shot_noise @ own
            blocks.append(covariance.ravel())
        error = None if np.isnan(errors).all() else float(np.abs(weights) @ np.nan_to_num(errors))
        stderr = math.sqrt(max(variance, 0.0))
        shot_stderr = min(math.sqrt(max(shot_variance, 0.0)), stderr)
        return TermMeans(float(weights @ values), stderr, shot_stderr, values, np.concatenate(blocks), error)

    def _alone(self, term: int, position: int, samples: TermSamples) -> tuple[float, float, float, float]:
        """Average a term that has shots of its own. Return `Averager`'s numbers, and truncation's error."""
        setting = Setting(self.observable.terms[term].basis, (term,))
        qubits = read_qubits(setting.basis)
        columns = self._columns[position][np.searchsorted(self._qubits[position], qubits)]
        sample, error = samples.of_term(tuple(columns.tolist()))
        averager = Averager(self.observable, setting, self._flips[qubits])
        mean, variance, from_shots = averager(sample, np.arange(len(qubits)))
        return mean.item(), variance.item(), from_shots.item(), error

    def _gain(self, term: Term) -> float:
        """Return what the readout correction divides a term by."""
        return float(np.prod(1 - self._flips[read_qubits(term.basis)].sum(axis=1)))

    def calibration_errors(
        self, means: TermMeans, variances: Floats | None, twirled: bool
    ) -> tuple[float, Floats] | tuple[None, None]:
        """Return the standard error that a calibration's own shots give the value, and each term."""
        if variances is None:
            return None, None
        gains, offsets = np.zeros((2, len(means.terms), len(variances)))
        for setting, averager, qubits in zip(
            self.observable.settings, self._averagers, self._qubits, strict=True
        ):
            block = np.ix_(np.array(setting.terms), np.array(qubits, dtype=int))
            gains[block], offsets[block] = averager.calibration_errors(
                means.terms[list(setting.terms)], variances[qubits], twirled
            )
        total = math.hypot(*(self._weights @ gains), *(np.abs(self._weights) @ offsets))
        return total, np.sqrt((gains**2 + offsets**2).sum(axis=1))
