"""`extrapolate` and its result."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from zne_exp.extrapolation import defaults
from zne_exp.extrapolation.auto import Auto, posterior_for_range
from zne_exp.extrapolation.batch import FittedBatch
from zne_exp.extrapolation.bayes.ranges import Margins, Sums, check_misfit, stretched
from zne_exp.extrapolation.bounds import middle
from zne_exp.extrapolation.cases import Floats, checked, real_array
from zne_exp.extrapolation.model import SOLVERS, Model
from zne_exp.extrapolation.names import resolve
from zne_exp.support.drawing import axes_or_new, draw_fit
from zne_exp.support.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 10


@dataclass(frozen=True, eq=False)
class Range:
    """All that a batch's range needs, kept until it is asked for."""

    batch: FittedBatch
    asymptote: Floats
    misfit: float

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """The arrays `low` and `high`, which are NaN where there is no estimate."""
        cases = replace(self.batch.cases, asymptote=self.asymptote)
        margins = Margins.of(cases, posterior_for_range(self.batch, cases, self.misfit), self.misfit)
        estimate, low, high = self.batch.numbers
        ends = Sums.of_one_term(cases).ends(margins)
        return stretched(ends, estimate, (low, high), isinstance(self.batch.model, Auto))


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates at zero noise. A field is a float or str for one case, and an array for a batch.

    `extrapolate` returns it. Quote `value` with the range from `low` to `high`.

    Example:
        >>> fit = extrapolate([1, 2, 3], [0.8, 0.7, 0.6], "poly1", stderr=0.01)
        >>> fit.status, round(fit.value, 2), round(fit.ci_low, 2), round(fit.ci_high, 2)
        ('ok', 0.9, 0.87, 0.93)
        >>> fit.curve([0, 4]).round(2).tolist()
        [0.9, 0.5]
    """

    value: Any
    """NaN unless the status is "ok"."""
    status: Any
    """One of "ok", "failed" and "not_applicable" (too few distinct scale factors)."""
    reason: Any
    """Why the status is not "ok"; else empty."""
    ci_low: Any
    """The 95% interval, if the model is right. NaN with neither standard errors nor spare points."""
    ci_high: Any
    flags: Any
    """Keys of FLAGS, joined by commas."""
    _model: Model = field(repr=False)
    _parameters: Floats = field(repr=False)
    _range: Range | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        if np.ndim(self.value):  # A large batch's ranges would take a while.
            return f"<Fit of {np.size(self.value):,} cases: {np.array2string(self.value, precision=4)}>"
        if self.status != "ok":
            return f"<Fit with no estimate: {self.reason.rstrip('.')}>"
        flags = f", flagged {self.flags}" if self.flags else ""
        return f"<Fit: {self.value:.4g} [{self.low:.4g}, {self.high:.4g}] (95% range){flags}>"

    @property
    def low(self) -> Any:
        """The 95% range, which allows for a wrong model and holds `value`. It is computed on first use."""
        return self._end(0)

    @property
    def high(self) -> Any:
        return self._end(1)

    def _end(self, side: int) -> Any:
        shape = np.shape(self.value)
        end = np.full(shape, np.nan) if self._range is None else self._range.ends[side].reshape(shape)
        return end if shape else end.item()

    def curve(self, scale_factors: ArrayLike, cases: ArrayLike | None = None) -> Floats:
        """Return the fitted curve on a grid; for a batch, a row for each case, or each index in `cases`.

        It equals `value` at 0, and is NaN where the status is not "ok". Indices are into the flattened batch.
        """
        grid = real_array("scale_factors", scale_factors)
        rows = np.arange(np.size(self.value)).reshape(np.shape(self.value))
        if cases is not None:
            try:
                rows = rows.ravel()[np.asarray(cases) if np.size(cases) else []]
            except IndexError as error:
                raise InputError(f"cases must be indices into the batch: {error}") from None
        chosen = rows.ravel()
        fitted = np.isfinite(np.ravel(self.value)[chosen])
        lines = np.full((len(chosen), grid.size), np.nan)
        if fitted.any():
            with np.errstate(all="ignore"):
                lines[fitted] = self._model.curve(self._parameters[chosen[fitted]], grid.ravel())
        return lines.reshape(rows.shape + grid.shape)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the values, the fitted curve, and the estimate with its range; of a batch, the first ten.

        Args:
            ax: Matplotlib Axes, which may already have other fits. Without them, a figure is made.
            label: The fit's name in the legend. A batch adds each case's index.

        Returns:
            The Axes.
        """
        if self._range is None:
            raise InputError("Only a fit that extrapolate returned has values to draw.")
        ax, cases = axes_or_new(ax), self._range.batch.cases
        for index in range(min(len(cases), _MOST_DRAWN)):
            factors, errors = (
                np.broadcast_to(part, cases.values.shape)[index]
                for part in (cases.scale_factors, cases.stderr)
            )
            grid = np.linspace(0, factors.max(), 61)
            value, low, high = (np.ravel(numbers)[index] for numbers in (self.value, self.low, self.high))
            name = label if len(cases) == 1 else f"{label or 'case'} {index}"
            points = factors, cases.values[index], errors
            draw_fit(ax, points, (grid, self.curve(grid, index)), (value, low, high), name)
        ax.legend(frameon=False)
        return ax


def extrapolate(
    scale_factors: ArrayLike,
    values: ArrayLike,
    model: str | Model = "polyexp1_fixed",
    *,
    bounded: bool = True,
    bounds: tuple[ArrayLike, ArrayLike] = defaults.BOUNDS,
    asymptote: ArrayLike = defaults.ASYMPTOTE,
    stderr: ArrayLike | None = None,
    solver: str = "fast",
    misfit: float = 1.0,
    decay: tuple[ArrayLike, ArrayLike] | None = None,
) -> Fit:
    """Extrapolate expectation values to zero noise.

    Args:
        scale_factors: Positive numbers in any order, of shape (points,) or that of `values`.
        values: Shape (points,) for one case, or (..., points) for a batch, whose results have shape (...).
        model: A name such as "poly2" or "exp_fixed", or a Model.
        bounded: Keep the estimate within `bounds`. If False, the result is Mitiq's.
        bounds: The observable's range. Each end is a number, which may be infinite, or has the batch's shape.
        asymptote: The value at infinite noise: a number, or of the batch's shape.
        stderr: Standard errors of the values, NaN where unknown. They set the interval and the flags.
        solver: For bounded fits: "fast", or "paper" for the procedure of arXiv:2604.24475.
        misfit: How far the range lets the values depart from one exponential. 1 suits plain folding on
            hardware, and 0.1 suits twirled layers with corrected readout. It changes only `low` and `high`.
        decay: For the Bayesian models and the range, the rate expected for each unit of scale factor, and the
            standard deviation of its logarithm. Each is a number or has the batch's shape; NaN if unknown.

    Returns:
        A `Fit`, with the estimate, its range, its status and its flags.

    Raises:
        InputError: An argument is wrong. A fit that fails is a status in the result instead.

    Example:
        >>> fit = extrapolate([1, 2, 3], [0.4, 0.2, 0.1], stderr=0.01)
        >>> round(fit.value, 2), fit.low < 0.8 < fit.high
        (0.8, True)
        >>> extrapolate([1, 3], [[0.8, 0.6], [-0.5, -0.3]], "poly1").value.round(2).tolist()
        [0.9, -0.6]
    """
    model = resolve(model)
    if solver not in SOLVERS:
        raise InputError(f"There is no solver '{solver}'. {suggest(str(solver), SOLVERS)}")
    if bounded not in (True, False):
        raise InputError(f"bounded must be True or False, not {bounded!r}.")
    check_misfit(misfit)
    values = real_array("values", values)
    cases = checked(scale_factors, values, stderr, bounds, asymptote, decay)
    assumed = isinstance(asymptote, defaults.AssumedAsymptote)
    if assumed and (doubt := defaults.doubt_asymptote(cases, model)):
        warnings.warn(doubt, stacklevel=2)
    if bounded and (doubt := defaults.doubt_bounds(cases, isinstance(bounds, defaults.AssumedBounds))):
        warnings.warn(doubt, stacklevel=2)

    batch = FittedBatch.fit(cases, model, bounded, solver)
    value, low, high, status, reason, flags = (
        column.item() if values.ndim == 1 else column.reshape(values.shape[:-1])
        for column in (*batch.numbers, *batch.texts())
    )
    # The range is computed later, by when the caller may have changed the arrays.
    kept = cases = batch.cases.detached()
    if assumed and not defaults.uses_asymptote(model):  # Such a model gives no warning of a wrong default.
        cases = replace(cases, asymptote=middle(cases.lower, cases.upper))
    later = Range(replace(batch, cases=kept), model.baseline(cases), misfit)
    return Fit(value, status, reason, low, high, flags, model, batch.parameters, later)
