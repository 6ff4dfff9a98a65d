"""Exact noisy expectation values, from a density matrix in the Pauli basis.

A density matrix on n qubits is 4^n real numbers, the expectation values of the Pauli strings. Each qubit is
one base-4 digit of the index, and a noisy gate is a real matrix on one or two digits. A circuit meets:

1. `channels`, which turns each gate and its error into such a transfer matrix;
2. `fusion`, which multiplies each run of gates on a pair of qubits into one block;
3. `simulation`, which orders the blocks so that qubits join late and leave early, since only the w live ones
   take room: about 5 * 4^w bytes. It runs a parity backwards, and stops once noise has worn it away;
4. the `narrow` kernel in double precision, or `stages`, `program` and the `wide` kernel in single precision.

The variants of a circuit run on threads, as many as fit in memory. A variant's result depends neither on the
others nor on the number of threads, but its last bits may differ between processors. Aer leaves out the terms
of an error that have a probability up to 1e-10. The engine keeps them, so the two can differ by about 1e-8.
"""

from zne_exp.simulators.pauli.channels import Unsupported
from zne_exp.simulators.pauli.engine import PauliEngine

__all__ = ["PauliEngine", "Unsupported"]
