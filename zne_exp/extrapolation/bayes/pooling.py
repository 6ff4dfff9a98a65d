"""Learning the odds of the hypotheses from cases that are fitted together (empirical Bayes)."""

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.bayes.prior import Odds, Terms
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.shot_noise import Z

_MOST_VOTERS = 1000


def voters_of(terms: Terms) -> NDArray[np.intp]:
    """Choose evenly among the cases that have a range, sorted by content so that order cannot matter."""
    keys = terms.lower, terms.upper, *terms.scale_factors.T, *terms.stderr.T, *terms.values.T[::-1]
    order = np.lexsort(keys)
    order = order[(terms.lower < terms.upper)[order]]
    size = min(len(order), _MOST_VOTERS)
    return order[(2 * np.arange(size) + 1) * len(order) // max(2 * size, 1)]


def learn(start: Odds, evidence: Floats, terms: Terms) -> tuple[Odds, Odds]:
    """Return the odds for the estimates, and the warier ones for the ranges.

    In each round the odds move from the start toward the mean of the cases' posterior odds, weighted by their
    votes. The sums go through einsum, which unlike BLAS adds in one order on any number of cores.

    Args:
        start: The odds of a case that is fitted alone.
        evidence: By case, and then by each of the choices of `Odds`.
        terms: The cases, in standard units.
    """
    assert terms.share is not None and terms.voice is not None
    signal = np.maximum(terms.values[:, 0] ** 2 - (Z * terms.stderr[:, 0]) ** 2, 0)
    on_decay = terms.voice * signal / (signal + constants.TELLING_SIGNAL**2)
    votes = Odds(terms.share, on_decay, on_decay, on_decay, on_decay)
    # The terms of one sum ran as one circuit, so they need less proof that they decay alike.
    apart = float(np.average(terms.share, weights=terms.voice + 1e-300)) ** 2 + 1e-300
    copies = _copies(terms)
    trust = [_trust(vote, copies, own) for vote, own in zip(votes, (1, 1, 1, apart, apart), strict=True)]

    odds = seen = start
    for _ in range(constants.ROUNDS):
        seen = Odds(*map(_mean, _posterior_odds(odds, evidence), votes))
        odds = Odds(*(old + share * (new - old) for old, new, share in zip(start, seen, trust, strict=True)))
    faster = constants.FASTER_ODDS * trust[-1] * np.pad(seen.bands[:-2], (2, 0))
    return odds, odds._replace(bands=odds.bands + faster)


def _copies(terms: Terms) -> Floats:
    """Count the cases that could be repetitions of each one. Those err alike, and so share one vote."""
    reach = constants.ALIKE + constants.CLEAR_SCORE * np.median(terms.stderr)
    first, last = (np.abs(end[:, None] - end) <= reach for end in terms.values[:, [0, -1]].T)
    assert terms.share is not None
    return np.maximum(np.einsum("ij,j->i", first & last, terms.share), 1)


def _trust(votes: Floats, copies: Floats, start: float) -> float:
    """Return how far the odds follow the votes, against the `start`'s own. A lone case moves nothing."""
    others = max((votes / copies).sum() - start * votes.max(), 0)
    return float((1 - constants.KEPT * start) * others / (others + constants.START_VOTE * start))


def _posterior_odds(odds: Odds, evidence: Floats) -> Odds:
    """Return each case's posterior odds of each choice."""
    others = np.einsum("k,m,p,s->kmps", *odds[:-1])
    joint = np.einsum("nkmpsb,b->nkmps", evidence, odds.bands) * others
    bands = np.einsum("nhb,h->nb", evidence.reshape(len(joint), others.size, -1), others.ravel()) * odds.bands
    marginals = [np.einsum(f"nkmps->n{choice}", joint) for choice in "kmps"]
    total = bands.sum(axis=1, keepdims=True) + 1e-300
    return Odds(*(one / total for one in (*marginals, bands)))


def _mean(odds: Floats, votes: Floats) -> Floats:
    return np.asarray(np.einsum("nj,n->j", odds, votes) / (votes.sum() + 1e-300))
