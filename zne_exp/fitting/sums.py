"""How a table's cases are made of terms, and the status and flags that a sum takes from those."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zne_exp.extrapolation import FLAGS
from zne_exp.extrapolation.bayes.ranges import Sums
from zne_exp.extrapolation.cases import Floats
from zne_exp.fitting.columns import numbers
from zne_exp.fitting.points import points_of_terms
from zne_exp.observables.observable import Term
from zne_exp.tables.measurements import case_starts
from zne_exp.tables.plain import Columns, groups, length, stacked, taken

_MOST_NAMED = 5


@dataclass(frozen=True)
class TableOfSums(Sums):
    """The cases of a table as sums. `labels` are by term, and blank for a case that is its own only term."""

    labels: NDArray[np.object_]
    readout_stderr: Floats
    """The calibration's error in each sum's first value, or 0 if it is not known."""
    readout_correction: Floats
    """What correcting the readout added to that value."""
    terms: Columns
    """The terms' points. Those from a table of terms come first, in its order."""

    @classmethod
    def of(cls, points: Columns, table: pd.DataFrame | None, bounded: bool) -> "TableOfSums":
        """Take the cases apart: those in the `table` of terms into these, and any other into itself."""
        starts = case_starts(points)
        owner, weights, labels = (
            np.arange(len(starts)),
            np.ones(len(starts)),
            np.full(len(starts), "", object),
        )
        terms = points
        if table is not None:
            number_of = {case: number for number, case in enumerate(points["case_id"][starts])}
            case_of_row = np.array([number_of[case] for case in table["sum_id"].to_numpy()])
            terms = points_of_terms(table, points, starts[case_of_row])
            heads, is_single = case_starts(terms), np.bincount(case_of_row, minlength=len(starts)) == 0
            owner = np.concatenate([case_of_row[heads], owner[is_single]])
            weights = np.concatenate([numbers(table, "weight")[heads], weights[is_single]])
            labels = np.concatenate([table["term"].to_numpy()[heads], labels[is_single]])
            if is_single.any():
                rows = np.repeat(is_single, np.diff(starts, append=length(points)))
                terms = stacked([terms, taken(points, rows)])
        lower, upper = points["lower"][starts], points["upper"][starts]
        if not bounded:
            lower, upper = np.full(len(starts), -np.inf), np.full(len(starts), np.inf)
        readout = points["readout_stderr"][starts], points["readout_correction"][starts]
        return cls(owner, weights, lower, upper, labels, *readout, terms)

    @property
    def count(self) -> int:
        return len(self.lower)

    @cached_property
    def heads(self) -> NDArray[np.intp]:
        """Each term's first row."""
        return case_starts(self.terms)

    @cached_property
    def ids(self) -> NDArray[np.object_]:
        """Each term's `case_id`."""
        return self.terms["case_id"][self.heads]

    @property
    def has_terms(self) -> bool:
        """Whether any case is more than its own only term."""
        return bool(self.labels[0])

    def shares(self) -> Floats:
        """Return each term's weight over the total and over the largest of its sum. Constants have none."""
        if not self.has_terms:
            return np.ones((self.count, 2))
        spans = self.terms["upper"][self.heads] - self.terms["lower"][self.heads]
        sizes, largest = np.abs(self.weights) * np.where(np.isfinite(spans), spans, 2), np.zeros(self.count)
        np.maximum.at(largest, self.owner, sizes)
        wholes = np.column_stack([self.add(sizes), largest])[self.owner]
        return np.divide(sizes[:, None], wholes, out=np.zeros(wholes.shape), where=wholes > 0)

    def statuses(self, fits: Columns) -> Columns:
        """Return each sum's `status` and `reason`, which are those of its first term that has no estimate."""
        status, reason = np.full(self.count, "ok", object), np.full(self.count, "", object)
        for term in np.flatnonzero(fits["status"] != "ok")[::-1]:
            status[self.owner[term]] = fits["status"][term]
            label = self.labels[term]
            reason[self.owner[term]] = (label and f"term {label}: ") + fits["reason"][term]
        return {"status": status, "reason": reason}

    def flags(
        self, flags: np.ndarray, signals: Floats, doubts: Floats, on_bound: NDArray[np.bool_]
    ) -> Columns:
        """Return each sum's `flags`, and the `flagged_terms` that raise them, those that matter most first.

        A sum takes a flag only from terms that matter to it. They must carry half of its signal, which is the
        terms' weighted distance from their asymptotes, or else half of the variance of its interval.

        Args:
            flags: Each term's flags.
            signals: Each term's distance from its asymptote.
            doubts: Each term's share of that variance, beyond its statistical error.
            on_bound: The sums that were themselves moved to a bound.
        """
        sizes = np.nan_to_num(np.abs(self.weights * signals))
        totals = np.bincount(self.owner, sizes)[self.owner]
        shares = np.divide(sizes, totals, out=np.ones(len(sizes)), where=totals > 0)
        texts, codes = np.unique(flags, return_inverse=True)
        named: list[dict[str, str]] = [{} for _ in range(self.count)]
        for flag in FLAGS:
            raises = np.array([flag in text for text in texts])[codes] & (self.weights != 0)
            if not raises.any():
                continue
            parts = [np.bincount(self.owner, one * raises) for one in (shares, doubts)]
            terms = np.flatnonzero(raises & (np.maximum(*parts) >= 0.5)[self.owner])
            terms = terms[np.argsort(-np.maximum(shares, doubts)[terms], kind="stable")]
            for places in groups(self.owner[terms]) if len(terms) else ():
                named[self.owner[terms[places[0]]]][flag] = _listed(self.labels[terms[places]])
        raised = [
            {*found, "on_bound"} if held else found for found, held in zip(named, on_bound, strict=True)
        ]
        return {
            "flags": np.array([",".join(flag for flag in FLAGS if flag in one) for one in raised], object),
            "flagged_terms": np.array(list(map(_flags_with_terms, named)), object),
        }


def _flags_with_terms(terms_by_flag: dict[str, str]) -> str:
    return "; ".join(f"{flag}: {terms}" for flag, terms in terms_by_flag.items() if terms)


def _listed(labels: NDArray[np.object_]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(map(_named, labels[:_MOST_NAMED])) + more


def _named(label: str) -> str:
    """Name a wide Pauli string by its qubits' indices."""
    return Term(label).spelt(by_index=True) if re.fullmatch("[IXYZ]{13,}", label) else label
