"""The device that a user's noise model implies, so that compiling does not dodge its noise."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

import rustworkx
from qiskit.circuit import Gate as UnitaryGate
from qiskit.circuit.library import get_standard_gate_name_mapping

from zne_exp.circuits.gates import unconditional
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device, Site, plain_device
from zne_exp.devices.natives import VIRTUAL, Natives
from zne_exp.simulators.own_noise import OwnNoise

_WIDTHS = {
    name: gate.num_qubits
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, UnitaryGate) and name != "id"
}
_NOT_GATES = {"measure", "reset", "delay"}
_MAKE_NO_CX = {"swap", "cs", "csdg", "csx", "cu", "cu3", "xx_plus_yy", "xx_minus_yy"}
"""Qiskit cannot compile a cx to any of these."""


def device_of(noise: OwnNoise, num_qubits: int, coupling: Sequence[tuple[int, int]] | None) -> Device:
    """Give it the model's noisy gates, and noise-free ones only where those do not suffice.

    It has the simulator's couplings, or else the pairs that have errors if those connect enough qubits, or
    else all pairs.
    """
    noisy, listed = sorted({name for name, _, _ in noise.errors()}), sorted(noise.model.basis_gates)
    pairs = [name for name in noisy if _WIDTHS.get(name) == 2]
    if _MAKE_NO_CX.issuperset(pairs):
        pairs += [name for name in listed if name in ("cz", "ecr")][:1] or ["cx"]
    singles = [name for name in noisy if _WIDTHS.get(name) == 1]
    singles += ["u1" if "u1" in listed and "rz" not in listed else "rz"] * VIRTUAL.isdisjoint(singles)
    singles += ["sx"] * {"sx", "rx", "ry", "r", "u", "u2", "u3", "h"}.isdisjoint(singles)

    coupling = coupling or _noisy_couplings(noise, num_qubits)
    device = plain_device("the noise model", [*singles, *pairs], num_qubits, coupling)
    device.natives = Natives(sorted(set(device.target) - {"measure"}), device.target)
    device.readout = tuple(map(noise.readout, range(device.num_qubits)))
    for (name, on), properties in device.gates.items() if coupling else ():
        properties.error = noise.infidelity(name, on) if len(on) == 2 else None  # To choose the best qubits.
    return device


def _noisy_couplings(noise: OwnNoise, num_qubits: int) -> list[tuple[int, int]] | None:
    sites = {on for name, on, _ in noise.errors() if _WIDTHS.get(name) == 2}
    pairs, graph = sorted((on[0], on[1]) for on in sites if on), rustworkx.PyGraph()
    graph.extend_from_edge_list(pairs)
    largest = max(map(len, rustworkx.connected_components(graph)), default=0)
    # Where all pairs of the first qubits are noisy, qubit i stays the model's qubit i.
    is_complete = sum(max(pair) < num_qubits for pair in pairs) == num_qubits * (num_qubits - 1)
    return None if None in sites or is_complete or largest < num_qubits else pairs


def with_errors(compiled: Compiled, noise: OwnNoise) -> Compiled:
    """Attach each gate's error. Had the transpiler known them, it would have dodged the noise."""
    number = compiled.device_qubits.__getitem__
    errors = {(name, on): noise.infidelity(name, tuple(map(number, on))) for name, on in compiled.errors}
    return replace(compiled, errors=errors, pause_errors=dynamic_errors(compiled, noise))


def dynamic_errors(compiled: Compiled, noise: OwnNoise) -> dict[Site, float]:
    """Return the model's error for each qubit's measurement and reset, if the circuit has pauses."""
    errors: dict[Site, float] = {}
    for local, qubit in enumerate(compiled.device_qubits if compiled.pause_errors else ()):
        errors["measure", (local,)] = sum(noise.readout(qubit)) / 2
        errors["reset", (local,)] = noise.reset_error(qubit)
    return errors


def escaped_noise(source: Container[str], compiled: Compiled, noise: OwnNoise) -> str | None:
    """Say which of the model's errors cannot act on a circuit as its author would expect."""
    return " ".join([*_escaped_gates(source, compiled, noise), *_escaped_ends(compiled, noise)]) or None


def _escaped_gates(source: Container[str], compiled: Compiled, noise: OwnNoise) -> Iterator[str]:
    names = {name for name, _, _ in noise.errors()} - _NOT_GATES
    sites = {gate[:2] for gate in unconditional(compiled.gates) if gate.name not in {"barrier", *_NOT_GATES}}
    used = {name for name, _ in sites}
    made_of = f"It is made of {', '.join(sorted(used)) or 'no gates'}."
    if lost := sorted(name for name in names - used if name in source or name not in (*_WIDTHS, "id")):
        yield (
            f"The noise model has errors for {', '.join(lost)}, which the compiled circuit does not hold, "
            f"so they are not applied. {made_of}"
        )
    if pairs := sorted(
        tuple(compiled.device_qubits[q] for q in on)
        for name, on in sites
        if name in names and len(on) == 2 and not compiled.errors[name, on]
    ):
        yield (
            f"The noise model has no error for the two-qubit gates on {', '.join(map(str, pairs))}, so they "
            "are perfect."
        )
    if names and sites and not (lost or pairs or any(map(compiled.errors.get, sites))):
        yield (
            f"None of the noise model's errors for {', '.join(sorted(names))} acts on the compiled circuit, "
            f"which is on qubits {list(compiled.device_qubits)}. {made_of}"
        )


def _escaped_ends(compiled: Compiled, noise: OwnNoise) -> Iterator[str]:
    if noise.errs_in_preparing and not any(gate.name == "reset" for gate in compiled.gates):
        yield "The noise model's errors for reset are not applied: every qubit starts exactly in |0>."
    if joint := [on for on in noise.joint_readouts if set(on) <= set(compiled.device_qubits)]:
        yield (
            f"The noise model's joint readout errors on {', '.join(map(str, joint))} are not applied, since "
            "Aer reads each qubit alone. Give each qubit its own."
        )
