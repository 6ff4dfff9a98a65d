from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit

from zne_exp import InputError, extrapolate
from zne_exp.backends import Depolarizing
from zne_exp.extrapolation import Auto, Exponential, Polynomial
from zne_exp.fitting import Fitter, average
from zne_exp.tables.measurements import Chunk


def table(**cases):
    rows = [(name, factor, value) for name, points in cases.items() for factor, value in points.items()]
    frame = pd.DataFrame(rows, columns=["case_id", "scale_factor", "value"])
    return frame.assign(stderr=0.01, ideal=np.nan, lower=-1.0, upper=1.0, asymptote=0.0)


def test_cases_with_different_factors_keep_their_order_and_their_own_fits():
    cases = {
        "b": {1: 0.5, 2: 0.4, 4: 0.1},
        "a": {1: 0.9, 3: 0.5},
        "one": {2: 0.3},
        "c": {1: -0.2, 1.5: -0.1, 2: 0.1},
    }
    estimates, curves = Fitter(Polynomial(1), ablation=True)(Chunk(table(**cases)), curves=10)
    lines = [np.polyfit(list(p), list(p.values()), 1)[1] if len(p) > 1 else np.nan for p in cases.values()]
    assert estimates["case_id"].tolist() == list(cases)
    assert estimates["infinite_bounds"].tolist() == pytest.approx(lines, nan_ok=True)
    assert estimates["estimate"].tolist() == pytest.approx(np.clip(lines, -1, 1), nan_ok=True)
    assert estimates["status"].tolist() == ["ok", "ok", "not_applicable", "ok"]
    assert estimates["unmitigated"].tolist() == [0.5, 0.9, 0.3, -0.2]
    at_zero = curves[curves["scale_factor"] == 0].set_index("case_id")["value"]
    assert at_zero.to_dict() == pytest.approx(estimates.set_index("case_id")["estimate"].dropna().to_dict())


def test_realised_factors_are_used_in_the_cases_that_have_them():
    frame = table(known={1: 0.8, 2: 0.5}, unknown={1: 0.6, 2: 0.5}).assign(
        realised_scale_factor=[1, 4, 1, np.nan]
    )
    asking = frame.assign(fit_against="nominal")
    for rows, against, first in [
        (frame, "auto", 0.9),
        (frame, "nominal", 1),
        (asking, "auto", 1),
        (asking, "realised", 0.9),
    ]:
        estimates = Fitter(Polynomial(1), fit_against=against)(Chunk(rows))[0]
        assert estimates["estimate"].tolist() == pytest.approx([first, 0.7])


@pytest.fixture
def tilted():
    """cos(t)|00> + sin(t)|11>: the two qubits' signs agree in nearly every shot."""
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    return circuit


def test_each_term_is_fitted_within_its_own_bounds(measure, tilted):
    chunk = measure(tilted, "2*ZZ - 0.5*IZ + 3", Depolarizing(two_qubit_error=0.2), scale_factors=(1.0, 3.0))
    chunk.terms.loc[chunk.terms["term"] == "ZZ", "value"] = [0.9, 0.3]  # The line meets the axis at 1.2.
    estimates, curves = Fitter(Polynomial(1))(chunk, curves=1)
    other = extrapolate([1, 3], chunk.terms.loc[chunk.terms["term"] == "IZ", "value"], "poly1").value
    assert estimates["estimate"].tolist() == pytest.approx([2 * 1 - 0.5 * other + 3])
    assert curves["value"][0] == pytest.approx(estimates["estimate"][0])


@pytest.mark.parametrize("observable", ["ZI + IZ", "ZI - IZ", "ZI + 0.5*IZ - XX"])
def test_a_sums_interval_allows_for_shared_shots(measure, tilted, observable):
    backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.03)
    chunk = measure(tilted, observable, backend, scale_factors=(1.0, 3.0, 5.0), repetitions=400)
    estimates, _ = Fitter(Exponential("observable"))(chunk)
    held = estimates["ideal"].between(estimates["ci_low"], estimates["ci_high"]).mean()
    assert 0.92 <= held <= 0.985
    half_width = (estimates["ci_high"] - estimates["ci_low"]).mean() / 2
    assert half_width == pytest.approx(1.96 * estimates["estimate"].std(), rel=0.15)


def test_a_term_that_cannot_be_fitted_is_named(measure, tilted):
    estimates, _ = Fitter(Polynomial(3))(measure(tilted, "ZI + XX", Depolarizing()))
    assert estimates["status"][0] == "not_applicable"
    assert estimates["reason"][0].startswith("term ")


def test_a_bounded_sum_of_probabilities_is_at_most_one(measure, tilted):
    chunk = measure(tilted, "P00 + P11", Depolarizing(), scale_factors=(1.0, 3.0), shots=1000, repetitions=40)
    estimates, curves = Fitter(Polynomial(1))(chunk, curves=40)
    free, _ = Fitter(Polynomial(1), bounded=False)(chunk)
    beyond = free["estimate"] > 1 + 1e-9
    assert 5 < beyond.sum() < 35
    assert set(estimates["upper"]) == {1}
    assert estimates["estimate"].tolist() == pytest.approx(free["estimate"].clip(upper=1).tolist())
    assert estimates["flags"][beyond].str.contains("on_bound").all()
    assert ((estimates["ci_low"] < estimates["estimate"]) & (estimates["ci_high"] <= 1)).all()
    assert curves["value"][curves["scale_factor"] == 0].tolist() == pytest.approx(estimates["estimate"])


@pytest.mark.parametrize("observable", ["ZZ", "ZZ + 1"])
def test_intervals_hold_where_every_shot_often_agrees(measure, observable):
    circuit = QuantumCircuit(2)
    circuit.ry(0.1, 0)
    circuit.ry(0.02, 1)
    backend = Depolarizing(one_qubit_error=1e-5)
    chunk = measure(circuit, observable, backend, scale_factors=(1.0, 3.0), shots=100, repetitions=200)
    assert (chunk.measurements["stderr"] == 0).mean() > 0.6
    estimates, _ = Fitter(Exponential("observable"))(chunk)
    assert estimates["ideal"].between(estimates["ci_low"], estimates["ci_high"]).mean() >= 0.92


def test_autos_fit_with_infinite_bounds_sees_the_standard_errors():
    x, y, stderr = [1, 2, 3], [0.4, 0.32, 0.05], [0.002, 0.002, 0.5]
    chunk = Chunk(table(case=dict(zip(x, y, strict=True))).assign(stderr=stderr))
    assert Fitter(Auto(), ablation=True)(chunk)[0]["infinite_bounds"][0] == pytest.approx(0.5, abs=0.01)


def test_the_range_is_that_of_extrapolate_and_can_be_left_out():
    chunk = Chunk(table(a={1: 0.5, 2: 0.4, 3: 0.33}).assign(misfit=0.3))
    fit = extrapolate([1, 2, 3], [0.5, 0.4, 0.33], "poly1", stderr=0.01, misfit=0.3)
    assert Fitter(Polynomial(1))(chunk)[0].loc[0, ["low", "high"]].tolist() == [fit.low, fit.high]
    assert not {"low", "high"} & set(Fitter(Polynomial(1), range=False)(chunk)[0])


def test_each_case_has_its_own_misfit_and_a_blank_is_that_of_plain_folding():
    points = {1: 0.5, 2: 0.4, 3: 0.33}
    frame = table(twirled=points, blank=points)
    estimates = Fitter(Polynomial(1))(Chunk(frame.assign(misfit=np.repeat([0.1, np.nan], 3))))[0]
    alone = [
        extrapolate(*zip(*points.items(), strict=True), "poly1", stderr=0.01, misfit=m) for m in (0.1, 1)
    ]
    assert estimates["high"].tolist() == [fit.high for fit in alone]
    with pytest.raises(InputError, match=r"'twirled' has 35\. If the column means something else"):
        Fitter(Polynomial(1))(Chunk(frame.assign(misfit=35)))


class Expected(Polynomial):
    """Gives the expected rate times its spread as the estimate."""

    def fit(self, cases, **options):
        return replace(super().fit(cases, **options), value=cases.decay.prod(axis=1))


def test_further_columns_reach_the_model_and_the_results_without_parting_repetitions():
    frame = table(**{"short": {1: 0.5}, "a/0": {1: 0.5, 3: 0.3}, "a/1": {1: 0.5, 3: 0.3}}).assign(
        repetition=[0, 0, 0, 1, 1],
        expected_rate=[9, 0.2, 0.2, 0.4, 0.4],
        expected_rate_spread=0.5,
        total_shots=[1, 100, 100, 200, 200],
        uncorrected=[0, 0.4, 0.1, 0.5, 0.1],
    )
    fitter = Fitter(Expected(1), ablation=True)
    estimates = fitter(Chunk(frame))[0]
    for name in ("estimate", "infinite_bounds"):
        assert estimates[name].tolist() == pytest.approx([np.nan, 0.1, 0.2], nan_ok=True)
    results = fitter.results(average(Chunk(frame)))[0]
    assert results.loc[1, ["estimate", "total_shots", "uncorrected"]].tolist() == pytest.approx(
        [0.15, 300, 0.45]
    )
    assert "expected_rate" not in results


@pytest.mark.parametrize("decay", [0.3, (-1, 0.1), (0.3, 0), (np.inf, 0.1), ([0.1, 0.2], 0.1)])
def test_an_expected_decay_is_checked(decay):
    with pytest.raises(InputError, match="decay"):
        extrapolate([1, 2], [0.5, 0.4], decay=decay)
