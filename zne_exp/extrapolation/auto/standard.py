"""Putting cases in common units, so that one prior serves every observable."""

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats

FAR = 50.0
"""A bound further than this from the asymptote is moved here, and ζ is not expected to rest on it."""

_UNKNOWN_ERROR = 0.005


def standardise(cases: Cases) -> tuple[Cases, Floats]:
    """Return the cases measured from their asymptotes, with positive errors, and each one's unit.

    The unit is half the range. Where the range is infinite it is twice the largest value or error. The
    first scale factor becomes 1, or less if the last would then be above 10.
    """
    x, asymptote = cases.scale_factors, cases.asymptote
    y, lower, upper = cases.values - asymptote[:, None], cases.lower - asymptote, cases.upper - asymptote
    largest_error = np.nan_to_num(cases.stderr).max(axis=1)
    size = np.maximum(np.abs(y).max(axis=1), np.abs(np.clip(0, lower, upper)))
    size = np.maximum(size, np.minimum(largest_error, 1e30))
    half = (upper - lower) / 2
    size = np.where(size > 1e-100, size, np.where(np.isfinite(half) & (half > 0), half, 1.0))
    unit = np.where(np.isfinite(half), np.clip(half, size / 2, 1e6 * size), 2 * size)

    error = cases.without_zero_errors().stderr
    error = np.where(np.isnan(error), np.minimum(_UNKNOWN_ERROR * unit, size / 4)[:, None], error)
    stretch = np.maximum(x[:, :1], x[:, -1:] / 10)
    standard = Cases(
        x / stretch,
        y / unit[:, None],
        np.clip(error, 1e-4 * size[:, None], 2 * unit[:, None]) / unit[:, None],
        np.maximum(lower / unit, -FAR),
        np.minimum(upper / unit, FAR),
        np.zeros(len(cases)),
        None if cases.decay is None else np.hstack([cases.decay[:, :1] * stretch, cases.decay[:, 1:]]),
    )
    return standard, unit
