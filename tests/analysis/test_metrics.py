import json
import math
import statistics
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zne_exp.analysis import SCORED_COLUMNS, score
from zne_exp.analysis.regimes import by_regime

NAN = math.nan


def table(estimate, ideal=0.0, **columns):
    defaults = dict.fromkeys(("low", "high", "ci_low", "ci_high"), NAN)
    defaults |= {"flags": "", "unmitigated": 0.5, "lower": -1.0, "upper": 1.0}
    return pd.DataFrame({"estimate": np.array(estimate, dtype=float), "ideal": ideal} | defaults | columns)


def test_a_case_worked_by_hand():
    estimates = table(
        [0.9, 0.2, 1.5, NAN, 0.0],
        ideal=[1.0, 0.0, 0.9, 0.1, NAN],
        ci_low=[0.8, 0.1, NAN, NAN, -0.5],
        ci_high=[1.0, 0.5, NAN, NAN, 0.5],
        flags=pd.Categorical(["on_bound", "on_bound,poor_fit", "", "", ""]),
    )
    assert set(estimates) == set(SCORED_COLUMNS)
    assert score(estimates) == pytest.approx(
        {
            "mae": 0.3,
            "mae_std": math.sqrt(0.07),
            "mse": 0.41 / 3,
            "mse_std": statistics.stdev([0.01, 0.04, 0.36]),
            "median_error": 0.2,
            "bias": 0.7 / 3,
            "coverage": 0.8,
            "unphysical_rate": 0.25,
            "unmitigated_mae": 0.45,
            "cases": 5,
            "interval_coverage": 0.5,
            "interval_width": 0.4,
            "flag_on_bound": 0.4,
            "flag_poor_fit": 0.2,
            "flag_zero_errors": 0,
            "flag_no_signal": 0,
            "flag_weak_signal": 0,
            "flag_not_extrapolated": 0,
            "flag_not_monotone": 0,
        }
    )


def test_what_cannot_be_known_is_left_out():
    assert "mae" not in score(table([0.1, 0.2], ideal=NAN))
    assert {"mae", "mae_std"} & score(table([0.1])).keys() == {"mae"}
    unfitted = score(table([NAN, math.inf]))
    assert unfitted["coverage"] == 0
    assert unfitted["unmitigated_mae"] == 0.5
    assert not {"mae", "bias", "unphysical_rate"} & unfitted.keys()
    assert score(table([])) == {"cases": 0}


def test_errors_of_1e140_keep_their_digits():
    errors = [1e140, 3e139, 0.5]
    squares = [Fraction(error) ** 2 for error in errors]
    metrics = score(table(errors))
    assert metrics["mae_std"] == pytest.approx(statistics.stdev(errors), rel=1e-12)
    assert metrics["mse"] == pytest.approx(float(statistics.mean(squares)), rel=1e-12)
    assert metrics["mse_std"] == pytest.approx(statistics.stdev(squares), rel=1e-12)


def test_a_value_beyond_every_float_is_the_largest_float():
    metrics = score(table([1.7e308, 1.5e308]))
    assert metrics["mae"] == metrics["median_error"] == pytest.approx(1.6e308)
    assert metrics["mse"] == metrics["mse_std"] == sys.float_info.max


def test_a_bound_reached_up_to_rounding_is_physical():
    assert score(table([1 + 2e-16, -1.0, 1.000001]))["unphysical_rate"] == pytest.approx(1 / 3)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(*[st.floats()] * 4), min_size=1, max_size=6))
def test_every_metric_is_finite(rows):
    estimate, ideal, low, high = zip(*rows, strict=True)
    metrics = score(table(estimate, ideal, ci_low=low, ci_high=high))
    assert json.loads(json.dumps(metrics, allow_nan=False)) == metrics


def test_regimes_show_a_bias_that_cancels_overall():
    ideal = np.array([0.02, 0.3, 0.5, 0.7, 0.98])
    estimates = table(0.5 + 0.8 * (ideal - 0.5), ideal, lower=0.0)
    assert score(estimates)["bias"] == pytest.approx(0)
    rows = by_regime(estimates, estimates["estimate"].to_numpy())
    assert [row["bias"] for row in rows] == pytest.approx([0.096, 0.04, 0, -0.04, -0.096])
    assert rows[-1]["regime"] == "near the upper bound"


@pytest.mark.parametrize("bounds", [{"upper": math.inf}, {"lower": -math.inf}, {"lower": 0.0, "upper": 0.0}])
def test_regimes_need_a_finite_range(bounds):
    assert by_regime(table([0.1], **bounds), np.array([0.1])) == []


def test_the_range_is_scored_apart_from_the_models_interval():
    ends = dict(low=[0.0, 0.0, 0.6, np.nan], high=[1.0, 0.5, 0.8, np.nan], ci_low=0.1, ci_high=0.2)
    metrics = score(pd.DataFrame(ends).assign(estimate=0.15, ideal=0.5))
    assert (metrics["range_coverage"], metrics["range_width"]) == pytest.approx((2 / 3, 0.5))
    assert metrics["interval_coverage"] == 0
