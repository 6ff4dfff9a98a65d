import numpy as np
import pandas as pd
import pytest
from mlflow.utils.validation import _validate_metric_name

from zne_exp.analysis.metrics import estimate_metrics
from zne_exp.report.answer import Answer, details


def test_runtimes_own_estimate_stands_beside_ours(make_run):
    theirs = {"runtime_estimate": 0.92411, "runtime_stderr": 0.0123, "ideal": np.nan}
    answer = Answer(make_run(circuits=1, repetitions=1, columns=theirs))
    assert answer.sentence().endswith("Runtime's own estimate is 0.924 \N{PLUS-MINUS SIGN} 0.012.")
    assert "0.90 [0.80, 1.00] 0.924 \N{PLUS-MINUS SIGN} 0.012" in " ".join(answer.markdown().split())


def test_what_is_wrong_with_results_that_are_not_shown_is_still_said(make_run):
    miss = np.r_[np.zeros(38), -5, np.nan]
    remarks = Answer(make_run(miss, columns={"flags": [""] * 37 + ["poor_fit", "", ""]})).remarks()
    assert remarks[0] == "No estimate for 1 of 40: The fit did not converge."
    assert remarks[1] == "The estimate is outside the physical range for 1 of 40."
    assert remarks[2].startswith("Flagged poor_fit for 1 of 40.")


def test_a_name_is_no_markup_in_mlflows_description(make_run):
    name = "<b>*a*\n![x](y) q_1"
    run = make_run(circuits=1, repetitions=1, columns={"case_id": name}, info={"notes": [name]})
    table, *_, note = Answer(run).markdown().split("\n\n")
    assert [line[:7] for line in table.splitlines()] == ["    Cas", "    <b>"]
    assert note == "&#60;b&#62;&#42;a&#42;\n![x&#93;(y) q_1"


@pytest.mark.parametrize("ids", [["theta=0.1", "../a/", "<ZZ>."], ["量", "子"], ["a" * 300, "a" * 301]])
def test_any_names_make_distinct_metrics_that_mlflow_takes(ids):
    metrics = estimate_metrics(pd.DataFrame({"case_id": ids, "estimate": range(len(ids)), "ci_low": -np.inf}))
    assert list(metrics.values()) == list(range(len(ids)))
    for name in metrics:
        _validate_metric_name(name)


def test_the_range_leads_where_there_is_one(make_run):
    shape = {"circuits": 1, "repetitions": 1}
    answer = Answer(make_run(-0.15, columns={"low": 0.5, "high": 0.95}, **shape))
    assert answer.sentence().startswith(
        "The zero-noise estimate is 0.75 [0.50, 0.95], from 0.450 unmitigated."
    )
    assert "[0.65, 0.85]" not in answer.sentence() + answer.markdown()
    assert list(details(answer.rows).values())[1] == ["0.75 [0.65, 0.85]"]
    assert "misses" not in answer.markdown()
    without = Answer(make_run(-0.15, **shape)).markdown()
    assert "The interval misses the ideal value" in without
    assert "not for a wrong model" in without


def test_the_digits_follow_the_range_and_not_the_narrower_interval(make_run):
    own = {"low": 0.5, "high": 1.0, "ci_low": 0.8999, "ci_high": 0.9001, "unmitigated": 0.456789}
    cells = Answer(make_run(circuits=1, repetitions=1, columns=own)).brief_columns()
    assert (cells["Estimate [95% range]"], cells["Unmitigated"]) == (["0.90 [0.50, 1.00]"], ["0.457"])


@pytest.mark.parametrize(
    ("shots", "twirls", "floor", "advice"),
    [
        (0.04, 0.0, 0.02, "0.04 from shots and 0.01 from the model. More shots will help:"),
        (0.02, 0.04, 0.02, "0.04 from twirls, 0.02 from shots and 0.01 from the model. More twirls will"),
        (0.001, 0.0, 0.04, "0.02 from the model and 0.001 from shots. More shots help only as far as"),
        (0.001, 0.0, 0.09, "0.045 from the model and 0.001 from shots. More shots will hardly help:"),
    ],
)
def test_the_sources_of_the_error_say_whether_more_shots_help(make_run, shots, twirls, floor, advice):
    own = {"low": 0.8, "high": 1.0, "shot_error": shots, "twirl_error": twirls, "calibration_error": 0.0}
    own |= {"model_error": floor / 2, "error_floor": floor}
    remark = Answer(make_run(circuits=1, repetitions=1, columns=own)).remarks()[-1]
    assert remark.startswith(f"Its error, as standard errors: {advice}")
    assert remark.endswith(f"half-width is 0.1, and no number of shots takes it below a floor of {floor}.")
