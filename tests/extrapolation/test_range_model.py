"""The kernels and the range, held to docs/reference/range-model.md as dense algebra on fine grids."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from zne_exp import extrapolate
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.fitting.given_sums import with_sums

STEPS = np.linspace(0, np.arcsinh(120), 300)
RATES, BANDS = 0.05 * np.sinh(STEPS), np.linspace(-4.5, 4.5, 16)
TAUS, PARTS = np.array([0, 0.006, 0.022, 0.085]), [0.016, 0.1, 0.35]
LAWS = [(0, 0.005), (0, 0.14), (0, 0.7), (-1, 0.04), (1, 0.04)]
KIND_OF_LAW = [0, 1, 2, 3, 3]


def table_odds(m):
    k = m**0.7
    odds = [[0.25, 0.7, 1, 0.7 * k], (1.2 * k) ** np.arange(4), 0.22 ** np.arange(3), [1, 2, 0.35 * k]]
    return [np.divide(one, np.sum(one)) for one in (*odds, (1 + BANDS**2 / 4) ** -2.5)]


class Term:
    """A term within ±1, with the evidence, mean and deviation of ζ by law, τ, s, shape and rate."""

    def __init__(self, x, y, sigma, m, decay=None, share=1.0):
        z = np.outer(RATES, x)
        h = np.exp(-1.7 * z) - np.exp(-z)
        shapes = [np.exp(-z), np.exp(-z) + 0.13 * h, np.exp(-z * (1 + x / (x[0] + x[-1])) / 2)]
        found = []
        for (centre, spread), tau, s, g in product(LAWS, TAUS, PARTS, shapes):
            v = 1 / (sigma**2 + 0.01**2)
            first = np.clip((v * g * y).sum(1) / (1 + (v * g * g).sum(1)), -1, 1)[:, None]
            own = sigma**2 + tau**2 * x + m * (0.045 * first * z * g) ** 2
            columns = np.stack([spread * g, s * z * g, s * h, np.full(z.shape, tau)], axis=2)
            covariance = columns @ columns.transpose(0, 2, 1) + own[:, :, None] * np.eye(len(x))
            rest = y - centre * g
            pull, slope = np.linalg.solve(covariance, np.stack([rest, g], axis=2)).transpose(2, 0, 1)
            evidence = np.exp(-0.5 * (rest * pull).sum(1)) / np.sqrt(np.linalg.det(covariance))
            mean, variance = (
                centre + spread**2 * (g * pull).sum(1),
                spread**2 - spread**4 * (g * slope).sum(1),
            )
            found.append([evidence * (share / 2 if centre else 1), mean, np.sqrt(variance)])
        self.evidence, self.means, self.deviations = np.transpose(found, (1, 0, 2)).reshape(3, 5, 4, 3, 3, -1)

        (rate, d), fastest = decay or (0.9, 1.5), 6 if decay else 2.6
        u = np.log(RATES + 0.003)
        centres = np.clip(np.log(rate + 0.003) + d * BANDS, u[0], np.log(fastest))
        bands = norm.pdf(u, centres[:, None], 0.35 * d) * np.gradient(u)
        self.bands = bands / bands.sum(1, keepdims=True) + 0.001 / len(u) * ((abs(y) > 5 * sigma).sum() > 1)

    def masses(self, odds):
        kinds, *others, bands = odds
        masses = np.einsum(
            "l,m,p,s,c,lmpsc->lmpsc", kinds[KIND_OF_LAW], *others, bands @ self.bands, self.evidence
        )
        return masses / masses.sum()

    def posterior_odds(self, odds):
        masses = self.masses(odds)
        laws, *others, rates = (np.einsum(f"lmpsc->{axis}", masses) for axis in "lmpsc")
        bands = odds[-1] * (self.bands @ (rates / (odds[-1] @ self.bands + 1e-300)))
        return [np.bincount(KIND_OF_LAW, laws), *others, bands]

    def summary(self, odds):
        """Return the 2.5% point, the median, the 97.5% point and the mean of τ."""
        masses, grid = self.masses(odds), np.linspace(-1.06, 1.06, 2000)
        kept = masses > 1e-6
        below = np.array(
            [masses[kept] @ norm.cdf(at, self.means[kept], self.deviations[kept]) for at in grid[::4]]
        )
        shares = (below - below[0]) / (below[-1] - below[0])
        return *np.interp([0.025, 0.5, 0.975], shares, grid[::4]), np.einsum("lmpsc,m->", masses, TAUS)


def range_of(weights, low, centre, high, tau, first, sigma, m):
    down, up = np.where(weights > 0, [centre - low, high - centre], [high - centre, centre - low])
    correction = centre - first
    outward = weights @ (0.45 * m * correction + 12 * tau * centre)

    def reach(side):
        x = weights * np.sqrt(np.maximum(side**2 - (1.96 * sigma) ** 2, 0))
        x *= centre / np.hypot(centre, (down + up) / 2)
        shared = 0.3 * m * max(x.sum() ** 2 - x @ x, 0)
        return np.sqrt(weights**2 @ side**2 + shared + m * (0.12 * weights @ correction) ** 2)

    most = np.abs(weights).sum()
    ends = weights @ centre + np.array([min(outward, 0) - reach(down), max(outward, 0) + reach(up)])
    return np.clip(ends, -most, most)


@pytest.mark.parametrize(
    ("x", "y", "sigma", "m", "decay"),
    [
        ([1, 2, 3], [0.44, 0.33, 0.24], 0.01, 1, None),
        ([1, 3], [-0.3, -0.22], 0.01, 1, (0.2, 0.7)),
        ([1, 3, 5], [0.61, 0.38, 0.25], 0.004, 0.1, (0.2, 0.3)),
        ([1, 2, 3], [0.016, -0.076, -0.118], 0.007, 0.1, (0.14, 0.3)),
        ([1, 1.5, 2, 3], [0.012, -0.004, 0.003, 0.001], 0.01, 0.1, (1.0, 0.7)),
    ],
)
def test_one_observable_has_the_estimate_and_the_range_that_the_manual_states(x, y, sigma, m, decay):
    low, centre, high, tau = Term(np.array(x, float), np.array(y), sigma, m, decay).summary(table_odds(m))
    expected = range_of(np.ones(1), *np.c_[[low, centre, high, tau, y[0]]], sigma, m)
    fit = extrapolate(x, y, "auto" if m == 1 else "exp_guided", stderr=sigma, misfit=m, decay=decay)
    assert [fit.value, fit.low, fit.high] == pytest.approx([centre, *expected], abs=0.025 * np.ptp(expected))


@pytest.mark.parametrize("m", [0.1, 1])
def test_a_sum_has_the_range_that_the_manual_states(m):
    x, sigma, weights = np.array([1.0, 2.0, 3.0]), 0.006, np.array([1, -0.6, 0.4, 0.8])
    y = np.array([[0.55, 0.38, 0.27], [-0.3, -0.19, -0.13], [0.003, -0.006, 0.002], [0.12, 0.09, 0.07]])
    share, voice = abs(weights) / abs(weights).sum(), abs(weights) / abs(weights).max()
    terms = [Term(x, row, sigma, m, (0.2, np.hypot(0.7, 0.25)), p) for row, p in zip(y, share, strict=True)]

    signal = np.maximum(y[:, 0] ** 2 - (1.96 * sigma) ** 2, 0)
    votes = [share, *[voice * signal / (signal + 0.07**2)] * 4]
    apart = np.array([1, 1, 1, *[np.average(share, weights=voice) ** 2] * 2])
    others = np.sum(votes, axis=1) - apart * np.max(votes, axis=1)
    trust, odds = (1 - 0.01 * apart) * others / (others + 0.5 * apart), table_odds(m)
    for _ in range(6):
        by_choice = zip(*(term.posterior_odds(odds) for term in terms), strict=True)
        seen = [np.average(rows, axis=0, weights=vote) for rows, vote in zip(by_choice, votes, strict=True)]
        odds = [(1 - t) * old + t * new for t, old, new in zip(trust, table_odds(m), seen, strict=True)]

    wary = [*odds[:-1], odds[-1] + trust[-1] * np.r_[0, 0, seen[-1][:-2]]]
    _, centre, _, tau = np.transpose([term.summary(odds) for term in terms])
    low, _, high, _ = np.transpose([term.summary(wary) for term in terms])
    lone_low, _, lone_high, lone_tau = np.transpose([term.summary(table_odds(m)) for term in terms])
    tau += ((low > 0) | (high < 0)) * share * np.maximum(lone_tau - tau, 0)
    low, high = (
        np.where(high < 0, np.fmin(low, lone_low), low),
        np.where(low > 0, np.fmax(high, lone_high), high),
    )
    expected = range_of(weights, low, centre, high, tau, y[:, 0], sigma, m)

    rows = pd.DataFrame({"case_id": np.repeat(list("abcd"), 3), "scale_factor": [*x] * 4, "value": y.ravel()})
    rows = rows.assign(stderr=sigma, ideal=np.nan, lower=-1.0, upper=1.0, asymptote=0.0, misfit=m, sum="H")
    rows = rows.assign(weight=weights.repeat(3), expected_rate=0.2, expected_rate_spread=0.7)
    found = Fitter(resolve("auto" if m == 1 else "exp_guided"))(with_sums(rows, "table", pytest.fail))[0]
    assert found.loc[0, ["estimate", "low", "high"]].tolist() == pytest.approx(
        [weights @ centre, *expected], abs=0.025 * np.ptp(expected)
    )
