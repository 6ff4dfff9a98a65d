"""Sentences and column titles that both reports use."""

from zne_exp.analysis.bootstrap import FEWEST, Interval
from zne_exp.analysis.regimes import EDGES
from zne_exp.report.text import counted, span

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
REGIME_TITLES = {
    "regime": "Ideal value",
    "cases": "Cases",
    "coverage": "Coverage",
    "mae": "MAE",
    "median_error": "Median error",
    "bias": "Bias",
    "unmitigated_mae": "Unmitigated MAE",
    "unmitigated_bias": "Unmitigated bias",
}
REGIMES_EXPLAINED = (
    "A bound helps where the truth is near it, and can bias a fit elsewhere. The regimes divide the physical "
    f"range at {', '.join(f'{edge:.0%}' for edge in EDGES)} of the way up. Bias is the mean of estimate "
    "minus ideal."
)


def how_sure(gain: Interval, count: int, unit: str) -> str:
    """Say whether a fall in error, from no mitigation to the fit, is more than chance."""
    if not gain.is_known:
        return (
            f"With only {counted(count, unit)}, there is no telling whether the difference is chance: "
            f"an interval needs at least {FEWEST} circuits or repetitions."
        )
    if gain.low > 0:
        verdict = "Mitigation clearly helps"
    elif gain.high < 0:
        verdict = "Mitigation clearly does harm"
    else:
        verdict = "The difference may be chance"
    scope = " The circuits are too few to resample, so this holds for them alone." * (unit == "repetitions")
    basis = f"resampling {counted(count, unit)}"
    return f"{verdict}: the 95% interval for the fall in error is {span(gain)}, {basis}.{scope}"
