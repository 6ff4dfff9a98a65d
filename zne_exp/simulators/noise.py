"""Aer's noise model for a device, cut to the qubits in use."""

from collections.abc import Container, Sequence
from functools import lru_cache

from qiskit.circuit import Delay
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, RelaxationNoisePass
from qiskit_aer.noise.device import basic_device_gate_errors

from zne_exp.devices.device import Device, Site


def noise_model(device: Device, qubits: Sequence[int], only: Container[Site] | None = None) -> NoiseModel:
    """Give every gate among `qubits`, renumbered from 0, the depolarisation and relaxation that
    `NoiseModel.from_backend` gives it, and every qubit its readout error and its relaxation in delays.

    `only` holds the renumbered gates that will be used, where the others would be slow to build.
    """
    model = NoiseModel(basis_gates=sorted(device.natives))
    for (name, local), site in device.sites_on(qubits, broken=True).items():
        if (only is None or (name, local) in only) and (error := _gate_error(device, site)) is not None:
            model.add_quantum_error(error, name, local)
    for index, qubit in enumerate(qubits):
        up, down = device.readout[qubit]
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [index])
    if device.target.qubit_properties:
        t1s, t2s = zip(*(device.coherence(qubit) for qubit in qubits), strict=True)
        model._custom_noise_passes.append(RelaxationNoisePass(list(t1s), list(t2s), op_types=Delay))
    return model


@lru_cache(maxsize=4096)
def _gate_error(device: Device, site: Site) -> QuantumError | None:
    """Building an error is slow, and regions of different sizes share most of theirs."""
    name, qubits = site
    if not (device.gates[site].error or device.gates[site].duration):
        return None
    alone = device.target_on(qubits, {(name, tuple(range(len(qubits)))): site})
    errors = basic_device_gate_errors(target=alone, thermal_relaxation=alone.qubit_properties is not None)
    return errors[0][2] if errors else None
