"""Which gates to fold, and how often.

Folding turns a gate G into G (G^-1 G)^k, which has 2k + 1 times its noise. A scale factor s asks for
(s - 1) / 2 folds a gate: the whole part goes to every gate, and the rules differ in who gets the rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate

Folds = NDArray[np.int64]


def stratified(strata: NDArray[np.int64], factor: float, rng: np.random.Generator, part: int = 0) -> Folds:
    """Fold the same share of each stratum, chosen at random. Stratum 0 is left alone.

    A two-qubit gate has about ten times the error of a one-qubit gate. Drawing the two kinds
    separately keeps the realised noise near the factor whichever gates are drawn.
    """
    whole, share = divmod((factor - 1) / 2, 1)
    folds = np.where(strata > 0, int(whole), 0)
    for stratum in range(1, strata.max(initial=0) + 1) if share else ():
        members = np.flatnonzero(strata == stratum)
        # Halves round up despite binary fractions.
        start, stop = (math.floor(k * share * len(members) + 0.5 + 1e-9) for k in (part, part + 1))
        folds[rng.permutation(members).take(range(start, stop), mode="wrap")] += 1
    return folds


def by_weight(widths: NDArray[np.int64], factor: float, rng: np.random.Generator) -> Folds:
    """Fold shuffled gates until the circuit's weight is nearest `factor` times what it was.

    A gate on w qubits weighs 0.99^w, noise-free rz gates too. This is the rule of Mitiq's
    `fold_gates_at_random`, which the paper uses.
    """
    whole, share = divmod((factor - 1) / 2, 1)
    folds = np.where(widths > 0, int(whole), 0)
    if share:
        shuffled = rng.permutation(np.flatnonzero(widths))
        added = np.concatenate([[0.0], np.cumsum(0.99 ** widths[shuffled])])
        folds[shuffled[: np.abs(added - share * added[-1]).argmin()]] += 1
    return folds


def local_steps(folds: Folds) -> NDArray[np.int64]:
    """Spell out G (G^-1 G)^k for each instruction, as i for instruction i and ~i for its inverse."""
    lengths = 2 * folds + 1
    source = np.repeat(np.arange(len(folds)), lengths)
    # Runs have odd lengths, so the run of instruction i starts at a position of the parity of i.
    inverted = (np.arange(len(source)) + source) % 2 == 1
    return np.where(inverted, ~source, source)


def global_steps(widths: NDArray[np.int64], factor: float) -> NDArray[np.int64]:
    """Spell out U (U^-1 U)^k, then fold the circuit's tail as one block for the rest of the factor."""
    whole, share = divmod((factor - 1) / 2, 1)
    forward = np.arange(len(widths))
    gates = np.flatnonzero(widths)
    count = round(share * len(gates))
    tail = forward[gates[-count] :] if count else forward[:0]
    return np.concatenate([forward, *[~forward[::-1], forward] * int(whole), ~tail[::-1], tail])


def global_steps_by_stage(
    widths: NDArray[np.int64], stages: NDArray[np.int64], factor: float
) -> NDArray[np.int64]:
    """Fold each stretch of gates, which is an even stage, as a whole. The pauses between them stay."""
    parts = []
    for stage in range(stages.max(initial=0) + 1):
        members = np.flatnonzero(stages == stage)
        steps = global_steps(widths[members], 1 if stage % 2 else factor)
        parts.append(np.concatenate([members, ~members[::-1]])[steps])
    return np.concatenate(parts)


def stages_of(gates: Iterable[Gate]) -> list[int]:
    """Number the stage of each instruction, as early as its qubits and bits allow.

    The even stages are stretches of unitary gates. The odd ones are pauses, which hold the dynamic operations
    and the delays. In one pause a qubit has either one delay, or any number of dynamic operations.
    """
    reached: dict[int, int] = defaultdict(int)  # By qubit, and by ~bit.
    stages = []
    for gate in gates:
        is_dynamic = gate.name in DYNAMIC
        wires = (*gate.qubits, *(~bit for bit in gate.bits)) if is_dynamic else gate.qubits
        stage = max(map(reached.__getitem__, wires))
        if is_dynamic:
            stage |= 1
        elif gate.name != "barrier":
            stage += stage % 2 + (gate.name == "delay")
        stages.append(stage)
        reached.update(dict.fromkeys(wires, stage + (gate.name == "delay")))
    return stages


def folds_for_twirls(factor: float, twirls: int) -> int:
    """Return among how many folds the twirls take turns, so that every gate is folded about equally often.

    A factor of 2 folds half of the gates, and so needs two folds. Each fold needs two twirls or more.
    """
    folds = {0.0: 1, 0.5: 2}.get((factor - 1) / 2 % 1, 4)
    return folds if twirls % folds == 0 and twirls >= 2 * folds else 1


def draws_of(repetitions: Iterable[int], factor: float, per_fold: int | None) -> dict[int, list[int]]:
    """Gather the repetitions that share a random fold. With None, or at an odd factor, there is no choice."""
    if per_fold is None or factor % 2 == 1:
        return {0: list(repetitions)}
    draws: dict[int, list[int]] = {}
    for repetition in repetitions:
        draws.setdefault(repetition // per_fold, []).append(repetition)
    return draws
