from dataclasses import replace

import numpy as np
import pytest

from zne_exp.extrapolation import Model
from zne_exp.extrapolation.cases import checked
from zne_exp.extrapolation.names import resolve

X = np.array([1.0, 1.5, 2.5, 3.0, 4.0])


@pytest.mark.parametrize(
    "name",
    ["poly1", "poly3", "poly1_weighted", "richardson", "fake_nodes", "exp_fixed", "exp", "polyexp2_fixed"],
)
def test_a_models_own_derivatives_are_those_that_refitting_finds(name):
    model, y = resolve(name), np.array([[0.6], [-0.3]]) * np.exp(-np.array([[0.3], [0.6]]) * X)
    cases = checked(X, y, 1e-5 * np.array([1, 2, 1, 3, 2]), (-1, 1), 0)
    solution = model.fit(cases, bounded=True, solver="fast")
    np.testing.assert_allclose(
        model.influence(cases, solution), Model.influence(model, cases, solution), rtol=0.02, atol=0.02
    )


def test_the_penalty_keeps_the_derivatives_of_mere_noise_small():
    model, cases = resolve("polyexp1_fixed"), checked(X, np.full((1, 5), 1e-5), 1e-7, (-1, 1), 0)
    cases = replace(cases, values=cases.values * [1, -1, 2, 1, 0])
    solution = model.fit(cases, bounded=True, solver="fast")
    np.testing.assert_allclose(model.influence(cases, solution), 0.2, atol=0.01)
