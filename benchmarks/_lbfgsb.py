"""The paper's bounded fit as a plain call of SciPy: the peer of the benchmarks and the tests' reference."""

import math

import numpy as np
from scipy.optimize import minimize


def plain_lbfgsb(name: str, x: np.ndarray, y: np.ndarray, bounds: tuple[float, float] = (-1, 1)) -> float:
    """Return the estimate of the model so named, or NaN. A fixed asymptote is 0."""
    family = name.removesuffix("_fixed")
    free = "exp" in name and family == name
    degree = len(x) - 1 if family == "richardson" else 1 if family == "exp" else int(family[-1])
    points = list(zip(x.tolist(), y.tolist(), strict=True))

    def squares(theta: np.ndarray) -> float:
        a, zeta, *coefficients = theta.tolist() if free else [0.0, *theta.tolist()]
        total = 0.0
        for factor, value in points:
            series = 0.0
            for coefficient in reversed(coefficients):
                series = (series + coefficient) * factor
            if "exp" in name:
                exponent = -series if family == "exp" else series
                fitted = a + (zeta - a) * (math.exp(exponent) if exponent < 709.78 else math.inf)
            else:
                fitted = zeta + series
            total += (value - fitted) * (value - fitted)
        return total

    limits = [bounds] * (1 + free) + [(1e-12 if family == "exp" else None, None)] * degree
    if "exp" in name:
        start = [y[-1]] * free + [y[0]] + [0.1 if family == "exp" else 0.0] * degree
    else:
        start = np.polyfit(x, y, degree)[::-1]
    with np.errstate(all="ignore"):
        result = minimize(squares, start, method="L-BFGS-B", bounds=limits)
    return float(result.x[int(free)]) if result.success else math.nan
