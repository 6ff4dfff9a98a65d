"""Sentences and column titles that both reports use."""

from zne_exp.analysis.baselines import Baseline
from zne_exp.analysis.bootstrap import FEWEST, Interval
from zne_exp.analysis.regimes import EDGES
from zne_exp.report.text import counted, span

COVERAGE = "Fits that gave a number"
"""The label of the metric `coverage`. The paper's word would be taken for the coverage of the ranges."""
CIRCUIT_TITLES = {
    "backend": "Device",
    "circuit": "Circuit",
    "num_qubits": "Qubits",
    "observable": "Observable",
    "ideal": "Ideal",
    "depth": "Depth",
    "gate_count": "Gates",
    "two_qubit_count": "Two-qubit gates",
}
REGIMES_EXPLAINED = (
    "A bound helps where the truth is near it, and can bias a fit elsewhere. The regimes divide the physical "
    f"range at {', '.join(f'{edge:.0%}' for edge in EDGES)} of the way up. Bias is the mean of estimate "
    "minus ideal."
)


def regime_titles(baseline: Baseline) -> dict[str, str]:
    return {
        "regime": "Ideal value",
        "cases": "Cases",
        "coverage": COVERAGE,
        "mae": "MAE",
        "median_error": "Median error",
        "bias": "Bias",
        "unmitigated_mae": f"MAE with {baseline.phrase}",
        "unmitigated_bias": f"Bias with {baseline.phrase}",
    }


def how_sure(gain: Interval, count: int, unit: str) -> str:
    """Say whether a fall in error, from the baseline to the fit, is more than chance."""
    if not gain.is_known:
        return (
            f"With only {counted(count, unit)}, there is no telling whether the difference is chance: "
            f"an interval needs at least {FEWEST} circuits."
        )
    if gain.low > 0:
        verdict = "Extrapolation clearly helps"
    elif gain.high < 0:
        verdict = "Extrapolation clearly does harm"
    else:
        verdict = "The difference may be chance"
    scope = (
        " The circuits are too few to resample, so this holds for them alone."
        if unit == "repetitions"
        else ""
    )
    basis = f"resampling {counted(count, unit)}"
    return f"{verdict}: the 95% interval for the fall in error is {span(gain)}, {basis}.{scope}"
