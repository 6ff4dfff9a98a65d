"""Compiling and executing circuits. Importing this package loads no simulator."""

from zne_exp.backends.base import Backend, Compiled, Context, Counts, Experiment, Outcome, Task
from zne_exp.backends.ibm import IBMDevice
from zne_exp.backends.simulated import Depolarizing, FakeDevice, Noiseless

__all__ = [
    "Backend",
    "Compiled",
    "Context",
    "Counts",
    "Depolarizing",
    "Experiment",
    "FakeDevice",
    "IBMDevice",
    "Noiseless",
    "Outcome",
    "Task",
]
