"""Dividing an estimate's shots between scale factors, measurement bases, references and calibration.

Every circuit of a case has the same number of shots, since a job takes only one number. A part that deserves
more shots gets more circuits: more twirls, or copies.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zne_exp.measuring.budget import Budget, Floats, Ints, basis_spreads
from zne_exp.measuring.protocol import Protocol
from zne_exp.observables.observable import Observable
from zne_exp.support.errors import InputError

_REFERENCE_SHARE = 0.15
_CALIBRATION_SHARE = 0.08
"""At readout errors of a few percent the best share is 5 to 20%, and the optimum is flat."""
_INNER_SHARE = 0.1
"""For the factors between the first and the last. They add little precision, but can expose a wrong shape."""
_COPIES = 8
"""Circuits for an average point where there are no twirls, so that shots can be divided unevenly."""
_SHOTS_PER_TWIRL = 32
"""Twirls stray from their mean by about 0.05. With so many shots each, that adds a tenth to the variance."""
_BLOCK = 4
"""Twirls come in fours, so that those of a fractional factor can share the folds out evenly."""
_LEAST_USED, _TRIES = 0.9, 33
"""Where each circuit gets only a few shots, rounding down wastes many. Fewer circuits are then tried."""


def budget_for(
    protocol: Protocol,
    observable: Observable,
    decay: float,
    references: int,
    most_twirls: int = 0,
    fewest_shots: int = 1,
    added: int = 0,
) -> Budget:
    """Divide the shots.

    Args:
        decay: The expected rate.
        references: How many reference circuits there are.
        most_twirls: How many circuits `twirls=auto` may make, unless a case cannot do with so few.
        fewest_shots: What `twirls=auto` must leave for each circuit, if the total allows.
        added: How many circuits techniques add. Each gets as many shots as the user's.
    """
    spreads = np.tile(basis_spreads(observable), 1 + added)
    if not (protocol.total_shots or protocol.adaptive) or not spreads.any():
        return _as_asked(protocol, spreads > 0, references, most_twirls, fewest_shots)
    factors = protocol.way.suitable_factors(decay) if protocol.adaptive else protocol.scale_factors
    shots = protocol.total_shots or int(np.sum(protocol.shots)) * len(factors) * np.count_nonzero(spreads)

    by_factor = _factor_shares(np.array(factors), decay)
    calibration = _CALIBRATION_SHARE * (protocol.readout_correction == "measured")
    by_reference = np.full(references, _REFERENCE_SHARE / max(references, 1))
    claimed = {"calibration": np.array(calibration), "references": np.outer(by_factor, by_reference)}
    left = 1.0 - calibration - by_reference.sum()
    shares = [np.outer(by_factor, spreads / spreads.sum()) * left, *claimed.values()]
    points, limit = len(factors) * np.count_nonzero(spreads), protocol.max_circuits or math.inf
    if protocol.twirls == "auto":
        wanted = min(shots // max(_SHOTS_PER_TWIRL, fewest_shots), most_twirls, limit)
    else:
        wanted = min(shots, (protocol.twirls or _COPIES) * points, limit)
    twirls = protocol.twirls if isinstance(protocol.twirls, int) and wanted < limit else wanted / points
    pair = protocol.way.twirls_in_a_set if protocol.twirls else 1
    block = _BLOCK if protocol.twirls and twirls >= 2 * _BLOCK else pair
    tried = []
    for circuits in np.linspace(wanted, 0, _TRIES):
        counts = [_in_blocks(share * circuits, block, share > 0) for share in shares]
        number = sum(int(count.sum()) for count in counts)
        if number > limit or (circuits and shots // number < fewest_shots):
            continue
        tried.append(
            Budget(factors, int(shots // number), counts[0], dict(zip(claimed, counts[1:], strict=True)))
        )
        if tried[-1].total >= _LEAST_USED * shots:
            break
    if not tried:
        raise _too_few_circuits(protocol, number)
    if not (best := max(tried, key=lambda budget: budget.total)).total:
        given = f"total_shots={shots}" if protocol.total_shots else f"shots={protocol.shots}"
        raise InputError(f"{given} is too few for one estimate. Set total_shots to at least {number}.")
    return _topped_up(best, shots, block, limit) if protocol.twirls == "auto" else best


def _topped_up(budget: Budget, shots: int, block: int, limit: float) -> Budget:
    """Spend what rounding has left on further twirls for the largest part."""
    spare = int(min((shots - budget.total) // budget.shots, limit - budget.circuit_count))
    circuits = budget.circuits.copy()
    circuits.flat[circuits.argmax()] += spare - spare % block
    return replace(budget, circuits=circuits)


def _too_few_circuits(protocol: Protocol, least: int) -> InputError:
    return InputError(
        f"max_circuits={protocol.max_circuits} is too few for one estimate, which takes {least:,} circuits. "
        "Raise it, or use fewer scale factors, twirls or references."
    )


def _in_blocks(circuits: Floats, block: int, is_needed: NDArray[np.bool_]) -> Ints:
    return np.maximum(block * np.round(circuits / block), max(block, 2) * is_needed).astype(int)


def _factor_shares(factors: Floats, decay: float) -> Floats:
    """Give the two ends shots in proportion to their pull on the intercept of an exponential through them."""
    if len(factors) == 1:
        return np.ones(1)
    first, last = factors[[0, -1]]
    # The first point is also the baseline, so it never gets less than the last.
    ratio = min(first / last * math.exp(min(decay * (last - first), 10)), 1.0)
    inner = _INNER_SHARE * (len(factors) > 2)
    shares = np.full(len(factors), inner / max(len(factors) - 2, 1))
    shares[[0, -1]] = (1 - inner) * np.array([1, ratio]) / (1 + ratio)
    return shares


def _as_asked(
    protocol: Protocol, reads: NDArray[np.bool_], references: int, most_twirls: int, fewest_shots: int
) -> Budget:
    """Give each point its `shots`, or as nearly as equal circuits allow. The rest comes on top."""
    asked = np.broadcast_to(protocol.shots, len(protocol.scale_factors))
    least, calibrates = int(asked.min()), protocol.readout_correction == "measured"
    if isinstance(protocol.twirls, int):
        twirls = protocol.twirls
    else:
        per_twirl = max((reads.sum() + references) * asked.sum() / least, 1) + calibrates
        allowed = int(min(most_twirls, protocol.max_circuits or most_twirls) / per_twirl)
        twirls = min(least // max(_SHOTS_PER_TWIRL, fewest_shots), allowed)
        twirls = twirls - twirls % _BLOCK if twirls >= 2 * _BLOCK else max(twirls - twirls % 2, 2)
    if twirls:
        shots = max(least // twirls, 1)
        circuits = np.minimum(asked // shots, np.round(asked / least * twirls).astype(int))
    else:
        sizes = np.maximum(least // np.arange(1, 2 * _COPIES + 1), 1)
        shots = int(sizes[(asked[:, None] % sizes).sum(axis=0).argmin()])
        circuits = asked // shots
    if circuits.sum() > 100 * len(asked) * max(twirls, _COPIES):
        raise InputError(f"shots={asked.tolist()} are too uneven: keep them within a factor of 50.")
    pairs = (circuits[0] + 1) // 2 * (calibrates and reads.any())  # A calibration comes in pairs.
    claimed = {"calibration": np.array(2 * pairs), "references": np.outer(circuits, np.ones(references, int))}
    budget = Budget(protocol.scale_factors, shots, np.outer(circuits, reads), claimed)
    if budget.circuit_count > (protocol.max_circuits or math.inf):
        raise _too_few_circuits(protocol, budget.circuit_count)
    return budget
