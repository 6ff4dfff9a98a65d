"""The table of "Improving Zero-Noise Extrapolation via Physically Bounded Models" (arXiv:2604.24475), and
how a study's figures stand to it."""

import math
from functools import cache
from pathlib import Path

import pandas as pd

from zne_exp.analysis.bootstrap import Interval
from zne_exp.analysis.matching import Match, Row
from zne_exp.analysis.settings import ComparedRun, Params

AGREES, SAME_ORDER, LOWER, HIGHER = "agrees", "same order", "lower", "higher"

# A study is set beside the paper if it has these, and one of the paper's devices and sets of factors.
_REQUIRED = {"circuit": "random", "folding": "paper"}
# The rest of the paper's study, apart from its size.
_EXPECTED = {
    "backend.reduction": "paper",
    "circuit.qubits": "[2, 3, 4, 5, 6, 7, 8, 9, 10]",
    "circuit.depths": "[10, 20, 30, 40, 50]",
    "circuit.bin_width": "0.05",
    "observable": "Z",
    "shots": "10000",
    "readout_correction": "false",
    "twirls": "0",
    "references": "0",
    "total_shots": "null",
    "solver": "paper",
    "fit_against": "nominal",
}
# Absolute errors that spread wider than the whole physical range owe their mean to a few wild fits.
_WILD_SPREAD = 2.0
_SAME_ORDER = {"mae": 10.0, "mse": 100.0}
_COVERAGE_ROUNDING = 5e-5


@cache
def table() -> pd.DataFrame:
    """Return a row for each device, set of scale factors, model and side that the paper could fit."""
    cells = pd.read_csv(Path(__file__).with_suffix(".csv"), comment="#")
    return cells.set_index(["backend", "scale_factors", "model", "bounded"]).sort_index()


def beside(entry: ComparedRun, match: Match) -> list[Row]:
    """Return a row for each side of a bounded run's match, with the paper's cell, if the paper has one."""
    params, rows = entry.run.info.params, []
    cell = params["backend"], params["scale_factors"], entry.model
    if _REQUIRED.items() - params.items() or (*cell, True) not in table().index:
        return []
    for bounded in (True, False):
        paper = table().loc[(*cell, bounded)]
        row: Row = {"bounded": bounded, "wild": bool(paper["mae_std"] > _WILD_SPREAD)}
        for name, ours in match.intervals("bounded" if bounded else "unbounded").items():
            verdict = _verdict(name, ours, paper[name], row["wild"])
            row |= {f"paper_{name}": paper[name], **ours.fields(name), f"{name}_verdict": verdict}
        rows.append(row | {"departures": " ".join(_departures(params))})
    return rows


def _departures(params: Params) -> list[str]:
    """Name the settings in which a run is not the paper's study."""
    params = {"backend.reduction": "routed", **params}  # As it was before the key existed.
    differing = (key for key, value in _EXPECTED.items() if params.get(key, value) != value)
    return [f"{key}={params[key].replace(' ', '')}" for key in differing]


def _verdict(name: str, ours: Interval, paper: float, wild: bool) -> str:
    """Say how our figure stands to the paper's, allowing for our sampling error and for its rounding."""
    if not ours.is_known:
        return ""
    if wild and name in _SAME_ORDER:  # No interval can allow for the wilder fits that a sample has missed.
        reach = _SAME_ORDER[name]
        low, high, within = ours.value / reach, ours.value * reach, SAME_ORDER
    else:
        # The paper's errors have two digits.
        rounding = _COVERAGE_ROUNDING if name == "coverage" else 0.05 * 10 ** math.floor(math.log10(paper))
        low, high, within = ours.low - rounding, ours.high + rounding, AGREES
    return LOWER if high < paper else HIGHER if low > paper else within
