"""Physically bounded zero-noise extrapolation."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from zne_exp.api import Estimate, mitigate
from zne_exp.extrapolation import Fit, extrapolate
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.cli.from_python import run
    from zne_exp.estimator import Estimator
    from zne_exp.runs.finished import Run

__all__ = [
    "Estimate",
    "Estimator",
    "Fit",
    "InputError",
    "Run",
    "__version__",
    "extrapolate",
    "mitigate",
    "run",
]
__version__ = version("zne-exp")

_LOADED_ON_USE = {"Estimator": "estimator", "Run": "runs.finished", "run": "cli.from_python"}
"""The modules of the names that need Qiskit, pandas or Hydra."""


def __getattr__(name: str) -> object:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LOADED_ON_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
