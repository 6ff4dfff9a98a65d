"""Compiling for a connected region of a device."""

import warnings
from collections.abc import Callable
from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager

from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import Routing, gates_of
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device, has_pauses, preset_passes
from zne_exp.devices.region import best_region
from zne_exp.devices.user_layout import keep_layout
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed


def compile_for_region(
    workload: Workload, device: Device, level: int, seed: int, warn: Callable[[str], None] = warnings.warn
) -> Compiled:
    """Route a circuit on as many of the device's best connected qubits as it has itself.

    A transpiled circuit stays where it is. `warn` is told if the device does not allow that.
    """
    if kept := keep_layout(workload, device, level, warn):
        return kept

    def route(circuit: QuantumCircuit) -> list[Routing]:
        region, manager = _pass_manager(device, workload.num_qubits, level, seed, has_pauses(circuit))
        native = manager.run(circuit)
        layout = native.layout.final_index_layout() if native.layout else range(circuit.num_qubits)
        return [Routing(gates_of(native), region, layout)]

    try:
        (routing,) = workload.routed((device, level, seed), route)
    except QiskitError as error:
        raise InputError(f"{workload.name} cannot be compiled for {device.name}: {error.message}") from error
    return device.compiled(*routing)


@lru_cache(maxsize=64)
def _pass_manager(
    device: Device, size: int, level: int, seed: int, pauses: bool
) -> tuple[tuple[int, ...], PassManager]:
    region = best_region(device, size) if size < device.num_qubits else tuple(range(size))
    manager = preset_passes(
        level, target=device.target_on(region, pauses=pauses), seed_transpiler=derive_seed("compile", seed)
    )
    return region, manager
