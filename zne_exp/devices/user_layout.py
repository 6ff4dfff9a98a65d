"""Running a transpiled circuit on the qubits that its author chose."""

from collections.abc import Callable, Sequence
from functools import partial

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import DELAYS, DYNAMIC, Gate, Routing, gates_of, unconditional
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device, has_pauses, preset_passes
from zne_exp.support.identity import derive_seed

_ON_ANY_QUBIT = {"barrier", *DELAYS, *DYNAMIC}


def keep_layout(
    workload: Workload, device: Device, level: int, warn: Callable[[str], None]
) -> Compiled | None:
    """Return the circuit on its own layout, or None if it has none or that does not fit the device.

    Native gates stay exactly as they are. If there are others, the circuit is translated where it lies.
    """
    layout = workload.layout
    if layout is None or device.name == "uniform":  # Its qubits are all alike, and have no numbers.
        return None
    circuit = workload.build()
    gates = [gate for gate in gates_of(circuit) if gate.name != "id"]
    if not (misfit := _misfit(gates, layout, device)):
        sites = device.sites_on(layout)
        if all(gate.name in _ON_ANY_QUBIT or gate[:2] in sites for gate in unconditional(gates)):
            return device.compiled(gates, layout, range(len(layout)))
        try:
            (routing,) = workload.routed((device, level, layout), partial(_translated, device, level, layout))
            return device.compiled(*routing)
        except QiskitError:
            misfit = "cannot run its gates on those qubits without routing"
    warn(
        f"{workload.name} was transpiled for another device or calibration: {device.name} {misfit}. Its "
        "layout is not kept, and it is compiled afresh. To keep it, choose the backend that it was made for."
    )
    return None


def _translated(device: Device, level: int, layout: Sequence[int], circuit: QuantumCircuit) -> list[Routing]:
    native = preset_passes(
        min(level, 1),  # Higher levels remove swaps, and so move qubits.
        target=device.target_on(layout, pauses=has_pauses(circuit)),
        initial_layout=list(range(len(layout))),
        routing_method="none",
        seed_transpiler=derive_seed("compile"),
    ).run(circuit)
    return [Routing(gates_of(native), layout, range(len(layout)))]


def _misfit(gates: Sequence[Gate], layout: Sequence[int], device: Device) -> str | None:
    if max(layout) >= device.num_qubits:
        return f"has {device.num_qubits} qubits, and so no qubit {max(layout)}"
    coupled = {frozenset(qubits) for _, qubits in device.sites_on(layout)}
    for name, qubits, _ in unconditional(gates):
        if len(qubits) == 2 and name != "barrier" and frozenset(qubits) not in coupled:
            return f"has no working coupling between qubits {layout[qubits[0]]} and {layout[qubits[1]]}"
    return None
