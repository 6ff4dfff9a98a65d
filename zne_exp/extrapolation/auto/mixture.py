"""The posterior of ζ: a mixture of truncated normal laws and a point mass on each bound."""

import math

import numpy as np
from numba import types

from zne_exp.extrapolation.auto.likelihood import CURVES, LOG_AREA, MEAN, VARIANCE
from zne_exp.extrapolation.auto.prior import SPREADS
from zne_exp.extrapolation.auto.units import FAR
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels.common import OUT_MATRIX, VECTOR, helper, kernel

EVIDENCE = types.float64[:, :, :, ::1]
"""By case, level, part and rate. The parts are the normal laws of SPREADS, then the two bounds."""
ON_LOWER, ON_UPPER = len(SPREADS), len(SPREADS) + 1
QUANTILES = np.array([0.025, 0.5, 0.975])

_NEGLIGIBLE_LOG = -20.0
_NEGLIGIBLE_SHARE = 1e-4
_TOLERANCE = 1e-5
_WEIGHT, _MEAN, _SHARPNESS, _BELOW, _SLOPE = range(5)


# The library's exp and erf stop a loop from being vectorised, which costs a factor of four in `weigh`.
@helper
def _exp(x: float) -> float:
    """Return exp(x) as exp(x / 256)^256, to a relative 1e-5 for |x| < 20, or zero if it is negligible."""
    t = max(x, _NEGLIGIBLE_LOG) / 256
    power = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24))))
    return power**256 if x > _NEGLIGIBLE_LOG else 0.0


@helper
def _normal(t: float) -> float:
    """Return the standard normal law's Φ(t), to within 2e-7 (Abramowitz and Stegun, 26.2.19)."""
    x = min(abs(t), 30.0)
    inner = 0.0032776263 + x * (0.0000380036 + x * (0.0000488906 + x * 0.0000053830))
    power = 1 + x * (0.0498673470 + x * (0.0211410061 + x * inner))
    tail = 0.5 / power**16
    return 1 - tail if t > 0 else tail


@helper
def _between(lower: float, upper: float, mean: float, sharpness: float) -> float:
    return _normal((upper - mean) * sharpness) - _normal((lower - mean) * sharpness)


@helper
def _product(mean: float, variance: float, centre: float, spread: float) -> tuple[float, float]:
    """Return the mean and 1 / standard deviation of the product of two normal curves."""
    pull = spread * spread / (variance + spread * spread)
    return centre + (mean - centre) * pull, 1 / math.sqrt(variance * pull)


@kernel(CURVES, VECTOR, VECTOR, EVIDENCE)
def weigh(curves: Floats, lower: Floats, upper: Floats, evidence: Floats) -> None:
    """Integrate each likelihood curve against each part of ζ's prior, up to a factor for each case."""
    levels, cells = curves.shape[1], curves.shape[3]
    for row in range(len(curves)):
        low, high = lower[row], upper[row]
        centre, best = min(max(0.0, low), high), -np.inf
        for level in range(levels):
            for k in range(cells):
                mean, variance = curves[row, level, MEAN, k], curves[row, level, VARIANCE, k]
                outside = max(low - mean, mean - high, 0.0)
                height = curves[row, level, LOG_AREA, k] - 0.5 * outside * outside / variance
                if height > best:
                    best = max(best, height - 0.5 * math.log(1 + variance))

        for part in range(ON_UPPER + 1):
            if part < ON_LOWER:
                spread, place = SPREADS[part], centre
                inside = _between(low, high, centre, 1 / spread)
                share = 1 / inside if inside > 0 else 0.0
            else:
                spread, place = 0.0, (low if part == ON_LOWER else high)
                share = 0.5 if abs(place) < FAR else 0.0
            for level in range(levels):
                for k in range(cells):
                    gap = curves[row, level, MEAN, k] - place
                    precision = 1 / (curves[row, level, VARIANCE, k] + spread * spread)
                    height = curves[row, level, LOG_AREA, k] - best - 0.5 * gap * gap * precision
                    evidence[row, level, part, k] = share * _exp(height) * math.sqrt(precision)
                if part < ON_LOWER:
                    for k in range(cells):
                        mean, variance = curves[row, level, MEAN, k], curves[row, level, VARIANCE, k]
                        mean, sharpness = _product(mean, variance, centre, spread)
                        evidence[row, level, part, k] *= _between(low, high, mean, sharpness)


@helper
def _solve(laws: Floats, count: int, target: float, low: float, high: float, z: float) -> float:
    """Find where Σ weight Φ((z - mean) sharpness) meets the target: Newton's method within a bracket."""
    for _ in range(60):
        for i in range(count):
            t = (z - laws[_MEAN, i]) * laws[_SHARPNESS, i]
            laws[_BELOW, i] = laws[_WEIGHT, i] * _normal(t)
            laws[_SLOPE, i] = laws[_WEIGHT, i] * laws[_SHARPNESS, i] * _exp(-0.5 * t * t)
        excess, slope = -target, 0.0
        for i in range(count):
            excess += laws[_BELOW, i]
            slope += laws[_SLOPE, i]
        if abs(excess) < _TOLERANCE:
            break
        low, high = (z, high) if excess < 0 else (low, z)
        z -= excess / slope * math.sqrt(2 * math.pi)
        if not low < z < high:
            z = (low + high) / 2
    return z


@kernel(CURVES, EVIDENCE, VECTOR, VECTOR, types.float64[:, :, ::1], OUT_MATRIX)
def summarise(
    curves: Floats, evidence: Floats, lower: Floats, upper: Floats, prior: Floats, quantiles: Floats
) -> None:
    """Fill in each case's QUANTILES. `prior` has the shape of one case's evidence."""
    levels, parts, cells = prior.shape
    laws = np.empty((_SLOPE + 1, prior.size))
    for row in range(len(curves)):
        low, high = lower[row], upper[row]
        centre, total = min(max(0.0, low), high), 0.0
        for level in range(levels):
            for part in range(parts):
                for k in range(cells):
                    total += prior[level, part, k] * evidence[row, level, part, k]

        count, cut_off, on_lower, on_upper, inside, first, second = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for level in range(levels):
            for k in range(cells):
                on_lower += prior[level, ON_LOWER, k] * evidence[row, level, ON_LOWER, k]
                on_upper += prior[level, ON_UPPER, k] * evidence[row, level, ON_UPPER, k]
                for part in range(ON_LOWER):
                    mass = prior[level, part, k] * evidence[row, level, part, k]
                    if mass > _NEGLIGIBLE_SHARE * total:
                        mass /= total
                        mean, variance = curves[row, level, MEAN, k], curves[row, level, VARIANCE, k]
                        mean, sharpness = _product(mean, variance, centre, SPREADS[part])
                        weight = mass / _between(low, high, mean, sharpness)
                        laws[_WEIGHT, count], laws[_MEAN, count], laws[_SHARPNESS, count] = (
                            weight,
                            mean,
                            sharpness,
                        )
                        cut_off += weight * _normal((low - mean) * sharpness)
                        count, inside, first = count + 1, inside + mass, first + mass * mean
                        second += mass * (mean * mean + 1 / (sharpness * sharpness))

        on_lower, on_upper, mean = on_lower / total, on_upper / total, first / inside
        spread = math.sqrt(max(second / inside - mean * mean, 0.0))
        for q in range(len(QUANTILES)):
            target = QUANTILES[q] * (on_lower + inside + on_upper) - on_lower
            if target <= 0:
                quantiles[row, q] = low
            elif target >= inside:
                quantiles[row, q] = high
            else:
                start = min(max(mean + 2 * (q - 1) * spread, low), high)
                quantiles[row, q] = _solve(laws, count, target + cut_off, low, high, start)
