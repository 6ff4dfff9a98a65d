import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from zne_exp.analysis.paired import cohens_d, holm, improvement, rates, wilcoxon


def test_improvement_is_positive_where_the_error_fell_and_ignores_rounding():
    delta = improvement(np.array([0.1, -0.5, 0.3, np.nan]), np.array([-0.4, 0.25, 0.1 + 0.2, 1.0]))
    np.testing.assert_allclose(delta, [0.3, -0.25, 0.0, np.nan], atol=0)
    assert rates(delta[:3]) == {"win_rate": 1 / 3, "tie_rate": 1 / 3, "loss_rate": 1 / 3}


@pytest.mark.parametrize(
    ("delta", "p_value", "sign"),
    [
        ([0.3], 1.0, 1),
        ([1, 2, 3, 4, 5], 2 / 32, 1),
        ([1, -2, -3, -4, -5], 4 / 32, -1),
        ([1, 1, 1] + [0] * 200, 2 / 8, 1),
        ([1, -1], 1.0, 0),
        ([0, 0, 0], 1.0, 0),
        ([1e140, 2, 3, 4, 5], 2 / 32, 1),
    ],
)
def test_wilcoxon_by_counting_signs(delta, p_value, sign):
    assert wilcoxon(np.array(delta, dtype=float)) == (p_value, sign)


@pytest.mark.parametrize(("size", "digits"), [(4, 9), (7, 0), (8, 1), (13, 9), (14, 9), (50, 9), (500, 0)])
def test_wilcoxon_equals_scipy_with_and_without_ties(size, digits):
    delta = np.random.default_rng(size).normal(0.3, 1.5, size).round(digits)
    assert wilcoxon(delta)[0] == pytest.approx(stats.wilcoxon(delta).pvalue, rel=1e-12)


def test_cohens_d_is_the_paired_t_statistic_over_root_n_at_any_scale():
    delta = np.random.default_rng(0).normal(0.2, 1, 30)
    expected = stats.ttest_1samp(delta, 0).statistic / math.sqrt(30)
    for scale in (1e-9, 1, 1e140, 1e307):
        assert cohens_d(delta * scale) == pytest.approx(expected)


def test_degenerate_groups():
    assert cohens_d(np.zeros(4)) == 0
    assert all(math.isnan(cohens_d(np.array(delta))) for delta in ([], [0.2], [0.1, 0.1, 0.1]))
    assert math.isnan(wilcoxon(np.array([]))[0])


def test_holm_by_hand_leaves_missing_tests_out_of_the_family():
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03]), [0.06, np.nan, 0.03, 0.06])
    assert holm([]).size == 0


def test_holm_equals_statsmodels():
    p_values = np.random.default_rng(0).random(40) ** 6
    np.testing.assert_array_equal(holm(p_values), multipletests(p_values, method="holm")[1])
