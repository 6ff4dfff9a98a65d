"""The Bayesian estimator behind `auto`, `exp_guided` and the range. See docs/reference/auto.md."""

from zne_exp.extrapolation.auto.model import Auto

__all__ = ["Auto"]
