"""Any scikit-learn regressor as a model."""

import pkgutil
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution
from zne_exp.extrapolation.parallel import in_processes
from zne_exp.support.errors import InputError, suggest

# For the options that the user leaves open: a result must repeat, and the cases already share the cores.
_DEFAULTS = {"random_state": 0, "n_jobs": 1}
_WORTH_A_POOL = 2000


@dataclass(frozen=True, eq=False)
class Regressor(Model):
    """A regressor trained afresh on each case's points (λ, value), and asked for its prediction at λ = 0.

    A bounded fit clips the prediction. There is no interval. A row of parameters is the case itself (its
    bounds, factors and values), from which `curve` trains the regressor again.

    Args:
        regressor: A scikit-learn regressor, or the import path of its class.
        options: Parameters to set on it.
        label: The model's name in tables and tracked runs. By default it is the class's, in lower case.

    Example:
        >>> from zne_exp import extrapolate
        >>> model = Regressor("sklearn.linear_model.Ridge", {"alpha": 1e-6})
        >>> round(extrapolate([1, 2, 3], [0.8, 0.7, 0.6], model).value, 3)
        0.9
    """

    regressor: Any
    options: dict[str, Any] = field(default_factory=dict)
    label: str = ""

    def __post_init__(self) -> None:
        # Build and try it now, so that a mistake shows before anything is measured.
        object.__setattr__(self, "regressor", _configured(self.regressor, self.options))
        trial = np.linspace(1, 5, 20, dtype=np.float64)
        _predict(self.regressor, trial, 1 / trial, np.zeros(1))

    @property
    def name(self) -> str:
        return self.label or type(self.regressor).__name__.lower()

    def points_needed(self, points: int) -> int:
        return 2

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        from zne_exp.extrapolation.kernels.common import misfit_limits

        predicted = in_processes(partial(_at_zero_and_points, self.regressor), cases, _WORTH_A_POOL)
        # A regressor does not say how many degrees of freedom it uses, so it is charged for none.
        misfit = (((predicted[:, 1:] - cases.values) / cases.without_zero_errors().stderr) ** 2).sum(axis=1)
        return Solution(
            np.clip(predicted[:, 0], cases.lower, cases.upper),
            np.column_stack([cases.lower, cases.upper, cases.scale_factors, cases.values]),
            poor_fit=np.isfinite(misfit) & (misfit > misfit_limits(cases.points)[-1]),
        )

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        """It is unknown, since finding it would train the regressor twice more for each point."""
        return np.full(cases.values.shape, np.nan)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        points = (row[2:].reshape(2, -1) for row in parameters)
        lines = [_predict(self.regressor, x, y, scale_factors) for x, y in points]
        return np.clip(lines, parameters[:, :1], parameters[:, 1:2])


def _configured(regressor: Any, options: dict[str, Any]) -> Any:
    from sklearn.base import clone, is_regressor

    try:
        built = pkgutil.resolve_name(regressor)() if isinstance(regressor, str) else clone(regressor)
        if not is_regressor(built):
            raise TypeError("it is another kind of estimator")
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        if isinstance(error, ImportError) and error.name == "xgboost":
            raise InputError(
                "XGBoost is not installed. Install it with: pip install 'zne-exp[xgboost]'"
            ) from None
        raise InputError(
            f"model.regressor must be a scikit-learn regressor, such as sklearn.linear_model.Ridge; "
            f"got {regressor!r}: {error}"
        ) from error
    known = built.get_params()
    for key in options.keys() - known.keys():
        raise InputError(f"{type(built).__name__} has no option '{key}'. {suggest(key, known)}")
    # A pipeline names the options of its steps step__option.
    open_options = {key: key.rpartition("__")[2] for key, value in known.items() if value is None}
    defaults = {key: _DEFAULTS[name] for key, name in open_options.items() if name in _DEFAULTS}
    return built.set_params(**defaults | options)


def _at_zero_and_points(regressor: Any, x: Floats, y: Floats, *_: float) -> Floats:
    return _predict(regressor, x, y, np.append(0.0, x))


def _predict(regressor: Any, x: Floats, y: Floats, at: Floats) -> Floats:
    from sklearn.base import clone

    try:
        return np.asarray(clone(regressor).fit(x[:, None], y).predict(at[:, None]), np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"{type(regressor).__name__} cannot fit {len(x)} points: {error}") from error
