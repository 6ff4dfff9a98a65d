import numpy as np
import pytest
from scipy import optimize

from benchmarks._data import twirled
from benchmarks._scores import range_score, score, unmitigated_error
from zne_exp import extrapolate
from zne_exp.extrapolation import Guided

X = np.array([1.0, 2.0, 3.0])


@pytest.mark.parametrize("error", [1e-2, 1e-4])
def test_clear_data_overrule_a_wrong_expectation(error):
    errors = error * np.array([0.1, 0.5, 0.2])
    values = 0.25 + 0.6 * np.exp(-0.4 * X) + errors * [1, -1, 0.5]
    (limit, _), _ = optimize.curve_fit(
        lambda x, z, c: 0.25 + (z - 0.25) * np.exp(-c * x), X, values, [0.8, 0.3], errors
    )
    fit = extrapolate(X, values, Guided(), bounds=(0, 1), asymptote=0.25, stderr=errors, decay=(0.02, 0.2))
    assert fit.value == pytest.approx(limit, abs=1e-3)
    assert fit.curve([0, 2]) == pytest.approx([fit.value, 0.25 + 0.6 * np.exp(-0.8)], abs=max(error, 1e-3))


def test_an_expected_rate_recovers_a_signal_that_dies_after_one_point():
    values = 0.7 * np.exp(-2 * X) + np.random.default_rng(0).normal(0, 0.01, (300, 3))
    blind, guided = (
        extrapolate(X, values, Guided(), stderr=0.01, decay=decay) for decay in (None, (2.1, 0.1))
    )
    assert np.abs(guided.value - 0.7).mean() < 0.6 * np.abs(blind.value - 0.7).mean()
    assert np.mean((guided.ci_low < 0.7) & (guided.ci_high > 0.7)) > 0.92


@pytest.mark.parametrize(("decay", "most"), [(None, 0.2), ((0.3, 0.7), 0.1)])
def test_it_invents_no_signal_from_shot_noise(decay, most):
    """Where no rate is expected, a first value of three standard errors may be a signal that died fast."""
    x, noise = np.linspace(1, 2, 5), np.random.default_rng(0).normal(0, 0.01, (400, 5))
    fit = extrapolate(x, noise, Guided(pool=False), stderr=0.01, decay=decay)
    assert np.abs(fit.value).max() < most and np.quantile(np.abs(fit.value), 0.95) < 0.05
    assert np.mean((fit.low < 0) & (fit.high > 0)) > 0.95


def test_the_range_shrinks_with_the_correction_and_with_the_shots():
    def width(rate, stderr):
        fit = extrapolate(X, 0.7 * np.exp(-rate * X), Guided(), stderr=stderr, misfit=0.1, decay=(rate, 0.7))
        return fit.high - fit.low

    assert width(0.01, 1e-4) < width(0.1, 1e-4) / 2 < width(0.1, 1e-2) / 4
    assert width(0.01, 1e-4) < 0.014 * 0.7


def test_on_real_twirled_data_it_matches_auto_and_its_range_holds(data_dir):
    """These files chose constants, so this guards against a loss and proves no accuracy."""
    sets = twirled()
    assert len(sets) == 4
    for data in sets:
        ours = range_score(data, "exp_guided", misfit=0.1)
        assert ours.held >= 0.9, data.name
        assert ours.error <= min(1.05 * score(data, "auto").error, unmitigated_error(data)), data.name
