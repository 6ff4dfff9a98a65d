"""The posterior of the zero-noise value: a mixture of normal laws, one for each hypothesis and rate."""

import math

import numpy as np
from numba import types

from zne_exp.extrapolation.bayes.likelihood import DEVIANCE, HEIGHT, MEAN, TABLE, VARIANCE
from zne_exp.extrapolation.bayes.prior import BANDS, KINDS, RATES
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels.common import MATRIX, OUT_MATRIX, VECTOR, helper, kernel, summing

_CELLS, _BANDS = len(RATES), len(BANDS)
_NEGLIGIBLE_LOG = -40.0
_NEGLIGIBLE_SHARE = 1e-5
_TOLERANCE = 1e-4


# The library's exp and erf stop a loop from being vectorised.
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


@kernel(TABLE, MATRIX, VECTOR, MATRIX, TABLE)
def weigh(curves: Floats, centres: Floats, spreads: Floats, weights: Floats, evidence: Floats) -> None:
    """Integrate each likelihood curve against each law of the prior, up to a factor for each case."""
    for row in range(len(curves)):
        deviances, heights = curves[row, DEVIANCE], curves[row, HEIGHT]
        means, variances = curves[row, MEAN], curves[row, VARIANCE]
        best = np.inf  # The least deviance under a wide law keeps the exponentials within range.
        for k in range(len(means)):
            best = min(best, deviances[k] + (means[k] - centres[row, 0]) ** 2 / (variances[k] + 0.25))
        for law, spread in enumerate(spreads):
            masses, centre, weight = evidence[row, law], centres[row, law], weights[row, law]
            for k in range(len(means)):
                precision = 1 / (variances[k] + spread * spread)
                excess = deviances[k] + (means[k] - centre) ** 2 * precision - best
                masses[k] = weight * heights[k] * math.sqrt(precision) * _exp(-0.5 * excess)


@kernel(TABLE, TABLE, types.float64[:, :, :, ::1])
def gather(evidence: Floats, bands: Floats, found: Floats) -> None:
    """Add up each case's evidence by kind, level and band. `bands` are by case, rate and band."""
    for row in range(len(evidence)):
        for law in range(len(KINDS)):
            for level in range(found.shape[2]):
                totals = found[row, KINDS[law], level]
                for k in range(_CELLS):
                    mass = evidence[row, law, level * _CELLS + k]
                    if mass > 0:
                        for band in range(_BANDS):
                            totals[band] += mass * bands[row, k, band]


@summing
def _set_masses(evidence: Floats, odds: Floats, rates: Floats, masses: Floats, moments: Floats) -> float:
    """Set the posterior mass of each law, and add it to `moments` by level and rate. Return the total."""
    total = 0.0
    for law in range(len(evidence)):
        for level in range(odds.shape[1]):
            for k in range(_CELLS):
                mass = evidence[law, level * _CELLS + k] * odds[law, level] * rates[k]
                masses[law, level * _CELLS + k] = mass
                moments[level * _CELLS + k] += mass
                total += mass
    return total


@summing
def _multiply(laws: Floats, count: int) -> tuple[float, float]:
    """Turn rows of mass, mean, variance, prior spread and centre into rows of mass, mean and sharpness.

    Return the mixture's mean and standard deviation.
    """
    masses, means, scales, spreads, centres = laws[0], laws[1], laws[2], laws[3], laws[4]
    total, first, second = 0.0, 0.0, 0.0
    for i in range(count):
        pull = spreads[i] ** 2 / (scales[i] + spreads[i] ** 2)
        mean, variance = centres[i] + (means[i] - centres[i]) * pull, scales[i] * pull
        means[i], scales[i] = mean, 1 / math.sqrt(variance)
        total += masses[i]
        first, second = first + masses[i] * mean, second + masses[i] * (mean * mean + variance)
    return first / total, math.sqrt(max(second / total - (first / total) ** 2, 0.0))


@summing
def _below(laws: Floats, count: int, z: float) -> tuple[float, float]:
    """Return the mixture's mass below z, and its density there."""
    masses, means, sharpnesses = laws[0], laws[1], laws[2]
    below, slope = 0.0, 0.0
    for i in range(count):
        t = (z - means[i]) * sharpnesses[i]
        below += masses[i] * _normal(t)
        slope += masses[i] * sharpnesses[i] * _exp(-0.5 * t * t)
    return below, slope / math.sqrt(2 * math.pi)


@summing
def _solve(laws: Floats, count: int, target: float, slack: float, low: float, high: float, z: float) -> float:
    """Find where `_below` meets the target, by Newton's method within a bracket."""
    z = min(max(z, low), high)
    for _ in range(60):
        below, slope = _below(laws, count, z)
        if abs(below - target) <= slack:
            break
        low, high = (z, high) if below < target else (low, z)
        z -= (below - target) / slope
        if not low < z < high:
            z = (low + high) / 2
    return z


@kernel(TABLE, TABLE, MATRIX, VECTOR, OUT_MATRIX, OUT_MATRIX, MATRIX, MATRIX, OUT_MATRIX, OUT_MATRIX)
def quantiles(
    curves: Floats,
    evidence: Floats,
    centres: Floats,
    spreads: Floats,
    odds: Floats,
    rates: Floats,
    limits: Floats,
    shares: Floats,
    found: Floats,
    by_hypothesis: Floats,
) -> None:
    """Find each case's quantiles at its `shares`, of the mass between its two `limits`.

    `odds` are by law and level, and `rates` by case and rate. `by_hypothesis` gets the posterior probability
    of each level and rate.
    """
    masses, laws = np.empty(evidence.shape[1:]), np.empty((5, evidence[0].size))
    for row in range(len(curves)):
        by_hypothesis[row] = 0.0
        total, count = _set_masses(evidence[row], odds, rates[row], masses, by_hypothesis[row]), 0
        by_hypothesis[row] /= total
        for law, spread in enumerate(spreads):
            for k in range(masses.shape[1]):
                if masses[law, k] > _NEGLIGIBLE_SHARE * total:
                    laws[0, count], laws[1, count] = masses[law, k] / total, curves[row, MEAN, k]
                    laws[2, count], laws[3, count] = curves[row, VARIANCE, k], spread
                    laws[4, count] = centres[row, law]
                    count += 1
        mean, deviation = _multiply(laws, count)

        low, high = limits[row]
        cut_off = _below(laws, count, low)[0]
        mass = _below(laws, count, high)[0] - cut_off
        for q, share in enumerate(shares[row]):
            start = mean + 4 * (share - 0.5) * deviation
            found[row, q] = _solve(laws, count, cut_off + share * mass, _TOLERANCE * mass, low, high, start)
