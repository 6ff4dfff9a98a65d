"""The estimate and interval of a weighted sum, from those of its terms."""

import re
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation import FLAGS
from zne_exp.extrapolation.cases import Floats
from zne_exp.fitting.uncertainty import Z
from zne_exp.observables.observable import Term
from zne_exp.tables.plain import Columns, groups, taken

Shots = list[tuple[NDArray[np.bool_], Floats]]
"""For each measurement setting, which terms it measures, and their covariance."""

_MOST_NAMED = 5
_SHARED = 0.5
"""The correlation of two terms' misfit. docs/reference/auto.md has the evidence."""


def add_up(fits: Columns, terms: Columns, rows: Columns, bounds: tuple[float, float]) -> dict[str, Any]:
    """Combine one sum's terms. `fits` and `terms` have a row a term, and `rows` a row a term and factor.

    Probabilities that are each within their bounds can add up to more than 1. Such a total is moved to
    the nearest of the sum's `bounds`, and its interval with it.
    """
    weights, estimates = terms["weight"], fits["estimate"]
    ends = [pair for pair in (("low", "high"), ("ci_low", "ci_high")) if pair[0] in fits]
    result: dict[str, Any] = dict.fromkeys(("estimate", *chain(*ends)), np.nan)
    result |= dict(status="ok", reason="", flags="", flagged_terms="")
    if "infinite_bounds" in fits:
        result["infinite_bounds"] = weights @ fits["infinite_bounds"]
    if len(unfitted := np.flatnonzero(fits["status"] != "ok")):
        fit, term = taken(fits, unfitted[0]), terms["term"][unfitted[0]]
        return result | {"status": fit["status"], "reason": f"term {term}: {fit['reason']}"}

    total = weights @ estimates
    estimate = np.clip(total, *bounds)
    shots = [
        (terms["setting"] == rows["setting"][shared[0]], _shot_covariance(taken(rows, shared)))
        for shared in groups(rows["setting"])
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        for low, high in ends:
            reach = _range_reach if low == "low" else _interval_reach
            down, up = reach(estimates, np.array([fits[low], fits[high]]), terms, shots)
            result[low], result[high] = np.clip([estimate - down, estimate + up], *bounds)
    culprits = _flagged_terms(fits, terms)
    raised = {*culprits, *["on_bound"] * bool(estimate != total)}
    flags = ",".join(flag for flag in FLAGS if flag in raised)
    named = "; ".join(f"{flag}: {names}" for flag, names in culprits.items())
    return result | dict(estimate=estimate, flags=flags, flagged_terms=named)


def _interval_reach(estimates: Floats, ends: Floats, terms: Columns, shots: Shots) -> Floats:
    """Return how far the sum's interval reaches down and up.

    Each is sqrt(d' R d), where d holds the weighted distances from the terms' estimates to their own ends on
    that side, and R is the correlation that shared shots give them (variance estimates recovery).
    """
    return np.sqrt(_variance(_sides(np.abs(ends - estimates), terms), shots))


def _range_reach(estimates: Floats, ends: Floats, terms: Columns, shots: Shots) -> Floats:
    """Return the same for the range, where the terms also share their misfit.

    A term's misfit is what shot noise leaves of its reach. A wrong shape or unscaled noise moves all the
    terms toward their asymptotes, or all away. Where that would cancel in the sum, nothing is taken off.
    """
    distances = np.abs(ends - estimates)
    # Terms whose true values are on their bounds all err inward. A side cut short would hide that.
    is_cut = ends == [terms["lower"], terms["upper"]]
    sides = _sides(np.where(is_cut, distances.max(axis=0), distances), terms)
    noise = np.zeros(len(estimates))
    for own, covariance in shots:
        noise[own] = (Z * terms["weight"][own]) ** 2 * covariance.diagonal()
    outward = np.sign(terms["weight"] * (estimates - terms["asymptote"]))
    misfit = outward * np.sqrt(np.maximum(sides**2 - noise, 0))
    shared = np.maximum(misfit.sum(axis=1) ** 2 - (misfit**2).sum(axis=1), 0)
    at_worst = np.abs(_sides(distances, terms)).sum(axis=1)
    return np.minimum(np.sqrt(_variance(sides, shots) + _SHARED * shared), at_worst)


def _sides(distances: Floats, terms: Columns) -> Floats:
    """Weigh the distances down and up. A negative weight swaps them."""
    weights = terms["weight"]
    return weights * np.where(weights > 0, distances, distances[::-1])


def _variance(sides: Floats, shots: Shots) -> Floats:
    parts = [np.einsum("si,ij,sj->s", sides[:, own], _correlation(c), sides[:, own]) for own, c in shots]
    return np.maximum(np.sum(parts, axis=0), 0)


def _shot_covariance(rows: Columns) -> Floats:
    """Return the covariance that shots give the intercepts of straight lines through one setting's terms."""
    covariances = np.stack(list(rows["covariance"]))
    size = covariances.shape[1]
    factors = rows["realised_scale_factor"][: len(covariances) // size]
    influence = np.linalg.pinv(np.vander(factors, 2))[1]
    return np.asarray(np.einsum("ifj,f->ij", covariances.reshape(size, -1, size), influence**2))


def _correlation(covariance: Floats) -> Floats:
    spread = np.sqrt(covariance.diagonal())
    scale = np.outer(spread, spread)
    return np.divide(covariance, scale, out=np.eye(len(spread)), where=scale > 0)


def _flagged_terms(fits: Columns, terms: Columns) -> dict[str, str]:
    """Return the flags that the sum takes from its terms, each with the terms that raise it, widest first.

    Those terms must carry half of the weight that was fitted, or alone give half of the interval's width. A
    small term with no signal can make nearly all of that width.
    """
    width = fits["ci_high"] - fits["ci_low"]
    weight = np.abs(terms["weight"]) * (width != 0)
    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.nan_to_num((weight * width) ** 2, posinf=np.finfo(float).max / (4 * len(width)))
    order = np.lexsort([-weight, -variance])
    flags, labels, found = fits["flags"], terms["term"], {}
    for flag in FLAGS:
        own = [term for term in order if flag in flags[term] and weight[term]]
        if 2 * weight[own].sum() >= weight.sum() > 0 or variance[own].sum() >= variance.sum() / 4 > 0:
            more = f" and {len(own) - _MOST_NAMED} more" * (len(own) > _MOST_NAMED)
            found[flag] = ", ".join(map(_named, labels[own[:_MOST_NAMED]])) + more
    return found


def _named(label: str) -> str:
    """Name a wide Pauli string by its qubits' indices."""
    return Term(label).spelt(by_index=True) if re.fullmatch("[IXYZ]{13,}", label) else label
