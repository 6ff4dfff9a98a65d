"""The kernels behind `auto`, held to dense linear algebra and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm, t, truncnorm

from zne_exp.extrapolation.auto import likelihood, mixture
from zne_exp.extrapolation.auto.posterior import posterior
from zne_exp.extrapolation.auto.prior import BANDS, LEAST_RATE, OVERSHOOT, RATE_SPREADS, RATES, SPREADS, Prior
from zne_exp.extrapolation.cases import checked

PRIOR = Prior()
MANY = np.linspace(1, 6, 60)
CASES = {
    "clean": ([1, 2, 3], [0.45, 0.33, 0.25], 0.01, (-1, 1)),
    "near a bound": ([1, 3, 5], [-0.7, -0.42, -0.24], [0.007, 0.009, 0.01], (-1, 1)),
    "two points that rise": ([1, 3], [0.07, 0.12], 0.01, (-1, 1)),
    "no signal": ([1, 1.2, 1.6], [-0.003, 0.005, -0.001], 0.01, (-1, 1)),
    "a probability": ([1, 2, 3, 4], [0.5, 0.2, 0.19, 0.05], 0.02, (-0.25, 1.75)),
    "asymptote out of range": ([1, 2], [0.5, 0.3], 0.03, (0.4, 0.9)),
    "many precise points": (MANY, 0.6 * np.exp(-0.4 * MANY), 1e-4, (-1, 1)),
}


def standard(name):
    x, y, stderr, bounds = CASES[name]
    return checked(x, np.array(y, float), stderr, bounds, 0)


def dense_curves(cases):
    """Return the log area, mean, variance and χ² for each hypothesis, from the whole covariance matrix."""
    x, y, stderr, lower, upper, _ = (array[0] for array in cases.arrays)
    curves = []
    for tau, offset, trend, bend, accelerates in PRIOR.levels:
        span = (x + x**2 / (x[0] + x[-1])) / 2 if accelerates else x
        for rate, spread in zip(RATES, RATE_SPREADS, strict=True):
            g, weights = np.exp(-rate * span), 1 / (stderr**2 + 1e-4)
            amplitude = np.clip(weights @ (g * y) / (weights @ g**2 + 1), lower, upper)
            f = amplitude * span * g
            shared = np.array(
                [spread * f, bend * rate * (x - 1) * f, np.full_like(x, offset), trend * x**0.5]
            )
            covariance = shared.T @ shared + np.diag(stderr**2 + tau**2 * x + (bend * rate * f) ** 2)
            inverse = np.linalg.inv(covariance)
            precision = max(g @ inverse @ g, 1e-8)
            mean = g @ inverse @ y / precision
            chi_square = y @ inverse @ y - mean**2 * precision
            area = -(chi_square + np.linalg.slogdet(covariance)[1] + np.log(precision)) / 2
            variance = 1 / precision + (0.002 * amplitude) ** 2
            curves.append((area, mean, variance, chi_square))
    return np.array(curves).T


def distribution(cases, kinds, levels, rates, past):
    """Return a grid of ζ up to `past` the bounds, the posterior's distribution function, and its mean τ."""
    area, mean, variance, _ = dense_curves(cases)
    weights = np.outer(levels, rates).ravel() * np.exp(area - area.max())
    (lower,), (upper,) = cases.lower, cases.upper
    z, centre = np.linspace(lower - past, upper + past, 4001), np.clip(0, lower, upper)

    def law(middle, spread):
        cuts = (np.array([lower - OVERSHOOT, upper + OVERSHOOT]) - middle) / spread
        return truncnorm.pdf(z, *cuts, middle, spread)

    laws = [
        *(law(centre, s) for s in SPREADS[:3]),
        *((law(lower, s) + law(upper, s)) / 2 for s in SPREADS[3::2]),
    ]
    density = norm.pdf(z[:, None], mean, np.sqrt(variance)) * weights * (kinds @ laws)[:, None]
    below = cumulative_trapezoid(density.sum(axis=1), z, initial=0)
    return (
        z,
        below / below[-1],
        np.average(PRIOR.levels[:, 0].repeat(len(RATES)), weights=density.sum(axis=0)),
    )


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_the_whole_covariance_matrix(name):
    cases = standard(name)
    curves = np.empty((1, 4, len(PRIOR.levels) * len(RATES)))
    likelihood.likelihood(*cases.arrays[:5], PRIOR.levels, curves)
    np.testing.assert_allclose(curves[0], dense_curves(cases), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_median_and_interval_are_those_of_quadrature(name):
    cases, (bands, levels, kinds) = standard(name), PRIOR.weights(has_expected_rate=False)
    rates = bands @ BANDS
    median, low, high, tau, _ = posterior(cases, PRIOR, pool=False)[0]
    *plain, _ = distribution(cases, kinds, levels, rates, OVERSHOOT)
    faster = np.concatenate([np.zeros(6), rates[:-6]])
    warier = np.array([0, kinds[0] + kinds[1], *kinds[2:]]), levels * PRIOR.wary_levels, rates + 0.6 * faster
    *wary, _ = distribution(cases, *warier, 0)
    mean_tau = distribution(cases, *warier, OVERSHOOT)[-1]
    for value, share, slack, (z, below) in [
        (median, 0.5, 0.005, plain),
        (low, 0.025, 0.003, wary),
        (high, 0.975, 0.003, wary),
    ]:
        least, most = np.interp([share - slack, share + slack], below, z)
        assert least - 1e-4 <= value <= most + 1e-4
    assert tau == pytest.approx(mean_tau, rel=0.01, abs=1e-6)


def test_the_vectorisable_functions_are_as_close_as_they_claim():
    x = np.linspace(-19.9, 19.9, 2001)
    np.testing.assert_allclose([mixture._exp.py_func(v) for v in x], np.exp(x), rtol=1e-5)
    np.testing.assert_allclose([mixture._normal.py_func(v) for v in x], norm.cdf(x), rtol=0, atol=2e-7)


@pytest.mark.parametrize(("name", "decay"), [("clean", (0.6, 0.4)), ("no signal", (0.5, 0.7))])
def test_an_expected_rate_gives_the_rates_students_law(name, decay):
    cases = replace(standard(name), decay=np.array([decay]))
    _, levels, kinds = PRIOR.weights(has_expected_rate=True)
    edges = np.log(np.concatenate([[0], (RATES[1:] + RATES[:-1]) / 2, [6.5]]) + LEAST_RATE)
    rates = np.diff(t.cdf(edges, 8, np.log(decay[0] + LEAST_RATE), decay[1]))
    z, below, _ = distribution(cases, kinds, levels * PRIOR.wary_levels, rates, 0)
    ends = posterior(cases, PRIOR, pool=False)[0, 1:3]
    assert np.interp(ends, z, below) == pytest.approx([0.025, 0.975], abs=0.003)
