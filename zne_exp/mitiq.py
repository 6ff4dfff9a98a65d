"""Bounded fits as Mitiq factories, for `mitiq.zne.execute_with_zne`."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zne_exp.extrapolation import Fit, Model, extrapolate
from zne_exp.extrapolation.defaults import ASYMPTOTE, BOUNDS
from zne_exp.extrapolation.names import resolve
from zne_exp.extrapolation.shot_noise import binomial_error, floored
from zne_exp.support.errors import InputError

try:
    from mitiq.zne.inference import BatchedFactory, ExtrapolationError
except ImportError as error:
    raise ImportError(f"zne_exp.mitiq needs Mitiq, which needs Python 3.12 or older: {error}") from error

__all__ = ["BoundedFactory"]


class BoundedFactory(BatchedFactory):
    """A Mitiq factory whose zero-noise limit stays within the observable's bounds.

    After a run, `get_fit()` returns the `Fit`, with the range and the flags.

    Args:
        scale_factors: Those at which Mitiq is to run the circuit.
        model: A name such as "poly2" or "exp_fixed", or a `Model`.
        bounds: The observable's range.
        asymptote: Its value at infinite noise.
        stderr: The values' standard errors. With `shot_list` and no `stderr`, they are the largest that the
            bounds allow, which is exact for a Pauli string or a probability.
        solver: "fast", or "paper" for the procedure of arXiv:2604.24475.
        shot_list: The shots at each scale factor, which Mitiq passes to the executor.

    Raises:
        InputError: A setting is wrong, or there are too few scale factors for the model.

    Example:
        Give it to `mitiq.zne.execute_with_zne` as `factory`, or run it on a function of the scale factor.
        A straight line through these values would reach 1.1.

        >>> factory = BoundedFactory([1, 2, 3], "poly1")
        >>> factory.run_classical(lambda scale_factor: 1.1 - 0.2 * scale_factor).reduce()
        1.0
        >>> "on_bound" in factory.get_fit().flags
        True
    """

    def __init__(
        self,
        scale_factors: Sequence[float],
        model: str | Model = "polyexp1_fixed",
        *,
        bounds: tuple[float, float] = BOUNDS,
        asymptote: float = ASYMPTOTE,
        stderr: ArrayLike | None = None,
        solver: str = "fast",
        shot_list: list[int] | None = None,
    ) -> None:
        options: dict[str, Any] = dict(
            model=resolve(model), bounds=bounds, asymptote=asymptote, stderr=stderr, solver=solver
        )
        # A trial fit reports wrong settings before any circuit is paid for.
        with warnings.catch_warnings(action="ignore"):  # Its values are made up.
            trial = extrapolate(scale_factors, [asymptote] * len(scale_factors), **options)
        if trial.status == "not_applicable":
            raise InputError(f"{trial.reason}; got {list(scale_factors)}.")
        super().__init__(list(scale_factors), shot_list)
        self._options = options | {"shots": shot_list}
        # Mitiq's `combine_results` is handed `factory.extrapolate`, which as a static method has no settings.
        self.__dict__["extrapolate"] = partial(_with_settings, type(self).extrapolate, self._options)

    @staticmethod
    def extrapolate(
        scale_factors: Sequence[float],
        exp_values: Sequence[float],
        model: str | Model = "polyexp1_fixed",
        *,
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        """Return the limit, or with `full_output` Mitiq's (limit, error, parameters, covariance, curve).

        The error is the standard error that a normal 95% interval of the same width would have, or None.
        There is no covariance, as a bound makes it misleading. Called on a factory, and not on the class, it
        has that factory's settings.
        """
        fit = _fit(scale_factors, exp_values, model=model, **options)
        if fit.status != "ok":
            raise ExtrapolationError(f"The extrapolation failed: {fit.reason}.")
        if not full_output:
            return fit.value
        error = (fit.ci_high - fit.ci_low) / (2 * 1.96) if fit.ci_high >= fit.ci_low else None
        return fit.value, error, fit._parameters[0].tolist(), None, lambda factor: fit.curve(factor)[()]

    def get_fit(self) -> Fit:
        """Return the fit to the values of the last run."""
        if not len(values := self.get_expectation_values()):
            raise InputError("The factory has no values yet: run it first.")
        options: dict[str, Any] = self._options
        return _fit(self.get_scale_factors(), values, **options)


def _with_settings(
    method: Callable[..., Any],
    settings: dict[str, Any],
    scale_factors: Sequence[float],
    exp_values: Sequence[float],
    model: str | Model | None = None,
    **options: Any,
) -> Any:
    return method(scale_factors, exp_values, **settings | options | {"model": model or settings["model"]})


def _fit(scale_factors: ArrayLike, values: ArrayLike, shots: ArrayLike | None = None, **options: Any) -> Fit:
    lower, upper = options.get("bounds", BOUNDS)
    if shots is not None and options.get("stderr") is None and np.isfinite(upper - lower):
        options["stderr"] = floored(
            binomial_error(np.real(values), lower, upper, shots), upper - lower, shots
        )
    return extrapolate(scale_factors, values, **options)
