import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from benchmarks._data import from_table, hardware
from benchmarks._scores import range_score
from zne_exp import InputError, extrapolate
from zne_exp.extrapolation import Model, Solution, auto

X = np.array([1.0, 2.0, 3.0])
Y = np.array([[0.45, 0.33, 0.25], [-0.8, -0.5, -0.1], [0.01, -0.02, 0.004], [0.9, 0.45, 0.225]])


@dataclass(frozen=True)
class Doubled(Model):
    """A user's model, with no interval of its own. It fails on negative values."""

    name = "doubled"

    def points_needed(self, points):
        return 1

    def fit(self, cases, *, bounded, solver):
        value = np.where(cases.values[:, 0] > 0, 2 * cases.values[:, 0], np.nan)
        return Solution(value, value[:, None])

    def curve(self, parameters, scale_factors):
        return parameters + 0 * scale_factors


@pytest.mark.parametrize("model", ["polyexp1_fixed", "exp", "poly1", "richardson", "auto", "auto_unpooled"])
@pytest.mark.parametrize("stderr", [0.01, None])
@pytest.mark.parametrize("bounded", [True, False])
def test_every_estimate_lies_in_its_range(model, stderr, bounded):
    fit = extrapolate(X, Y, model, stderr=stderr, bounded=bounded)
    ok = fit.status == "ok"
    assert ok.any() and np.isnan([fit.low[~ok], fit.high[~ok]]).all()
    assert ((fit.low <= fit.value) & (fit.value <= fit.high) & (fit.low < fit.high))[ok].all()
    assert not bounded or (fit.low.min() >= -1 and fit.high.max() <= 1)


def test_a_users_model_gets_a_range_that_reaches_from_its_estimate_to_the_data():
    fit = extrapolate(X, Y, Doubled(), stderr=0.01)
    assert np.isnan(fit.ci_low).all() and np.isnan([fit.low[1], fit.high[1]]).all()
    assert fit.low[0] < 0.45 * (0.45 / 0.33) < 0.9 <= fit.high[0]


def test_one_scale_factor_leaves_any_larger_signal_open():
    fit = extrapolate([1], [0.3], Doubled())
    assert fit.low < 0.3 and fit.high == 1
    assert np.isnan(extrapolate([1], [0.3]).low)


def test_the_range_has_the_shape_of_the_estimate():
    assert type(extrapolate(X, Y[0]).low) is float
    assert extrapolate(X, Y.reshape(2, 2, 3)).high.shape == (2, 2)
    assert extrapolate(X, Y[:0]).high.shape == (0,)


def test_a_fit_shows_its_estimate_with_the_range_or_why_it_has_none():
    fit = extrapolate([1, 2, 3], [0.8, 0.7, 0.6], "poly1", stderr=0.01)
    assert repr(fit) == f"<Fit: 0.9 [{fit.low:.4g}, {fit.high:.4g}] (95% range)>"
    assert repr(extrapolate([1, 2], [0.8, 0.7], "poly2")).startswith("<Fit with no estimate: ")


def test_the_range_is_computed_once_and_only_when_asked_for(monkeypatch):
    calls, solve = [], auto.posterior
    monkeypatch.setattr(auto, "posterior", lambda *given, pool: calls.append(1) or solve(*given, pool))
    fit = extrapolate(X, Y)
    assert repr(fit) and not calls
    assert (fit.low < fit.high).all() and calls == [1]


def test_a_late_range_is_that_of_the_values_that_were_fitted():
    x, y, stderr = X.copy(), Y.copy(), np.full(Y.shape, 0.01)
    expected, late = extrapolate(x, y, stderr=stderr).low, extrapolate(x, y, stderr=stderr)
    x[:], y[:], stderr[:] = 1, 0, 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(late)).low, expected)


def test_misfit_sets_the_width_of_the_range_and_nothing_else():
    fits = [extrapolate(X, 0.6 * np.exp(-0.3 * X), stderr=0.001, misfit=m) for m in (0, 0.3, 1, 2)]
    assert (np.diff([fit.high - fit.low for fit in fits]) > 0).all()
    assert len({(fit.value, fit.ci_low, fit.ci_high) for fit in fits}) == 1


@pytest.mark.parametrize("misfit", [-1, np.nan, np.inf, "much", True])
def test_misfit_must_be_a_size(misfit):
    with pytest.raises(InputError, match="misfit must be a number"):
        extrapolate(X, Y, misfit=misfit)


def test_a_model_without_an_asymptote_takes_the_middle_of_the_bounds_for_its_range():
    y = 0.5 + 0.4 * np.exp(-0.5 * X)
    assumed, given = (extrapolate(X, y, "poly1", bounds=(0, 1), **more) for more in ({}, {"asymptote": 0.5}))
    assert assumed.low == given.low < 0.9 < given.high == assumed.high


@pytest.mark.parametrize("model", ["polyexp1_fixed", "poly1", "richardson"])
def test_the_range_holds_where_the_shape_is_wrong_and_some_noise_is_never_scaled(model):
    rng = np.random.default_rng(0)
    ideal, rate, share = rng.uniform(-1, 1, (300, 1)), rng.uniform(0.05, 0.4, (300, 1)), rng.random((300, 1))
    two_rates = share * np.exp(-rate * X) + (1 - share) * np.exp(-3 * rate * X)
    fit = extrapolate(X, rng.normal(0.98 * ideal * two_rates, 0.002), model, stderr=0.002)
    ideal = ideal.ravel()
    assert np.mean((fit.ci_low <= ideal) & (ideal <= fit.ci_high)) < 0.7
    assert np.mean((fit.low <= ideal) & (ideal <= fit.high)) > 0.9
    assert np.median(fit.high - fit.low) < 0.4


@pytest.mark.parametrize(
    ("values", "stderr", "ideal", "flag"),
    [
        ([-0.054, 0.043, -0.032, 0.005], 0.04, -0.006, "no_signal"),
        ([0.08, 0.058, -0.094, -0.052], 0.04, 0.006, "weak_signal"),
        ([0.107, 0.1, -0.072, -0.032], 0.037, 0.006, "weak_signal"),
    ],
)
def test_noise_that_the_default_model_takes_for_a_decay_is_flagged_and_within_range(
    values, stderr, ideal, flag
):
    fit = extrapolate([1, 2, 3, 4], values, stderr=stderr)
    assert abs(fit.value) > 0.3 and flag in fit.flags
    assert fit.low < ideal < fit.high


@pytest.mark.parametrize("alone", [False, True])
def test_each_of_the_worst_terms_of_hcl_has_a_flag_and_a_range_that_holds(alone, data_dir):
    data = from_table("hcl", pd.read_csv(data_dir / "hardware" / "hcl_terms_corrected.csv"))
    batch = data.fit("polyexp1_fixed")
    for row in np.argsort(-np.abs(batch.value - data.ideal))[:13]:
        fit = extrapolate(data.scale_factors[row], data.values[row], stderr=data.stderr[row])
        low, high = (fit.low, fit.high) if alone else (batch.low[row], batch.high[row])
        assert fit.flags and low < data.ideal[row] < high


def test_on_each_hardware_file_the_default_models_range_holds(data_dir):
    """These files chose constants, so this guards against a loss and proves no accuracy."""
    files = hardware()
    assert len(files) == len(list((data_dir / "hardware").glob("*.csv"))) > 0
    for data in files:
        assert range_score(data.thinned(1000)).held >= 0.85, data.name


def test_a_signal_that_is_expected_to_be_dead_keeps_the_models_own_doubt():
    rng, x, stderr = np.random.default_rng(0), np.array([1, 3, 5]), [0.008, 0.02, 0.012]
    y = rng.normal(rng.uniform(-1, 1, (50, 1)) * np.exp(-5 * x), stderr)
    fit = extrapolate(x, y, "exp_guided", stderr=stderr, decay=(3, 0.7))
    dead = fit.flags == "no_signal"
    assert dead.sum() > 40 and (fit.low <= fit.ci_low)[dead].all() and (fit.high >= fit.ci_high)[dead].all()


@pytest.mark.parametrize("model", ["polyexp1_fixed", "poly1", "richardson", "auto", "exp_guided"])
@pytest.mark.parametrize("misfit", [0.1, 1])
def test_the_range_of_a_clear_signal_holds_the_models_own_interval(model, misfit):
    rng = np.random.default_rng(0)
    y = rng.normal(rng.uniform(0.4, 0.9, (100, 1)) * np.exp(-0.2 * X), 0.005)
    fit = extrapolate(X, y, model, stderr=0.005, misfit=misfit)
    assert (fit.low <= fit.ci_low).all() and (fit.ci_high <= fit.high).all()


def test_a_batch_of_clean_decays_does_not_rule_out_the_readout_error_that_each_alone_allows():
    rng = np.random.default_rng(0)
    y = rng.normal(rng.uniform(0.9, 0.97, (60, 1)) * np.exp(-0.015 * X), 0.003)
    together, alone = extrapolate(X, y, stderr=0.003), [extrapolate(X, row, stderr=0.003) for row in y]
    assert (together.high >= [fit.high - 1e-3 for fit in alone]).all()


@pytest.mark.parametrize("name", ["liao2023", "qv_lima"])
def test_a_lone_cases_range_holds_on_the_hardest_hardware_files(name, data_dir):
    data = from_table(name, pd.read_csv(data_dir / "hardware" / f"{name}.csv")).thinned(1000)
    fit = data.fit("auto_unpooled")
    assert np.mean((fit.ci_low <= data.ideal) & (data.ideal <= fit.ci_high)) >= 0.85


@pytest.mark.parametrize("decay", [None, (0.2, 0.7)])
def test_more_shots_of_a_true_zero_narrow_its_range(decay):
    fits = [extrapolate(X, s * np.array([0.8, -1.1, 0.3]), stderr=s, decay=decay) for s in (1e-2, 1e-4, 1e-6)]
    widths = np.array([fit.high - fit.low for fit in fits])
    assert (widths[1:] < widths[:-1] / 10).all()
