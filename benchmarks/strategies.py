"""`strategy=robust` against folded gates, the paper's procedure and other tools, at equal shots.

No constant was chosen on these devices or seeds, nor on the families in `HELD_OUT`, and no case is chosen by
its ideal value. Each set is one device and one family, with shallow and deep circuits in turn.
Errors are mean absolute ones, and ratios geometric means over sets.
"""

import importlib.util
import itertools
import warnings

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from scipy.stats import gmean

from benchmarks import _peers
from benchmarks._circuits import HELD_OUT, draw
from benchmarks._studies import JUDGING
from benchmarks.harness import Result
from zne_exp import extrapolate, mitigate
from zne_exp.backends import Context, Executor, FakeDevice, Realistic
from zne_exp.circuits import parse_observable, workload_of

SHOTS = 60_000
PAPER = dict(folding="paper", shots=SHOTS // 3)
ROBUST = dict(strategy="robust", total_shots=SHOTS)
HARSH = dict(detuning=30e3, preparation=0.01)
GATES, MORE_SHOTS = "robust, folding=random", "robust, 100 times the shots"


def _paper(circuit, label, backend, seed, **options):
    table = mitigate(circuit, label, backend, seed=seed, **PAPER, **options).measurements
    fit = extrapolate(table["scale_factor"], table["value"], solver="paper")
    return fit.value if fit.status == "ok" else table["value"][0]


def _backend(kind, name, seed):
    if kind == "fake":
        return FakeDevice(name=name)
    return Realistic(name=name, seed=seed % 10 + 100, **(HARSH if kind == "harsh" else {}))


def _own_methods(circuit, label, backend, seed):
    alone = dict(scale_factors=[1, 3], seed=seed)  # Only the first factor's shots count.
    return {
        GATES: mitigate(circuit, label, backend, seed=seed, folding="random", **ROBUST).value,
        MORE_SHOTS: mitigate(
            circuit, label, backend, seed=seed, **ROBUST | {"total_shots": 100 * SHOTS}
        ).value,
        "paper": _paper(circuit, label, backend, seed, readout_correction=type(backend) is FakeDevice),
        "unmitigated": mitigate(circuit, label, backend, shots=SHOTS, **alone).unmitigated,
    }


def _gates_alone(circuit, label, backend, seed):
    return {GATES: mitigate(circuit, label, backend, seed=seed, folding="random", **ROBUST).value}


def close_sets(seeds, **toy):
    """Shot noise decides on these sets, so it takes many more cases to tell the two foldings apart."""
    sets = dict(devices=["pittsburgh", "kingston"], families=["ladder", "hopping"]) | toy
    for kind in ("realistic", "harsh"):
        yield from _compared(f"{kind}, more cases", measure(kind, seeds, _gates_alone, **sets), {})


def _other_tools(circuit, label, backend, seed):
    machine = _peers.Machine(backend, workload_of(circuit, "c", parse_observable(label)), Context(seed))
    outside = Executor(machine, machine.basis, machine.coupling)
    found = {"robust, through an Executor": mitigate(circuit, label, outside, seed=seed, **ROBUST).value}
    with_mitiq = importlib.util.find_spec("mitiq")
    for peer in (_peers.runtime, *((_peers.mitiq_zne, _peers.mitiq_cdr) if with_mitiq else ())):
        before = machine.spent
        found |= peer(machine, SHOTS, seed)
        assert machine.spent - before <= SHOTS
    return found


def measure(kind, seeds, others, widths=(5, 6), devices=JUDGING.devices, families=HELD_OUT):
    """Return a row for each case. Every tool's estimate is clipped to [-1, 1], which only helps it."""
    rows = []
    for name, family, seed in itertools.product(devices, families, seeds):
        circuit, label, ideal = draw(family, seed, widths, is_deep=seed % 2 == 1)
        backend = _backend(kind, name, seed)
        with warnings.catch_warnings(action="ignore"):
            robust = mitigate(circuit, label, backend, seed=seed, **ROBUST)
            found = {"robust": robust.value} | others(circuit, label, backend, seed)
        errors = {method: abs(np.clip(value, -1, 1) - ideal) for method, value in found.items()}
        ranges = {"held": robust.low <= ideal <= robust.high, "width": robust.high - robust.low}
        rows.append({"device": name, "family": family, **errors, **ranges})
    return pd.DataFrame(rows)


def _compared(title, table, floors):
    errors = table.drop(columns=["held", "width"]).groupby(["device", "family"]).mean()
    print(f"\n{title}: {len(table)} cases\n{errors.round(4).to_string()}")
    by_device = table.groupby("device").agg(
        held=("held", "mean"), width=("width", "median"), error=("robust", "mean")
    )
    by_device.loc["all"] = table["held"].mean(), table["width"].median(), table["robust"].mean()
    print(by_device.round(4).to_string(), flush=True)
    ours = gmean(errors["robust"])
    return [
        Result(f"robust's error, {title}", ours, gmean(errors[peer]), peer, "", floors.get(peer))
        for peer in errors
        if peer != "robust"
    ]


def _staircase(seeds):
    """Five qubits and three rounds of a CX staircase on realistic Algiers, with X and XX observables."""
    errors = []
    for seed in seeds:
        circuit, rng = QuantumCircuit(5), np.random.default_rng(seed)
        for qubit in range(5):
            circuit.ry(np.pi / 2 + rng.normal(0, 0.25), qubit)
        for qubit in [*range(4)] * 3:
            circuit.cx(qubit, qubit + 1)
        for label in ("X0", "X2", "X4", "X1 X2"):
            estimates = (
                mitigate(circuit, label, _backend("realistic", "algiers", seed), seed=seed, **ROBUST, **keys)
                for keys in ({}, {"decoupling": "none"}, {"folding": "random"})
            )
            errors.append([abs(one.value - one.measurements["ideal"][0]) for one in estimates])
    ours, *peers = np.mean(errors, axis=0)
    for name, error in zip(("robust without decoupling", GATES), peers, strict=True):
        yield Result("robust's error on a staircase", ours, error, name, "", floor=1.0)


def run(quick: bool = False) -> list[Result]:
    def seeds(count):
        return range(1000, 1000 + (1 if quick else count))

    toy = dict(widths=(3, 3), devices=["algiers"], families=["ladder"]) if quick else {}
    peers = dict.fromkeys(["Mitiq ZNE", "Mitiq ZNE, linear", "Mitiq CDR", "Runtime, level 2"], 1.0)
    results = []
    for kind in ("realistic", "harsh"):
        results += _compared(kind, measure(kind, seeds(8), _own_methods, **toy), {GATES: 1 / 0.6})
    results += _compared("fake", measure("fake", seeds(4), _own_methods, **toy), {"paper": 1.0})
    # Mitiq's folds turn an ecr gate round, so the peers run on the devices that have cz.
    # They take the even seeds, whose circuits are shallow, since deep ones take them minutes each.
    narrow = dict(widths=(5, 5), devices=["pittsburgh", "kingston"]) | toy
    for kind in ("realistic", "harsh"):
        results += _compared(
            f"{kind}, beside other tools", measure(kind, seeds(6)[::2], _other_tools, **narrow), peers
        )
    results += close_sets(range(2000, 2001 if quick else 2016), **toy)
    return [*results, *_staircase(seeds(10))]
