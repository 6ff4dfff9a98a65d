"""The sums in a user's table: cases that share a `sum` are its terms, each with its `weight`."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd

from zne_exp.fitting.columns import codes_of, numbers
from zne_exp.fitting.repetitions import without_number
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import GROUPING, Chunk, case_starts, listed

_OF_TERMS = ("value", "stderr", "ideal", "lower", "upper", "asymptote")
_OF_TERMS_IF_GIVEN = ("expected_rate", "expected_rate_spread", "unscaled_loss", "readout_stderr")


def chunks_with_sums(
    frames: Iterable[pd.DataFrame], source: str, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    """Yield the chunks of a file. One that has sums is a single chunk, since their terms may be anywhere."""
    frames = iter(frames)
    for first in frames:
        if _column(first, "sum") is None:
            yield Chunk(first)
        else:
            yield with_sums(pd.concat(chain([first], frames), ignore_index=True), source, warn)


def with_sums(table: pd.DataFrame, source: str, warn: Callable[[str], None]) -> Chunk:
    """Return a measurements table with a case for each sum in the place of its terms, and those terms.

    A case whose `sum` is blank stays as it is. The terms' errors are taken to be independent.
    """
    given = table.rename(columns={_column(table, name): name for name in ("sum", "weight")})
    for name in given.columns.intersection(["sum", "weight"]):
        cells = given[name].replace("", None).groupby(given["case_id"], sort=False)
        if (counts := cells.nunique()).max() < 2:
            given[name] = cells.transform("first")  # What describes a case need stand in only one row.
        elif name == "sum":
            warn(f"{source}: the sum differs within the case '{counts.idxmax()}', so no cases are added up.")
            return Chunk(table)
        else:
            raise InputError(f"{source}: the case '{counts.idxmax()}' has more than one weight.")
    if not (is_term := given["sum"].notna()).any():
        return Chunk(table)
    if "weight" not in given:
        warn(
            f"{source} has a column 'sum' but no 'weight', so the cases of each sum are added with weight 1."
        )

    terms = _terms(given[is_term].reset_index(drop=True), source)
    sums, singles = _totals(terms, source), given[~is_term].drop(columns=["sum", "weight"], errors="ignore")
    if clashes := set(sums["case_id"]) & set(singles["case_id"]):
        raise InputError(f"{source}: '{min(clashes)}' names both a sum and a case that is in no sum.")
    cases = pd.concat([sums, singles], ignore_index=True) if len(singles) else sums

    kept = [
        "scale_factor",
        *_OF_TERMS,
        *_OF_TERMS_IF_GIVEN,
        "realised_scale_factor",
        "sum_id",
        "term",
        "weight",
    ]
    terms = terms.filter(kept)
    terms.insert(0, "case_id", terms["sum_id"] + "/" + terms["term"])
    terms["setting"] = codes_of(terms["term"])  # No two are known to share their shots.
    terms["covariance"] = list(terms[["stderr"]].to_numpy(float) ** 2)
    return Chunk(cases, terms)


def _column(table: pd.DataFrame, name: str) -> str | None:
    """Find a column whatever its letter case."""
    return next((column for column in table if str(column).strip().lower() == name), None)


def _terms(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return the terms' rows by sum, with their `sum_id`, their `term` and a checked `weight`."""
    weights = numbers(rows, "weight") if "weight" in rows else np.ones(len(rows))
    if not np.isfinite(weights).all():
        case, weight = rows.loc[~np.isfinite(weights), ["case_id", "weight"]].iloc[0]
        found = "it is blank" if pd.isna(weight) else f"it is '{weight}'"
        raise InputError(
            f"{source}: the case '{case}' is a term of a sum, and needs a number as its weight; {found}."
        )

    names = rows["sum"].map(lambda name: f"{name:.15g}" if isinstance(name, float) else str(name))
    sum_ids, labels = names, rows["case_id"]
    if "repetition" in rows:  # Each repetition of a sum is a case, and has the same terms as the others.
        counts = rows["repetition"].to_numpy(object, na_value=None)
        sum_ids = names + ["" if count is None else f"/{count:.0f}" for count in counts]
        labels = pd.Series(
            [without_number(case, count) or case for case, count in zip(labels, counts, strict=True)]
        )
    for name in filter(None, (_column(rows, "term"), _column(rows, "observable"))):
        given = rows[name].map(str, na_action="ignore")
        labels = given.where(given.notna() & (given != ""), labels)
    rows = rows.drop(columns=["sum", _column(rows, "term")], errors="ignore")
    rows = rows.assign(observable=names, sum_id=sum_ids, term=labels, weight=weights)
    _check_members(rows.iloc[case_starts(rows)], source)
    rows = _with_constants(rows)
    return rows.iloc[np.argsort(codes_of(rows["sum_id"]), kind="stable")].reset_index(drop=True)


def _check_members(terms: pd.DataFrame, source: str) -> None:
    """Refuse sums that seem to hold more than one experiment. `terms` has a row for each."""
    advice = "If those cases are of different circuits, angles or devices, give each its own name in 'sum'."
    is_repeated = terms.assign(term=terms["term"].str.upper()).duplicated(["sum_id", "term"])
    if len(twice := terms[is_repeated]):
        name, term = twice[["observable", "term"]].iloc[0]
        raise InputError(f"{source}: the sum '{name}' has the term '{term}' twice. {advice}")
    by_name = terms.groupby("observable")
    if "backend" in terms and (devices := by_name["backend"].nunique()).max() > 1:
        raise InputError(f"{source}: the sum '{devices.idxmax()}' has terms from several devices. {advice}")
    copies = terms.groupby(["observable", "term", "weight"])["sum_id"].transform("size")
    if len(odd := terms[copies < by_name["sum_id"].transform("nunique")]):
        name, term = odd[["observable", "term"]].iloc[0]
        raise InputError(
            f"{source}: not every repetition of the sum '{name}' has the term '{term}' with the same weight. "
            "Name the terms in a column 'observable', and give each repetition all of them."
        )


def _with_constants(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each identity equal bounds, and a row at every scale factor of its sum's first other term."""
    is_one = (rows["value"] == 1).groupby(rows["case_id"]).transform("all")
    is_constant = rows["term"].str.fullmatch(r"I+|(I\d+ ?)+|identity", case=False) & is_one
    is_constant &= ~is_constant.groupby(rows["sum_id"]).transform("all")
    others = rows[~is_constant]
    points = others[others["case_id"] == others.groupby("sum_id")["case_id"].transform("first")]
    own = ["case_id", "term", "weight"]
    constants = rows.loc[is_constant, ["sum_id", *own]].drop_duplicates().merge(points.drop(columns=own))
    constants[rows.columns.intersection(["value", "uncorrected", "ideal", "lower", "upper", "asymptote"])] = (
        1.0
    )
    constants[rows.columns.intersection(["stderr", "shot_stderr", "readout_stderr"])] = 0.0
    return pd.concat([others, constants], ignore_index=True) if len(constants) else rows


def _totals(terms: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return a row for each sum and scale factor. Any other column is kept where the terms agree in it."""
    keys, weight = [terms["sum_id"], terms["scale_factor"]], terms["weight"]
    points = terms.groupby(keys, sort=False)
    is_lacking = points["term"].transform("size") < terms.groupby("sum_id")["term"].transform("nunique")
    if is_lacking.any():
        own = terms[terms["sum_id"] == terms["sum_id"][is_lacking].iloc[0]]
        factors = own.groupby("term", sort=False)["scale_factor"].agg(listed).drop_duplicates()
        one, other = (f"'{term}' has {listing}" for term, listing in factors.head(2).items())
        raise InputError(
            f"{source}: the terms of the sum '{own['observable'].iloc[0]}' must have the same scale factors, "
            f"but {one} and {other}. Choose those that all have with scale_factors=[...]."
        )

    def total(parts: pd.Series) -> pd.Series:
        return parts.groupby(keys, sort=False).sum().mask(parts.isna().groupby(keys, sort=False).any())

    described = terms.columns.difference(["sum_id", "scale_factor", "case_id", "term", "weight"], sort=False)
    sums = points[described].first().where(points[described].nunique(dropna=False) == 1)
    sums = sums.drop(columns=list(_OF_TERMS_IF_GIVEN), errors="ignore")
    for name in terms.columns.intersection(["value", "ideal", "asymptote", "uncorrected"]):
        sums[name] = total(weight * numbers(terms, name))
    for name in terms.columns.intersection(["stderr", "shot_stderr"]):
        sums[name] = np.sqrt(total((weight * numbers(terms, name)) ** 2))
    ends = terms[["lower", "upper"]].mul(weight, axis=0).fillna(0)
    sums["lower"], sums["upper"] = total(ends.min(axis=1)), total(ends.max(axis=1))
    if "misfit" in terms:
        sums["misfit"] = (
            terms["misfit"]
            .fillna(1.0)
            .groupby(terms["sum_id"])
            .transform("max")
            .groupby(keys, sort=False)
            .first()
        )

    needed = [*_OF_TERMS, "shots", *GROUPING]
    sums = sums.loc[:, sums.notna().any() | sums.columns.isin(needed)]
    return sums.reset_index().rename(columns={"sum_id": "case_id"})
