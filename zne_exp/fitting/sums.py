"""The estimate, status and flags of a weighted sum, from those of its terms."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation import FLAGS
from zne_exp.extrapolation.cases import Floats
from zne_exp.observables.observable import Term
from zne_exp.tables.plain import Columns, groups

_MOST_NAMED = 5


@dataclass(frozen=True)
class Sums:
    """How some terms make up sums. The first three arrays are by term, and the others by sum."""

    owner: NDArray[np.intp]
    """The number of the term's sum."""
    weights: Floats
    labels: NDArray[np.object_]
    bounds: tuple[Floats, Floats]
    readout_stderr: Floats
    """The calibration's error in the sum's first value, or 0 if it is not known."""
    readout_correction: Floats
    """What correcting the readout added to that value."""
    misfit: Floats

    @property
    def count(self) -> int:
        return len(self.readout_stderr)

    def total(self, values: Floats, signed: bool = True) -> Floats:
        """Add up a number for each term, with the weights or, unless `signed`, their sizes."""
        weights = self.weights if signed else np.abs(self.weights)
        return np.asarray(np.bincount(self.owner, weights * values, self.count), float)

    def statuses(self, fits: Columns) -> Columns:
        """Return each sum's `status` and `reason`, which are those of its first term that has no estimate."""
        status, reason = np.full(self.count, "ok", object), np.full(self.count, "", object)
        for term in np.flatnonzero(fits["status"] != "ok")[::-1]:
            status[self.owner[term]] = fits["status"][term]
            reason[self.owner[term]] = f"term {self.labels[term]}: {fits['reason'][term]}"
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
        shares = np.divide(sizes, totals, out=np.zeros(len(sizes)), where=totals > 0)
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
            "flagged_terms": np.array(["; ".join(map(": ".join, found.items())) for found in named], object),
        }


def _listed(labels: NDArray[np.object_]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(map(_named, labels[:_MOST_NAMED])) + more


def _named(label: str) -> str:
    """Name a wide Pauli string by its qubits' indices."""
    return Term(label).spelt(by_index=True) if re.fullmatch("[IXYZ]{13,}", label) else label
