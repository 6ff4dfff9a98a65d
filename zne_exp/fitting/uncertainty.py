"""The uncertainty of an estimate: its interval, its range, and the parts of its error.

Shots and twirls move each value independently, and reach the estimate through its derivatives. One readout
calibration corrects all of a case's values, so its error does not average out. The rest of the range is the
allowance for a wrong model. docs/reference/auto.md has the equations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.margins import Margins, Z
from zne_exp.fitting.case_fits import CaseFits
from zne_exp.fitting.sums import Sums
from zne_exp.tables.measurements import case_starts
from zne_exp.tables.plain import Columns, length

Indices = NDArray[np.intp]

_SHARED_MISFIT = 0.3
"""The correlation of what two terms' margins have beyond their statistical errors, at misfit 1."""
_PREPARATION = 0.4
"""The share of a readout correction that may be wrong, since a calibration takes bad preparation for it."""
_MEAN_CLIPPING = 0.4
"""What a bound takes on average from an estimate whose true value is on it, in standard errors."""


class _Errors(NamedTuple):
    """The statistical errors of some estimates."""

    values: Floats
    """The standard error that shots and twirls leave together."""
    twirl_share: Floats
    """The part of its square that is due to the twirls."""
    calibration: Floats
    """The standard error that the readout calibration leaves, if no bound holds the estimate."""
    calibration_scatter: Floats
    """What is left of it where one does."""


def of_cases(points: Columns, fits: CaseFits, bounds: tuple[Floats, Floats]) -> Columns:
    """Return the columns of uncertainty for cases that each stand alone."""
    columns = fits.cases
    errors = _Propagation(points, fits, bounds).of_cases()
    ends: Columns = {name: columns[name] for name in ("low", "high", "ci_low", "ci_high") if name in columns}
    floor = Margins(*columns["margins"].T).floor if "margins" in columns else None
    corrections = points["readout_correction"][case_starts(points)]
    return _columns(columns["estimate"], ends, errors, floor, corrections, bounds)


def of_sums(
    terms: Columns, fits: CaseFits, term_bounds: tuple[Floats, Floats], sums: Sums, estimate: Floats
) -> tuple[Columns, Floats]:
    """Return the columns of uncertainty for sums, and each term's share of the variance of their interval.

    That share counts only what the term adds beyond its statistical error, as a signal that has died does.
    """
    propagation = _Propagation(terms, fits, term_bounds)
    of_terms = propagation.of_cases()
    errors = propagation.of_sums(sums, of_terms)

    asymptotes = terms["asymptote"][case_starts(terms)]
    with np.errstate(over="ignore", invalid="ignore"):
        own, shares = _added(
            Margins(*fits.cases["own_margins"].T), asymptotes, fits, term_bounds, of_terms, errors, sums
        )
        ends = dict(zip(("ci_low", "ci_high"), own._replace(centre=estimate).ends(*sums.bounds), strict=True))
        floor = None
        if "margins" in fits.cases:
            wide = _added(
                Margins(*fits.cases["margins"].T), asymptotes, fits, term_bounds, of_terms, errors, sums
            )[0]
            low, high = wide._replace(centre=wide.centre.clip(*sums.bounds)).ends(*sums.bounds)
            low, high = np.fmin(low, ends["ci_low"]), np.fmax(high, ends["ci_high"])
            ends = {"low": np.minimum(low, estimate), "high": np.maximum(high, estimate)} | ends
            floor = wide.floor
    return _columns(estimate, ends, errors, floor, sums.readout_correction, sums.bounds), shares


def _columns(
    estimate: Floats,
    ends: Columns,
    errors: _Errors,
    floor: Floats | None,
    readout_correction: Floats,
    bounds: tuple[Floats, Floats],
) -> Columns:
    """Add the doubts of the readout correction to each end in quadrature, and name the parts of the error."""
    columns, preparation = dict(ends), _PREPARATION * readout_correction
    for name, end in ends.items():
        extra = (
            Z * errors.calibration
            if name.startswith("ci_")
            else np.hypot(Z * errors.calibration, preparation)
        )
        if (is_calibrated := extra > 0).any():
            reach = np.hypot(end - estimate, extra)
            moved = np.clip(estimate - reach if name.endswith("low") else estimate + reach, *bounds)
            columns[name] = np.where(is_calibrated, moved, end)
    blank = 0 * estimate  # A case without an estimate has no error either.
    columns["stderr"] = np.hypot(errors.values, errors.calibration_scatter) + blank
    columns["shot_error"] = errors.values * np.sqrt(1 - errors.twirl_share) + blank
    columns["twirl_error"] = errors.values * np.sqrt(errors.twirl_share) + blank
    columns["calibration_error"] = errors.calibration_scatter + blank
    if floor is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            half = (columns["high"] - columns["low"]) / 2
            rest = np.sqrt(np.maximum((half / Z) ** 2 - np.nan_to_num(columns["stderr"]) ** 2, 0))
        floor = np.minimum(np.hypot(floor, preparation), half)
        columns |= {"model_error": np.maximum(rest, floor / Z), "error_floor": floor}
    return columns


class _Propagation:
    """Carries the errors of a table's values to the estimates of its cases, and to sums of those."""

    def __init__(self, points: Columns, fits: CaseFits, bounds: tuple[Floats, Floats]) -> None:
        self._points, self._fits, self._starts = points, fits, case_starts(points)
        self._lengths = np.diff(self._starts, append=length(points))
        self._variances = points["stderr"] ** 2
        self._influence, self._vote = fits.rows["influence"], fits.rows["vote"]
        free = self._by_case(
            (self._influence + self._by_row(fits.cases["lever"]) * self._vote) ** 2 * self._variances
        )
        self._held = _held_by_bounds(fits.cases["estimate"], np.sqrt(free), *bounds)

    def of_cases(self) -> _Errors:
        """Return each case's own errors."""
        cases = self._fits.cases
        variances = self._propagated(np.arange(len(self._starts)), self._held, correlated=False)
        calibration: Floats = np.zeros(len(self._starts))
        if (errors := self._points["readout_stderr"]).any():
            calibration = np.abs(self._by_case(self._influence * errors))
            if "calibration_reach" in cases:
                calibration = cases["calibration_reach"] / Z
            # A bound can hold an estimate still, so the error is at least that of the first value.
            calibration = np.fmax(calibration, errors[self._starts])
        return _Errors(*variances, calibration, calibration * self._held)

    def of_sums(self, sums: Sums, of_terms: _Errors) -> _Errors:
        """Return each sum's errors."""
        variances = self._propagated(sums.owner, sums.weights * self._held, correlated=True)
        return _Errors(*variances, *(_calibration_of_sums(self._points, one, sums) for one in of_terms[2:]))

    def _propagated(self, owner: Indices, weights: Floats, correlated: bool) -> tuple[Floats, Floats]:
        """Return the standard error of each weighted sum of cases, and the twirls' share of its square.

        A sum follows its own values directly and through its group's level. The group's other values move it
        through that level alone.
        """
        cases, owner_of_row = self._fits.cases, self._by_row(owner)
        count = owner.max() + 1

        def variances(gradient: Floats) -> Floats:
            parts = gradient**2 * self._variances
            if correlated:
                parts += gradient * _from_other_terms(self._points, gradient)
            return np.array(
                [np.bincount(owner_of_row, p, count) for p in (parts, parts * self._points["twirl_share"])]
            )

        gradient = self._by_row(weights) * self._influence
        if not cases["lever"].any():
            found = variances(gradient)
        else:
            lever, group = np.bincount(owner, weights * cases["lever"], count), np.zeros(count, np.intp)
            group[owner] = cases["group"]
            of_level = variances(self._vote)
            of_others = (
                np.array([np.bincount(group, np.nan_to_num(row))[group] for row in of_level]) - of_level
            )
            found = variances(gradient + lever[owner_of_row] * self._vote) + lever**2 * of_others
        total, twirls = np.maximum(found, 0)
        return np.sqrt(total), np.minimum(np.divide(twirls, total, out=np.zeros(count), where=total > 0), 1)

    def _by_case(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self._starts)

    def _by_row(self, cases: np.ndarray) -> np.ndarray:
        return cases.repeat(self._lengths)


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


def _calibration_of_sums(terms: Columns, of_terms: Floats, sums: Sums) -> Floats:
    """Add up the terms' errors. They cancel as far as they do in the sum's first value, if that is known."""
    most = sums.total(terms["readout_stderr"][case_starts(terms)], signed=False)
    known = (sums.readout_stderr > 0) & (most > 0)
    left = np.divide(sums.readout_stderr, most, out=np.ones(sums.count), where=known)
    return sums.total(of_terms, signed=False) * np.minimum(left, 1)


def _added(
    terms: Margins,
    asymptotes: Floats,
    fits: CaseFits,
    bounds: tuple[Floats, Floats],
    of_terms: _Errors,
    of_sums: _Errors,
    sums: Sums,
) -> tuple[Margins, Floats]:
    """Return the margins of each sum, and each term's share of their square beyond its statistical error.

    The statistical error is the sum's own. What a term's margin has beyond that is partly shared, and the
    allowances are common to all terms.
    """
    weights, noise = sums.weights, np.nan_to_num(of_terms.values)
    is_near = np.array([terms.centre - bounds[0], bounds[1] - terms.centre]) < Z * noise
    beyond = weights**2 * np.maximum(np.array([terms.down, terms.up]) ** 2 - (Z * noise) ** 2, 0)
    clipped = np.abs(weights) * _MEAN_CLIPPING * noise * is_near
    # A term's margin below is its sum's margin above if its weight is negative.
    beyond, clipped = (np.where(weights > 0, sides, sides[::-1]) for sides in (beyond, clipped))

    level = sums.total(fits.cases["lever"] * fits.cases["level_doubt"])
    common = Z**2 * (np.nan_to_num(of_sums.values) ** 2 + level**2)
    squares = common + np.array([np.bincount(sums.owner, side) for side in beyond])
    # A wrong shape moves all terms toward their asymptotes, or all away. A term without a signal has no side.
    signal = terms.centre - asymptotes
    side = np.nan_to_num(np.sign(weights) * signal / np.hypot(signal, Z * noise))
    aligned = side * np.sqrt(beyond)
    together = [np.bincount(sums.owner, row) ** 2 - np.bincount(sums.owner, row**2) for row in aligned]
    down, up = np.sqrt(
        squares + _SHARED_MISFIT * np.minimum(sums.misfit, 1) * np.fmax(together, 0)
    ) + np.array([np.bincount(sums.owner, side) for side in clipped])

    # Allowances that cancel in the sum still leave what they would if they were independent.
    either_way, outward = sums.total(terms.either_way), sums.total(terms.outward)
    either_square, outward_square = (np.bincount(sums.owner, (weights * one) ** 2) for one in terms[3:])
    uncancelled = np.maximum(outward_square - outward**2, 0) / 4
    either_way = np.sqrt(np.maximum(either_way**2, either_square) + uncancelled)
    shares = np.nan_to_num(beyond.sum(axis=0) / squares.sum(axis=0)[sums.owner], nan=0.0)
    shares[np.isinf(beyond).any(axis=0)] = 1
    return Margins(sums.total(terms.centre), down, up, either_way, outward), shares
