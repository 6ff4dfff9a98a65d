import numpy as np
import pytest
from scipy import optimize

from benchmarks._lbfgsb import plain_lbfgsb
from zne_exp import extrapolate
from zne_exp.extrapolation import lbfgsb, paper, parallel

X = [1, 1.3, 1.6]
# GHZ states on IBM Kingston, and the authors' estimates from them (Zenodo 10.5281/zenodo.19712079).
VALUES = [[0.3114, 0.268, 0.2446], [0.1468, 0.1286, 0.108], [0.1578, 0.1208, 0.1166]]
PUBLISHED = {
    "poly1": ([0.419400, 0.211867, 0.221000],) * 2,
    "poly2": ([0.600511, 0.190133, 0.518022],) * 2,
    "exp_fixed": ([0.465877, 0.244352, 0.264757], [0.463533, 0.245448, 0.258024]),
    "exp": ([0.440635, 0.220650, 0.231294], [0.955459, np.nan, 59.050759]),
    "polyexp1": ([0.954834, 0.218076, 1.000000], [0.955459, np.nan, 59.050759]),
}


@pytest.mark.parametrize("name", ["poly1", "poly2", "exp_fixed", "exp"])
def test_published_bounded_values(name):
    fit = extrapolate(X, VALUES, name, solver="paper")
    np.testing.assert_allclose(fit.value, PUBLISHED[name][0], atol=2e-6, rtol=0)


def least_squares_through(limit, values):
    """Return the least sum of squares of a + (limit - a) exp(c x), with a within the bounds."""
    decay = np.exp(np.outer(np.linspace(-5, 1, 60_000), X))
    rest, missed = 1 - decay, values - limit * decay
    asymptote = np.clip((rest * missed).sum(1) / (rest**2).sum(1), -1, 1)
    return ((missed - asymptote[:, None] * rest) ** 2).sum(1).min()


def test_with_a_free_asymptote_polyexp1_reaches_the_published_objective():
    """It stops in a flat valley, where rounding decides the estimate: the second varies from 0.216 to 0.246.

    Wherever it stops, its curve fits as well as the best one through the published estimate. The margin is a
    twentieth of one point's shot noise, which is 1e-4 at 10,000 shots.
    """
    fit = extrapolate(X, VALUES, "polyexp1", solver="paper")
    reached = ((fit.curve(X) - VALUES) ** 2).sum(1)
    published = list(map(least_squares_through, PUBLISHED["polyexp1"][0], np.array(VALUES)))
    np.testing.assert_allclose(reached, published, atol=5e-6, rtol=0)
    assert fit.value[2] == 1  # Without the bound it would be 59.


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_unbounded_values(name):
    fit = extrapolate(X, VALUES, name, bounded=False)
    np.testing.assert_allclose(fit.value, PUBLISHED[name][1], atol=1e-6, rtol=1e-4)


@pytest.mark.parametrize(
    "name",
    ["poly1", "poly3", "richardson", "exp", "exp_fixed", "polyexp1_fixed", "polyexp2", "polyexp3_fixed"],
)
@pytest.mark.parametrize("bounds", [(-1, 1), (0, 0.5), (-np.inf, 0.5), (-np.inf, np.inf)], ids=str)
@pytest.mark.filterwarnings("ignore:.*far outside the bounds")
def test_it_takes_the_steps_of_a_plain_scipy_call(name, bounds):
    rng = np.random.default_rng(0)
    x = np.arange(1.0, 6)
    y = rng.uniform(-1.3, 1.3, (8, 1)) * np.exp(-x * rng.uniform(0, 3, (8, 1))) + rng.normal(0, 0.01, (8, 5))
    expected = [plain_lbfgsb(name, x, row, bounds) for row in y]
    np.testing.assert_array_equal(extrapolate(x, y, name, bounds=bounds, solver="paper").value, expected)


def test_scipys_routine_is_driven_without_its_wrapper(monkeypatch):
    expected = extrapolate(X, VALUES, solver="paper").value
    monkeypatch.delattr(optimize, "minimize")
    np.testing.assert_array_equal(extrapolate(X, VALUES, solver="paper").value, expected)


@pytest.mark.parametrize("change", [("_CONVERGED", 99), ("_LINE_SEARCH_STEPS", "twenty")])
def test_if_scipys_routine_changes_the_wrapper_gives_the_same_result(monkeypatch, change):
    expected = extrapolate(X, VALUES, "exp", solver="paper").value
    monkeypatch.setattr(lbfgsb, *change)
    monkeypatch.setattr(lbfgsb, "_direct_agrees", lbfgsb._direct_agrees.__wrapped__)
    np.testing.assert_array_equal(extrapolate(X, VALUES, "exp", solver="paper").value, expected)


def test_a_fit_that_scipy_gives_up_on_has_failed(monkeypatch):
    monkeypatch.setattr(paper, "_MOST_EVALUATIONS", 3)
    fit = extrapolate(X, VALUES[0], "exp_fixed", solver="paper", stderr=0.01)
    assert (fit.status, fit.reason) == ("failed", "L-BFGS-B did not converge")
    assert np.isnan([fit.value, fit.ci_low, fit.ci_high]).all()


@pytest.mark.parametrize("name", ["poly3", "richardson", "polyexp3_fixed"])
def test_from_an_exact_start_it_fails_where_plain_scipy_does(name):
    x, y = np.arange(1.0, 6), np.ones(5)
    np.testing.assert_array_equal(extrapolate(x, y, name, solver="paper").value, plain_lbfgsb(name, x, y))


def test_worker_processes_give_the_serial_result(monkeypatch):
    serial = extrapolate(X, VALUES, solver="paper").value
    monkeypatch.setenv("ZNE_EXP_CORES", "2")
    monkeypatch.setattr(paper, "_WORTH_A_POOL", 2)
    monkeypatch.setattr(parallel, "_ROWS_PER_PROCESS_TASK", 2)
    np.testing.assert_array_equal(extrapolate(X, VALUES, solver="paper").value, serial)
