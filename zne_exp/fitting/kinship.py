"""Which cases of a table met the same noise, and so are fitted together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.extrapolation.shared_rates import Kinship
from zne_exp.fitting.columns import BOOKKEEPING, codes_of, numbers
from zne_exp.tables.measurements import Chunk

Indices = NDArray[np.intp]


def kinship_of(chunk: Chunk, starts: Indices, settings: Sequence[str]) -> Kinship:
    """Group the cases that begin at the rows `starts`.

    A group is the observables of one circuit or, if the table has `settings` of its own such as an angle, of
    one scan. It never spans devices, widths or repetitions. A case that has no expected rate stays alone,
    since nothing then tells a true zero among its neighbours from a signal that has died.
    """
    table, is_alone = chunk.measurements, ~_has_expected_rate(chunk, starts)
    if "sum_id" not in table and (is_alone.all() or "circuit" not in table):
        return Kinship.none(len(starts))
    owner = _codes(table, ["sum_id"], starts) if "sum_id" in table else np.arange(len(starts))
    apart = np.where(is_alone, owner, -1)  # The terms of a sum are a group in any case.
    is_scan = any(not BOOKKEEPING.search(name) for name in settings)
    names = ["backend", "num_qubits", "repetition"] + ([] if is_scan else ["circuit"])
    group = _combined([_codes(table, names, starts), apart])
    size = np.nan_to_num(numbers(table, "two_qubit_count")[starts]).clip(min=0) + 1
    return Kinship(group, _codes(table, ["observable", "term"], starts), size, owner)


def _has_expected_rate(chunk: Chunk, starts: Indices) -> NDArray[np.bool_]:
    """Tell the cases that have an expected rate. A sum has one for each of its terms."""
    has_rate = np.isfinite(numbers(chunk.measurements, "expected_rate")[starts])
    if chunk.terms is not None:
        sums = set(chunk.terms["sum_id"].to_numpy()[np.isfinite(numbers(chunk.terms, "expected_rate"))])
        has_rate |= [case in sums for case in chunk.measurements["case_id"].to_numpy()[starts]]
    return has_rate


def _codes(table: pd.DataFrame, names: Sequence[str], rows: Indices) -> Indices:
    """Number the distinct combinations that some rows have in those of the columns that exist."""
    columns = [codes_of(table[name].values[rows]) for name in names if name in table]
    return _combined([np.zeros(len(rows), np.intp), *columns])


def _combined(columns: Sequence[Indices]) -> Indices:
    codes, *others = columns
    for column in others:
        codes = pd.factorize(codes * (column.max() + 2) + column + 1)[0]
    return codes
