"""IBM's calibration snapshots by name, and mending the couplings that were out of order in them."""

import copy
from functools import cache

from qiskit.providers import BackendV2
from qiskit_ibm_runtime import fake_provider

from zne_exp.devices.device import Device
from zne_exp.support.errors import InputError, suggest


def fake_backend(name: str) -> BackendV2:
    classes = {
        item.backend_name: item for item in vars(fake_provider).values() if hasattr(item, "backend_name")
    }
    if name not in classes:
        raise InputError(f"backend.name: there is no fake device '{name}'. {suggest(name, classes)}")
    return classes[name]()


@cache
def fake_device(name: str) -> Device:
    return Device.of(fake_backend(name))


@cache
def repaired(device: Device) -> Device:
    """Give each gate that has an error of 1 the error and duration of the median working gate of its name."""
    target = copy.deepcopy(device.target)
    for (name, qubits), gate in device.gates.items():
        if gate.error == 1:
            working = [other for other in device.target[name].values() if other and (other.error or 0) < 1]
            if not working:
                raise InputError(f"{device.name} has no working {name} gate. Set another backend.name.")
            median = sorted(working, key=lambda other: other.error or 0)[len(working) // 2]
            target.update_instruction_properties(name, qubits, median)
    return Device(f"{device.name}_repaired", target, device.readout)
