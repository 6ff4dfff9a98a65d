"""From standardised cases to posterior quantiles, under given weights or those that a pool suggests."""

from collections.abc import Iterator

import numpy as np

from zne_exp.extrapolation.auto import mixture
from zne_exp.extrapolation.auto.likelihood import CHI_SQUARE, likelihood
from zne_exp.extrapolation.auto.prior import BANDS, RATES, Weights
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.parallel import in_threads

_BLOCK = 32  # Cases whose tables fit in the cache together.
_KIND_OF_PART = [0, 1, 2, 3, 3]

_LARGEST_SAMPLE = 1000
_ROUNDS = 30
_PRIOR_CASES = 3
_KEPT = 0.2


def summary(cases: Cases, levels: Floats, weights: Weights) -> tuple[Floats, Floats]:
    """Return each case's 2.5%, 50% and 97.5% quantiles of ζ, and its least χ² at the lowest level of misfit."""
    rates = (weights.bands[:, None] * BANDS).sum(axis=0)
    prior = weights.levels[:, None, None] * weights.kinds[_KIND_OF_PART, None] * rates

    def fill(quantiles: Floats, chi_square: Floats, *arrays: Floats) -> None:
        share = Cases(*arrays)
        for rows, curves, evidence in _tables(share, levels):
            mixture.summarise(curves, evidence, share.lower[rows], share.upper[rows], prior, quantiles[rows])
            chi_square[rows] = curves[:, 0, CHI_SQUARE].min(axis=1)

    results = np.empty((len(cases), len(mixture.QUANTILES))), np.empty(len(cases))
    in_threads(fill, (*results, *cases.arrays))
    return results


def pooled(cases: Cases, levels: Floats, start: Weights) -> Weights:
    """Fit the weights to a batch by expectation-maximisation (empirical Bayes).

    The starting weights count as three more cases, and keep a fifth of the result whatever the batch says.
    Repetitions of one circuit look like independent evidence; that fifth stops them ruling anything out.
    """
    sample = _sample(cases)
    table = np.empty((len(sample), len(levels), len(_KIND_OF_PART), len(BANDS)))
    for rows, _, evidence in _tables(sample, levels):
        table[rows] = np.einsum("nlpk,bk->nlpb", evidence, BANDS)
    table = np.add.reduceat(table, np.unique(_KIND_OF_PART), axis=2).reshape(len(sample), -1)

    weights = start
    for _ in range(_ROUNDS):
        prior = np.einsum("b,l,z->lzb", *weights)
        # einsum, unlike BLAS, adds in one order on any number of cores.
        likely = np.einsum("nj,j->n", table, prior.ravel())
        counts = prior * np.einsum("nj,n->j", table, 1 / likely).reshape(prior.shape)
        seen = counts.sum(axis=(0, 1)), counts.sum(axis=(1, 2)), counts.sum(axis=(0, 2))
        weights = _blend(Weights(*seen), start, _PRIOR_CASES / (len(sample) + _PRIOR_CASES))
    return _blend(weights, start, _KEPT)


def _blend(counts: Weights, start: Weights, share: float) -> Weights:
    return Weights(
        *((1 - share) * new / new.sum() + share * old for new, old in zip(counts, start, strict=True))
    )


def _sample(cases: Cases) -> Cases:
    """Sort the cases by their content, so that their order cannot matter, and take evenly spaced ones."""
    keys = cases.lower, cases.upper, *cases.scale_factors.T, *cases.stderr.T, *cases.values.T[::-1]
    size = min(len(cases), _LARGEST_SAMPLE)
    return cases[np.lexsort(keys)[(2 * np.arange(size) + 1) * len(cases) // (2 * size)]]


def _tables(cases: Cases, levels: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield blocks of rows with their likelihood curves and evidence, in arrays that are reused."""
    curves = np.empty((_BLOCK, len(levels), CHI_SQUARE + 1, len(RATES)))
    evidence = np.empty((_BLOCK, len(levels), len(_KIND_OF_PART), len(RATES)))
    for start in range(0, len(cases), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = cases[rows]
        size = len(block)
        likelihood(*block.arrays[:5], levels, curves[:size])
        mixture.weigh(curves[:size], block.lower, block.upper, evidence[:size])
        yield rows, curves[:size], evidence[:size]
