"""From a batch of cases to what the Bayesian fit believes of each one's zero-noise value."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.bayes import constants, pooling
from zne_exp.extrapolation.bayes.prior import (
    KINDS,
    LOG_RATES,
    RATES,
    Odds,
    Prior,
    Terms,
    laws_of_value,
    rates_in_bands,
    standardise,
)
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.parallel import in_threads
from zne_exp.extrapolation.shot_noise import Z

_BLOCK = 16  # Cases whose tables fit in the cache together.
_MEDIAN, _LOW, _HIGH = 0.5, 0.025, 0.975


class Posterior(NamedTuple):
    """Arrays with a number for each case, in the observable's units."""

    median: Floats
    """It may lie just past a bound, so that terms which rest on their bounds add up without bias."""
    low: Floats
    high: Floats
    misfit: Floats
    """The mean of τ, in half ranges."""
    rate: Floats
    """The typical rate of decay, for a unit of scale factor."""
    chi_square: Floats
    """The least χ² of one exponential."""
    first_error: Floats
    """The standard error that the fit took the first value to have."""


def posterior(cases: Cases, prior: Prior, pool: bool) -> Posterior:
    """Fit the cases, together if `pool`."""
    terms, unit = standardise(cases)
    alone = prior.odds
    found, pending = np.empty((len(cases), 6)), np.ones(len(cases), bool)
    learnt = None
    if pool and len(voters := pooling.voters_of(terms)) > 1:
        blocks = list(_blocks(terms[voters], prior))
        learnt = pooling.learn(alone, np.concatenate([block.by_band() for block in blocks]), terms[voters])
        found[voters] = np.concatenate([block.summary(alone, learnt) for block in blocks])
        pending[voters] = False

    def fill(rows: NDArray[np.intp]) -> None:
        found[rows] = np.concatenate([block.summary(alone, learnt) for block in _blocks(terms[rows], prior)])

    if pending.any():
        in_threads(fill, [np.flatnonzero(pending)])
    median, low, high = cases.asymptote + unit * found.T[:3]
    misfit, rate, chi_square = found.T[3:]
    # Values that are all alike and have no error show no noise to remove.
    is_exact = ((cases.values == cases.values[:, :1]) & (cases.stderr == 0)).all(axis=1)
    median = np.where(is_exact, cases.values[:, 0], median)
    rate = rate * terms.scale_factors[:, 0] / cases.scale_factors[:, 0]
    low, high = np.minimum(low, median), np.maximum(high, median)
    return Posterior(median, low, high, misfit, rate, chi_square, unit * terms.stderr[:, 0])


def influence(cases: Cases, found: Posterior) -> Floats:
    """Return the derivative of each estimate by each of its values.

    It is that of an exponential which is linearised about the estimate, and whose rate is as free as the
    prior leaves it. Where the posterior is narrower than that would scatter, it is scaled down to suit.
    """
    terms, unit = standardise(cases)
    assert terms.decay is not None
    x, rate = terms.scale_factors, found.rate * cases.scale_factors[:, 0] / terms.scale_factors[:, 0]
    weights = 1 / (terms.stderr**2 + found.misfit[:, None] ** 2 * x)
    decay = np.exp(-rate[:, None] * x)
    slope = x * decay

    signal = (found.median - cases.asymptote) / unit
    freedom = (signal * terms.decay[:, 1]) ** 2 + constants.PART_SIZES[0] ** 2
    freedom = freedom * (rate + constants.LEAST_RATE) ** 2
    imitated = _dot(weights * slope, decay) / (_dot(weights * slope, slope) + 1 / freedom)
    telling = weights * (decay - imitated[:, None] * slope)
    slopes = telling / (_dot(telling, decay) + max(constants.KIND_SPREADS) ** -2)[:, None]

    scatter = unit * np.linalg.norm(slopes * terms.stderr, axis=1)
    return np.asarray(slopes * np.fmin((found.high - found.low) / (2 * Z * scatter), 1)[:, None])


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _blocks(terms: Terms, prior: Prior) -> Iterator["_Block"]:
    for start in range(0, len(terms), _BLOCK):
        yield _Block(terms[start : start + _BLOCK], prior)


class _Block:
    """A few cases in standard units, with their evidence for every hypothesis."""

    def __init__(self, terms: Terms, prior: Prior) -> None:
        from zne_exp.extrapolation.bayes import likelihood, mixture  # Late, for start-up time.

        self._prior, self._share = prior, terms.share
        self._curves, self._chi_square = likelihood.likelihood(terms, prior)
        self._centres, self._spreads, weights = laws_of_value(terms)
        self._evidence = np.empty((len(terms), len(KINDS), self._curves.shape[2]))
        mixture.weigh(self._curves, self._centres, self._spreads, weights, self._evidence)
        self._bands = rates_in_bands(terms)
        self._limits = np.column_stack([terms.lower - constants.OVERSHOOT, terms.upper + constants.OVERSHOOT])

    def by_band(self) -> Floats:
        """Return the evidence by case, and then by each of the choices of `Odds`."""
        from zne_exp.extrapolation.bayes import mixture  # Late, for start-up time.

        count, shape = len(self._evidence), list(map(len, self._prior.odds))
        found = np.zeros((count, shape[0], math.prod(shape[1:-1]), shape[-1]))
        mixture.gather(self._evidence, self._bands.transpose(0, 2, 1).copy(), found)
        return found.reshape(count, *shape)

    def summary(self, alone: Odds, learnt: tuple[Odds, Odds] | None) -> Floats:
        """Return the first six fields of `Posterior` as columns. `learnt` is what `pooling.learn` gave."""
        if learnt is None:
            (median, low, high), misfit, rate = self._quantiles(alone, [_MEDIAN, _LOW, _HIGH])
            return np.column_stack([median, low, high, misfit, rate, self._chi_square])
        (median,), misfit, rate = self._quantiles(learnt[0], [_MEDIAN])
        (low, high), *_ = self._quantiles(learnt[1], [_LOW, _HIGH])
        # All cases may have lost signal in the same way, and then none shows it. So a clear signal may be as
        # large as it could be if it stood alone.
        (outer,), lone_misfit, _ = self._quantiles(alone, np.where(median > 0, _HIGH, _LOW)[:, None])
        is_above, is_below = low > 0, high < 0
        low = np.where(is_below, np.fmin(low, outer), low)
        high = np.where(is_above, np.fmax(high, outer), high)
        misfit += (is_above | is_below) * self._share * np.maximum(lone_misfit - misfit, 0)
        return np.column_stack([median, low, high, misfit, rate, self._chi_square])

    def _quantiles(self, odds: Odds, shares: list[float] | Floats) -> tuple[Floats, Floats, Floats]:
        """Return a row of quantiles for each of the shares, the mean of τ, and the typical rate."""
        from zne_exp.extrapolation.bayes import mixture  # Late, for start-up time.

        count = len(self._evidence)
        levels = np.einsum("l,m,p,s->lmps", odds.kinds[KINDS], *odds[1:-1]).reshape(len(KINDS), -1)
        rates = np.einsum("nbk,b->nk", self._bands, odds.bands)
        shares = np.broadcast_to(shares, (count, np.shape(shares)[-1]))
        found, masses = np.empty(shares.shape), np.empty((count, self._curves.shape[2]))
        laws = self._curves, self._evidence, self._centres, self._spreads
        mixture.quantiles(*laws, levels, rates, self._limits, shares, found, masses)
        by_misfit = masses.reshape(count, len(odds.misfits), -1, len(RATES))
        rate = np.exp(np.einsum("nmhk,k->n", by_misfit, LOG_RATES)) - constants.LEAST_RATE
        return found.T, np.einsum("nmhk,m->n", by_misfit, self._prior.misfit_sizes), rate.clip(min=0)
