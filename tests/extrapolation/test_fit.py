import dataclasses
import pkgutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from zne_exp import InputError, extrapolate
from zne_exp.extrapolation import Exponential, Model, PolyExponential, Polynomial, parallel
from zne_exp.extrapolation.model import Solution

NAMES = ["poly1", "poly2", "poly3", "richardson", "exp", "exp_fixed"]
NAMES += [f"polyexp{degree}{kind}" for degree in (1, 2, 3) for kind in ("", "_fixed")]
X = np.arange(1.0, 6)
# At high degree the paper's solver stops early or gives up even on exact values; test_paper.py has that.
LOW_DEGREE = ["poly1", "poly2", "exp", "exp_fixed", "polyexp1", "polyexp1_fixed", "polyexp2_fixed"]
WITH_PAPER = [(name, {"solver": "paper"}) for name in LOW_DEGREE]
FIELDS = ("value", "status", "reason", "ci_low", "ci_high", "flags")


def decays(count):
    rng = np.random.default_rng(0)
    exact = rng.uniform(-1, 1, (count, 1)) * np.exp(-X * rng.uniform(0.1, 1, (count, 1)))
    return exact + rng.normal(0, 0.01, exact.shape)


def assert_same(first, second, rows=()):
    for name in FIELDS:
        np.testing.assert_array_equal(np.asarray(getattr(first, name))[rows], getattr(second, name))


def test_one_case_gives_plain_frozen_scalars():
    fit = extrapolate([1, 2, 3], [0.4, 0.2, 0.1], stderr=0.01)
    assert [type(getattr(fit, name)) for name in FIELDS] == [float, str, str, float, float, str]
    assert (fit.value, fit.status, fit.reason, fit.flags) == (pytest.approx(0.8, abs=1e-4), "ok", "", "")
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.value = 0


@pytest.mark.parametrize("name", NAMES)
def test_a_case_does_not_depend_on_its_batch_order_or_threads(name, monkeypatch):
    rng = np.random.default_rng(1)
    y = decays(12)
    x, stderr = X * rng.uniform(0.95, 1.05, y.shape), rng.uniform(0.005, 0.02, y.shape)
    x[:6], upper, asymptote = X, rng.uniform(0.5, 1, 12), rng.uniform(-0.02, 0.02, 12)
    options = dict(bounds=(-1, upper), asymptote=asymptote)
    batch = extrapolate(x, y, name, stderr=stderr, **options)
    for row in range(12):
        order = rng.permutation(5)
        single = dict(bounds=(-1, upper[row]), asymptote=asymptote[row], stderr=stderr[row, order])
        assert_same(batch, extrapolate(x[row, order], y[row, order], name, **single), row)
    monkeypatch.setenv("ZNE_EXP_CORES", "3")
    monkeypatch.setattr(parallel, "_ROWS_PER_THREAD_TASK", 5)
    assert_same(batch, extrapolate(x, y, name, stderr=stderr, **options))


@pytest.mark.parametrize(
    ("name", "options"), [*product(NAMES, [{}, {"bounded": False}]), *WITH_PAPER], ids=str
)
def test_the_curve_is_the_fitted_one_and_meets_the_axis_at_the_estimate(name, options):
    y = np.array([[0.7], [-0.6], [1.02]]) * np.exp(-0.3 * X)
    if (name, options) == ("poly2", {"solver": "paper"}):
        # Unless a bound binds, it starts at its minimum, where rounding decides if it reports success.
        y = np.array([[1.05], [-1.05], [1.06]]) * np.exp(-0.3 * X)
    fit = extrapolate(2 * X, y, name, **options)
    lines = fit.curve([0, *(2 * X)])
    assert list(fit.status) == ["ok"] * 3
    np.testing.assert_allclose(lines[:, 0], fit.value, atol=1e-12)
    np.testing.assert_allclose(lines[:, 1:], y, atol=0.05 if name == "poly1" else 0.02)
    np.testing.assert_array_equal(fit.curve(2 * X, cases=[2, 0]), lines[[2, 0], 1:])


@pytest.mark.parametrize(
    ("name", "options"), [*product(NAMES, [{}, {"bounds": (1, 1), "asymptote": 1}]), *WITH_PAPER], ids=str
)
def test_values_that_are_all_one_give_exactly_one(name, options):
    fit = extrapolate(X, np.ones(5), name, stderr=0, **options)
    tolerance = 1e-5 if "solver" in options else 0
    assert (fit.value, fit.ci_low, fit.ci_high) == pytest.approx((1, 1, 1), abs=tolerance, rel=0)


def test_coinciding_factors_count_once():
    x = [[1, 2, 3], [1, 1, 3], [1, 1 + 1e-12, 3], [2, 2, 2]]
    y = [[0.5, 0.4, 0.3]] * 4
    assert list(extrapolate(x, y, "poly1").status) == ["ok", "ok", "ok", "not_applicable"]
    fit = extrapolate(x, y, "poly2")
    assert list(fit.status) == ["ok"] + ["not_applicable"] * 3
    assert fit.reason[1] == "poly2 needs 3 distinct scale factors"
    assert np.isnan(fit.curve([0, 1])).tolist() == [[False] * 2] + [[True] * 2] * 3


@pytest.mark.parametrize(
    ("name", "needed"), dict(zip(NAMES, [2, 3, 4, 2, 3, 2, 3, 2, 4, 3, 5, 4], strict=True)).items()
)
def test_points_needed(name, needed):
    y = 0.8 * np.exp(-0.3 * X)
    assert extrapolate(X[:needed], y[:needed], name).status == "ok"
    assert extrapolate(X[: needed - 1], y[: needed - 1], name).status == "not_applicable"


def test_an_empty_batch_gives_empty_arrays():
    fit = extrapolate(X, np.empty((0, 5)))
    assert (fit.value.shape, fit.flags.shape, fit.curve([0, 1]).shape) == ((0,), (0,), (0, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale_factors": [1, 2]}, r"scale_factors must be of shape \(3,\)"),
        ({"scale_factors": [0, 1, 2]}, "positive"),
        ({"values": [0.5, np.nan, 0.1]}, "values must be finite"),
        ({"values": np.ma.array([0.5, 0.2, 0.1], mask=[0, 1, 0])}, "values must be finite"),
        ({"values": [0.5, 0.3j, 0.1]}, "imaginary"),
        ({"values": [[0.5, 0.3, 0.1], [0.5]]}, "real numbers"),
        ({"values": 0.5}, "shape"),
        ({"bounds": (1, -1)}, "at most the upper"),
        ({"bounds": (np.nan, 1)}, "lower bound"),
        ({"bounds": 1}, "pair"),
        ({"stderr": -0.1}, "not negative"),
        ({"asymptote": np.inf}, "asymptote must be finite"),
        ({"model": "exp_fxed"}, "Did you mean 'exp_fixed'"),
        ({"model": "poly0"}, "at least 1"),
        ({"solver": "papr"}, "Did you mean 'paper'"),
        ({"bounded": "false"}, "True or False"),
    ],
)
def test_wrong_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        extrapolate(**{"scale_factors": [1, 2, 3], "values": [0.5, 0.3, 0.1]} | change)


@pytest.mark.parametrize("name", NAMES)
def test_each_option_builds_the_model_of_its_name(name):
    keys = dict(OmegaConf.load(Path(__file__).parents[2] / "conf" / "model" / f"{name}.yaml"))
    assert pkgutil.resolve_name(keys.pop("_target_"))(**keys).name == name


def test_overrides_show_in_the_name_and_the_fit():
    assert Polynomial(4).name == "poly4"
    assert PolyExponential(2, None) == PolyExponential(2, "free")
    model = Exponential(0.25)
    assert model.name == "exp_fixed_0.25"
    assert extrapolate([1, 2, 3], [0.55, 0.4, 0.325], model).value == pytest.approx(0.85, abs=1e-3)
    with pytest.raises(InputError, match="observable, free or a finite number"):
        Exponential("fixed")


def test_a_model_from_outside_gets_checks_statuses_and_flags():
    class Inverse(Model):
        name = "inverse"

        def points_needed(self, points):
            return 2

        def fit(self, cases, *, bounded, solver):
            (x0, x1), (y0, y1) = cases.scale_factors.T[:2], 1 / cases.values.T[:2]
            slope = (y1 - y0) / (x1 - x0)
            value = np.clip(1 / (y0 - slope * x0), cases.lower, cases.upper)
            return Solution(value, np.column_stack([1 / value, slope]), failure="a value is zero")

        def curve(self, parameters, scale_factors):
            return 1 / (parameters[:, :1] + parameters[:, 1:] * scale_factors)

    fit = extrapolate([2, 1], [[1 / 4, 1 / 3], [0, 0], [0.4, 0.8]], Inverse())
    np.testing.assert_allclose(fit.value, [0.5, np.nan, 1])
    assert (list(fit.reason), list(fit.flags)) == (["", "a value is zero", ""], ["", "", "on_bound"])
    np.testing.assert_allclose(fit.curve([0, 3], [0]), [[0.5, 0.2]])


def test_importing_the_package_loads_nothing_heavy():
    heavy = {"numba", "scipy", "pandas", "qiskit", "mlflow", "mitiq", "hydra", "joblib"}
    code = "import sys, zne_exp; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "zne_exp.extrapolation" in loaded.split()
    assert not heavy & set(loaded.split())


@pytest.mark.filterwarnings("error")
def test_values_far_outside_the_bounds_draw_a_warning():
    with pytest.warns(UserWarning, match="60 is far outside the bounds"):
        assert extrapolate([1, 2, 3], [60, 40, 30], "poly1").value == 1
    assert extrapolate([1, 2, 3], [1.1, 0.9, 0.7], "poly1", bounds=(-1, 1)).value == 1
    assert extrapolate([1, 2, 3], [60, 40, 20], "poly1", bounded=False).value == pytest.approx(80)
    assert extrapolate([1, 2], [[5, 4], [0.5, 0.4]], "poly1", bounds=(0, [9, 1])).value == pytest.approx(
        [6, 0.6]
    )


@pytest.mark.filterwarnings("error")
def test_bounds_that_are_not_centred_on_zero_ask_for_an_asymptote():
    y = 0.5 - 0.4 * np.exp(-0.3 * X)
    with pytest.warns(UserWarning, match=r"taken as 0, though the bounds suggest 0\.5.*asymptote="):
        fit = extrapolate(X, y, bounds=(0, 1))
    assert fit.value == extrapolate(X, y, bounds=(0, 1), asymptote=0.0).value
    assert extrapolate(X, y, bounds=(0, 1), asymptote=0.5).value == pytest.approx(0.1, abs=1e-4)
    for name, bounds in [("poly2", (0, 1)), ("exp", (0, 1)), ("exp_fixed", (-3, 3))]:
        assert extrapolate(X, y, name, bounds=bounds).status == "ok"


def test_a_batch_of_any_shape_keeps_it():
    y, upper = decays(6), np.linspace(0.9, 1, 6)
    flat = extrapolate(X, y, stderr=np.abs(y) / 50, bounds=(-upper, upper))
    y, upper = y.reshape(2, 3, 5), upper.reshape(2, 3)
    fit = extrapolate(X, y, stderr=np.abs(y) / 50, bounds=(-upper, upper))
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(fit, name), getattr(flat, name).reshape(2, 3), strict=True)
    np.testing.assert_array_equal(fit.curve([0, 1]), flat.curve([0, 1]).reshape(2, 3, 2))
    with pytest.raises(InputError, match=r"asymptote must be one number or of shape \(2, 3\)"):
        extrapolate(X, y, asymptote=[0, 0, 0])


@pytest.mark.parametrize("name", ["polyexp1_fixed", "poly1", "auto"])
def test_errors_of_zero_on_values_that_differ_are_unknown(name):
    y = [0.2727, 0.30436, 0.33161, 0.35507, 0.37526]
    fit, unknown = extrapolate(X, y, name, stderr=0), extrapolate(X, y, name)
    assert (fit.value, fit.ci_low, fit.ci_high) == (unknown.value, unknown.ci_low, unknown.ci_high)
    assert fit.ci_low < fit.ci_high
    assert "zero_errors" in fit.flags
    assert "zero_errors" not in unknown.flags + extrapolate(X, np.ones(5), name, stderr=0).flags
