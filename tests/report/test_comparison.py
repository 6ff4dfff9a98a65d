import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from zne_exp.analysis.study import analyse
from zne_exp.report import latex, write_comparison
from zne_exp.report.finding import caveats, finding
from zne_exp.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, 40)


def advice(runs):
    return " ".join(finding(analyse(runs)))


def test_the_paired_tests_equal_scipy_and_statsmodels(make_run, tmp_path):
    runs, expected = [], []
    for seed, (model, factors) in enumerate([("poly2", "1,2,3"), ("exp", "1,2,3"), ("exp", "1,3,5")]):
        bounded, unbounded = noise(0.1, seed), noise(0.3, 10 + seed)
        unbounded[[3, 25]] = NAN, 1e140
        common = {"model": model, "scale_factors": factors, "table": factors}
        common["columns"] = {"num_qubits": [2] * 20 + [10] * 20}
        runs += [make_run(bounded, **common), make_run(unbounded, bounded="false", **common)]
        for qubits, delta in zip((2, 10), np.split(abs(unbounded) - abs(bounded), 2), strict=True):
            by_circuit, delta = np.nanmean(delta.reshape(-1, 2), axis=1), delta[~np.isnan(delta)]
            p_values = [stats.wilcoxon(each).pvalue for each in (delta, by_circuit)]
            effect = delta.mean() / delta.std(ddof=1)
            expected.append([model, factors, qubits, delta.size, np.mean(delta > 0), effect, *p_values])
    columns = [
        "model",
        "scale_factors",
        "num_qubits",
        "pairs",
        "win_rate",
        "cohens_d",
        "p_value",
        "cluster_p_value",
    ]
    expected = pd.DataFrame(expected, columns=columns)
    expected["p_holm"] = multipletests(expected["p_value"], method="holm")[1]

    out = tmp_path / "out"
    text = write_comparison(runs, out)
    tests = pd.read_csv(out / "paired_tests.csv")
    assert " ".join(tests.columns[:9]) == (
        "model scale_factors backend num_qubits pairs win_rate p_value p_holm cohens_d"
    )
    pd.testing.assert_frame_equal(tests[expected.columns], expected, rtol=1e-9, atol=0)
    comparison = pd.read_csv(out / "comparison.csv")
    assert comparison["mae"].tolist() == pytest.approx([run.metrics()["mae"] for run in runs])
    assert text.splitlines()[0] in (out / "report.html").read_text(encoding="utf-8")
    assert {path.stem for path in out.glob("plots/*.png")} == {
        *("error_by_model", "error_against_coverage", "improvement_ecdf", "ideal_values", "compiled_depth"),
        *("fitted_curves", "estimate_against_ideal", "value_against_scale_factor", "gain_by_size"),
    }


def test_a_small_study_worked_by_hand(make_run):
    # The ideal values are 0.9, 0.3, -0.3 and -0.9, and the unmitigated errors half as large.
    shape = {"circuits": 4, "repetitions": 1}
    free = {"infinite_bounds": [1.2, 0.5, -0.3, -0.9]}
    bounded = make_run(np.array([0.1, 0.2, NAN, 0.0]), columns=free, **shape)
    study = analyse([make_run(np.array([2.1, 0.1, 0.3, NAN]), bounded="false", **shape), bounded])

    def holds(row, **expected):
        assert {key: row[key] for key in expected} == pytest.approx(expected)

    (pair,), (baselines,) = study.pairs, study.baselines
    holds(pair, pairs=2, bounded_coverage=0.75, unbounded_coverage=0.75, matched_coverage=0.5, win_rate=0.5)
    holds(pair, bounded_mae=0.15, unbounded_mae=1.1, unbounded_mae_std=2**0.5, unbounded_mse=2.21)
    holds(baselines, cases=2, unmitigated_mae=0.3, clipped_mae=0.1, infinite_bounds_mae=0.25)
    holds(baselines, gain_over_clipping=-0.05, bound_effect=0.1, solver_effect=0.85)
    holds(study.runs[0], rank=1, mae=0.1, matched_mae=0.15, common_mae=0.15, all_cases_mae=0.45 / 4)
    holds(study.runs[1], rank=2, matched_mae=1.1, clipped_mae=0.5 / 3, all_cases_mae=2.95 / 4)
    deltas, shares, wins = study.ecdfs[study.settings[0]]["exp_fixed"]
    assert [*deltas, *shares, wins] == pytest.approx([-0.1, 2, 0.5, 1, 0.5])

    typeset = latex.by_device(study.pairs)
    assert r"$k$=2 (75.00\% / 75.00\% / 50.00\%)" in typeset
    assert (
        r"MAE: \textcolor{red}{\textbf{1.5E-1}} $\pm$ 7.1E-2 / \textcolor{blue}{\textbf{1.1E+0}}" in typeset
    )
    assert r"circuit 0 & 2 & $Z^{\otimes 2}$ & $0.9$ & 10 & 30 & 4 \\" in latex.circuit_sizes(study.circuits)
    assert latex.by_circuit(study.pairs_by_circuit).count("$k$=1 ") == 2


@pytest.mark.parametrize(
    "difference", [{"table": "other"}, {"model": "exp"}, {"model.degree": "2"}, {"fit_against": "realised"}]
)
def test_runs_pair_only_on_the_same_measurements_and_model(make_run, difference):
    study = analyse([make_run(0.1), make_run(0.2, bounded="false", **difference)])
    assert study.tests == study.pairs == []
    assert any("partner on the same measurements for 2 runs" in note for note in caveats(study))


def test_each_bounded_solver_is_paired_with_the_unbounded_run(make_run):
    study = analyse([make_run(0.1), make_run(0.3, solver="paper"), make_run(0.2, bounded="false")])
    assert {row["variant"]: row["win_rate"] for row in study.tests} == {"solver=fast": 1, "solver=paper": 0}


def test_every_row_has_its_own_name_and_a_repeat_is_tested_once(make_run):
    runs = [make_run(0.1), make_run(0.1), make_run(0.2, bounded="false"), make_run(0.15)]
    runs += [make_run(table=key, **{key: "7"}) for key in ("seed", "folding", "circuit.per_bin")]
    runs += [make_run(table="recalibrated")]
    study = analyse(runs)
    assert len({row["run"] for row in study.runs}) == len(runs)
    assert [row["variant"] for row in study.tests] == ["", "run 3"]
    assert sum(row["repeat"] for row in study.runs) == 1


def test_a_file_of_several_devices_is_split_by_device_and_keeps_unknown_groups(make_run):
    columns = {"backend": ["a"] * 10 + ["b"] * 30, "num_qubits": [2.0] * 36 + [NAN] * 4}
    study = analyse(
        [make_run(miss, bounded=side, columns=columns) for miss, side in ((0, "true"), (1, "false"))]
    )
    assert [(row["backend"], row["pairs"]) for row in study.tests] == [("a", 10), ("b", 26), ("b", 4)]
    assert [row["pairs"] for row in study.pairs] == [10, 30]


def test_too_few_points_is_told_from_failing_everywhere(make_run):
    runs = [
        make_run(NAN, model=model, bounded=side, columns={"status": status})
        for model, status in (("poly3", "not_applicable"), ("exp", "failed"))
        for side in ("true", "false")
    ]
    study = analyse(runs)
    assert [(row["model"], row["pairs"]) for row in study.tests] == [("exp", 0)]
    typeset = latex.by_device(study.pairs)
    assert "($d=3$) & Not enough data points" in typeset
    assert "$k$=0 " in typeset
    assert finding(study)[0].startswith("No run has an estimate")


def test_a_model_is_not_advised_for_fitting_only_the_easy_cases(make_run):
    choosy = make_run(np.where(np.arange(40) // 4 == 5, 0.0, NAN), model="exp")
    text = advice([choosy, make_run(0.05, model="poly1")])
    assert text.startswith("Use bounded poly1")
    assert "clearly better than every other run" in text


def test_a_model_that_fails_yields_to_a_sound_one_that_is_about_as_good(make_run):
    miss = np.full(40, 0.05)
    fragile = make_run(np.where(np.arange(40) == 20, NAN, miss), model="exp")
    text = advice([fragile, make_run(miss, model="poly1")])
    assert text.startswith("Use bounded poly1")
    assert "that of bounded exp (0.0493), but not clearly: over 20 circuits, the 95% interval" in text
    assert "It has no estimate for 2.5%" in text
    assert advice([fragile, make_run(miss + 0.002, model="poly1")]).startswith("Use bounded exp")


def test_an_unbounded_fit_must_lead_by_more_than_a_hair(make_run):
    bounded = make_run(0.05)
    text = advice([bounded, make_run(0.0499, bounded="false")])
    assert text.startswith("Use bounded")
    assert "but by less than 1%" in text
    assert advice([bounded, make_run(0.04, bounded="false")]).startswith("Use unbounded")


def test_a_lead_within_chance_is_called_so(make_run):
    text = advice([make_run(noise(0.05, seed), model=model) for seed, model in enumerate(["exp", "poly1"])])
    assert re.search("It is not clearly better than bounded .*over 20 circuits.* Any of these will do", text)


def test_a_run_that_is_far_worse_through_a_few_misses_is_no_fair_choice(make_run):
    def runs(**setting):
        wild = make_run(np.r_[33.0, noise(0.05, 1)[1:]], model="exp", **setting)
        return [make_run(noise(0.05), model="poly1", **setting), wild]

    text = advice(runs())
    assert "not clearly better" not in text
    assert re.search(r"Prefer it to bounded exp \(0.8\d+\) .* few large misses .* median error is 0.0", text)
    assert "fair choices" not in advice(runs() + runs(table="other", seed="1"))


def test_no_model_is_advised_when_none_beats_no_mitigation(make_run):
    runs = [make_run(0.6, model="exp"), make_run(0.7)]
    assert advice(runs).startswith("No model here beats no mitigation")
    assert advice([*runs, make_run(0.6, table="b", seed="1")]).startswith("No model here beats no mitigation")


def test_a_gain_on_few_circuits_is_not_oversold(make_run):
    assert "not a proven gain" in advice([make_run(0.01, circuits=2, repetitions=2)])
    assert "holds for them alone" in advice([make_run(0.01, circuits=2, repetitions=10)])


def test_a_gain_in_every_setting_is_not_called_unsafe_for_want_of_an_interval(make_run):
    runs = [
        make_run(miss, model=model, circuits=circuits, table=str(circuits))
        for circuits in (2, 20)
        for model, miss in (("exp", 0.01), ("poly1", 0.1))
    ]
    assert advice(runs).startswith("The best overall is bounded exp.")
    assert "more than chance in 1 of 2" in advice(runs)


def test_the_advice_across_settings_prefers_a_steady_model_and_admits_harm(make_run):
    def sweep(misses):
        return [
            make_run(miss, model=model, table=backend, backend=backend)
            for model, own in misses.items()
            for backend, miss in zip("ab", own, strict=True)
        ]

    text = advice(sweep({"exp": (0.04, 0.2), "poly1": (0.05, 0.05)}))
    assert text.startswith("Use bounded poly1")
    assert "at most 25.0% above a setting's best, and clearly behind it in 1 of 2" in text
    text = advice(sweep({"exp": (0.04, 0.8), "poly1": (0.05, 0.9)}))
    assert text.startswith("No model is a safe choice in every setting")
    assert "clearly worse than that in 1" in text


def test_a_model_that_gains_everywhere_is_named_when_the_best_on_average_does_not(make_run):
    runs = [
        make_run(miss, model=model, table=backend, backend=backend)
        for model, own in {"exp": (0.01, 0.4), "poly1": (0.1, 0.1)}.items()
        for backend, miss in zip("ab", own, strict=True)
    ]
    first = finding(analyse(runs))[0]
    assert first.startswith("The best on average, bounded exp,")
    assert first.endswith("in every setting, there is bounded poly1.")


def test_the_advised_model_has_its_failures_told_even_if_it_is_not_the_lowest(make_run):
    miss = np.where(np.arange(40) == 0, NAN, 0.05)
    first = finding(analyse([make_run(miss), make_run(miss - 1e-4, bounded="false")]))[0]
    assert first.startswith("Use bounded")
    assert "no estimate for 2.5%" in first


def test_the_test_by_circuit_never_counts_repetitions(make_run):
    shape = {"circuits": 2, "repetitions": 20}
    study = analyse([make_run(noise(0.01), **shape), make_run(0.1, bounded="false", **shape)])
    (test,) = study.tests
    assert test["p_value"] < 1e-6
    assert (test["clusters"], test["cluster_p_value"]) == (2, 0.5)


def test_identical_fits_are_a_tie_and_the_bounded_one_is_advised(make_run):
    study = analyse([make_run(noise(0.05) * (1 - 1e-15), bounded="false"), make_run(noise(0.05))])
    (test,) = study.tests
    assert (test["p_value"], test["p_holm"], test["cohens_d"], test["tie_rate"]) == (1, 1, 0, 1)
    assert finding(study)[0].startswith("Use bounded exp_fixed")
    assert finding(study)[-1] == "Bounding changed nothing in 40 matched pairs."


def test_runs_without_ideal_values_replace_an_earlier_comparison(make_run, tmp_path):
    out, bare = (
        tmp_path / "out",
        dict.fromkeys(["circuit", "observable", "backend", "num_qubits", "repetition"]),
    )
    (out / "plots").mkdir(parents=True)
    for name in ("regimes.csv", "circuits.tex", "plots/error_by_model.png", "plots/mine.png"):
        (out / name).touch()
    info = {"tables": {"Layouts": [{"qubits": "4 7 10"}]}}
    runs = [make_run(bounded=side, columns=bare | {"ideal": NAN}, info=info) for side in ("true", "false")]
    assert "cannot say which model" in write_comparison(runs, out)
    assert pd.read_csv(out / "paired_tests.csv").empty
    assert pd.read_csv(out / "pairs.csv")["matched_coverage"].tolist() == [1]
    assert [path.name for path in out.rglob("*.*") if not path.stat().st_size] == ["mine.png"]
    assert (out / "report.html").read_text(encoding="utf-8").count("4 7 10") == 1


def test_refusals(make_run, tmp_path):
    run = make_run()
    with pytest.raises(InputError, match="no runs"):
        write_comparison([], tmp_path / "out")
    with pytest.raises(InputError, match="is a run's folder"):
        write_comparison([run], run.path)
    with pytest.raises(InputError, match="has been altered"):
        write_comparison([run, make_run(circuits=3, model="exp")], tmp_path / "out")


def test_keys_that_a_released_run_lacks_name_a_later_run_only_where_they_are_set(make_run):
    later = {"keep_counts": "false", "decoupling": "none", "max_circuits": "null"}
    study = analyse([make_run(0.1), make_run(0.1, **later), make_run(table="other", max_circuits="50")])
    assert [(row["variant"], row["detail"], row["repeat"]) for row in study.runs] == [
        ("", "", False),
        ("run 2", "", True),
        ("", "max_circuits=50", False),
    ]
