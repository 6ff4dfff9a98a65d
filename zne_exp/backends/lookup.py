"""The backend that an argument of the Python interface stands for."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from zne_exp.backends.base import Backend
from zne_exp.backends.noise_model import Aer
from zne_exp.backends.realistic import Realistic
from zne_exp.backends.simulated import Depolarizing, FakeDevice, Noiseless, OwnDevice
from zne_exp.simulators.hidden.flaws import HARSH
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2


def as_backend(backend: str | Backend | BackendV2, has_store: bool) -> Backend:
    """Accept a name, one of this package's backends, an Aer noise model, or a Qiskit backend to simulate.

    `has_store` says whether measurements outlive the call, as those that are paid for must.
    """
    if isinstance(backend, str):
        return _by_name(backend)
    if not isinstance(backend, Backend):
        return _from_qiskit(backend)
    if backend.needs_store and not has_store:
        raise InputError(
            f"Results from {backend.label} must be kept, or they would be bought twice: "
            "pass cache_dir=... as well."
        )
    return backend


def _by_name(name: str) -> Backend:
    if name.startswith("ibm"):
        raise _needs_consent(name)
    if name.lower().startswith("fake"):
        return FakeDevice(name=name)
    plain = {
        "depolarizing": Depolarizing(),
        "noiseless": Noiseless(),
        "realistic": Realistic(),
        "harsh": Realistic(detuning=HARSH["detuning"], preparation=HARSH["preparation"]),
    }
    if name not in plain:
        raise InputError(
            f"There is no backend '{name}'. Choose {', '.join(plain)} or a device such as fake_fez."
        )
    return plain[name]


def _from_qiskit(backend: object) -> Backend:
    from qiskit.providers import BackendV2
    from qiskit_aer.backends.aerbackend import AerBackend
    from qiskit_aer.noise import NoiseModel

    from zne_exp.backends.outside.qiskit_transport import is_local
    from zne_exp.devices.device import Device

    if isinstance(backend, NoiseModel) or (isinstance(backend, AerBackend) and backend.options.noise_model):
        return Aer(backend)
    if not isinstance(backend, BackendV2):
        raise InputError(
            "backend must be a name such as 'fake_fez', a backend from zne_exp.backends, an Aer noise "
            f"model or a Qiskit BackendV2, not {type(backend).__name__}. Wrap a sampler in "
            "zne_exp.backends.Provider, and a function in zne_exp.backends.Executor."
        )
    if any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__):
        raise _needs_consent(backend.name)
    really = (
        "To really run on it, pass "
        f"zne_exp.backends.Provider(backend{'' if is_local(backend) else ', submit=True'})."
    )
    device = Device.of(backend)
    if not device.gates or any(None in backend.target[name] for name in device.natives):
        raise InputError(
            f"{backend.name} has no calibration for each qubit and coupling to simulate. {really}"
        )
    is_fake = is_local(backend) and not isinstance(backend, AerBackend)  # Aer itself would add no noise.
    if not (is_fake and any(gate.error for gate in device.gates.values())):
        warnings.warn(
            f"{backend.name} is NOT run: it is simulated from the errors that it lists. {really}",
            stacklevel=4,
        )
    return OwnDevice(calibration=device)


def _needs_consent(name: str) -> InputError:
    return InputError(
        f"{name} is a real device, whose time is paid for. To agree to that and keep the results, pass "
        f"backend=zne_exp.backends.IBMDevice(name='{name}', submit=True) and cache_dir=..."
    )
