"""Requests that mean the same get the same estimate and range, and company makes no case less reliable."""

import numpy as np
import pandas as pd
import pytest

from zne_exp import extrapolate
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.fitting.given_sums import with_sums

X = np.array([1.0, 2.0, 3.0])
MODELS = ["polyexp1_fixed", "poly1", "auto", "exp_guided"]
SEEDS = range(6)


def observables(seed, count):
    """Draw sums of two decays of either sign, as the terms of `count` sums of one term."""
    rng = np.random.default_rng(seed)
    rates, stderr = rng.lognormal(-1.5, 0.7, (count, 1)), 10 ** rng.uniform(-3, -2)
    values = sum(rng.uniform(-0.5, 0.5, (count, 1)) * np.exp(-speed * rates * X) for speed in (1, 2))
    rows = pd.DataFrame(
        {"case_id": np.repeat([f"T{at}" for at in range(count)], 3), "scale_factor": [*X] * count}
    )
    rows = rows.assign(value=rng.normal(values, stderr).ravel(), stderr=stderr, ideal=np.nan, weight=1.0)
    rows = rows.assign(lower=-1.0, upper=1.0, asymptote=0.0, misfit=rng.choice([0.1, 1]))
    rows = rows.assign(expected_rate=rates.repeat(3) if seed % 2 else np.nan, expected_rate_spread=0.7)
    return rows.assign(sum="of " + rows["case_id"], uncorrected=0.97 * rows["value"])


def answers(rows, model):
    estimates = Fitter(resolve(model))(with_sums(rows, "table", pytest.fail))[0]
    return estimates[["estimate", "low", "high", "ci_low", "ci_high"]].to_numpy()


def with_a_term(rows, **cells):
    """Add a term to the first sum."""
    return pd.concat([rows, rows[:3].assign(case_id="added", **cells)], ignore_index=True)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", SEEDS)
class TestTheSameAnswer:
    @pytest.fixture
    def rows(self, seed):
        return observables(seed, 1 + 4 * (seed % 3))

    def test_for_an_observable_and_a_sum_of_one_term(self, rows, model):
        np.testing.assert_allclose(answers(rows.assign(sum=None), model), answers(rows, model), atol=1e-12)

    def test_with_a_constant_added(self, rows, model):
        constant = dict.fromkeys(["value", "uncorrected", "lower", "upper", "asymptote"], 1.0)
        expected = answers(rows, model)
        expected[0] += 7
        np.testing.assert_allclose(
            answers(with_a_term(rows, weight=7.0, **constant), model), expected, atol=1e-9
        )

    def test_with_a_negligible_term_that_decays_otherwise(self, rows, model):
        longer = with_a_term(rows, weight=1e-9, value=[0.6, 0.1, 0.02])
        np.testing.assert_allclose(answers(longer, model), answers(rows, model), atol=2e-4)

    @pytest.mark.parametrize("unit", [27.2, 1e-9])
    def test_in_other_units(self, rows, model, unit):
        rows, expected = rows.assign(sum="H"), answers(rows.assign(sum="H"), model)
        in_values = {name: rows[name] * unit for name in ("value", "uncorrected", "stderr", "lower", "upper")}
        for scaled in (rows.assign(weight=unit), rows.assign(**in_values)):
            np.testing.assert_allclose(answers(scaled, model) / unit, expected, atol=2e-4)


def held(fit, ideal):
    return np.mean((fit.low <= ideal) & (ideal <= fit.high))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_batch_that_all_shares_an_offset_holds_as_often_as_its_cases_do_alone(seed):
    """With two factors, the offset passes for a slow decay in every case."""
    rng, x = np.random.default_rng(seed), np.array([1.0, 3.0])
    ideal = rng.uniform(0.2, 0.7, 200)
    y = rng.normal(np.outer(ideal, np.exp(-rng.uniform(1, 1.5) * x)) + rng.uniform(0.02, 0.06), 0.004)
    together, alone = (extrapolate(x, y, model, stderr=0.004) for model in ("auto", "auto_unpooled"))
    assert held(together, ideal) >= min(held(alone, ideal), 0.95)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_bad_qubit_neither_moves_nor_narrows_the_others(seed):
    rng = np.random.default_rng(seed)
    ideal = rng.uniform(0.3, 0.9, 6)
    y = rng.normal(np.outer(ideal, np.exp(-0.6 * X)), 0.005)
    good, with_bad = (
        extrapolate(X, values, "exp_guided", stderr=0.005, misfit=0.1)
        for values in (y, [*y, [0.3, 0.3, 0.3]])
    )
    np.testing.assert_allclose(with_bad.value[:-1], good.value, atol=0.01)
    assert ((with_bad.high - with_bad.low)[:-1] > 0.95 * (good.high - good.low)).all()
