"""Extrapolation models and their solvers, on arrays. Numba, SciPy and scikit-learn load on first use."""

from zne_exp.extrapolation.auto import Auto, Guided
from zne_exp.extrapolation.cases import Cases
from zne_exp.extrapolation.exponential import Exponential, PolyExponential
from zne_exp.extrapolation.fit import Fit, extrapolate
from zne_exp.extrapolation.flags import FLAGS
from zne_exp.extrapolation.model import Model, Solution
from zne_exp.extrapolation.polynomial import FakeNodes, Polynomial, Richardson, WeightedPolynomial
from zne_exp.extrapolation.regressor import Regressor

__all__ = [
    "FLAGS",
    "Auto",
    "Cases",
    "Exponential",
    "FakeNodes",
    "Fit",
    "Guided",
    "Model",
    "PolyExponential",
    "Polynomial",
    "Regressor",
    "Richardson",
    "Solution",
    "WeightedPolynomial",
    "extrapolate",
]
