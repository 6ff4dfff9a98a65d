import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval
from scipy.optimize import least_squares, lsq_linear

from benchmarks._data import hardware
from benchmarks.solver_accuracy import compare
from zne_exp import extrapolate

X = np.arange(1.0, 6)
SHAPES = {"exp": (1, True), "exp_fixed": (1, False)}
SHAPES |= {f"polyexp{d}{kind}": (d, not kind) for d in (1, 2, 3) for kind in ("", "_fixed")}


@st.composite
def problems(draw):
    gaps = draw(st.lists(st.floats(1e-3, 100), min_size=5, max_size=7))
    values = draw(st.lists(st.floats(-1.2, 1.2), min_size=len(gaps), max_size=len(gaps)))
    ends = sorted(draw(st.tuples(st.floats(-2, 2), st.floats(-2, 2))))
    bounds = draw(st.sampled_from([ends, (-1, 1), (0, 1), (-np.inf, 1), (0, np.inf), (-np.inf, np.inf)]))
    options = dict(bounds=bounds, asymptote=draw(st.floats(-1, 1)), stderr=draw(st.none() | st.floats(0, 1)))
    return np.cumsum(gaps), values, options


@pytest.mark.filterwarnings("error", "ignore:.*far outside the bounds")
@given(problems())
def test_every_valid_input_has_a_finite_estimate_within_the_bounds(problem):
    x, y, options = problem
    lower, upper = options["bounds"]
    for name in [*SHAPES, "poly1", "poly3", "richardson"]:
        fit = extrapolate(x, y, name, **options)
        assert fit.status == "ok", name
        assert lower <= fit.value <= upper, name
        if options["stderr"] is not None:
            assert lower <= fit.ci_low <= fit.value <= fit.ci_high <= upper, name


def test_a_growing_exponential_is_recovered_once_a_fourth_point_confirms_it():
    y = 0.9 - 0.1 * np.exp(0.35 * X)
    assert extrapolate(X[:4], y[:4], "polyexp1").value == pytest.approx(0.8, abs=1e-3)
    assert extrapolate(X[:3], y[:3], "polyexp1").value == extrapolate(X[:3], y[:3], "exp").value


@pytest.mark.parametrize("name", SHAPES)
def test_exact_curves_are_recovered(name):
    degree, free = SHAPES[name]
    rng = np.random.default_rng(0)
    zeta, a = rng.uniform(0.5, 0.99, 100) * rng.choice([-1, 1], 100), rng.uniform(-0.1, 0.1, 100)
    c = rng.uniform([-0.7, -0.03, -0.002], [-0.25, 0.005, 0.0005], (100, 3))[:, :degree]
    for x in (X, X[:3], X[::2]) if degree + free < 3 else (X,):
        y = a[:, None] + (zeta - a)[:, None] * np.exp(x * polyval(x, c.T))
        error = np.abs(extrapolate(x, y, name, asymptote=a).value - zeta)
        # Five points barely determine five parameters, so only polyexp3's typical case is well conditioned.
        assert (np.median(error) if name == "polyexp3" else error.max()) < 1e-3


@pytest.mark.parametrize("name", SHAPES)
def test_scipy_finds_no_lower_minimum_of_the_documented_objective(name):
    degree, free = SHAPES[name]
    rng = np.random.default_rng(1)
    greatest = 0 if name in ("exp", "exp_fixed", "polyexp1") else 5
    limits = [-1, -1] + [-20] * degree, [1, 1, greatest] + [5] * (degree - 1)
    for rate in (0.1, 0.5, 1.5, 5):
        y = rng.uniform(-1.3, 1.3) * np.exp(-rate * X) + rng.normal(0, 0.01, 5)
        signal = np.linalg.norm(y - free * y.mean()) / (0.05 if free else 0.25 / degree)
        root = np.sqrt(1e-8 + 1e-5 / (1 + signal**4)) * 10.0 ** np.arange(degree)

        def residuals(theta, y=y, root=root):
            zeta, a, c = theta[0], free * theta[1], theta[2:]
            return np.append(a + (zeta - a) * np.exp(np.minimum(X * polyval(X, c), 50)) - y, root * c)

        starts = [[np.sign(y[0]) / 2, 0, -c] + [0] * (degree - 1) for c in (0.05, 0.7, 3)]
        best = min(2 * least_squares(residuals, s, bounds=limits, max_nfev=60).cost for s in starts)
        fit = extrapolate(X, y, name)
        a, _, *c = fit._parameters[0]
        assert np.sum(residuals(np.array([fit.value, a, *c])) ** 2) <= best * (1 + 1e-5)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_polynomials_are_the_constrained_least_squares_fit(degree):
    y = np.random.default_rng(2).uniform(-1, 1, (20, 5))
    design = np.vander(X, degree + 1, increasing=True)
    limits = [-0.5] + [-np.inf] * degree, [0.7] + [np.inf] * degree
    expected = np.array([lsq_linear(design, row, limits, "bvls").x for row in y])
    fit = extrapolate(X, y, f"poly{degree}", bounds=(-0.5, 0.7))
    np.testing.assert_allclose(fit.curve([0, *X]), polyval([0, *X], expected.T), atol=1e-9)


@pytest.mark.parametrize("name", SHAPES)
def test_units_do_not_matter(name):
    y = np.array([0.52, 0.31, 0.2, 0.1, 0.08])
    fit = extrapolate(X, y, name, stderr=0.01)
    moved = extrapolate(X / 500, 7 + 3 * y, name, bounds=(4, 10), asymptote=7, stderr=0.03)
    assert moved.value == pytest.approx(7 + 3 * fit.value, abs=1e-5)
    assert (moved.ci_low, moved.ci_high) == pytest.approx((7 + 3 * fit.ci_low, 7 + 3 * fit.ci_high), abs=1e-2)


@pytest.mark.parametrize("name", ["exp_fixed", "polyexp1_fixed", "exp", "polyexp2_fixed"])
def test_shot_noise_is_not_blown_up_to_a_bound(name):
    assert abs(extrapolate([1, 2, 3], [-0.0034, 0.0047, -0.0007], name).value) < 0.05


def test_it_is_as_accurate_as_the_papers_solver_on_hardware(data_dir):
    (russo,) = (data for data in hardware() if data.name == "russo2023")
    results = compare(russo)
    assert len(results) == 8
    assert {result.name: result.ratio for result in results if result.ours > 1.03 * result.peer} == {}
