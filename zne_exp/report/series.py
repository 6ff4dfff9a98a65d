"""A scan's results as series of numbered steps, which is the form that MLflow can chart."""

import numpy as np

from zne_exp.analysis.metrics import RANGE, column, metric_names
from zne_exp.report.scan_axes import scanned_columns, series, some_series
from zne_exp.report.text import MOST_ROWS
from zne_exp.tables.run_folder import RunFolder

_MOST_SERIES = 8


def scan_series(run: RunFolder) -> dict[str, dict[int, float]]:
    """Return `scan/estimate` and its like by step, or nothing if no column was scanned.

    A step must be a whole number, so it is the place along the scan, and the scanned column is one more
    series. Several curves each add their name, as in `scan/estimate.Z0`. The slash gives them a section.
    """
    rows = run.head(run.results_table, MOST_ROWS)
    if not (scanned := scanned_columns(rows)):
        return {}
    axis = scanned[0]
    rows = rows[np.isfinite(column(rows, axis))]
    places = np.unique(column(rows, axis))
    curves = series(some_series(rows, axis, _MOST_SERIES)[0], axis, _MOST_SERIES)
    found = {f"scan/{metric_names([axis])[0]}": dict(enumerate(places.tolist()))}
    for name, own in zip(metric_names(curves), curves.values(), strict=True):
        if not own[axis].is_unique:
            continue
        steps = np.searchsorted(places, column(own, axis)).tolist()
        for key in ("estimate", *RANGE, "unmitigated", "ideal"):
            values = zip(steps, column(own, key).tolist(), strict=True)
            found[f"scan/{key}.{name}".rstrip(".")] = {step: one for step, one in values if np.isfinite(one)}
    return {key: values for key, values in found.items() if values}
