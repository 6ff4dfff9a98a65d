"""Models by name."""

import re

from zne_exp.extrapolation.auto import Auto, Guided
from zne_exp.extrapolation.exponential import Exponential, PolyExponential
from zne_exp.extrapolation.model import Model
from zne_exp.extrapolation.polynomial import FakeNodes, Polynomial, Richardson, WeightedPolynomial
from zne_exp.extrapolation.regressor import Regressor
from zne_exp.support.errors import InputError, suggest

_DEGREES = (1, 2, 3)

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        *(Polynomial(degree) for degree in _DEGREES),
        Exponential("free"),
        Exponential("observable"),
        *(PolyExponential(degree, "free") for degree in _DEGREES),
        *(PolyExponential(degree, "observable") for degree in _DEGREES),
        Richardson(),
        FakeNodes(),
        WeightedPolynomial(),
        Guided(),
        Guided(pool=False),
        Auto(),
        Auto(pool=False),
    )
}
# Built on demand, since their libraries are slow to import or optional.
REGRESSORS = {
    "ridge": "sklearn.linear_model.Ridge",
    "lasso": "sklearn.linear_model.Lasso",
    "svr": "sklearn.svm.SVR",
    "tree": "sklearn.tree.DecisionTreeRegressor",
    "forest": "sklearn.ensemble.RandomForestRegressor",
    "xgboost": "xgboost.XGBRegressor",
}


def resolve(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"model must be a name or an instance of Model, not {model!r}.")
    if model in MODELS:
        return MODELS[model]
    if model in REGRESSORS:
        return Regressor(REGRESSORS[model], label=model)
    if match := re.fullmatch(r"poly(\d+)(_weighted)?", model):
        return (WeightedPolynomial if match[2] else Polynomial)(int(match[1]))
    if match := re.fullmatch(r"polyexp(\d+)(_fixed)?", model):
        return PolyExponential(int(match[1]), "observable" if match[2] else "free")
    raise InputError(f"There is no model '{model}'. {suggest(model, [*MODELS, *REGRESSORS])}")
