"""What cases that met the same noise say about each other's rates of decay.

Each case is one exponential. On the scale u = ln(rate + LEAST_RATE), the cases of a group have

    u = expected u + level + two trends + the series' own offset + the case's own offset,

where a series is one observable along a scan. All of these are normal. So once each exponential is linearised
this is a linear mixed model, and a few Gauss-Newton steps solve it. docs/reference/auto.md has the equations.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.auto.prior import LEAST_RATE, RATES
from zne_exp.extrapolation.auto.standard import standardise
from zne_exp.extrapolation.cases import Cases, Floats

Indices = NDArray[np.intp]

_UNKNOWN_DECAY = (0.1, 2.0)
"""The rate and spread where none is expected: almost flat in the logarithm."""
_SPREADS = np.array([0.1, 0.16, 0.25, 0.4, 0.65, 1.0])
"""The sizes that are tried for the two offsets together. The data weigh them."""
_USUAL_SPREAD, _DOUBT_OF_SPREAD = 0.3, 0.6
_OWN_SHARE = 0.1
"""The part of that variance which is the case's own, and not its series'."""
_TREND_TO_SIZE, _TREND_SPREADS = 0.6, (0.4, 0.2)
"""How far a rate should follow the circuit's size and not its expected rate, and the two trends' spreads."""
_PATHS = 0.15
"""A signal this small is mostly parts that cancel, and its rate says little of others."""
_LEAST_SCORE = 3.0
"""A signal must be this many standard errors from the asymptote to say anything of a rate."""
_WIDEST_SIGNAL = 0.5
"""The spread, in half ranges, of a prior on the signal. It keeps a dead one from being fitted to a bound."""
_GRID_SPREAD = 0.15
"""The Bayesian fit's grid and bends leave a case's rate this much freer than the mixed model does."""
_STEPS, _LONGEST_STEP, _FASTEST_START = 6, 1.2, 0.3


class Kinship(NamedTuple):
    """Which cases were measured together. Each array has a number for each case."""

    group: Indices
    series: Indices
    """The cases of a group that are one observable on different circuits."""
    size: Floats
    """Any positive measure of the circuit's size."""
    owner: Indices
    """The cases that are terms of one sum. Any other case has a number to itself."""

    @classmethod
    def none(cls, count: int) -> "Kinship":
        return cls(np.arange(count), np.arange(count), np.ones(count), np.arange(count))

    def of(self, cases: Indices | NDArray[np.bool_]) -> "Kinship":
        return Kinship(self.group[cases], self.series[cases], self.size[cases], self.owner[cases])

    def split_by(self, labels: Indices) -> "Kinship":
        """Divide each series further."""
        return self._replace(series=self.series * (labels.max() + 1) + labels)

    @property
    def joins_sums(self) -> bool:
        """Whether some group has more than one owner."""
        return len(np.unique(self.group)) < len(np.unique(self.owner))


class SharedRates(NamedTuple):
    """The solution, with a row for each case."""

    decay: Floats
    """The rate that the case's expectation and the other cases suggest, and the spread of its logarithm."""
    signal: Floats
    """The distance from the asymptote at zero noise, for the rate that the case and the others suggest."""
    signal_error: Floats
    """Its standard deviation, with the doubt of that rate."""
    own_error: Floats
    """The relative error that the signal would get from a rate measured by the case's own values alone."""
    own_error_with_noise: Floats
    """The same, if the values may also have the misfit `noise`."""
    influence: Floats
    """The estimate's derivative by each of the case's values, while the group's level stays."""
    lever: Floats
    """The estimate's derivative by the group's level."""
    vote: Floats
    """The level's derivative by each of the case's values."""
    level_doubt: Floats
    """The standard deviation that the level keeps from its prior, where the values do not measure it."""


def share_rates(cases: Cases, kinship: Kinship, noise: float = 0.0) -> SharedRates:
    """Fit the rates of each group's cases together.

    `noise` is a misfit of each value, in half ranges, which is added to its standard error in quadrature.
    """
    order = np.lexsort([kinship.series, kinship.group])
    standard, unit = standardise(cases[order])
    stated, standard = standard, replace(standard, stderr=np.hypot(standard.stderr, noise))
    given = np.full((len(cases), 2), np.nan) if standard.decay is None else standard.decay
    rate, spread = np.where(np.isnan(given).any(axis=1, keepdims=True), _UNKNOWN_DECAY, given).T
    expected = np.log(rate + LEAST_RATE)
    model = _MixedModel(kinship.of(order), expected, spread)

    u = np.minimum(model.mean, np.log(_FASTEST_START))
    for _ in range(_STEPS):
        slope = np.exp(u)
        tangent = _tangent(standard, slope - LEAST_RATE)
        solved = model.solve(u + tangent.rate_change / slope, tangent.precision * slope**2)
        u = np.clip(solved.fitted, u - _LONGEST_STEP, np.minimum(u + _LONGEST_STEP, np.log(RATES[-1])))

    suggested, spread = _with_dead_signals(model, solved, expected, tangent.precision > 0)
    stretch = standard.scale_factors[:, 0] / cases.scale_factors[order, 0]
    doubt = 1 / np.sqrt(spread**-2 + tangent.precision * slope**2)
    at_most = np.minimum(np.exp(np.where(tangent.precision > 0, u, suggested) + doubt), RATES[-1])
    by_u = tangent.signal * tangent.mean_factor * slope
    u_influence = tangent.rate_influence / slope[:, None]

    # The Bayesian fit weighs a case's own rate by its stated errors, against the spread of the offsets.
    own_error = _tangent(stated, slope - LEAST_RATE).own_error
    own_odds = (solved.own_variance + _GRID_SPREAD**2) * (slope * tangent.mean_factor / own_error) ** 2
    own_share = own_odds / (1 + own_odds)
    found = SharedRates(
        decay=np.column_stack([np.maximum(np.exp(suggested) - LEAST_RATE, 0) * stretch, spread]),
        signal=tangent.signal * unit,
        signal_error=np.hypot(_tangent(standard, at_most).signal_error, by_u * doubt) * unit,
        own_error=own_error,
        own_error_with_noise=tangent.mean_factor / np.sqrt(np.maximum(tangent.precision, 1e-12)),
        influence=tangent.signal_influence + (by_u * own_share)[:, None] * u_influence,
        lever=by_u * (1 - own_share) * unit,
        vote=(solved.vote / unit)[:, None] * u_influence,
        level_doubt=solved.level_doubt,
    )
    back = np.argsort(order)
    return SharedRates(*(array[back] for array in found))


def _with_dead_signals(
    model: "_MixedModel", solved: "_Solved", expected: Floats, has_signal: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Return the u that is suggested for each case, and its spread.

    A case without a signal may have lost it. So it is not taken to beat its expectation by more than those
    with a signal beat theirs, and its spread reaches back to that expectation.
    """
    least = expected + model.group_mean(solved.fitted - expected, has_signal)
    suggested = np.where(has_signal, solved.left_out, np.maximum(solved.left_out, least))
    slower = np.maximum(expected - suggested, 0) * ~has_signal
    return suggested, np.sqrt(solved.variance + slower**2 / 4)


class _Tangent(NamedTuple):
    """Each case's exponential, linearised about some rate. An influence is a derivative by the values."""

    signal: Floats
    """The distance from the asymptote at zero noise, if that rate is right."""
    signal_error: Floats
    signal_influence: Floats
    mean_factor: Floats
    """The derivative of the signal's logarithm by the rate."""
    rate_change: Floats
    """How much higher the case's own values put the rate."""
    rate_influence: Floats
    precision: Floats
    """The inverse variance of that change. It is 0 where there is no signal."""
    own_error: Floats


def _tangent(cases: Cases, rate: Floats) -> _Tangent:
    x, y = cases.scale_factors, cases.values
    decay = np.exp(-rate[:, None] * x)
    weighted = decay / cases.stderr**2
    information = np.einsum("ij,ij->i", weighted, decay) + 1e-100
    variance = 1 / (information + _WIDEST_SIGNAL**-2)
    signal_influence = weighted * variance[:, None]
    signal = np.einsum("ij,ij->i", signal_influence, y)
    mean_factor = np.einsum("ij,ij,ij->i", weighted, decay, x) / information
    away = x - mean_factor[:, None]
    moment = np.einsum("ij,ij,ij->i", weighted, decay, away**2) + 1e-100

    amplitude = np.einsum("ij,ij->i", weighted, y) / information
    clear = np.maximum(amplitude**2 - _LEAST_SCORE**2 / information, 0)
    precision = clear / (1 / moment + (_PATHS * rate) ** 2)
    rate_influence = -weighted * away / (moment * np.where(clear > 0, amplitude, np.inf))[:, None]
    rate_change = np.einsum("ij,ij->i", rate_influence, y)
    own_error = mean_factor / np.sqrt(np.maximum(clear * moment, 1e-12))
    return _Tangent(
        signal,
        np.sqrt(variance),
        signal_influence,
        mean_factor,
        rate_change,
        rate_influence,
        precision,
        own_error,
    )


class _Solved(NamedTuple):
    fitted: Floats
    """The posterior mean of each case's u."""
    left_out: Floats
    """Its mean without the case's own values, which has this `variance`."""
    variance: Floats
    own_variance: Floats
    """The variance of the offsets that the case's own values have to find."""
    vote: Floats
    """The derivative of the level by the case's measured u."""
    level_doubt: Floats


class _MixedModel:
    """The prior of u for cases that are sorted by group and series.

    Every sum runs over a series or a group, so the time is in proportion to the number of cases. The first
    axis of the working arrays runs over the sizes that the offsets may have.
    """

    def __init__(self, kinship: Kinship, expected: Floats, spread: Floats) -> None:
        new_group = np.diff(kinship.group, prepend=-1) != 0
        new_series = new_group | (np.diff(kinship.series, prepend=-1) != 0)
        self._group, self._series = np.cumsum(new_group) - 1, np.cumsum(new_series) - 1
        self._group_starts, self._series_starts = np.flatnonzero(new_group), np.flatnonzero(new_series)
        self._first_series = self._series[self._group_starts]
        self._series_length = np.bincount(self._series)[self._series]
        count = np.bincount(self._group)[self._group]

        mean = partial(self.group_mean, chosen=np.ones(len(count), bool))
        size = np.log(kinship.size) - mean(np.log(kinship.size))
        trends = np.column_stack([size - (expected - mean(expected)), size])
        self.mean = expected + _TREND_TO_SIZE * trends[:, 0]
        self._features = np.column_stack([mean(spread), trends * _TREND_SPREADS])
        self._variances = _SPREADS[:, None] ** 2 * (count > 1)
        self._log_odds = -0.5 * (np.log(_SPREADS[:, None] / _USUAL_SPREAD) / _DOUBT_OF_SPREAD) ** 2
        if new_group.all():  # Lone cases have only a level.
            self._features = self._features[:, :1]
            self._variances, self._log_odds = self._variances[:1], self._log_odds[:1]

    def group_mean(self, values: Floats, chosen: NDArray[np.bool_]) -> Floats:
        """Give each case the mean of its group's chosen cases, or 0 if there are none."""
        totals, counts = (np.bincount(self._group, cells) for cells in (values * chosen, chosen))
        return np.asarray(totals / np.maximum(counts, 1))[self._group]

    def solve(self, measured: Floats, precision: Floats) -> _Solved:
        """Condition on a measurement of each case's u."""
        group, series, features = self._group, self._series, self._features
        own_variance = _OWN_SHARE * self._variances
        series_variance = (self._variances - own_variance)[:, self._series_starts]
        residual = measured - self.mean
        columns = np.column_stack([features, residual])

        # Integrate out each case's own offset, then each series', and regress what is left on the features.
        weight = precision / (1 + precision * own_variance)
        widening = 1 + series_variance * np.add.reduceat(weight, self._series_starts, axis=1)
        offset_variance = (series_variance / widening)[:, series]
        sums = np.add.reduceat(weight[..., None] * columns, self._series_starts, axis=1)[:, series]
        rest = columns - offset_variance[..., None] * sums
        gram = np.add.reduceat(
            np.einsum("hn,hni,nj->hnij", weight, rest, columns), self._group_starts, axis=1
        )
        normal = gram[..., :-1, :-1] + np.eye(features.shape[1])
        covariance = np.linalg.inv(normal)
        coefficients = np.einsum("hgij,hgj->hgi", covariance, gram[..., :-1, -1])

        # The part of u that a case shares with others, and the same with its own measurement taken out.
        leverage = np.einsum("hnij,hnj->hni", covariance[:, group], rest[..., :-1])
        shared = residual - rest[..., -1] + np.einsum("hni,hni->hn", rest[..., :-1], coefficients[:, group])
        variance = offset_variance + np.einsum("hni,hni->hn", leverage, rest[..., :-1])
        of_others = np.maximum(1 - weight * variance, 1e-12)
        left_out = (shared - weight * variance * residual) / of_others

        deviance = (
            gram[..., -1, -1]
            - np.einsum("hgi,hgi->hg", coefficients, gram[..., :-1, -1])
            + np.linalg.slogdet(normal)[1]
            + np.add.reduceat(np.log(widening), self._first_series, axis=1)
            + np.add.reduceat(np.log1p(precision * own_variance), self._group_starts, axis=1)
        )
        log_odds = self._log_odds - deviance / 2
        odds = np.exp(log_odds - log_odds.max(axis=0))
        odds = (odds / odds.sum(axis=0))[:, group]

        def averaged(values: np.ndarray) -> Floats:
            return np.einsum("hn,hn->n", odds, values)

        return _Solved(
            self.mean + averaged(shared + weight * own_variance * (residual - shared)),
            self.mean + averaged(left_out),
            averaged(variance / of_others + own_variance + (left_out - averaged(left_out)) ** 2),
            averaged(own_variance + series_variance[:, series] / self._series_length),
            averaged(weight * leverage[..., 0]) * features[:, 0],
            averaged(covariance[:, group, 0, 0]) * features[:, 0],
        )
