"""The measurements table: the seam between measuring and fitting."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from zne_exp.circuits.wiring import Wiring
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError
from zne_exp.tables.plain import Columns, length, stacked, taken
from zne_exp.tables.unscaled import loss_of_references

COLUMNS = [
    *("case_id", "scale_factor", "value", "stderr", "shots", "ideal", "lower", "upper", "asymptote"),
    *("circuit", "observable", "backend", "num_qubits", "repetition"),
    *("depth", "gate_count", "two_qubit_count", "realised_scale_factor"),
]
FURTHER = [
    *("total_shots", "uncorrected", "readout_stderr", "expected_rate", "expected_rate_spread"),
    *("shot_stderr", "simulation_error", "ideal_error", "misfit", "unscaled_loss", "fit_against"),
    *("twirl_count", "kept_share"),
]
"""The columns that only some ways of measuring have."""
_ALWAYS = ("total_shots", "uncorrected", "readout_stderr", "shot_stderr")
"""Those of them that every run has. They are blank in rows that an earlier release stored without them."""
GROUPING = ["circuit", "observable", "backend", "num_qubits", "repetition"]
_OF_THE_WHOLE = ("uncorrected", "shot_stderr", "simulation_error", "ideal_error", "twirl_count")
"""Columns of a sum that say nothing of one of its terms."""


@dataclass(frozen=True, slots=True)
class Entry:
    """What the table says about a circuit beyond what the store holds."""

    items: tuple[str, ...]
    """What the rows of each of the observable's members are stored under."""
    key: str
    """The circuit's own digest."""
    circuit: str
    num_qubits: int
    observable: Observable
    columns: Mapping[str, float | str] = field(default_factory=dict)
    """What was set to make the circuit, such as an angle."""
    wiring: Wiring | None = None
    """How an observable is laid on the circuit, if it came from a file or from Python."""
    layout: tuple[int, ...] | None = None
    """The device's number for each qubit, if it came transpiled."""


@dataclass(frozen=True)
class Chunk:
    """Some whole cases. A case's rows are adjacent, in order of scale factor."""

    measurements: pd.DataFrame
    terms: pd.DataFrame | None = None
    """For sums, the same with each term as a case. `sum_id` names the case that it is part of."""
    references: pd.DataFrame | None = None
    """The same for each reference circuit, whose ideal value is 1. `for_id` names the case that it checks."""


def case_starts(table: pd.DataFrame | Columns) -> NDArray[np.intp]:
    """Return the position of each case's first row."""
    ids = np.asarray(table["case_id"])
    return np.flatnonzero(np.concatenate([[True], ids[1:] != ids[:-1]]))


def prefers_nominal(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Tell the rows whose column `fit_against` asks for a fit against the nominal scale factors."""
    if "fit_against" not in table:
        return np.zeros(len(table), bool)
    return table["fit_against"].isin(["nominal"]).to_numpy()


def assemble(
    entries: Sequence[Entry], rows: Columns, backend: str, shots: object, for_fit: Mapping[str, object]
) -> Chunk:
    """Join stored rows to their circuits, in the order of `entries`. Every row gets the cells `for_fit`."""
    members = [(e, one) for e in entries for one in e.observable.members]
    places = _places(rows, [item for entry in entries for item in entry.items])
    owner = np.repeat(np.arange(len(members)), list(map(len, places)))
    table = taken(rows, np.concatenate(places))

    names = np.array([(e.circuit, one.name, backend) for e, one in members], dtype=object)
    limits = np.array([(*one.bounds, one.asymptote) for _, one in members], dtype=float)
    table.update(zip(("circuit", "observable", "backend"), names[owner].T, strict=True))
    table.update(zip(("lower", "upper", "asymptote"), limits[owner].T, strict=True))
    for row, cell in enumerate(table.get("asymptotes", ())):
        if cell is not None:
            table["asymptote"][row] = np.dot([term.weight for term in members[owner[row]][1].terms], cell)
    table["num_qubits"] = np.array([e.num_qubits for e, _ in members])[owner]
    table["scale_factor"] = _stored_or(table, "chosen_factor", table["scale_factor"])
    table["case_id"] = table["circuit"] + "/" + table["observable"] + "/" + table["repetition"].astype(str)
    is_altered = _stored_or(table, "is_altered", for_fit.get("is_altered", False)).astype(bool)
    table |= {name: np.full(len(owner), cell) for name, cell in for_fit.items()}
    if is_altered.any():  # A technique's values may follow any curve.
        table["misfit"] = np.where(is_altered, 1.0, table["misfit"])
    if for_fit.get("is_altered"):  # Every chunk of a run must have the same columns.
        table["kept_share"] = _stored_or(table, "kept_share", np.nan)
    table["shots"] = _stored_or(table, "shots", shots).astype(np.int64)

    table |= {name: _stored_or(table, name, np.nan) for name in _ALWAYS}
    table["total_shots"] = _total_shots(table)
    table["unscaled_loss"] = _losses_of_references(table)

    stops = np.cumsum(list(map(len, places)))
    terms = [
        _terms(one, taken(table, slice(stop - len(own), stop)))
        for (_, one), own, stop in zip(members, places, stops, strict=True)
        if len(own) and len(one.terms) > 1
    ]
    if "expected_rates" in table:  # A sum's terms each have their own.
        rates = [pair if np.size(pair) == 2 else (np.nan, np.nan) for pair in table["expected_rates"]]
        table["expected_rate"], table["expected_rate_spread"] = np.array(rates).T
    if "unscaled_losses" in table:
        losses = np.array(
            [
                cell[0] if np.size(cell) == 1 and cell is not None else np.nan
                for cell in table["unscaled_losses"]
            ]
        )
        table["unscaled_loss"] = np.fmax(losses, table["unscaled_loss"])
    shown = {name: table[name] for name in COLUMNS + FURTHER if name in table}
    if any(entry.columns for entry in entries):
        for name, column in pd.DataFrame([e.columns for e, _ in members]).items():
            shown[f"{name}{'_as_given' * (name in COLUMNS + FURTHER)}"] = column.to_numpy()[owner]
    by_term = pd.DataFrame(stacked(terms), copy=False) if terms else None
    return Chunk(pd.DataFrame(shown, copy=False), by_term, _references(table))


def _stored_or(table: Columns, name: str, default: Any) -> np.ndarray:
    """Return a column, with `default` in the rows that an earlier release stored without it."""
    cells = table.get(name, np.full(length(table), np.nan))
    is_missing = pd.isna(cells)
    return np.where(is_missing, default, cells) if is_missing.any() else cells


def _places(rows: Columns, items: Sequence[str]) -> list[NDArray[np.intp]]:
    """Return the positions of each item's rows, by repetition and then scale factor."""
    codes, distinct = pd.factorize(rows["item"])
    order = np.lexsort([rows["scale_factor"], rows["repetition"], codes])
    found = dict(zip(distinct, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))
    return [found.get(item, order[:0]) for item in items]


def _total_shots(table: Columns) -> np.ndarray:
    """Return each case's shots. Its rows may be shared with a run that had more or fewer scale factors."""
    sizes = np.diff(case_starts(table), append=length(table))
    factors = np.repeat(sizes, sizes)
    totals = table["total_shots"] * factors // _stored_or(table, "factor_count", factors)
    return totals if np.isnan(totals).any() else totals.astype(np.int64)


def _losses_of_references(table: Columns) -> NDArray[np.float64]:
    """Return what each case's references lose. Without any, it is 0 if readout is corrected, or unknown."""
    losses, known = np.where(np.isnan(table["uncorrected"]), np.nan, 0.0), {}
    if all(cell is None for cell in table.get("references", ())):
        return losses
    for rows in np.split(np.arange(length(table)), case_starts(table)[1:]):
        if all(cell is not None for cell in table["references"][rows]):
            numbers = np.stack(list(table["references"][rows])).reshape(len(rows), -1, 3)
            if (key := numbers.tobytes()) not in known:  # The observables of a list share theirs.
                known[key] = loss_of_references(numbers)
            losses[rows] = known[key]
    return losses


def _references(table: Columns) -> pd.DataFrame | None:
    if "references" not in table:
        return None
    firsts: dict[tuple[object, ...], int] = {}  # The observables of a list share theirs.
    for row, numbers in enumerate(table["references"]):
        if numbers is not None:
            point = (table[name][row] for name in ("circuit", "origin", "repetition", "scale_factor"))
            firsts.setdefault(tuple(point), row)
    if not firsts:
        return None
    rows = taken(table, np.array(list(firsts.values())))
    columns = ["value", "stderr", "realised_scale_factor"]
    found = pd.DataFrame(np.concatenate(rows["references"]).reshape(-1, 3), columns=columns)
    counts = [len(numbers) // 3 for numbers in rows["references"]]
    found["for_id"], found["scale_factor"] = (
        rows[name].repeat(counts) for name in ("case_id", "scale_factor")
    )
    found["case_id"] = found["for_id"] + [
        f"/reference_{number}" for count in counts for number in range(count)
    ]
    if "fit_against" in rows:
        found["fit_against"] = rows["fit_against"].repeat(counts)
    found = found.sort_values("case_id", kind="stable", ignore_index=True)
    return found.assign(ideal=1.0, lower=-1.0, upper=1.0, asymptote=0.0)


def _terms(observable: Observable, rows: Columns) -> Columns:
    """Return each term's rows in turn. `covariance` is with the terms of its setting, in their order."""
    count = len(rows["case_id"])
    order = [index for setting in observable.settings for index in setting.terms]
    terms, sizes = [observable.terms[index] for index in order], [len(s.terms) for s in observable.settings]
    blocks = np.split(
        np.stack(list(rows["term_covariances"])), np.cumsum(np.repeat(sizes, sizes))[:-1], axis=1
    )
    places = [place for size in sizes for place in range(size)]
    bounds = np.array([term.bounds if term.basis.strip("I") else (1.0, 1.0) for term in terms])

    def of_row(name: str) -> np.ndarray:
        return np.tile(rows[name], len(terms))

    def of_term(values: ArrayLike) -> np.ndarray:
        return np.repeat(values, count)

    def of_both(name: str) -> np.ndarray:
        return np.stack(list(rows[name]))[:, order].T.ravel()

    labels = of_term(np.array([term.label for term in terms], dtype=object))
    columns = {
        "case_id": of_row("case_id") + "/" + labels,
        "scale_factor": of_row("scale_factor"),
        "value": of_both("term_values"),
        "stderr": np.sqrt(np.concatenate([block[:, at] for block, at in zip(blocks, places, strict=True)])),
        "lower": of_term(bounds[:, 0]),
        "upper": of_term(bounds[:, 1]),
        "asymptote": of_term([term.asymptote for term in terms]),
        "realised_scale_factor": of_row("realised_scale_factor"),
        "sum_id": of_row("case_id"),
        "term": labels,
        "weight": of_term([float(term.weight) for term in terms]),
        "setting": of_term(np.repeat(np.arange(len(sizes)), sizes)),
        "covariance": np.fromiter((row for block in blocks for row in block), dtype=object),
    }
    if "asymptotes" in rows and all(cell is not None for cell in rows["asymptotes"]):
        columns["asymptote"] = of_both("asymptotes")
    if "term_readout_stderr" in rows and all(cell is not None for cell in rows["term_readout_stderr"]):
        columns["readout_stderr"] = of_both("term_readout_stderr")
    if "expected_rates" in rows and all(cell is not None for cell in rows["expected_rates"]):
        rates = np.stack(list(rows["expected_rates"])).reshape(count, -1, 2)[:, order].T.reshape(2, -1)
        columns["expected_rate"], columns["expected_rate_spread"] = rates
    if "unscaled_loss" in rows:
        columns["unscaled_loss"] = of_row("unscaled_loss")
    if "unscaled_losses" in rows and all(cell is not None for cell in rows["unscaled_losses"]):
        columns["unscaled_loss"] = np.fmax(of_both("unscaled_losses"), columns.get("unscaled_loss", np.nan))
    return columns


def term_cases(chunk: Chunk) -> pd.DataFrame | None:
    """Make a case of each term of each sum, described as its sum is. It has no ideal value."""
    if chunk.terms is None:
        return None
    terms = chunk.terms.drop(columns=["setting", "covariance"])
    sums = chunk.measurements.rename(
        columns={name: f"{name}_as_given" for name in ("sum_id", "term", "weight")}
    )
    sums = sums.assign(sum_id=sums["case_id"], ideal=np.nan)
    keys = ["sum_id", "scale_factor"]
    inherited = [name for name in sums if name not in terms and name not in _OF_THE_WHOLE]
    return terms.merge(sums[keys + inherited], on=keys, how="left")


def choose_factors(
    frames: Iterable[pd.DataFrame], factors: Sequence[float], source: str, warn: Callable[[str], None]
) -> Iterator[pd.DataFrame]:
    """Keep the rows of a user's table at the chosen scale factors."""
    present: set[float] = set()
    partial = absent = 0
    for frame in frames:
        present.update(frame["scale_factor"].unique().tolist())
        chosen = np.isclose(frame["scale_factor"].to_numpy()[:, None], factors, rtol=1e-9, atol=0).any(axis=1)
        points = pd.Series(chosen).groupby(frame["case_id"].to_numpy(), sort=False).sum()
        absent += int((points == 0).sum())
        partial += int(points.between(1, len(factors) - 1).sum())
        if chosen.any():
            yield frame[chosen].reset_index(drop=True)
    if missing := [factor for factor in factors if not np.isclose(list(present), factor, rtol=1e-9).any()]:
        raise InputError(
            f"{source} has no measurement at scale factor {listed(missing)}. "
            f"It has {listed(sorted(present)[:20])}; leave scale_factors out to use them all."
        )
    if partial:
        warn(f"{partial:,} cases of {source} lack some chosen scale factors, and are fitted on the rest.")
    if absent:
        warn(f"{absent:,} cases of {source} have none of the chosen scale factors, and are left out.")


def listed(factors: Iterable[float]) -> str:
    return ",".join(f"{factor:.10g}" for factor in factors)
