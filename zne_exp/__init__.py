"""Physically bounded zero-noise extrapolation."""

from importlib.metadata import version

from zne_exp.errors import InputError
from zne_exp.extrapolation import Fit, extrapolate

__all__ = ["Fit", "InputError", "__version__", "extrapolate"]
__version__ = version("zne-exp")
