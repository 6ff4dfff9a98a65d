"""IBM's devices, through Qiskit Runtime. See docs/hardware.md."""

from zne_exp.backends.ibm.backend import IBMDevice

__all__ = ["IBMDevice"]
