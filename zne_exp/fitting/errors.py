"""Carrying the errors of the values to the estimates, and naming the parts of the result.

Shots and twirls move each value independently, and reach the estimate through its derivatives. One readout
calibration corrects all of a case's values, so its error does not average out. The range is built from these
and the terms' margins in `extrapolation/bayes/ranges.py`.
"""

import numpy as np
from scipy.special import ndtr

from zne_exp.extrapolation.bayes.ranges import Margins, stretched
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.shot_noise import Z
from zne_exp.fitting.sums import TableOfSums
from zne_exp.fitting.term_fits import TermFits
from zne_exp.tables.plain import Columns, length, taken


@np.errstate(over="ignore", invalid="ignore")
def uncertainty(sums: TableOfSums, fits: TermFits, estimate: Floats) -> tuple[Columns, Floats]:
    """Return each sum's columns of uncertainty, and each term's share of the variance of its sum's interval.

    That share counts only what the term adds beyond its statistical error, as a signal that has died does.
    """
    errors = _Propagation(sums, fits)
    blank = 0 * estimate  # A case without an estimate has no error either.
    columns = {name: error + blank for name, error in errors.parts().items()}
    added_variance = errors.covariance + errors.calibration**2

    own = Margins(*fits.terms["own_margins"].T)
    interval = sums.ends(own, added_variance)
    if not sums.has_terms:  # The model's own ends are then kept to the last bit.
        given = fits.terms["ci_low"], fits.terms["ci_high"]
        interval = tuple(np.where(added_variance == 0, given, interval))
    interval = np.minimum(interval[0], estimate), np.maximum(interval[1], estimate)
    columns |= {"ci_low": interval[0], "ci_high": interval[1]}

    if "margins" in fits.terms:
        margins = Margins(*fits.terms["margins"].T)
        ends = sums.ends(margins, added_variance, sums.readout_correction)
        low, high = stretched(ends, estimate, interval, fits.is_bayesian)
        half = (high - low) / 2
        floor = np.minimum(sums.floor(margins, sums.readout_correction), half)
        rest = np.sqrt(np.maximum((half / Z) ** 2 - np.nan_to_num(columns["stderr"]) ** 2, 0))
        columns |= {
            "low": low,
            "high": high,
            "error_floor": floor,
            "model_error": np.maximum(rest, floor / Z),
        }

    squares = (sums.weights * fits.terms["doubt"]) ** 2
    beyond = np.maximum(squares - Z**2 * np.nan_to_num(errors.of_terms), 0)
    shares = np.nan_to_num(beyond / sums.add(squares)[sums.owner], nan=0.0)
    return columns, np.where(np.isinf(beyond), 1, shares)


class _Propagation:
    """The statistical errors of some sums.

    Attributes:
        of_terms: The variance that each term's own values give its sum.
        covariance: What terms that share their shots add to each sum's variance.
        calibration: The standard error that the readout calibration leaves, if no bound holds the estimate.
    """

    def __init__(self, sums: TableOfSums, fits: TermFits) -> None:
        self._sums, points = sums, sums.terms
        self._lengths = np.diff(sums.heads, append=length(points))
        free = np.sqrt(self._by_term((fits.influence * points["stderr"]) ** 2))
        is_bounded = np.isfinite([sums.lower, sums.upper]).any()
        bounds = (points[end][sums.heads] for end in ("lower", "upper"))
        held = _held_by_bounds(fits.terms["estimate"], free, *bounds) if is_bounded else np.ones(len(free))

        gradient = (sums.weights * held).repeat(self._lengths) * fits.influence
        own, shared = (gradient * points["stderr"]) ** 2, np.zeros(len(gradient))
        if sums.has_terms:
            rows = slice(self._lengths[sums.labels != ""].sum())
            shared[rows] = gradient[rows] * _from_other_terms(taken(points, rows), gradient[rows])
        self.of_terms = self._by_term(own)
        self.covariance = np.nan_to_num(sums.add(self._by_term(shared)))
        self._variance, self._of_twirls = (
            np.maximum(sums.add(self._by_term((own + shared) * share)), 0)
            for share in (1, points["twirl_share"])
        )

        # A bound can hold an estimate still, so the calibration's error is at least that of the first value.
        first = points["readout_stderr"][sums.heads]
        of_terms = np.fmax(np.abs(self._by_term(fits.influence * points["readout_stderr"])), first)
        self.calibration, self._calibration_scatter = (
            self._calibration(of_terms * one, first) for one in (1, held)
        )

    def parts(self) -> Columns:
        """Return the columns of the standard error and its parts."""
        twirls = np.minimum(self._of_twirls, self._variance)
        return {
            "stderr": np.sqrt(self._variance + self._calibration_scatter**2),
            "shot_error": np.sqrt(self._variance - twirls),
            "twirl_error": np.sqrt(twirls),
            "calibration_error": self._calibration_scatter,
        }

    def _calibration(self, of_terms: Floats, of_first_values: Floats) -> Floats:
        """Add up the terms' errors. They cancel as far as they are known to in the sum's first value."""
        sums, sizes = self._sums, np.abs(self._sums.weights)
        most = sums.add(sizes * of_first_values)
        is_known = (sums.readout_stderr > 0) & (most > 0)
        left = np.divide(sums.readout_stderr, most, out=np.ones(sums.count), where=is_known)
        return sums.add(sizes * of_terms) * np.minimum(left, 1)

    def _by_term(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self._sums.heads)


def _held_by_bounds(estimate: Floats, error: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the share of each estimate's scatter that is left once the nearer bound has clipped it."""
    room, share = np.minimum(estimate - lower, upper - estimate), np.ones(len(estimate))
    near = room < 3 * error
    z = np.maximum(room[near], 0) / error[near]
    density, beyond = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), ndtr(-z)
    share[near] = np.sqrt(1 - beyond - z * density + z**2 * beyond - (z * beyond - density) ** 2)
    return share


def _from_other_terms(terms: Columns, gradient: Floats) -> Floats:
    """Multiply the gradient by the covariance of different terms that share their shots.

    A row's `covariance` lists the terms of its measurement basis, in the order in which the table has them.
    """
    order = np.lexsort([terms["setting"], terms["row_of_sum"]])
    is_new = np.diff([terms["setting"][order], terms["row_of_sum"][order]], prepend=-1).any(axis=0)
    starts, block = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    sizes = np.bincount(block)[block]
    row = order.repeat(sizes)
    partner = order[np.arange(len(row)) + (starts[block] - np.cumsum(sizes) + sizes).repeat(sizes)]
    products = np.concatenate(terms["covariance"][order]) * gradient[partner] * (partner != row)
    return np.asarray(np.bincount(row, products, len(gradient)), float)
