"""From the rows of whole cases to the finished table: order, agreement, repeats, defaults and bounds."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from zne_exp.extrapolation.bounds import Verdict, judge, middle, overshoot
from zne_exp.extrapolation.shot_noise import binomial_error
from zne_exp.support.sheets.file import ROW
from zne_exp.tables.readers import headings
from zne_exp.tables.readers.source import MeasurementFile
from zne_exp.tables.readers.spread import is_spread

Floats = NDArray[np.float64]

_PANDAS_TYPES = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}


class CaseRows:
    """Some whole cases, sorted by case and scale factor."""

    def __init__(self, table: pa.Table, by_id: bool, source: MeasurementFile) -> None:
        """Order the cases by id if `by_id`, and otherwise as they first appear."""
        ids = table["case_id"].combine_chunks().dictionary_encode()
        case = ids.indices.to_numpy()
        if by_id:
            texts = ids.dictionary.to_pylist()
            case = np.argsort(sorted(range(len(texts)), key=lambda i: _natural(texts[i])))[case]
            _warn_of_twins(texts, source)
        factor = table["scale_factor"].to_numpy()
        if not np.all((np.diff(case) > 0) | ((np.diff(case) == 0) & (np.diff(factor) > 0))):
            # Repeats are ordered too, so that their sum does not depend on the order of the file.
            ties = [table[name].to_numpy() for name in ("shots", "stderr", "value")] if by_id else []
            order = np.lexsort([*ties, factor, case])
            table, case = table.take(order), case[order]
        self._source, self._case = source, case
        self._starts = np.flatnonzero(np.diff(case, prepend=-1))
        self._rows = table[ROW].to_numpy()
        self._numbers = {name: table[name].to_numpy() for name in headings.NUMBERS}
        self._others = {
            n: table[n].combine_chunks() for n in table.column_names if n not in (*self._numbers, ROW)
        }

    def finish(self) -> pd.DataFrame:
        self._share_within_cases()
        self._fill_bounds()
        if self._source.error_heading and not self._source.own:
            self._mend_errors(self._source.error_heading)
        self._combine_repeats()
        if not self._source.own or self._source.hints.bounds:
            self._check_bounds()
        self._fill_asymptote()
        value, stderr, shots, lower, upper = self._get("value", "stderr", "shots", "lower", "upper")
        self._numbers["stderr"] = np.where(
            np.isnan(stderr), binomial_error(value, lower, upper, shots), stderr
        )
        columns = {"case_id": self._others["case_id"], **self._numbers, **self._others}
        columns["shots"] = pa.array(shots, from_pandas=True).cast(pa.int64())
        columns |= {name: columns[name].fill_null("") for name in headings.LABELS if name in columns}
        return pa.table(columns).to_pandas(types_mapper=_PANDAS_TYPES.get, use_threads=False)

    def _get(self, *columns: str) -> list[Floats]:
        return [self._numbers[name] for name in columns]

    def _share_within_cases(self) -> None:
        """Copy what describes a case, such as its bounds, to all of its rows, which must not differ."""
        for name in ("ideal", "lower", "upper", "asymptote"):
            column = self._numbers[name]
            shared = np.fmin.reduceat(column, self._starts)[self._case]
            if (unequal := column > shared).any():
                differs = unequal & ~np.isclose(column, shared, rtol=1e-9, atol=1e-12)
                self._refuse_disagreement(name, pa.array(column), differs, column == shared, self._case)
            self._numbers[name] = shared
        for name in ("observable", "backend"):
            if name in self._others:
                self._others[name] = self._shared_label(name, self._starts, self._case)

    def _shared_label(self, name: str, starts: NDArray[np.intp], group: NDArray[np.integer]) -> pa.Array:
        column = self._others[name]
        encoded = column.dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        shared = np.maximum.reduceat(codes, starts)[group]
        self._refuse_disagreement(name, column, (codes != shared) & (codes >= 0), codes == shared, group)
        return encoded.dictionary.take(pa.array(shared, mask=shared < 0)) if column.null_count else column

    def _refuse_disagreement(
        self,
        name: str,
        column: pa.Array,
        differs: NDArray[np.bool_],
        agrees: NDArray[np.bool_],
        group: NDArray[np.integer],
    ) -> None:
        if differs.any():
            one = self._earliest(differs)
            other = self._earliest(agrees & (group == group[one]))
            first, second = sorted([one, other], key=lambda at: self._rows[at])
            raise self._source.error(
                self._rows[second],
                f"the case '{self._others['case_id'][one]}' has {name} {column[second].as_py()!r} here, but "
                f"{column[first].as_py()!r} in {self._source.unit} {self._rows[first]}. "
                "If these are different cases, give each its own case_id.",
            )

    def _fill_bounds(self) -> None:
        hints = self._source.hints
        keys = dict(zip(("lower", "upper"), hints.bounds or (), strict=False), asymptote=hints.asymptote)
        for name, given in keys.items():
            if given is not None:
                key = "asymptote" if name == "asymptote" else "bounds"
                stated = self._numbers[name]
                self._note(~np.isnan(stated) & (stated != given), f"{key}= overrides the file's '{name}'.")
                self._numbers[name] = np.full(len(stated), float(given))
        lower, upper = self._get("lower", "upper")
        self._assumed = (np.isnan(lower) & np.isnan(upper))[self._starts]
        lower, upper = np.where(np.isnan(lower), -1.0, lower), np.where(np.isnan(upper), 1.0, upper)
        self._numbers |= {"lower": lower, "upper": upper}
        self._refuse(
            (lower > upper) | (lower == np.inf) | (upper == -np.inf),
            "the bounds [{lower:g}, {upper:g}] leave no room for a value. They are -1 and 1 where not given.",
        )

    def _mend_errors(self, heading: str) -> None:
        """Make standard errors of a column that holds the spread of single shots, or only zeros."""
        value, stderr, shots = self._get("value", "stderr", "shots")
        if self._source.errors_are_spreads is None:
            self._source.errors_are_spreads = is_spread(self._numbers, heading, self._source)
        if self._source.errors_are_spreads:
            stderr = stderr / np.sqrt(shots)
        differ = np.minimum.reduceat(value, self._starts) < np.maximum.reduceat(value, self._starts)
        unfilled = (differ & np.logical_and.reduceat(stderr == 0, self._starts))[self._case]
        self._note(unfilled, f"'{heading}' is 0 throughout a case whose values differ, so it is not used.")
        # Without shots to give an error, the zeros stay, and the fit flags them.
        self._numbers["stderr"] = np.where(unfilled & ~np.isnan(shots), np.nan, stderr)

    def _check_bounds(self) -> None:
        """Refuse what contradicts the bounds. An unbounded fit does not need them, so it goes ahead."""
        value, stderr, lower, upper = self._get("value", "stderr", "lower", "upper")
        assumed = self._assumed[self._case]
        verdicts = judge(value, stderr, lower, upper, assumed, self._starts)
        faults = {"the value {value:g} is far": verdicts == Verdict.CONTRADICTS} | {
            f"the {name} {{{name}:g}} is": overshoot(self._numbers[name], lower, upper) > 0
            for name in ("ideal", "asymptote")
        }
        wrong = np.logical_or.reduce(list(faults.values()))
        if self._source.hints.bounded:
            counts = " If these are counts, give each bitstring its own, or divide them by the shots."
            counts *= bool(np.all((value >= 0) & (value % 1 == 0)))
            for subject, rows in faults.items():
                self._refuse(
                    rows,
                    subject + " outside the bounds [{lower:g}, {upper:g}], which suggests that they are "
                    "wrong. Give your observable's range as bounds=[lower,upper], with -inf and inf if it "
                    "has none, or in the columns 'lower' and 'upper'." + counts,
                )
        elif (wrong & assumed).any():
            self._numbers["lower"] = np.where(assumed, -np.inf, lower)
            self._numbers["upper"] = np.where(assumed, np.inf, upper)
            wrong, verdicts = wrong & ~assumed, np.where(assumed, Verdict.INSIDE, verdicts)
        self._note(wrong, "the numbers contradict the bounds, which bounded=false leaves out of the fit.")
        self._note(
            (verdicts == Verdict.STRAY) | (verdicts == Verdict.DOUBTFUL),
            "the value is slightly outside the bounds, and is used as it is. Readout correction can do that. "
            "If instead the observable's range is wider, give it as bounds=[lower,upper].",
        )

    def _fill_asymptote(self) -> None:
        lower, upper, asymptote = self._get("lower", "upper", "asymptote")
        self._numbers["asymptote"] = np.where(np.isnan(asymptote), middle(lower, upper), asymptote)
        if "observable" in self._others and self._source.hints.uses_asymptote:
            named = pc.match_substring_regex(self._others["observable"], headings.PROBABILITY)
            self._note(
                np.isnan(asymptote) & (lower == -1) & np.asarray(named.fill_null(False)),
                "the observable looks like a probability, but is fitted as a Pauli string, which full noise "
                "takes to 0. For n bits, give bounds=[0,1] and 1/2^n as asymptote=...",
            )
        self._note(
            np.isnan(asymptote) & ((lower != -1) | (upper != 1)) & self._source.hints.uses_asymptote,
            "no asymptote is given, so it is taken as the middle of the bounds (0 if one is infinite). "
            "If your observable tends elsewhere under full noise, give that value as asymptote=...",
        )

    def _combine_repeats(self) -> None:
        """Make one row of a case's rows at one factor: their mean, weighted by shots if all have them.

        With weights w that sum to 1, the standard error is sqrt(sum w^2 s^2). Where some s is unknown it
        is left to the binomial formula, or failing that taken from the scatter of the values.
        """
        factor, value, stderr, shots = self._get("scale_factor", "value", "stderr", "shots")
        new = (np.diff(self._case, prepend=-1) != 0) | (np.diff(factor, prepend=0) > 1e-12 * factor)
        if new.all():
            return
        starts, point = np.flatnonzero(new), np.cumsum(new) - 1

        def total(column: Floats) -> Floats:
            return np.add.reduceat(column, starts)

        if "circuit" in self._others:
            self._others["circuit"] = self._shared_label("circuit", starts, point)
        count, all_shots = np.bincount(point), total(shots)
        weight = np.where(np.isnan(all_shots[point]), 1 / count[point], shots / all_shots[point])
        mean = value[starts] + total(weight * (value - value[starts][point]))
        error = np.where(count == 1, stderr[starts], np.sqrt(total((weight * stderr) ** 2)))
        scatter = np.sqrt(total(weight * (value - mean[point]) ** 2) / np.maximum(count - 1, 1))
        binomial = np.isfinite(all_shots + (self._numbers["upper"] - self._numbers["lower"])[starts])
        error = np.where(np.isnan(error) & ~binomial & (count > 1), scatter, error)

        differing = []
        for name, column in self._others.items():
            codes = column.dictionary_encode(null_encoding="encode").indices.to_numpy()
            differs = np.minimum.reduceat(codes, starts) != np.maximum.reduceat(codes, starts)
            self._others[name] = column.take(pa.array(starts, mask=differs))
            if name == "realised_scale_factor":
                realised = total(weight * column.to_numpy(zero_copy_only=False))
                self._others[name] = pc.if_else(differs, realised, self._others[name])
            elif differs.any():
                differing.append(name)
        self._note(
            count[point] > 1,
            "repeated measurements of one case at one scale factor are combined into their mean, "
            "weighted by shots where given."
            + (f" They differ in: {', '.join(differing)}." if differing else "")
            + " If they are different cases, give each its own case_id.",
        )
        self._note(
            (scatter > 3 * error)[point],
            "the repeats scatter by over three times what their standard errors allow, as when a device "
            "drifts, so the interval is too narrow. A 'repetition' column would have them fitted one by one.",
        )
        self._numbers = {name: column[starts] for name, column in self._numbers.items()}
        self._numbers |= {"value": mean, "stderr": error, "shots": all_shots}
        self._rows, self._case = np.minimum.reduceat(self._rows, starts), self._case[starts]
        self._starts = np.flatnonzero(np.diff(self._case, prepend=-1))

    def _earliest(self, chosen: NDArray[np.bool_]) -> int:
        return int(np.flatnonzero(chosen)[self._rows[chosen].argmin()])

    def _refuse(self, wrong: NDArray[np.bool_], cause: str) -> None:
        if wrong.any():
            at = self._earliest(wrong)
            raise self._source.error(
                self._rows[at], cause.format(**{n: c[at] for n, c in self._numbers.items()})
            )

    def _note(self, chosen: NDArray[np.bool_], remark: str) -> None:
        if len(rows := np.unique(self._rows[chosen])):
            self._source.note(remark, int(rows[0]), len(rows))


def _warn_of_twins(ids: list[str], source: MeasurementFile) -> None:
    seen: dict[str, str] = {}
    for text in ids:
        plain = "".join(unicodedata.normalize("NFKC", text).casefold().split())
        if (twin := seen.setdefault(plain, text)) != text:
            source.remark(f"{twin!r} and {text!r} are read as two cases. If they are one, spell them alike.")
            return


def _natural(text: str) -> tuple[str, str]:
    """Return a key that sorts q2 before q10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text
