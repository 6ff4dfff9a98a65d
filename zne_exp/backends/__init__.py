"""Who executes circuits.

Importing this package loads neither Qiskit nor a simulator, so that a run whose measurements are stored
starts quickly. That is why its modules import those inside functions.
"""

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.ibm import IBMDevice
from zne_exp.backends.noise_model import Aer
from zne_exp.backends.outside import Executor, Manual, Provider
from zne_exp.backends.realistic import Realistic
from zne_exp.backends.simulated import Depolarizing, FakeDevice, Noiseless, RepairedDevice
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome, Task

__all__ = [
    "Aer",
    "Backend",
    "Compiled",
    "Context",
    "Counts",
    "Depolarizing",
    "Executor",
    "Experiment",
    "FakeDevice",
    "IBMDevice",
    "Manual",
    "Noiseless",
    "Outcome",
    "Provider",
    "Realistic",
    "RepairedDevice",
    "Task",
]
