"""Filtering a device by its calibration, and keeping the best of many transpilations on what is left."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import rustworkx
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import Routing, gates_of
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device, has_pauses, preset_passes
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed


class Dropped(NamedTuple):
    qubits: frozenset[int]
    couplings: frozenset[frozenset[int]]


def dropped(device: Device, selection: Selection) -> Dropped:
    """Find the qubits and couplings that are broken, above a threshold, or not calibrated for it."""
    broken = {
        on[0] for (_, on), gate in device.gates.items() if len(on) == 1 and not _passes(gate.error, None)
    }
    qubits = {
        qubit
        for qubit in range(device.num_qubits)
        if qubit in broken or not _passes(device.readout_error(qubit), selection.max_readout_error)
    }
    pairs = [(frozenset(on), gate.error) for (_, on), gate in device.gates.items() if len(on) == 2]
    sound = {pair for pair, error in pairs if _passes(error, selection.max_two_qubit_error)}
    return Dropped(frozenset(qubits), frozenset(pair for pair, _ in pairs if pair not in sound))


def _passes(error: float | None, threshold: float | None) -> bool:
    """Tell whether an error is within its threshold. A broken part, to which IBM gives 1, never is."""
    if error is None:
        return threshold is None
    return error < 1 and (threshold is None or error <= threshold)


def place(workload: Workload, device: Device, selection: Selection, seed: int) -> Compiled:
    """Transpile a circuit many times, and return the best compilation.

    That has the least depth, then the fewest gates, then the least summed gate and readout error.
    """

    def rank(compiled: Compiled) -> float:
        gates = sum(compiled.errors.get(gate[:2], 0.0) for gate in compiled.gates)
        return gates + sum(sum(compiled.readout[qubit]) / 2 for qubit in compiled.final_layout)

    def smallest(circuit: QuantumCircuit) -> list[Routing]:
        region = _largest_group(device, selection, workload.name, circuit.num_qubits)
        least = (math.inf, math.inf)
        tied: list[Routing] = []
        for native in _transpilations(circuit, device, region, selection, seed):
            if (size := (native.depth(), native.size())) < least:
                least, tied = size, []
            if size == least and (routing := _cut(native, region)) not in tied:
                tied.append(routing)
        return tied

    try:
        routings = workload.routed((device, repr(selection.selection_key), seed), smallest)
    except QiskitError as error:
        raise InputError(f"{workload.name} cannot be compiled for {device.name}: {error.message}") from error
    return min((device.compiled(*routing) for routing in routings), key=rank)


def _largest_group(device: Device, selection: Selection, name: str, needed: int) -> list[int]:
    """Return the largest connected set of qubits that the filter leaves."""
    bad = dropped(device, selection)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(device.num_qubits))
    graph.add_edges_from_no_data(
        [(on[0], on[1]) for _, on in device.gates if len(on) == 2 and frozenset(on) not in bad.couplings]
    )
    graph.remove_nodes_from(list(bad.qubits))
    group = max(map(sorted, rustworkx.connected_components(graph)), key=len, default=[])
    if len(group) >= needed:
        return group
    problem = f"{name} needs {needed} connected qubits, and {device.name} has {len(group)}"
    always = dropped(device, Selection())
    losses = {
        "max_readout_error": (len(bad.qubits - always.qubits), "qubits"),
        "max_two_qubit_error": (len(bad.couplings - always.couplings), "couplings"),
    }
    causes = [
        f"backend.{key}={selection.thresholds[key]:g} drops {count} of its working {things}"
        for key, (count, things) in losses.items()
        if count
    ]
    if not causes or needed > device.num_qubits:
        raise InputError(f"{problem} that work and pass the filter, of {device.num_qubits}.")
    raise InputError(f"{problem} once {' and '.join(causes)}. Raise the threshold, or use fewer qubits.")


def _transpilations(
    circuit: QuantumCircuit, device: Device, region: list[int], selection: Selection, seed: int
) -> Iterator[QuantumCircuit]:
    sites = {
        local: site
        for local, site in device.sites_on(region).items()
        if len(site[1]) == 1 or _passes(device.gates[site].error, selection.max_two_qubit_error)
    }
    target = device.target_on(region, sites, has_pauses(circuit))
    for trial in range(selection.transpilations):
        manager = preset_passes(
            selection.optimization_level, target=target, seed_transpiler=derive_seed("compile", seed, trial)
        )
        yield manager.run(circuit)


def _cut(native: QuantumCircuit, region: list[int]) -> Routing:
    """Keep the qubits in use: the circuit's own, and then any that routing passed through."""
    gates = gates_of(native)
    own = native.layout.final_index_layout() if native.layout else list(range(native.num_qubits))
    used = [*own, *sorted({qubit for gate in gates for qubit in gate.qubits}.difference(own))]
    position = {qubit: index for index, qubit in enumerate(used)}
    return Routing(
        [gate._replace(qubits=tuple(position[qubit] for qubit in gate.qubits)) for gate in gates],
        [region[qubit] for qubit in used],
        range(len(own)),
    )
