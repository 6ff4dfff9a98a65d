"""Where an estimate's error comes from, and whether more shots would lessen it."""

import numpy as np
import pandas as pd

from zne_exp.analysis.metrics import column, known
from zne_exp.analysis.moments import median
from zne_exp.report.text import listed

SOURCES = {
    "shot_error": "shots",
    "twirl_error": "twirls",
    "calibration_error": "the readout calibration",
    "model_error": "the model",
}
"""The columns that divide an estimate's error, on the scale of standard errors, and what each is due to."""
ERROR_COLUMNS = (*SOURCES, "error_floor", "low", "high")

_NEAR_FLOOR = 0.8
"""With the floor above this share of the range's half-width, more shots are hardly worth buying."""
_MOSTLY_MODEL = 3
"""With the model's part this many times the statistical ones, shrinking those gains little by itself."""


def error_sources(results: pd.DataFrame) -> str:
    """Describe the error of one result, or the median of several. Tables of older runs lack its parts."""
    typical = {name: median(known(column(results, name))) for name in (*SOURCES, "error_floor")}
    sizes = sorted(((typical[name], name) for name in SOURCES if typical[name] > 0), reverse=True)
    if not sizes:
        return ""
    parts = listed([f"{two_digits(size)} from {SOURCES[name]}" for size, name in sizes], most=len(SOURCES))
    subject = "Its error" if len(results) == 1 else "The median error"
    sentence = f"{subject}, as standard errors: {parts}."
    half_width = median(known(column(results, "high") / 2 - column(results, "low") / 2))
    if not (half_width > 0 and np.isfinite(typical["error_floor"])):
        return sentence
    floor = min(typical["error_floor"], half_width)
    if floor > _NEAR_FLOOR * half_width:
        verdict = "More shots will hardly help"
    elif typical["model_error"] > _MOSTLY_MODEL * np.hypot(typical["shot_error"], typical["twirl_error"]):
        verdict = "More shots help only as far as they rule out other curves"
    elif typical["twirl_error"] > typical["shot_error"]:
        verdict = "More twirls will help, and more than more shots"
    else:
        verdict = "More shots will help"
    return (
        f"{sentence} {verdict}: the range's half-width is {two_digits(half_width)}, and no number of shots "
        f"takes it below a floor of {two_digits(floor)}."
    )


def two_digits(size: float) -> str:
    return f"{float(f'{size:.2g}'):g}"
