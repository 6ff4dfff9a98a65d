"""Which of the user's columns was varied from case to case, and which others sort the cases into series."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from zne_exp.analysis.metrics import column
from zne_exp.fitting.columns import ADDED, BOOKKEEPING, codes_of
from zne_exp.report.samples import spread
from zne_exp.tables.measurements import GROUPING

_NOT_OWN = (*ADDED, *GROUPING, "case_id", "ideal", "lower", "upper", "runtime_estimate", "runtime_stderr")
_OUTCOME = re.compile(r"zne|mitigat|estimate|exact|_as_given|weight|coeff", re.IGNORECASE)
"""Numbers under such names come out of an experiment or its analysis, and were not set in it."""
_FEW_SERIES = 4
_LEAST_ACROSS = 3
"""Values along each side of a heat map."""


def describing_columns(rows: pd.DataFrame) -> list[str]:
    """Return the user's columns that are not blank, and those of ours that vary but are not in the ids."""

    def adds_to_ids(name: str) -> bool:
        pairs = zip(rows[name], rows["case_id"], strict=True)
        return rows[name].nunique() > 1 and not all(str(value) in case for value, case in pairs)

    ours = [name for name in ("circuit", "observable", "backend") if name in rows and adds_to_ids(name)]
    return ours + [name for name in rows if name not in _NOT_OWN and rows[name].notna().any()]


def scanned_columns(rows: pd.DataFrame) -> list[str]:
    """Return the numeric columns worth an axis, the one with most values first, and of equals a time."""
    numeric = rows.select_dtypes("number")
    names = [name for name in numeric if name not in _NOT_OWN and _is_setting(name)]
    counts = {name: numeric[name].nunique() for name in names}
    return sorted(
        (name for name in names if counts[name] > 1), key=lambda name: (-counts[name], name != "time")
    )


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort rows whose ids hold the varied column by its value. As text, theta=1.5 comes before theta=1.07."""
    for name in scanned_columns(rows)[:1]:
        parts = rows["case_id"].str.partition(f"{name}=")
        if (parts[1] != "").all():
            return rows.iloc[np.lexsort([column(rows, name), codes_of(parts[0])])]
    return rows


def series(rows: pd.DataFrame, axis: str, most: int) -> dict[str, pd.DataFrame]:
    """Split the rows into at most `most` named series, by the columns that part cases at one `axis` value."""
    others = [
        name for name in describing_columns(rows) if name not in (axis, "circuit") and _is_setting(name)
    ]
    candidates = dict.fromkeys(name for name in ("observable", "backend", *others, "circuit") if name in rows)
    codes = pd.DataFrame({name: codes_of(rows[name]) for name in (axis, *candidates)})

    def distinct(names: Sequence[str]) -> int:
        return len(codes[list(names)].drop_duplicates())

    # Steps of two sizes make two curves against time, even if they never meet at one time.
    keys = (
        ["dt"]
        if axis == "time" and {"dt", "steps"} <= {*scanned_columns(rows)} and distinct(["dt"]) <= most
        else []
    )
    for name in candidates:
        if distinct([*keys, name]) <= most and distinct([axis, *keys, name]) > distinct([axis, *keys]):
            keys.append(name)
    if not keys:
        return {"": rows}
    parts = [rows.iloc[group.index] for _, group in codes.groupby(keys, sort=False)]
    for digits in (5, 17):
        named = {", ".join(_label(key, part[key].iloc[0], digits) for key in keys): part for part in parts}
        if len(named) == len(parts):
            break
    return named


def some_series(rows: pd.DataFrame, axis: str, most: int) -> tuple[pd.DataFrame, str]:
    """Thin out a column that would make more than `most` series, and say what is left of it."""
    for name in (["observable"] if "observable" in rows else []) + _crossing(rows, axis):
        codes = codes_of(rows[name])
        if (count := codes.max() + 1) > most and count <= len(rows) / 2:
            shown = np.isin(codes, spread(count, _FEW_SERIES))
            return rows[shown], f"These are {_FEW_SERIES} of the {count:,} values of {name}."
    return rows, ""


def plane(rows: pd.DataFrame, axis: str) -> tuple[pd.DataFrame, str, str] | None:
    """Find a second axis: the site that an observable such as Z3 names, or else another scanned column.

    Return the rows of one such plane, that axis, and what sets the plane apart from any others.
    """
    rows = rows[np.isfinite(column(rows, axis))]
    second = _crossing(rows, axis)
    if "observable" in rows:
        named = rows["observable"].astype(str).str.extract(r"^([XYZ])(\d{1,5})$")
        if named[1].nunique() >= _LEAST_ACROSS:
            rows = rows.assign(observable=named[0], site=named[1].astype(float))[named[0].notna()]
            second = ["site"]
    if not second or min(rows[name].nunique() for name in (axis, second[0])) < _LEAST_ACROSS:
        return None
    fixed: list[str] = []
    for name in ("observable", "backend", *reversed(scanned_columns(rows)), "circuit"):
        # Steps of two sizes have different Trotter errors, even if they never meet at one time.
        is_mixed = (name, axis) == ("dt", "time") and "steps" in scanned_columns(rows)
        is_mixed = is_mixed or rows.duplicated([axis, second[0]]).any()
        if name in rows and name not in (axis, second[0]) and is_mixed:
            first = rows[codes_of(rows[name]) == 0]
            if len(first) < len(rows) and first[axis].nunique() > 1 and first[second[0]].nunique() > 1:
                rows, fixed = first, [*fixed, _label(name, first[name].iloc[0])]
    rows = rows[np.isfinite(column(rows, second[0]))]
    is_sparse = 2 * len(rows) <= rows[axis].nunique() * rows[second[0]].nunique()
    if is_sparse or rows.duplicated([axis, second[0]]).any():
        return None
    return rows, second[0], ", ".join(fixed)


def _crossing(rows: pd.DataFrame, axis: str) -> list[str]:
    """Return the varied columns that make a whole grid with `axis`."""
    return [
        name
        for name in scanned_columns(rows)
        if name != axis
        and len(rows[[axis, name]].drop_duplicates()) == rows[axis].nunique() * rows[name].nunique()
    ]


def _is_setting(name: str) -> bool:
    return not (_OUTCOME.search(name) or BOOKKEEPING.search(name))


def _label(name: str, value: object, digits: int = 8) -> str:
    if isinstance(value, str):
        return value
    return f"{name} = {value:.{digits}g}" if isinstance(value, float) else f"{name} = {value}"
