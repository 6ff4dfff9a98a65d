"""From standardised cases to posterior quantiles, under the prior's own weights or those of a pool."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.auto import mixture
from zne_exp.extrapolation.auto.likelihood import CHI_SQUARE, LOG_AREA, likelihood
from zne_exp.extrapolation.auto.prior import BANDS, KINDS, OVERSHOOT, RATES, Prior, Weights, log_rate_odds
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.parallel import in_threads

Block = tuple[Cases, Floats, Floats]
"""Some cases, their likelihood curves and their evidence."""

_BLOCK = 32  # Cases whose tables fit in the cache together.
_MEDIAN, _ENDS = np.array([0.5]), np.array([0.025, 0.975])

_LARGEST_SAMPLE = 1000
_ROUNDS = 30
_PRIOR_CASES = 0.5
_KEPT = 0.05
_ALIKE, _LEAST_ERROR = 5, 0.002

_FASTER_BANDS = BANDS + 0.6 * np.pad(BANDS[:, :-6], [(0, 0), (6, 0)])
"""Each band together with one six cells up, whose rates are about 2.5 times as fast."""
_ANY_RATE = np.ones((1, len(RATES)))
"""The one band of cases that have an expected rate, which is part of their evidence."""
_STRONG_SIGNAL = 0.5


def posterior(cases: Cases, prior: Prior, pool: bool) -> Floats:
    """Return each case's median of ζ, its 95% interval, its mean τ, and its least χ² at the least misfit."""
    results = np.empty((len(cases), 5))
    if cases.decay is not None and np.isnan(cases.decay).any():
        unknown = np.isnan(cases.decay.sum(axis=1))
        results[unknown] = posterior(replace(cases[unknown], decay=None), prior, pool)
        results[~unknown] = posterior(cases[~unknown], prior, pool)
        return results

    weights, pending = prior.weights(has_expected_rate=cases.decay is not None), np.ones(len(cases), bool)
    summary = _Summary(prior, weights)
    if pool and len(sample := _sample(cases)) > 1:
        blocks = list(_blocks(cases[sample], prior.levels))
        summary = _Summary(prior, _pooled(blocks, weights, _distinct(cases[sample])), alone=summary)
        results[sample], pending[sample] = summary(blocks), False

    def fill(rows: NDArray[np.intp]) -> None:
        results[rows] = summary(_blocks(cases[rows], prior.levels))

    if pending.any():
        in_threads(fill, [np.flatnonzero(pending)])
    return results


def _sample(cases: Cases) -> NDArray[np.intp]:
    """Choose evenly among the cases that have a range, sorted by content so that order cannot matter."""
    keys = cases.lower, cases.upper, *cases.scale_factors.T, *cases.stderr.T, *cases.values.T[::-1]
    order = np.lexsort(keys)
    order = order[(cases.lower < cases.upper)[order]]
    size = min(len(order), _LARGEST_SAMPLE)
    return order[(2 * np.arange(size) + 1) * len(order) // max(2 * size, 1)]


def _blocks(cases: Cases, levels: Floats) -> Iterator[Block]:
    for start in range(0, len(cases), _BLOCK):
        block = cases[start : start + _BLOCK]
        curves = np.empty((len(block), CHI_SQUARE + 1, len(levels) * len(RATES)))
        evidence = np.empty((len(block), mixture.PARTS, curves.shape[2]))
        likelihood(block.scale_factors, block.values, block.stderr, block.lower, block.upper, levels, curves)
        if block.decay is not None:
            curves[:, LOG_AREA] += np.tile(log_rate_odds(block), len(levels))
        mixture.weigh(curves, block.lower, block.upper, evidence)
        yield block, curves, evidence


class _Summary:
    """Takes the quantiles of cases under some weights.

    The interval is warier than the estimate, and takes higher levels of misfit to be likelier. Without an
    expected rate, no pool can tell a value at the asymptote from a signal that has died. The interval then
    takes such a value only to be near the asymptote, and it lets every decay be faster than it seems.
    """

    def __init__(self, prior: Prior, weights: Weights, alone: "_Summary | None" = None) -> None:
        """If the weights are a pool's, `alone` is the summary under the prior's own."""
        bands, wary = _bands(weights), weights._replace(levels=weights.levels * prior.wary_levels)
        self._odds = _odds(weights, bands)
        if bands is BANDS:
            kinds = weights.kinds + weights.kinds[0] * np.array([-1, 1, 0, 0, 0])
            wary, bands = wary._replace(kinds=kinds), _FASTER_BANDS
        self._wary_odds = _odds(wary, bands)
        self._taus = prior.levels[:, 0].repeat(len(RATES))
        self._alone = None if bands is _ANY_RATE else alone

    def __call__(self, blocks: Iterable[Block]) -> Floats:
        results = []
        for block, curves, evidence in blocks:
            given, median = (curves, evidence, block.lower, block.upper), np.empty((len(block), 1))
            mixture.quantiles(*given, self._odds, _MEDIAN, OVERSHOOT, median)
            low, high, tau = self._interval(*given)
            if self._alone and (strong := (low > _STRONG_SIGNAL) | (high < -_STRONG_SIGNAL)).any():
                # Clean decays in other cases do not show that all of this one's noise was scaled. So a strong
                # signal may be as large as it could be if it stood alone.
                least, most, lone_tau = self._alone._interval(*(array[strong] for array in given))
                low[strong] = np.where(low[strong] < 0, np.minimum(low[strong], least), low[strong])
                high[strong] = np.where(high[strong] > 0, np.maximum(high[strong], most), high[strong])
                tau[strong] = np.maximum(tau[strong], lone_tau)
            chi_square = curves[:, CHI_SQUARE, : len(RATES)].min(axis=1)
            results.append(np.column_stack([median, low, high, tau, chi_square]))
        return np.concatenate(results)

    def _interval(self, curves: Floats, evidence: Floats, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
        """Return the interval's ends, and the mean of τ.

        They are of the mass within the bounds, lest an overshoot pass for certainty.
        """
        ends, masses = np.empty((len(curves), 2)), np.einsum("npk,pk->nk", evidence, self._wary_odds)
        mixture.quantiles(curves, evidence, lower, upper, self._wary_odds, _ENDS, 0.0, ends)
        return *ends.T, np.einsum("nk,k->n", masses, self._taus) / masses.sum(axis=1)


def _bands(weights: Weights) -> Floats:
    return BANDS if len(weights.bands) == len(BANDS) else _ANY_RATE


def _odds(weights: Weights, bands: Floats) -> Floats:
    """Return the odds of each part of ζ's prior, and each level and rate."""
    rates = np.einsum("b,bk->k", weights.bands, bands)
    return np.outer(weights.kinds[KINDS], np.outer(weights.levels, rates))


def _distinct(cases: Cases) -> float:
    """Count the cases, with those that could be repetitions of one another sharing a count of one."""
    ends = cases.values[:, [0, -1]]
    reach = _ALIKE * (np.median(cases.stderr) + _LEAST_ERROR)
    alike = np.logical_and(*(np.abs(end[:, None] - end) <= reach for end in ends.T))
    return float((1 / alike.sum(axis=1)).sum())


def _pooled(blocks: Iterable[Block], start: Weights, distinct: float) -> Weights:
    """Fit the weights to a batch by expectation-maximisation (empirical Bayes).

    Repetitions share their systematic error, so they are no evidence about it: against `distinct` - 1 other
    cases, the starting weights count as half a case. They also keep 5% of the result, come what may.
    The sums go through einsum, which unlike BLAS adds in one order on any number of cores.
    """
    bands = _bands(start)
    by_band = [np.einsum("jk,bk->jb", evidence.reshape(-1, len(RATES)), bands) for *_, evidence in blocks]
    table = np.concatenate(by_band).reshape(-1, mixture.PARTS, len(start.levels) * len(bands))
    table = np.add.reduceat(table, np.unique(KINDS, return_index=True)[1], axis=1).reshape(len(table), -1)

    weights = start
    for _ in range(_ROUNDS):
        prior = np.einsum("b,l,z->zlb", *weights)
        likely = np.einsum("nj,j->n", table, prior.ravel())
        counts = prior * np.einsum("nj,n->j", table, 1 / likely).reshape(prior.shape)
        seen = Weights(counts.sum(axis=(0, 1)), counts.sum(axis=(0, 2)), counts.sum(axis=(1, 2)))
        weights = _blend(seen, start, _PRIOR_CASES / (distinct - 1 + _PRIOR_CASES))
    return _blend(weights, start, _KEPT)


def _blend(counts: Weights, start: Weights, share: float) -> Weights:
    pairs = zip(counts, start, strict=True)
    return Weights(*((1 - share) * new / new.sum() + share * old for new, old in pairs))
