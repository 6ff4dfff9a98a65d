import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from zne_exp.analysis.bootstrap import Clusters


def clustered(rng, circuits, repetitions):
    codes = np.repeat(np.arange(circuits), repetitions)
    return Clusters(codes, "circuits"), rng.normal(size=circuits)[codes] + 0.3 * rng.normal(size=codes.size)


@pytest.mark.parametrize("circuits", [60, 3000])
def test_the_width_is_that_of_a_cluster_robust_standard_error(circuits):
    rng = np.random.default_rng(0)
    clusters, values = clustered(rng, circuits, rng.integers(5, 15, circuits))
    fit = sm.OLS(values, np.ones(values.size)).fit(cov_type="cluster", cov_kwds={"groups": clusters.codes})
    interval = clusters.interval(values)
    assert interval.value == pytest.approx(values.mean())
    assert interval.high - interval.low == pytest.approx(np.ptp(fit.conf_int()), rel=0.1)


def test_intervals_on_few_circuits_hold_the_truth_about_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    intervals = [
        clusters.interval(values) for clusters, values in (clustered(rng, 8, 10) for _ in range(5000))
    ]
    assert 0.925 < np.mean([each.low <= 0 <= each.high for each in intervals]) < 0.975


@pytest.mark.parametrize("circuits", [5, 8])
def test_a_level_beyond_the_resamples_reach_still_holds(circuits):
    rng, alpha = np.random.default_rng(0), 0.05 / 22
    intervals = [
        clusters.interval(values, alpha)
        for clusters, values in (clustered(rng, circuits, 2) for _ in range(2000))
    ]
    assert np.mean([not each.low <= 0 <= each.high for each in intervals]) < 2.5 * alpha
    clusters, values = clustered(rng, circuits, 2)
    expected = stats.ttest_1samp(clusters.means(values), 0).confidence_interval(1 - alpha)
    interval = clusters.interval(values, alpha)
    assert (interval.low, interval.high) == pytest.approx(expected)


def test_copying_each_case_adds_no_confidence():
    clusters, values = clustered(np.random.default_rng(0), 20, 1)
    once = clusters.interval(values)
    tenfold = Clusters(clusters.codes.repeat(10), "circuits").interval(values.repeat(10))
    assert (tenfold.low, tenfold.high) == pytest.approx((once.low, once.high))


@pytest.mark.filterwarnings("error")
def test_an_interval_scales_to_the_largest_floats():
    clusters, values = clustered(np.random.default_rng(0), 20, 5)
    assert clusters.interval(values * 1e307).high == pytest.approx(clusters.interval(values).high * 1e307)


def test_too_few_clusters_with_values_give_a_mean_and_no_interval():
    interval = Clusters(np.arange(6), "cases").interval(np.array([1, 2, 3, 4, np.nan, np.nan]))
    assert interval.value == 2.5
    assert not interval.is_known


@pytest.mark.parametrize(
    ("columns", "unit", "count"),
    [
        ({}, "cases", 6),
        ({"circuit": [None] * 6}, "cases", 6),
        ({"circuit": list("aabcde"), "repetition": [0, 1, 0, 0, 0, 0]}, "circuits", 5),
        ({"circuit": ["a", "a", None, None, None, None]}, "circuits", 5),
        ({"circuit": list("aaabbb")}, "repetitions", 6),
        ({"circuit": list("aaabbb"), "repetition": [0, 1, 2] * 2}, "repetitions", 6),
        ({"circuit": list("aaabbb"), "repetition": [0] * 6, "observable": list("XYZXYZ")}, "circuits", 2),
    ],
)
def test_what_is_resampled(columns, unit, count):
    everything = np.ones(6, dtype=bool)
    clusters = Clusters.of(pd.DataFrame(columns, index=range(6)), everything)
    assert (clusters.unit, clusters.count(everything)) == (unit, count)
