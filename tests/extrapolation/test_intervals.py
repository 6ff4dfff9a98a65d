import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy import stats
from scipy.optimize import least_squares

from zne_exp import extrapolate
from zne_exp.extrapolation.names import MODELS

X = np.arange(1.0, 6)
EXPONENTIAL = ["exp", "exp_fixed", *(f"polyexp{d}{kind}" for d in (1, 2, 3) for kind in ("", "_fixed"))]
NAMES = [*EXPONENTIAL, "poly1", "poly2", "poly3", "richardson"]


def true_curves(name, x, count, rng):
    """Some rest on a bound, and the decays run from mild to nearly total."""
    degree = int(next((letter for letter in name if letter.isdigit()), 1))
    zeta = rng.uniform(-1.1, 1.1, (count, 1)).clip(-1, 1)
    c = rng.uniform([-1, -0.03, -0.002], 0, (count, 3))[:, :degree]
    exponent = x * polyval(x, c.T)
    if name not in EXPONENTIAL:
        return zeta[:, 0], zeta * (1 + exponent / 5)
    a = rng.uniform(-0.2, 0.2, (count, 1)) * ("fixed" not in name)
    return zeta[:, 0], a + (zeta - a) * np.exp(exponent)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bounds", [(-1, 1), (-np.inf, np.inf)], ids=str)
def test_intervals_hold_the_truth_when_the_model_is_true(name, bounds):
    rng = np.random.default_rng(0)
    for x in (X, X[:3]):
        zeta, exact = true_curves(name, x, 2000, rng)
        stderr = rng.uniform(0.005, 0.015, exact.shape)
        spare = len(x) - MODELS[name].points_needed(len(x))
        for given, noise, least_spare in ((stderr, stderr, 0), (None, 0.01, 1)):
            fit = extrapolate(x, rng.normal(exact, noise), name, bounds=bounds, stderr=given)
            if spare >= least_spare:
                assert 0.92 <= np.mean((fit.ci_low <= zeta) & (zeta <= fit.ci_high)) <= 0.995, (x, noise)
            else:
                assert np.isnan(fit.ci_low).all()


@pytest.mark.parametrize("name", ["poly1", "exp_fixed", "polyexp1_fixed", "exp"])
def test_a_point_whose_shots_all_agreed_is_not_taken_as_exact(name):
    x, shots, zeta = X[:3], 100, 0.98
    agreeing = np.random.default_rng(0).binomial(shots, (1 + zeta * np.exp(-0.005 * x)) / 2, (2000, 3))
    y = 2 * agreeing / shots - 1
    fit = extrapolate(x, y, name, stderr=np.sqrt((1 - y**2) / shots))
    assert np.mean((fit.ci_low <= zeta) & (zeta <= fit.ci_high)) >= 0.92


@pytest.mark.parametrize("name", ["exp_fixed", "exp", "polyexp2_fixed"])
def test_each_end_is_where_scipys_profile_has_risen_by_the_critical_value(name):
    y, stderr = np.array([0.47, 0.31, 0.18, 0.125, 0.07]), np.array([0.004, 0.006, 0.008, 0.005, 0.01])

    def residuals(zeta, rate, extra):
        a, bend = extra * (name == "exp"), extra * (name == "polyexp2_fixed")
        return (a + (zeta - a) * np.exp(rate * X + bend * X**2) - y) / stderr

    least = least_squares(lambda theta: residuals(*theta), [0.7, -0.5, 0]).cost
    fit = extrapolate(X, y, name, stderr=stderr)
    for end in (fit.ci_low, fit.ci_high):
        cost = least_squares(lambda theta, end=end: residuals(end, *theta), [-0.5, 0]).cost
        assert 2 * (cost - least) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.02)


def test_a_line_has_the_textbook_intervals():
    fit = extrapolate([1, 3], [0.5, 0.3], "poly1", stderr=[0.02, 0.08])  # The estimate is 1.5 y1 - 0.5 y2.
    assert (fit.ci_low, fit.ci_high) == pytest.approx((0.6 - 1.96 * 0.05, 0.6 + 1.96 * 0.05), abs=1e-5)
    y = [0.52, 0.44, 0.41, 0.3, 0.26]
    line, fit = stats.linregress(X, y), extrapolate(X, y, "poly1")
    assert fit.ci_high == pytest.approx(line.intercept + stats.t.ppf(0.975, 3) * line.intercept_stderr)


@pytest.mark.parametrize("name", ["exp_fixed", "exp", "poly1", "poly2", "polyexp2_fixed"])
@pytest.mark.parametrize("solver", ["fast", "paper"])
def test_on_a_bound_the_interval_has_a_width_that_follows_stderr(name, solver):
    narrow, wide = (
        extrapolate([1, 3, 5], [0.9, 0.45, 0.225], name, stderr=s, solver=solver) for s in (0.01, 0.1)
    )
    assert narrow.value == narrow.ci_high == wide.ci_high == 1
    assert wide.ci_low < narrow.ci_low < 0.99


@pytest.mark.parametrize("name", ["poly2", "richardson", "exp", "polyexp2_fixed"])
def test_an_interpolating_fit_has_an_interval_only_from_stderr(name):
    y = [0.4, 0.25, 0.16]
    fit = extrapolate([1, 2, 3], y, name, stderr=0.01)
    assert fit.ci_high - fit.ci_low > 0.1
    for unknown in (None, np.nan, [0.01, np.nan, 0.01]):
        fit = extrapolate([1, 2, 3], y, name, stderr=unknown)
        assert (fit.status, np.isnan(fit.ci_low), np.isnan(fit.ci_high)) == ("ok", True, True)


@pytest.mark.parametrize("name", ["exp_fixed", "exp", "polyexp2_fixed"])
@pytest.mark.parametrize("y", [[-0.0034, 0.0047, -0.0007], [0, 0, 0]], ids=str)
def test_without_a_signal_a_decay_could_have_started_anywhere(name, y):
    fit = extrapolate([1, 2, 3], y, name, stderr=0.01)
    assert (fit.ci_low, fit.ci_high) == (-1, 1)


@pytest.mark.parametrize("name", ["poly1", "exp_fixed", "exp"])
@pytest.mark.parametrize(
    ("y", "stderr", "flags"),
    [
        ([0.5, 0.48, 0.46, 0.44], 0.01, ""),
        ([0.5, 0.47, 0.475, 0.44], 0.01, ""),
        ([0.5, 0.47, 0.475, 0.44], None, "not_monotone"),
        ([0.008, 0.006, 0.005, 0.004], 0.01, "no_signal"),
        ([0.008, 0.006, 0.005, 0.004], None, ""),
        ([0.03, 0.02, 0.013, 0.009], 0.01, "weak_signal"),
        ([0.06, 0.04, 0.027, 0.018], 0.01, ""),
        ([0.4, 0.5, 0.45, 0.3], 0.01, "not_monotone,poor_fit"),
        ([0.5, 0.5, 0.5, 0.3], 0.01, "poor_fit"),
        ([0.955, 0.9, 0.85, 0.8], 0.01, "on_bound"),
    ],
)
def test_flags(name, y, stderr, flags):
    assert extrapolate([1, 2, 3, 4], y, name, stderr=stderr).flags == flags


@pytest.mark.filterwarnings("ignore:.*outside the bounds")
@pytest.mark.parametrize("model", ["polyexp3", "exp", "poly2", "auto"])
def test_equal_bounds_are_the_whole_interval_even_without_errors_or_spare_points(model):
    fit = extrapolate([1, 2, 3, 4, 5], [0.9, 0.8, 0.7, 0.6, 0.5], model, bounds=(1, 1), asymptote=1, stderr=0)
    assert (fit.value, fit.ci_low, fit.ci_high, fit.low, fit.high) == (1, 1, 1, 1, 1)
