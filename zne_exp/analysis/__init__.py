"""Metrics of one run, and paired statistics across runs."""

from zne_exp.analysis.metrics import SCORED_COLUMNS, score

__all__ = ["SCORED_COLUMNS", "score"]
