"""The mixed model of the rates, held to dense linear algebra and to rates that are known."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from zne_exp.extrapolation import shared_rates
from zne_exp.extrapolation.cases import checked
from zne_exp.extrapolation.shared_rates import Kinship, share_rates

X = np.array([1.0, 2.0, 3.0])


def dense(series, size, expected, spread, measured, precision):
    """Return one group's posterior means, and its means and variances with each case left out in turn."""
    size = np.log(size) - np.log(size).mean()
    toward_size = size - (expected - expected.mean())
    features = np.column_stack([np.full(len(size), spread.mean()), 0.4 * toward_size, 0.2 * size])
    mean, found, odds = expected + 0.6 * toward_size, [], []
    for offsets in shared_rates._SPREADS:
        prior = features @ features.T + offsets**2 * (
            0.9 * (series[:, None] == series) + 0.1 * np.eye(len(size))
        )
        inverse = np.linalg.inv(total := prior + np.diag(1 / precision))
        pull = inverse @ (measured - mean)
        left_out = measured - pull / inverse.diagonal()
        found.append([mean + prior @ pull, left_out, 1 / inverse.diagonal() - 1 / precision + left_out**2])
        odds.append(
            multivariate_normal.pdf(measured, mean, total) * np.exp(-0.5 * (np.log(offsets / 0.3) / 0.6) ** 2)
        )
    fitted, left_out, square = np.average(found, axis=0, weights=odds)
    return fitted, left_out, square - left_out**2


def test_the_mixed_model_is_that_of_the_whole_covariance_matrix():
    rng = np.random.default_rng(0)
    group, series = np.repeat([0, 1], [7, 5]), np.array([0, 0, 0, 1, 1, 2, 3, 0, 0, 1, 1, 1])
    size, expected, spread = rng.uniform(5, 50, 12), rng.normal(-2, 0.5, 12), rng.uniform(0.2, 0.7, 12)
    measured, precision = expected + rng.normal(0.3, 0.4, 12), 10 ** rng.uniform(-1, 2, 12)
    solved = shared_rates._MixedModel(Kinship(group, series, size, series), expected, spread).solve(
        measured, precision
    )
    for own in (group == 0, group == 1):
        given = (array[own] for array in (series, size, expected, spread, measured, precision))
        np.testing.assert_allclose(np.array(solved[:3])[:, own], dense(*given), rtol=1e-8)


def one_circuit(signals, rates, expected):
    """Return what is suggested of the last case's decay."""
    y = np.array(signals)[:, None] * np.exp(-np.array(rates)[:, None] * X)
    cases = checked(X, y, 0.002, (-1, 1), 0, (expected, 0.7))
    count = len(cases)
    return share_rates(cases, Kinship.none(count)._replace(group=np.zeros(count, int))).decay[-1]


@pytest.mark.parametrize("rate", [0.03, 0.3, 1.2])
def test_the_cases_with_a_signal_correct_an_expectation_that_is_wrong_for_all(rate):
    found, spread = one_circuit([0.8, -0.6, 0.7, 0.9, 0.5, 0], [rate] * 6, expected=rate / 3)
    assert found == pytest.approx(rate, rel=0.1) and spread < 0.3


def test_cases_without_a_signal_say_nothing_of_the_rate():
    found, spread = one_circuit([0] * 6, [0] * 6, expected=3.0)
    assert found == pytest.approx(3.0) and spread > 0.7


def test_a_case_without_a_signal_may_still_decay_as_fast_as_it_was_expected_to():
    found, spread = one_circuit([0.8, -0.6, 0.7, 0.9, 0.5, 0], [0.8] * 6, expected=5.0)
    assert found < 1 and found * np.exp(2 * spread) > 4.5
