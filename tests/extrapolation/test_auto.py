import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zne_exp import InputError, extrapolate
from zne_exp.extrapolation import Auto, parallel

X = np.array([1.0, 2.0, 3.0])
NUMBERS = ("value", "ci_low", "ci_high")


def decays(ideal, rate, stderr=0.01, seed=0):
    exact = np.reshape(ideal, (-1, 1)) * np.exp(-np.reshape(rate, (-1, 1)) * X)
    return exact + np.random.default_rng(seed).normal(0, stderr, exact.shape)


def mixed(count):
    """Return ideal values and measurements, with decays from slight to total."""
    rng = np.random.default_rng(1)
    ideal = rng.uniform(-1, 1, count)
    return ideal, decays(ideal, 10 ** rng.uniform(-1.5, 0.6, count))


def numbers(fit):
    return np.array([getattr(fit, name) for name in NUMBERS])


def held(fit, ideal):
    return np.mean((fit.ci_low <= ideal) & (ideal <= fit.ci_high))


def error(fit, ideal):
    return np.abs(fit.value - ideal).mean()


@pytest.mark.parametrize("x", [[1, 3], [1, 1.3, 1.6], [1, 2, 3, 4, 5], np.linspace(1, 4, 200), [1, 10, 100]])
@pytest.mark.parametrize("ideal", [-0.6, 0.3])
def test_a_precise_exponential_gives_its_intercept(x, ideal):
    y = ideal * np.exp(-np.divide(x, max(x)) / 2)
    fit = extrapolate(x, y, "auto", stderr=0.001)
    # The prior draws an estimate toward the asymptote, by a small part of the allowance for misfit.
    assert fit.value == pytest.approx(ideal, abs=0.01)
    assert fit.ci_low < ideal < fit.ci_high
    assert fit.flags == ""
    np.testing.assert_allclose(fit.curve(x), y, atol=0.003)


def test_a_value_just_inside_a_bound_is_not_drawn_onto_it():
    y = decays(np.full(200, 0.975), 0.01, stderr=0.002)
    assert error(extrapolate(X, y, "auto_unpooled", stderr=0.002), 0.975) < 0.005


def test_an_exponential_that_points_inside_the_bounds_is_not_put_on_one():
    fit = extrapolate(X, [0.62, 0.41, 0.25], "auto", stderr=0.01)
    assert fit.value == pytest.approx(0.97, abs=0.02) and fit.flags == ""
    assert fit.low < 0.9 and fit.high == 1


@pytest.mark.parametrize("stderr", [0.01, 0.04, None])
def test_values_that_grow_away_from_the_asymptote_are_not_taken_for_a_decay(stderr):
    fit = extrapolate([1, 2, 3, 4], [0.033, 0.145, 0.333, 0.491], "auto", stderr=stderr)
    assert fit.value == pytest.approx(-0.009, abs=0.1)
    assert fit.low < -0.009 < fit.high


def test_a_strong_signal_that_dies_early_is_not_undershot():
    x = np.array([1, 3, 5])
    y = np.random.default_rng(0).normal(0.95 * np.exp(-1.2 * x) - 0.015 * x + 0.015, 0.015, (100, 3))
    fit = extrapolate(x, y, "auto", stderr=0.015)
    assert abs(np.median(fit.value) - 0.95) < 0.15 and held(fit, 0.95) > 0.95


def test_a_decay_that_accelerates_is_overshot_less_and_stays_within_range():
    ideal = np.random.default_rng(0).uniform(0.3, 0.7, 100)
    y = decays(ideal, 0.1) * np.cos(0.25 * X)  # A coherent error that each fold adds to.
    auto, plain = (extrapolate(X, y, model, stderr=0.01) for model in ("auto", "exp_fixed"))
    assert error(auto, ideal) < 0.8 * error(plain, ideal)
    assert held(plain, ideal) < 0.3 and np.mean((plain.low < ideal) & (ideal < plain.high)) > 0.85


def test_points_that_confirm_the_shape_narrow_the_interval():
    two, five = (
        extrapolate(x, 0.4 * np.exp(-0.1 * x), "auto", stderr=0.001) for x in (X[::2], np.linspace(1, 3, 5))
    )
    assert five.ci_high - five.ci_low < (two.ci_high - two.ci_low) / 2


@pytest.mark.parametrize("stderr", [0, None])
@pytest.mark.parametrize("bounds", [(-1, 1), (0, 1), (1, 1)])
@pytest.mark.parametrize("shape", [3, (4, 3)])
def test_values_that_are_all_one_give_exactly_one(stderr, bounds, shape):
    fit = extrapolate(X, np.ones(shape), "auto", stderr=stderr, bounds=bounds)
    assert np.all(fit.value == 1) and np.all(fit.ci_high == 1) and np.all(fit.ci_low > 0.97)


def test_an_estimate_on_a_bound_has_an_interval_that_grows_with_the_errors():
    tight, loose = (extrapolate([1, 3, 5], [0.9, 0.45, 0.225], "auto", stderr=s) for s in (0.01, 0.1))
    assert (tight.value, loose.value, tight.flags) == (1, 1, "on_bound")
    assert loose.ci_low < tight.ci_low < 1


def test_shot_noise_alone_gives_the_unmitigated_value_and_a_wide_interval():
    fit = extrapolate(X, [-0.0034, 0.0047, -0.0007], "auto", stderr=0.01)
    assert fit.value == pytest.approx(-0.0034, abs=0.01)
    assert fit.ci_low < -0.5 and fit.ci_high > 0.5 and fit.flags == "no_signal"


def test_a_point_with_a_large_error_counts_for_little():
    y = [0.4, 0.32, 0.05]  # The first two decay from 0.5.
    assert extrapolate(X, y, "auto", stderr=[0.002, 0.002, 0.5]).value == pytest.approx(0.5, abs=0.01)
    assert abs(extrapolate(X, y, "auto", stderr=0.002).value - 0.5) > 0.05


def test_misfit_is_flagged_and_widens_the_interval():
    clean, bent = (extrapolate(X, y, "auto", stderr=0.005) for y in ([0.3, 0.25, 0.21], [0.3, 0.12, 0.3]))
    assert "poor_fit" in bent.flags and clean.flags == ""
    assert bent.ci_high - bent.ci_low > 2 * (clean.ci_high - clean.ci_low)


@pytest.mark.parametrize("model", ["auto", "auto_unpooled"])
def test_units_and_signs_do_not_matter(model):
    _, y = mixed(40)
    plain = extrapolate(X, y, model, stderr=0.01)
    moved = extrapolate(X / 50, 3 - 2 * y, model, stderr=0.02, bounds=(1, 5), asymptote=3)
    np.testing.assert_allclose(numbers(moved)[[0, 2, 1]], 3 - 2 * numbers(plain), atol=2e-3)
    np.testing.assert_allclose(moved.curve(X / 50), 3 - 2 * plain.curve(X), atol=5e-3)


def test_without_bounds_the_values_set_the_scale():
    y = -70 * np.exp(-0.1 * X)
    free = extrapolate(X, y, "auto", bounded=False)
    assert free.value == pytest.approx(-70, rel=0.01)
    assert extrapolate(X, y, "auto", bounds=(-np.inf, np.inf)).value == free.value
    assert extrapolate(X, y * 1e-9, "auto", bounded=False).value == pytest.approx(free.value * 1e-9, rel=1e-4)
    assert extrapolate(X, y, "auto", bounds=(-66, np.inf)).value == -66


def test_order_and_cores_change_nothing(monkeypatch):
    _, y = mixed(1300)  # More than the pool samples.
    rng = np.random.default_rng(2)
    x, order = X * rng.uniform(0.95, 1.05, y.shape), rng.permutation(len(y))
    first = extrapolate(x, y, "auto", stderr=0.01)
    monkeypatch.setenv("ZNE_EXP_CORES", "3")
    monkeypatch.setattr(parallel, "_ROWS_PER_THREAD_TASK", 50)
    second = extrapolate(x[order], y[order], "auto", stderr=0.01)
    np.testing.assert_array_equal(numbers(first)[:, order], numbers(second))


def test_without_pooling_each_case_is_fitted_as_if_alone():
    _, y = mixed(40)
    alone = np.transpose([numbers(extrapolate(X, row, "auto", stderr=0.01)) for row in y])
    np.testing.assert_array_equal(numbers(extrapolate(X, y, Auto(pool=False), stderr=0.01)), alone)
    assert not np.allclose(numbers(extrapolate(X, y, Auto(pool=True), stderr=0.01)), alone, atol=0.01)


def sharing_a_rate(x, rate):
    """Return the errors of the pooled, unpooled and plain fits, once the first has held the truth."""
    ideal = np.random.default_rng(3).uniform(-0.8, 0.8, 300)
    y = np.random.default_rng(0).normal(np.outer(ideal, np.exp(-rate * np.array(x))), 0.01)
    fits = [extrapolate(x, y, model, stderr=0.01) for model in ("auto", "auto_unpooled", "exp_fixed")]
    assert held(fits[0], ideal) >= 0.92
    return [error(fit, ideal) for fit in fits]


@pytest.mark.parametrize("rate", [0.3, 1.0])
def test_pooling_helps_where_close_factors_leave_a_shared_rate_unclear(rate):
    pooled, alone, plain = sharing_a_rate([1, 1.3, 1.6], rate)
    assert pooled < 0.95 * min(alone, plain)


def test_pooling_costs_little_where_only_the_first_point_has_signal():
    pooled, alone, plain = sharing_a_rate(X, 1.5)
    assert pooled < min(1.15 * alone, plain)


@pytest.mark.parametrize(("model", "most"), [("auto", 1.1), ("auto_unpooled", 1.15)])
def test_very_different_decays_are_fitted_about_as_well_as_by_the_true_model(model, most):
    ideal, y = mixed(600)
    fit = extrapolate(X, y, model, stderr=0.01)
    assert held(fit, ideal) >= 0.92
    assert error(fit, ideal) < most * error(extrapolate(X, y, "exp_fixed", stderr=0.01), ideal)


@pytest.mark.parametrize(("ideal", "rate"), [(0.95, 0.1), (0.9, 0.3), (0.8, 1.0), (0.05, 0.5), (0.5, 4.0)])
def test_repetitions_of_one_circuit_do_not_make_the_pool_overconfident(ideal, rate):
    y = decays(np.full(300, ideal), rate)
    pooled, alone = (extrapolate(X, y, model, stderr=0.01) for model in ("auto", "auto_unpooled"))
    assert held(pooled, ideal) >= 0.92
    assert error(pooled, ideal) < 1.05 * error(alone, ideal)


def test_constant_cases_are_exact_and_stay_out_of_the_pool():
    _, y = mixed(20)
    lower = np.repeat([-1.0, 1.0], 20)
    fit = extrapolate(X, np.vstack([y, np.ones_like(y)]), "auto", stderr=0.01, bounds=(lower, 1))
    np.testing.assert_array_equal(numbers(fit)[:, :20], numbers(extrapolate(X, y, "auto", stderr=0.01)))
    assert (numbers(fit)[:, 20:] == 1).all()


@pytest.mark.filterwarnings("ignore:.*far outside the bounds")
@given(st.data())
def test_any_batch_gets_ordered_finite_numbers_within_bounds_and_curves_through_them(data):
    count, points = data.draw(st.integers(1, 4)), data.draw(st.integers(2, 6))
    number = st.floats(-1.2, 1.2) | st.floats(-1e12, 1e12) | st.just(0.0)

    def draw(elements, *shape):
        size = int(np.prod(shape))
        return np.reshape(data.draw(st.lists(elements, min_size=size, max_size=size)), shape)

    x = draw(st.floats(0.01, 100), count, points).cumsum(axis=1)
    stderr = draw(st.sampled_from([0, np.nan, 1e-300, 1e-6, 0.01, 5, 1e200]), count, points)
    lower, upper = np.sort(draw(number, 2, count), axis=0)
    lower[draw(st.booleans(), count)], upper[draw(st.booleans(), count)] = -np.inf, np.inf
    options = dict(stderr=stderr, bounds=(lower, upper), asymptote=draw(number, count))
    fit = extrapolate(x, draw(number, count, points), "auto", **options)
    assert np.isfinite(numbers(fit)).all()
    assert (np.diff([lower, fit.ci_low, fit.value, fit.ci_high, upper], axis=0) >= 0).all()
    lines = fit.curve([0, 1, 50])
    assert np.isfinite(lines).all() and (lines[:, 0] == fit.value).all()


def test_one_distinct_factor_is_too_few_and_pool_must_be_a_bool():
    assert extrapolate([2, 2], [0.5, 0.4], "auto").status == "not_applicable"
    with pytest.raises(InputError, match=r"model\.pool must be true or false"):
        Auto(pool="no")


def test_the_command_line_hides_ideal_values_ids_and_names(tmp_path, python_m):
    ideal, y = mixed(30)
    case = np.repeat(np.arange(30), 3)
    table = pd.DataFrame(dict(case_id=case, scale_factor=np.tile(X, 30), value=y.ravel(), stderr=0.01))
    table.assign(ideal=ideal[case]).to_csv(tmp_path / "kim2023.csv", index=False)
    table.assign(ideal=ideal[::-1][case]).to_csv(tmp_path / "scrambled.csv", index=False)
    table.assign(case_id=100 - case).to_csv(tmp_path / "without.csv", index=False)
    sweep = [
        "-m",
        "measurements=kim2023.csv,scrambled.csv,without.csv",
        "model=auto",
        "model.pool=true,false",
    ]
    place = ["tracking.enabled=false", "hydra.sweep.dir=sweep"]
    python_m("zne_exp", *sweep, *place)

    runs = [pd.read_parquet(path) for path in (tmp_path / "sweep").glob("*/estimates.parquet")]
    assert sorted(run["model"][0] for run in runs) == ["auto"] * 3 + ["auto_unpooled"] * 3
    for run in runs:
        blind = numbers(extrapolate(X, y, run["model"][0], stderr=0.01))[:, np.argsort(y[:, 0])]
        found = run.sort_values("unmitigated")[["estimate", "ci_low", "ci_high"]].to_numpy().T
        np.testing.assert_allclose(found, blind, atol=1e-9)


@pytest.mark.parametrize(("name", "paper"), [("kim2023", 0.023), ("russo2023", 0.081), ("liao2023", 0.172)])
def test_hardware_errors_and_intervals_meet_their_limits(name, paper, data_dir):
    from benchmarks._data import from_table

    data = from_table(name, pd.read_csv(data_dir / "hardware" / f"{name}.csv"))
    fit, unmitigated = data.fit("auto"), np.abs(data.values[:, 0] - data.ideal).mean()
    assert error(fit, data.ideal) <= min(1.15 * paper, 1.1 * unmitigated)
    assert held(fit, data.ideal) >= 0.8
