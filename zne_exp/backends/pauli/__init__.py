"""Exact noisy expectation values, from a density matrix held in the Pauli basis. See docs/engine.md."""

from zne_exp.backends.pauli.channels import Unsupported
from zne_exp.backends.pauli.engine import PauliEngine

__all__ = ["PauliEngine", "Unsupported"]
