"""Ranges and standard errors of energies and scans, for docs/reference/auto.md.

The constants were chosen on other devices with seeds below 7,000, and with H4 on FakeFez in view.
Each energy and each scan is fitted by itself, as a user's run is. The peer is the last release's fit of the
same measurements. The hardware files did choose constants: _tuning.py leaves each group out in turn.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks._circuits import FAMILIES, draw
from benchmarks._data import DataSet, hardware, twirled
from benchmarks._hamiltonians import Problem, heisenberg, ising, ising_steps, maxcut, molecule
from benchmarks._measure import measure
from benchmarks._release import released_estimates
from benchmarks._scores import Score, paper_error, print_table, range_score, score, unmitigated_error
from benchmarks.harness import Result
from zne_exp import Estimator
from zne_exp.backends import Realistic
from zne_exp.circuits import CircuitFiles, Request, Workload, parse_observable, workload_of
from zne_exp.extrapolation.auto.prior import TWIRLED_MISFIT
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.simulators.hidden.flaws import HARSH
from zne_exp.tables.measurements import Chunk

DEVICES = ("pittsburgh", "kingston", "brisbane")
_FIRST_SEED = 7000
_H4 = Path(__file__).parents[1] / "examples" / "h4"

_MEASURED = dict(adaptive=True, references="auto", readout_correction="measured")
ROBUST = _MEASURED | dict(folding="layers", twirls="auto", decoupling="auto")
GATE_TWIRLS = _MEASURED | dict(twirls=64)
PLAIN = dict(readout_correction=True)
_WAYS = {"robust": ROBUST, "twirled gates": GATE_TWIRLS, "plain": PLAIN}

_HEADER = ["set", "cases", "unmitigated", "error", "range holds", "its median width", "width over error"]
_SCANNED = {
    "scans": ("Z0", "Z2", "Z1 Z2", "X2"),
    "scans of sums": ("Mz", "Mx", "Z0 Z1 + Z1 Z2 + Z2 Z3 + Z3 Z4 + 0.5*X0 + 0.5*X2 + 0.5*X4"),
}
_ENERGIES = [*product((ising, heisenberg, maxcut), (4, 6, 6, 8)), *product([molecule], (4, 4, 6, 8))]


@dataclass(frozen=True)
class _Circuits:
    """One circuit, or the points of a scan."""

    circuits: Sequence[QuantumCircuit]
    observable: Any

    def workloads(self, request: Request) -> Iterator[Workload]:
        for step, circuit in enumerate(self.circuits, 1):
            workload = workload_of(circuit, f"c{step}", parse_observable(self.observable)(circuit.num_qubits))
            yield replace(workload, columns={"steps": step}) if len(self.circuits) > 1 else workload


def part_of_a_molecule(qubits: int, rng: np.random.Generator) -> Problem:
    """Keep the terms of a few measurement bases, since each takes seconds to simulate at this width."""
    circuit, hamiltonian = molecule(qubits, rng)
    bases = sorted(hamiltonian.group_commuting(qubit_wise=True), key=lambda some: -np.abs(some.coeffs).sum())
    return circuit, SparsePauliOp.sum(bases[:8])


def _measured(family: _Circuits, kind: str, device: str, seed: int, way: str, shots: int) -> Chunk:
    backend = Realistic(name=f"fake_{device}", seed=seed, **(HARSH if kind == "harsh" else {}))
    if way != "plain":
        return measure(backend, [family], seed=seed, total_shots=shots, **_WAYS[way])
    bases = len(next(family.workloads(Request(parse_observable("Z"), seed))).observable.settings)
    return measure(backend, [family], seed=seed, shots=shots // (3 * bases), **PLAIN)


def _fitted(chunks: Sequence[Chunk], model: str) -> pd.DataFrame:
    return pd.concat([Fitter(resolve(model))(chunk)[0] for chunk in chunks], ignore_index=True)


def _released(chunks: Sequence[Chunk], model: str, quick: bool) -> pd.DataFrame:
    """A quick run takes our own fit again, and so need not unpack and compile the release."""
    return _fitted(chunks, model) if quick else released_estimates(chunks, model)


def _error(estimates: pd.DataFrame, column: str = "estimate") -> float:
    return float((estimates[column] - estimates["ideal"]).abs().mean())


def _width(estimates: pd.DataFrame) -> float:
    return float((estimates["high"] - estimates["low"]).median())


def _held(estimates: pd.DataFrame) -> float:
    return float(estimates["ideal"].between(estimates["low"] - 1e-9, estimates["high"] + 1e-9).mean())


def _row(name: str, ours: pd.DataFrame, released: pd.DataFrame) -> list[str]:
    return [
        name,
        str(len(ours)),
        f"{_error(ours, 'unmitigated'):.3f}",
        f"{_error(ours):.4f} ({_error(released):.4f})",
        f"{_held(ours):.0%} ({_held(released):.0%})",
        f"{_width(ours):.3f} ({_width(released):.3f})",
        f"{_width(ours) / _error(ours):.1f}",
    ]


def _energies(kind: str, way: str, quick: bool) -> dict[str, list[Chunk]]:
    """Measure each energy on each device, at 200,000 or 2 million shots in turn. Return them by family."""
    problems = list(product(DEVICES, _ENERGIES))
    if way == "robust":
        problems += [(DEVICES[0], (part_of_a_molecule, 10)), (DEVICES[1], (part_of_a_molecule, 12))]
    else:
        problems = [problem for problem in problems if problem[1][1] < 8]
    found: dict[str, list[Chunk]] = {}
    for number, (device, (build, qubits)) in enumerate(problems[:16:4] if quick else problems):
        seed, shots = _FIRST_SEED + number, (200_000, 2_000_000)[(number + number // 16) % 2]
        circuit, hamiltonian = build(qubits, np.random.default_rng(seed))
        chunk = _measured(_Circuits([circuit], hamiltonian), kind, device, seed, way, shots)
        found.setdefault(build.__name__.split("_")[-1], []).append(chunk)
    return found


def _single_observables(kind: str, quick: bool) -> list[Chunk]:
    chunks = []
    for seed, (device, family, _) in enumerate(product(DEVICES, FAMILIES, range(5)), _FIRST_SEED):
        circuit, label, _ = draw(family, seed)
        chunks.append(_measured(_Circuits([circuit], label), kind, device, seed, "robust", 60_000))
        if quick:
            break
    return chunks


def _scans(kind: str, way: str, labels: Sequence[str], quick: bool) -> list[Chunk]:
    """Follow one observable of an Ising chain for twelve steps, at 20,000 shots a step."""
    chunks, problems = [], list(product(DEVICES, labels))
    for seed, (device, label) in enumerate(problems[:1] if quick else problems, _FIRST_SEED):
        coupling, field = np.random.default_rng(seed).uniform(0.3, 0.8, 2)
        circuits = [ising_steps(5, steps, coupling, field) for steps in range(1, 4 if quick else 13)]
        chunks.append(_measured(_Circuits(circuits, label), kind, device, seed, way, 20_000))
    return chunks


def _ranges(quick: bool) -> list[Result]:
    rows, results, kinds = [], [], ["realistic"] if quick else ["realistic", "harsh"]
    for way, kind in product(["robust"] if quick else _WAYS, kinds):
        families, model = _energies(kind, way, quick), "polyexp1_fixed" if way == "plain" else "exp_guided"
        chunks = [chunk for some in families.values() for chunk in some]
        ours, released = _fitted(chunks, model), _released(chunks, model, quick)
        rows.append(_row(name := f"energies, {way}, {kind}", ours, released))
        results.append(Result(f"{name}: error", _error(ours), _error(released), "the release", "MAE"))
        if way == "robust":
            family = np.repeat(list(families), list(map(len, families.values())))
            rows += [_row(f"of which {f}", ours[family == f], released[family == f]) for f in families]
            results[-1] = replace(results[-1], floor=1)
            results.append(Result(f"{name}: width", _width(ours), _error(ours), "the error", "", 1 / 8))
            chunks = _single_observables(kind, quick)
            fits = _fitted(chunks, model), _released(chunks, model, quick)
            rows.append(_row(f"single observables, robust, {kind}", *fits))

    for (way, model), kind, scans in product([("robust", "exp_guided"), ("plain", "auto")], kinds, _SCANNED):
        chunks = _scans(kind, way, _SCANNED[scans], quick)
        ours = _fitted(chunks, model)
        rows.append(_row(name := f"{scans}, {way}, {model}, {kind}", ours, _released(chunks, model, quick)))
        for peer in (f"{model}_unpooled", "exp_fixed"):
            apart = _error(_fitted(chunks, peer))
            results.append(
                Result(f"{name}: error", _error(ours), apart, f"{peer}, point by point", "MAE", 1 / 0.85)
            )
    print_table("Mean absolute errors and ranges. The release's are in brackets", _HEADER, rows)
    return results


def _on_hardware() -> None:
    """Untwirled files get `auto` and the default model's range, and twirled ones the fit of `robust`."""
    rows = []
    for data in [*hardware(), *(tame := twirled())]:
        if data in tame:
            pooled = range_score(data, "exp_guided", misfit=TWIRLED_MISFIT)
            alone = score(data, "exp_guided_unpooled")
        else:
            pooled, alone = replace(range_score(data), error=score(data, "auto").error), _alone(data)
        cells = (unmitigated_error(data), paper_error(data), score(data, "auto").error, pooled.error)
        rows.append(
            [
                data.name,
                *(f"{cell:.3f}" for cell in cells),
                pooled.interval,
                f"{alone.error:.3f}",
                alone.interval,
            ]
        )
    header = ["set", "unmitigated", "the paper's best", "auto", "error", "range", "alone: error", "range"]
    print_table("Hardware: the share of ranges that hold (and their mean width)", header, rows)


def _alone(data: DataSet) -> Score:
    fit, default = data.fit("auto_unpooled"), data.fit("polyexp1_fixed").value
    return Score.of(data.ideal, fit.value, np.fmin(fit.ci_low, default), np.fmax(fit.ci_high, default))


def _hydrogen_chain(quick: bool) -> list[Result]:
    family, hamiltonian = CircuitFiles(str(_H4 / "ansatz.qasm")), str(_H4 / "hamiltonian.txt")
    settings = ROBUST | dict(total_shots=2_000_000, seed=_FIRST_SEED, repetitions=1 if quick else 5)
    chunks = [measure("fake_fez", [family], "ZZIIIIII + XXXXIIII" if quick else hamiltonian, **settings)]
    ours, released = _fitted(chunks, "exp_guided"), _released(chunks, "exp_guided", quick)
    print_table("H4 on FakeFez", [*_HEADER, "flags"], [[*_row("H4", ours, released), "".join(ours["flags"])]])
    return [Result("H4 on FakeFez: width", _width(ours), 0.04, "the aim", "hartree", 1)]


def _scatter(quick: bool) -> list[Result]:
    """Compare the Estimator's `stds` with the scatter of its values from call to call."""
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    pubs = {
        "ZZ": (bell, "ZZ"),
        "ZZ + XX": (bell, {"ZZ": 1, "XX": 1}),
        "ZZ + XX + IZ": (bell, {"ZZ": 1, "XX": 1, "IZ": 1}),
        "H2": molecule(4, np.random.default_rng(_FIRST_SEED)),
        "Heisenberg with fields": heisenberg(4, np.random.default_rng(_FIRST_SEED)),
    }
    budgets, rows, ratios = (10**4,) if quick else (10**4, 10**5, 10**6, 10**7), [], []
    for (name, pub), strategy in product(pubs.items(), ["plain"] if quick else ["plain", "robust"]):
        for shots in budgets:
            budget = {"shots" if strategy == "plain" else "total_shots": shots}
            estimator = Estimator("fake_manila", strategy=strategy, **budget)
            found = [result.data for result in estimator.run([pub]).result()]
            found += [estimator.run([pub]).result()[0].data for _ in range(2 if quick else 29)]
            ratios.append(np.median([one.stds for one in found]) / np.std([one.evs for one in found], ddof=1))
        rows.append([name, strategy, *(f"{ratio:.2f}" for ratio in ratios[-len(budgets) :])])
    print_table("stds over the scatter", ["observable", "strategy", *(f"{n:,} shots" for n in budgets)], rows)
    worst = float(np.exp(np.abs(np.log(ratios)).max()))
    return [Result("stds against the scatter, at worst", worst, 1.5, "the aim", "times", 1)]


def run(quick: bool = False) -> list[Result]:
    with warnings.catch_warnings(action="ignore"):
        if not quick:
            _on_hardware()
        return [*_ranges(quick), *_hydrogen_chain(quick), *_scatter(quick)]
