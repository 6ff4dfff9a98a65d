"""Plots, HTML, LaTeX and CSV, for one run and for a comparison of runs."""

from zne_exp.report.comparison import write_comparison
from zne_exp.report.run import write_run_report

__all__ = ["write_comparison", "write_run_report"]
