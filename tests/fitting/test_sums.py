"""Sums, lists and scans, whose cases are fitted together. The values are drawn about known exponentials."""

import numpy as np
import pandas as pd
import pytest

from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter, average
from zne_exp.tables.measurements import Chunk

X = np.array([1.0, 2.0, 3.0])
BOUNDED = ["polyexp1_fixed", "exp_guided", "auto"]


def sums(signals, rates, stderr, weights=1.0, repetitions=1, expected=None, misfit=0.1, noisy=True):
    """Return the chunk of a sum whose terms each have their own shots."""
    signals, rates, weights = np.broadcast_arrays(signals, rates, weights)
    repetition, term, point = np.indices((repetitions, len(signals), len(X))).reshape(3, -1)
    exact = signals[term] * np.exp(-rates[term] * X[point])
    terms = pd.DataFrame({"sum_id": [f"c/H/{r}" for r in repetition], "term": [f"T{t}" for t in term]})
    terms = terms.assign(
        case_id=terms["sum_id"] + "/" + terms["term"],
        scale_factor=X[point],
        value=np.random.default_rng(0).normal(exact, stderr * noisy),
        stderr=stderr,
        lower=-1.0,
        upper=1.0,
        asymptote=0.0,
        weight=weights[term].astype(float),
        setting=term,
        covariance=[np.array([stderr**2])] * len(term),
        expected_rate=rates[term] if expected is None else expected,
        expected_rate_spread=0.7,
    )
    keys = [
        terms["sum_id"].rename("case_id"),
        terms["scale_factor"],
        pd.Series(repetition, name="repetition"),
    ]
    table = (terms["value"] * terms["weight"]).groupby(keys, sort=False).sum().rename("value").reset_index()
    reach = float(np.abs(weights).sum())
    table = table.assign(circuit="c", stderr=stderr * np.linalg.norm(weights), ideal=weights @ signals)
    return Chunk(table.assign(lower=-reach, upper=reach, asymptote=0.0, misfit=misfit), terms)


def fitted(chunk, model="exp_guided", **options):
    return Fitter(resolve(model), **options)(chunk)[0]


def fitted_terms(chunk, model):
    return Fitter(resolve(model)).of_terms(chunk)


def held(estimates):
    return estimates["ideal"].between(estimates["low"], estimates["high"]).mean()


def width(estimates):
    return (estimates["high"] - estimates["low"]).median()


@pytest.mark.parametrize("model", BOUNDED)
@pytest.mark.parametrize("stderr", [1e-2, 3e-4])
@pytest.mark.parametrize("zeros", [0, 12])
def test_the_standard_error_is_the_scatter_with_and_without_terms_that_are_zero(model, stderr, zeros):
    rates = np.random.default_rng(1).lognormal(np.log(0.2), 0.2, 6 + zeros)
    chunk = sums(
        [0.8, -0.5, 0.6, 0.7, -0.4, 0.3] + [0] * zeros, rates, stderr, repetitions=100, expected=0.15
    )
    estimates = fitted(chunk, model, range=False)
    assert 1 / 1.5 < estimates["stderr"].median() / estimates["estimate"].std() < 1.5


@pytest.mark.parametrize("model", ["polyexp1_fixed", "exp_guided", "poly1"])
@pytest.mark.parametrize("expected", [0.1, np.nan])
def test_a_term_that_is_zero_does_not_swamp_the_range_and_more_shots_narrow_it(model, expected):
    def estimates(signals, stderr):
        return fitted(sums(signals, 0.05, stderr, repetitions=20, expected=expected), model)

    few, many, without = (
        estimates([0.9, 0.8, 0], 1e-2),
        estimates([0.9, 0.8, 0], 1e-3),
        estimates([0.9, 0.8], 1e-3),
    )
    assert width(many) < min(width(few) / 2, 1.3 * width(without))
    assert min(held(few), held(many)) >= 0.9
    assert set(few["flags"]) | set(many["flags"]) <= {"", "poor_fit"}
    assert (many["low"] <= many["ci_low"]).all() and (many["ci_high"] <= many["high"]).all()


def test_terms_with_a_signal_keep_the_models_own_fit_and_the_others_stay_near_zero():
    chunk = sums([0.9, -0.7] + [0] * 100, 0.1, 0.01, misfit=1.0)
    terms, (total,) = fitted_terms(chunk, "polyexp1_fixed"), fitted(chunk, "polyexp1_fixed")["estimate"]
    alone = fitted(Chunk(chunk.terms.drop(columns=["sum_id", "covariance"])), "polyexp1_fixed")["estimate"]
    assert terms["estimate"][:2].tolist() == alone[:2].tolist()
    assert terms["estimate"][2:].abs().max() < 0.03 < 0.3 < alone[2:].abs().max()
    assert terms["estimate"].sum() == pytest.approx(total)


@pytest.mark.parametrize("model", BOUNDED)
def test_a_signal_that_has_died_keeps_a_wide_range_and_is_named(model):
    (found,) = fitted(sums([0.9, 0.8, 0.7], [0.1, 0.1, 6], 0.01), model).to_dict("records")
    assert found["estimate"] == pytest.approx(1.7, abs=0.25)
    assert found["low"] < found["ideal"] < found["high"] and found["high"] - found["low"] > 1.5
    assert (found["flags"], found["flagged_terms"]) == ("no_signal", "no_signal: T2")


def test_a_dead_term_of_little_weight_raises_no_flag():
    assert fitted(sums([0.9, 0.8, 0.7], [0.1, 0.1, 6], 0.01, weights=[1, 1, 0.001]))["flags"][0] == ""


def test_a_wide_term_is_named_by_its_qubits():
    chunk = sums([0, 0], 0.1, 0.01, weights=[1, 0])
    chunk.terms["term"] = np.repeat(["I" * 64 + "Z" + "I" * 62, "X" * 127], 3)
    assert fitted(chunk)["flagged_terms"][0] == "no_signal: Z62"


def test_a_term_and_its_negative_with_a_negative_weight_are_the_same():
    plain = fitted(sums([0.5, 0.6], 0.2, 0.01, noisy=False))
    mirrored = fitted(sums([0.5, -0.6], 0.2, 0.01, weights=[1, -1], noisy=False))
    columns = ["estimate", "low", "high", "stderr", "error_floor"]
    np.testing.assert_allclose(mirrored[columns], plain[columns], atol=1e-4)


def test_the_allowance_for_a_wrong_model_does_not_average_out_over_terms():
    few, many = (fitted(sums([0.6] * count, 0.2, 1e-3, 1 / count, noisy=False)).iloc[0] for count in (2, 50))
    assert many["stderr"] == pytest.approx(few["stderr"] / 5, rel=0.1)
    # Averaging would leave a fifth. Fifty clean terms only make a misfit somewhat less likely.
    assert 0.8 < many["error_floor"] / few["error_floor"] <= 1


def test_terms_that_are_all_on_their_bounds_let_the_sum_be_on_its_own():
    assert held(fitted(sums([1.0] * 100, 0.01, 0.01, repetitions=10), "polyexp1_fixed")) >= 0.9


def test_the_floor_is_what_is_left_of_the_range_at_very_many_shots():
    now, later = (
        fitted(sums([0.8, -0.5, 0.6], 0.2, s, [1, -1, 1], noisy=False)).iloc[0] for s in (0.005, 1e-5)
    )
    assert now["error_floor"] == pytest.approx((later["high"] - later["low"]) / 2, rel=0.4)
    assert now["high"] - now["low"] > 1.3 * (later["high"] - later["low"])


def test_what_is_not_shot_noise_counts_as_the_twirls_also_over_repetitions():
    chunk = sums([0.8, -0.5], 0.2, 0.01, repetitions=4, noisy=False)
    assert set(fitted(chunk)["twirl_error"]) == {0}
    chunk.measurements["shot_stderr"] = 0.6 * chunk.measurements["stderr"]
    single, combined = fitted(chunk).iloc[0], fitted(average(chunk).chunk).iloc[0]
    for one in (single, combined):
        assert [one["shot_error"], one["twirl_error"]] == pytest.approx(one["stderr"] * np.array([0.6, 0.8]))
    assert combined["stderr"] == pytest.approx(single["stderr"] / 2, rel=0.15)


def scans(count):
    """Return the table of some scans of twelve steps, whose rates the calibration underestimates."""
    rng = np.random.default_rng(2)
    repetition, step, point = np.indices((count, 12, 3)).reshape(3, -1)
    ideal, rate = 0.8 * np.cos(0.4 * step), 0.04 * (step + 1)
    own = rng.lognormal(0, 0.08, (count, 12))[repetition, step]
    table = pd.DataFrame({"circuit": [f"step{s}" for s in step], "repetition": repetition, "steps": step + 1})
    return table.assign(
        case_id=table["circuit"] + "/" + repetition.astype(str),
        scale_factor=X[point],
        value=rng.normal(ideal * np.exp(-rate * own * X[point]), 0.015),
        stderr=0.015,
        ideal=ideal,
        lower=-1.0,
        upper=1.0,
        asymptote=0.0,
        expected_rate=0.6 * rate,
        expected_rate_spread=0.7,
        misfit=0.1,
    )


def test_the_points_of_a_scan_gain_from_each_other_and_their_errors_stay_true():
    chunk = Chunk(scans(30))
    together, alone = (fitted(chunk, model) for model in ("exp_guided", "exp_guided_unpooled"))
    errors = [(one["estimate"] - one["ideal"]).abs().mean() for one in (together, alone)]
    assert errors[0] < 0.9 * errors[1] and held(together) >= 0.92
    by_step = together.groupby("steps")
    assert np.median(by_step["stderr"].median() / by_step["estimate"].std()) == pytest.approx(1, abs=0.25)


def scan_of_sums():
    """Return a scan whose signal passes through 0, and whose rate is expected ten times too high."""
    tables = []
    for step, signal in enumerate([0.9, 0.6, 0.3, 0.01]):
        chunk = sums([signal] * 20, 0.2, 0.01, weights=0.05, expected=2.0, misfit=1.0, noisy=False)
        table, terms = chunk.measurements, chunk.terms
        table = table.assign(case_id=f"{step}/" + table["case_id"], circuit=f"c{step}", steps=step)
        terms = terms.assign(case_id=f"{step}/" + terms["case_id"], sum_id=f"{step}/" + terms["sum_id"])
        tables.append((table, terms))
    return Chunk(*(pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)))


@pytest.mark.parametrize("model", BOUNDED)
def test_the_sums_of_a_scan_share_their_rates_and_are_the_totals_of_their_terms(model):
    chunk = scan_of_sums()
    estimates, terms = fitted(chunk, model), fitted_terms(chunk, model)
    np.testing.assert_allclose(estimates["estimate"], [0.9, 0.6, 0.3, 0.01], atol=0.01)
    totals = (terms["weight"] * terms["estimate"]).groupby(terms["sum_id"]).sum()
    np.testing.assert_allclose(estimates["estimate"], totals, atol=1e-6)


def test_a_point_of_a_scan_keeps_its_own_estimate_and_interval_under_the_papers_model():
    table, columns = scans(1), ["estimate", "ci_low", "ci_high"]
    apart = [fitted(Chunk(rows), "polyexp1_fixed") for _, rows in table.groupby("steps")]
    together = fitted(Chunk(table), "polyexp1_fixed")
    np.testing.assert_array_equal(together[columns], pd.concat(apart)[columns])
    assert width(together) < width(pd.concat(apart))


def test_a_share_of_the_readout_correction_stays_in_the_range_and_in_its_floor():
    chunk = sums([0.5, 0.4], 0.01, 1e-4, noisy=False)
    before = fitted(chunk).iloc[0]
    chunk.measurements["uncorrected"] = chunk.measurements["value"] - 0.1
    after = fitted(chunk).iloc[0]
    added = (after["estimate"] - after["low"]) ** 2 - (before["estimate"] - before["low"]) ** 2
    assert np.sqrt(added) == pytest.approx(0.42 * 0.1)
    assert 0.042 < after["error_floor"] < 0.042 + before["error_floor"]
    assert (
        after[["estimate", "ci_high", "stderr"]].tolist()
        == before[["estimate", "ci_high", "stderr"]].tolist()
    )
