"""A batch of extrapolation problems, checked and put in order."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zne_exp.extrapolation.bounds import Floats, Verdict, judge
from zne_exp.extrapolation.shot_noise import floored
from zne_exp.support.errors import InputError

# Scale factors closer than this, relative to their size, count as one.
_RESOLUTION = 1e-6
# Beyond this, sums of squares and powers leave the range of a float.
_LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class Cases:
    """Read-only arrays with a row for each case. Along a row the scale factors ascend.

    `extrapolate` checks its arguments, and gives them to `Model.fit` in this form.

    Example:
        >>> import numpy as np
        >>> x, y = np.array([[1.0, 2, 3]]), np.array([[0.8, 0.7, 0.6]])
        >>> cases = Cases(x, y, np.full((1, 3), 0.01), -np.ones(1), np.ones(1), np.zeros(1))
        >>> len(cases), cases.points
        (1, 3)
    """

    scale_factors: Floats
    """Shape (cases, points), as are `values` and `stderr`."""
    values: Floats
    stderr: Floats
    """NaN where unknown."""
    lower: Floats
    """Shape (cases,), as are `upper` and `asymptote`."""
    upper: Floats
    asymptote: Floats
    decay: Floats | None = None
    """Shape (cases, 2): the expected rate of decay, and the spread of its logarithm. NaN if unknown."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return replace(self, **{name: array[rows] for name, array in vars(self).items() if array is not None})

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.scale_factors, self.values, self.stderr, self.lower, self.upper, self.asymptote

    @property
    def points(self) -> int:
        return int(self.values.shape[1])

    def detached(self) -> "Cases":
        """Return a copy that outlasts changes to the caller's arrays. What was broadcast is copied once."""
        arrays = (a for a in (*self.arrays, self.decay) if a is not None)
        return Cases(*(np.broadcast_to((a if a.strides[0] else a[:1]).copy(), a.shape) for a in arrays))

    def without_bounds(self) -> "Cases":
        return replace(
            self, lower=np.broadcast_to(-np.inf, len(self)), upper=np.broadcast_to(np.inf, len(self))
        )

    def without_zero_errors(self) -> "Cases":
        return replace(self, stderr=floored(self.stderr))

    def worst_stray(self, assumed: bool) -> tuple[Verdict, float]:
        """Return the gravest verdict on any value, and that value. `assumed` is as for `judge`."""
        if not len(self) or self.lower.max() <= self.values.min() <= self.values.max() <= self.upper.min():
            return Verdict.INSIDE, np.nan
        outside = (self.values < self.lower[:, None]) | (self.values > self.upper[:, None])
        some = self[np.flatnonzero(outside.any(axis=1))]
        if not len(some):
            return Verdict.INSIDE, np.nan
        values, starts = some.values.ravel(), np.arange(len(some)) * self.points
        lower, upper = some.lower.repeat(self.points), some.upper.repeat(self.points)
        verdicts = judge(values, some.stderr.ravel(), lower, upper, assumed, starts)
        return Verdict(verdicts.max()), float(values[verdicts.argmax()])

    def far_outside_bounds(self) -> float | None:
        """Return a value that contradicts the bounds, if any does."""
        verdict, value = self.worst_stray(assumed=False)
        return value if verdict == Verdict.CONTRADICTS else None

    def claim_no_error(self) -> NDArray[np.bool_]:
        """Tell the cases whose values differ though every error is 0, as in a column never filled in."""
        if not (claims := self.stderr[:, 0] == 0).any():
            return claims
        return (self.stderr == 0).all(axis=1) & (self.values != self.values[:, :1]).any(axis=1)

    def with_unknown_errors(self, rows: NDArray[np.bool_]) -> "Cases":
        return replace(self, stderr=np.where(rows[:, None], np.nan, self.stderr)) if rows.any() else self

    def distinct_factors(self) -> NDArray[np.intp]:
        """Count each case's distinct scale factors."""
        columns = self.scale_factors.T
        count = np.ones(len(self), np.intp)
        for point in range(1, self.points):
            count += columns[point] > columns[point - 1] * (1 + _RESOLUTION)
        return count


def checked(
    scale_factors: ArrayLike,
    values: Floats,
    stderr: ArrayLike | None,
    bounds: tuple[ArrayLike, ArrayLike],
    asymptote: ArrayLike,
    decay: tuple[ArrayLike, ArrayLike] | None = None,
) -> Cases:
    """Return the arguments of `extrapolate` as a batch, or raise InputError."""
    if values.ndim == 0 or values.shape[-1] == 0:
        raise InputError(f"values must have shape (points,) or (..., points), not {values.shape}.")
    y = np.atleast_2d(values)
    batch, points = y.shape[:-1], y.shape[-1]
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair (lower, upper), not {bounds!r}.") from None

    x = _shaped("scale_factors", scale_factors, (points,), y.shape)
    sigma = _shaped("stderr", np.nan if stderr is None else stderr, (), (points,), y.shape)
    lower = _shaped("the lower bound", low, (), batch)
    upper = _shaped("the upper bound", high, (), batch)
    limit = _shaped("asymptote", asymptote, (), batch)

    for name, array in (("scale_factors", x), ("values", y), ("asymptote", limit)):
        _require(name, array, np.abs(array) < _LARGEST, f"finite and below {_LARGEST:g} in size")
    _require("scale_factors", x, x > 0, "positive")
    _require(
        "stderr", sigma, ~((sigma < 0) | (sigma == np.inf)), "finite and not negative, or NaN if unknown"
    )
    _require("the lower bound", lower, lower < _LARGEST, "a number or -inf")
    _require("the upper bound", upper, upper > -_LARGEST, "a number or inf")
    lower, upper, limit = (np.broadcast_to(array, batch).reshape(-1) for array in (lower, upper, limit))
    _require("the lower bound", lower, lower <= upper, "at most the upper bound")

    ascending = all((x[..., point - 1] < x[..., point]).all() for point in range(1, points))
    x, y, sigma = (np.broadcast_to(array, y.shape).reshape(-1, points) for array in (x, y, sigma))
    if not ascending:
        order = np.lexsort((sigma, y, x))
        x, y, sigma = (np.take_along_axis(array, order, axis=1) for array in (x, y, sigma))
    return Cases(x, y, sigma, lower, upper, limit, None if decay is None else _checked_decay(decay, batch))


def _checked_decay(decay: tuple[ArrayLike, ArrayLike], batch: tuple[int, ...]) -> Floats:
    try:
        rate, spread = decay
    except (TypeError, ValueError):
        raise InputError(f"decay must be a pair (rate, spread), not {decay!r}.") from None
    rate, spread = _shaped("decay's rate", rate, (), batch), _shaped("decay's spread", spread, (), batch)
    _require("decay's rate", rate, ~((rate < 0) | (rate == np.inf)), "finite and not negative, or NaN")
    _require("decay's spread", spread, ~((spread <= 0) | (spread == np.inf)), "finite and positive, or NaN")
    return np.column_stack([np.broadcast_to(array, batch).reshape(-1) for array in (rate, spread)])


def real_array(name: str, argument: ArrayLike) -> Floats:
    """Convert to floats. Complex numbers, as Mitiq's observables return, must be real up to rounding."""
    try:
        array = np.asanyarray(argument)
        if np.ma.is_masked(array):
            array = np.ma.filled(array.astype(float), np.nan)
        if np.iscomplexobj(array):
            if not np.allclose(array.imag, 0):
                raise ValueError("an imaginary part is not zero")
            array = array.real
        return np.require(array, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def _shaped(name: str, argument: ArrayLike, *shapes: tuple[int, ...]) -> Floats:
    array = real_array(name, argument)
    if array.shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "one number" for shape in shapes)
        raise InputError(f"To match values, {name} must be {wanted}; its shape is {array.shape}.")
    return array


def _require(name: str, array: Floats, valid: NDArray[np.bool_], demand: str) -> None:
    if not valid.all():
        index = np.argwhere(~valid)[0].tolist() if array.ndim else []
        place = f" at index {index}" if array.size > 1 else ""
        raise InputError(f"{name} must be {demand}; got {array[tuple(index)]}{place}.")
