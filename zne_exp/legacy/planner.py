"""The planning of 7ca7c18, which includes that of 152f123. It is frozen: paid circuits are found by it.

Every choice is made here: the bases, the scale factors, the shots, the order and the random streams. The
folder, the twirler, the Clifford references and the basis rotations are today's, since released keys hold
them to what they were. If tests/released fails after a change to one of them, copy the old one here.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import Gate
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.budget import Budget
from zne_exp.measuring.folding.folder import Folder
from zne_exp.measuring.folding.pauli_frames import GateTwirler
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.records import KnownAnswer, read_qubits
from zne_exp.measuring.steps.bases import basis_rotation
from zne_exp.measuring.steps.references import Reference, references_for
from zne_exp.observables.observable import Observable, Term
from zne_exp.observables.several import Several
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng, digest

_LADDER = ((0.10, 7.0), (0.25, 5.0), (0.65, 3.0), (1.4, 2.0), (math.inf, 1.5))
"""The largest scale factor, by the decay up to which it was used."""


def batch_as_released(workload: Workload, compiled: Compiled, protocol: Protocol, label: str) -> Batch:
    """Make the batch that was sent for every repetition of a workload, to the backend with this label."""
    observable, keys = workload.observable, ("twirls", "references", "total_shots", "adaptive")
    additions = {key: getattr(protocol, key) for key in keys if getattr(protocol, key)}
    additions |= {"scale_factors": protocol.scale_factors} if protocol.is_joint else {}
    streams = (
        (protocol.seed, workload.key),
        (protocol.seed, label, item_key(workload), *filter(None, [additions])),
    )
    bases, decay = _bases(observable), _decay(compiled, observable)
    references = _references(compiled, observable, protocol.references, decay)
    budget = _budget(protocol, bases, decay, len(references))
    table = GateTable(compiled.errors)
    batch = Batch([], compiled, observable, table, budget, protocol.scale_factors, decay, *streams)

    target = CircuitGroup(role="target", scale_factor=1.0, basis="", copies=0, shots=0, gates=compiled.gates)
    series = [replace(target, basis=basis, setting=setting) for setting, basis in enumerate(bases)]
    for number, (term, preparation, gates, known) in enumerate(references):
        answer = KnownAnswer(number, observable.terms[term].label, known.terms[0].weight)
        reference = replace(target, role="reference", basis=known.terms[0].label, answer=answer)
        series.append(replace(reference, gates=gates, preparation=preparation))
    groups: list[CircuitGroup] = []
    for one, by_factor in zip(series, budget.circuits.T, strict=True):
        groups += _folded(one, by_factor, batch, protocol)
    groups.sort(key=lambda group: group.scale_factor)
    if copies := int(budget.claimed["calibration"]):
        measured = sorted({qubit for group in groups if not group.answer for qubit in group.measured})
        groups += [_calibration(measured, copies, r, batch) for r in range(protocol.repetitions)]
    return batch.with_groups(replace(g, size=table.size(max(g.orders, key=len))) for g in groups)


def _bases(observable: Observable) -> dict[str, list[Term]]:
    """Group the terms by the basis that measures them. A list merges its members' groups, whole."""
    parts = [(term.basis, [term]) for term in observable.terms]
    if isinstance(observable, Several):
        parts, scaled = [], iter(observable.terms)
        for member in observable.members:
            parts += _first_fit([(term.basis, [next(scaled)]) for term in member.terms])
    groups = _first_fit(parts)
    reads_all = isinstance(observable, Several) and observable.reads_all
    return {b.replace("I", "Z") if reads_all and b.strip("I") else b: terms for b, terms in groups}


def _first_fit(parts: Sequence[tuple[str, list[Term]]]) -> list[tuple[str, list[Term]]]:
    groups: list[tuple[str, list[Term]]] = []
    for basis, terms in sorted(parts, key=lambda part: part[0].count("I")):
        for position, (other, members) in enumerate(groups):
            pairs = list(zip(other, basis, strict=True))
            if all(a == b or "I" in (a, b) for a, b in pairs):
                groups[position] = "".join(b if a == "I" else a for a, b in pairs), members + terms
                break
        else:
            groups.append((basis, terms))
    return groups


def _decay(compiled: Compiled, observable: Observable) -> float:
    """Average, over the terms, the summed error of the gates in each one's light cone."""
    reached = np.zeros((len(compiled.device_qubits), len(observable.terms)), dtype=bool)
    reached[list(compiled.final_layout)] = np.array([list(t.basis[::-1]) for t in observable.terms]).T != "I"
    total, waiting = np.zeros(len(observable.terms)), np.zeros(len(reached))
    for gate in reversed(compiled.gates):
        qubits, error = list(gate.qubits), compiled.errors.get(gate[:2], 0.0)
        if len(qubits) == 1:
            waiting[qubits[0]] += error
        elif gate.name != "barrier":
            total += waiting[qubits] @ reached[qubits]
            waiting[qubits], reached[qubits] = 0, reached[qubits].any(axis=0)
            total += error * reached[qubits[0]]
    weights = np.array([abs(term.weight) * bool(term.basis.strip("I")) for term in observable.terms])
    return float(np.average(total + waiting @ reached, weights=weights)) if weights.any() else 0.0


def _references(
    compiled: Compiled, observable: Observable, wanted: int | str, decay: float
) -> list[Reference]:
    if wanted != "auto":
        return references_for(compiled, observable, wanted, decay)
    if decay > 0.15 and not any(term.is_probability for term in observable.terms):
        count = min(3, sum(bool(term.basis.strip("I")) for term in observable.terms))
        with suppress(InputError):
            return references_for(compiled, observable, count, decay)
    return []


def _budget(protocol: Protocol, bases: dict[str, list[Term]], decay: float, references: int) -> Budget:
    """Count the circuits by scale factor and basis. The references follow the bases."""
    spreads = np.zeros(len(bases))
    for position, (basis, terms) in enumerate(bases.items()):
        halves = (abs(t.weight) * np.ptp(t.bounds) / 2 * bool(t.basis.strip("I")) for t in terms)
        spreads[position] = max(math.hypot(*halves), 1e-300) if basis.strip("I") else 0.0
    twirls, is_calibrated = int(protocol.twirls), protocol.readout_correction == "measured"
    if not (protocol.total_shots or protocol.adaptive) or not spreads.any():
        shots, circuits = _as_asked(protocol, twirls)
        calibration = np.array((circuits[0] + 1) // 2 * 2 * (is_calibrated and spreads.any()))
        by_basis = np.outer(circuits, [*(spreads > 0), *[1] * references])
        return Budget(protocol.scale_factors, shots, by_basis, {"calibration": calibration})

    top = next(factor for most, factor in _LADDER if decay <= most)
    factors = (1.0, (1 + top) / 2, top) if protocol.adaptive else protocol.scale_factors
    points = len(factors) * np.count_nonzero(spreads)
    total = protocol.total_shots or int(np.sum(protocol.shots)) * points
    ratio = min(factors[0] / factors[-1] * math.exp(min(decay * (factors[-1] - factors[0]), 10)), 1.0)
    inner = 0.1 * (len(factors) > 2)
    by_factor = np.full(len(factors), inner / max(len(factors) - 2, 1))
    by_factor[[0, -1]] = (1 - inner) * np.array([1, ratio]) / (1 + ratio)
    calibration, checks = np.array(0.08 * is_calibrated), np.full(references, 0.15 / max(references, 1))
    targets = np.outer(by_factor, spreads / spreads.sum()) * (1 - calibration - checks.sum())
    shares = np.hstack([targets, np.outer(by_factor, checks)]), calibration
    block, tried = 4 if twirls >= 8 else 1, []
    for wanted in np.linspace(min(total, (twirls or 8) * points), 0, 33):
        by_basis, calibration = (
            np.maximum(block * np.round(share * wanted / block), max(block, 2) * (share > 0)).astype(int)
            for share in shares
        )
        shots = int(total // (by_basis.sum() + calibration))
        tried.append(Budget(factors, shots, by_basis, {"calibration": calibration}))
        if tried[-1].total >= 0.9 * total:
            break
    return max(tried, key=lambda budget: budget.total)


def _as_asked(protocol: Protocol, twirls: int) -> tuple[int, np.ndarray]:
    """Return the shots of a circuit, and the circuits at each scale factor, that come nearest to `shots`."""
    asked = np.broadcast_to(protocol.shots, len(protocol.scale_factors))
    least = int(asked.min())
    if twirls:
        shots = max(least // twirls, 1)
        return shots, np.minimum(asked // shots, np.round(asked / least * twirls).astype(int))
    shots = min((max(least // parts, 1) for parts in range(1, 17)), key=lambda shots: (asked % shots).sum())
    return shots, asked // shots


def _folded(
    series: CircuitGroup, copies: np.ndarray, batch: Batch, protocol: Protocol
) -> Iterator[CircuitGroup]:
    """Yield the groups of one circuit in one basis, for each scale factor and repetition."""
    compiled, table, method = batch.compiled, batch.table, protocol.folding
    folder = Folder(series.gates, compiled.spellings, table)
    paulis = zip(compiled.final_layout, reversed(series.basis), strict=True)
    end = table.order_of(
        gate for qubit, pauli in paulis for gate in basis_rotation(pauli, qubit, compiled.basis)
    )
    start = table.order_of(series.preparation)
    measured = tuple(compiled.final_layout[qubit] for qubit in read_qubits(series.basis))
    width, natives = len(compiled.device_qubits), Natives.of(compiled.basis)
    twirler = GateTwirler(table.gates, width, natives, table.position) if protocol.twirls else None

    for factor, count in zip(batch.budget.factors, copies.tolist(), strict=True):
        stream = (
            *batch.shots_stream,
            *([series.answer.number] if series.answer else []),
            factor,
            series.setting,
        )
        parts = {0.0: 1, 0.5: 2}.get((factor - 1) / 2 % 1, 4)
        if not (twirler and method in ("random", "two_qubit") and count % parts == 0 and count >= 2 * parts):
            parts = 1
        for repetition in range(protocol.repetitions if count else 0):
            draw = (
                repetition // protocol.repetitions_per_fold if method != "global" and factor % 2 != 1 else 0
            )
            fold_stream = "fold", *batch.circuit_stream, factor, draw
            folds = [folder.fold(factor, method, derive_rng(*fold_stream), part) for part in range(parts)]
            orders, flips = [np.concatenate([start, fold, end]) for fold in folds] * (count // parts), None
            if twirler:
                rng = derive_rng("twirl", *stream, repetition)
                twirled = [twirler.twirl(order, measured, rng) for order in orders]
                orders, flips = [order for order, _ in twirled], np.array([bits for _, bits in twirled])
            names = [("shots", *stream, repetition, *([copy] if copy else [])) for copy in range(count)]
            yield replace(
                series,
                scale_factor=factor,
                copies=count,
                shots=batch.budget.shots,
                flips=flips,
                folds=parts,
                realised_scale_factor=table.realised_factor(
                    folder.original, orders if twirler else folds, factor
                ),
                repetitions=[repetition],
                orders=orders,
                measured=measured,
                seeds=[{repetition: int(digest(*name), 16)} for name in names],
            )


def _calibration(measured: list[int], copies: int, repetition: int, batch: Batch) -> CircuitGroup:
    """Prepare random bitstrings and their complements."""
    layout, stream = batch.compiled.final_layout, ("calibration", *batch.shots_stream, repetition)
    some = derive_rng(*stream).integers(0, 2, ((copies + 1) // 2, 1, len(measured)), dtype=np.uint8)
    patterns = np.concatenate([some, 1 - some], axis=1).reshape(-1, len(measured))[:copies]
    basis = "".join("Z" if qubit in measured else "I" for qubit in reversed(layout))

    def preparing(pattern: np.ndarray) -> Iterator[Gate]:
        for qubit, bit in zip(measured, pattern.tolist(), strict=True):
            yield from Natives.of(batch.compiled.basis).pauli(bit, qubit)

    return CircuitGroup(
        role="calibration",
        scale_factor=0.0,
        basis=basis,
        copies=copies,
        shots=batch.budget.shots,
        prepared=patterns[:, [measured.index(layout[qubit]) for qubit in read_qubits(basis)]],
        repetitions=[repetition],
        orders=[batch.table.order_of(preparing(pattern)) for pattern in patterns],
        measured=tuple(measured),
        seeds=[{repetition: int(digest(*stream, copy), 16)} for copy in range(copies)],
    )
