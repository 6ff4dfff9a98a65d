"""The default solver for the exponential models: a global, constrained fit with a weak penalty."""

import numpy as np

from zne_exp.extrapolation.cases import Cases
from zne_exp.extrapolation.kernels import common
from zne_exp.extrapolation.model import Solution
from zne_exp.extrapolation.parallel import in_threads
from zne_exp.extrapolation.shape import Shape


def fit(cases: Cases, shape: Shape) -> Solution:
    count, spare = len(cases), cases.points - shape.unknowns
    estimates, parameters = np.empty((count, 3)), np.empty((count, shape.degree + 2))
    poor_fit = np.empty(count, bool)
    arrays = *cases.without_zero_errors().arrays, estimates, parameters, poor_fit
    critical = common.student(cases.points)[spare], common.misfit_limits(cases.points)[spare:]
    if shape.unknowns == 2:
        from zne_exp.extrapolation.kernels import one_rate

        in_threads(one_rate.fit, arrays, shape.decays, *critical)
    else:
        from zne_exp.extrapolation.kernels import general

        in_threads(general.fit, arrays, shape.decays, *critical, shape.free)
    return Solution(estimates[:, 0], parameters, (estimates[:, 1], estimates[:, 2]), poor_fit)
