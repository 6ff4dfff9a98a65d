"""Circuit families, observables and ideal values.

Importing this package loads neither Qiskit nor Numba. Each is loaded when a circuit is first built or drawn.
"""

from zne_exp.circuits.entangled import GHZ, WState
from zne_exp.circuits.family import Family, Request, Survey, Workload
from zne_exp.circuits.observable import Observable, Term
from zne_exp.circuits.observable_spec import parse_observable
from zne_exp.circuits.random.family import RandomCircuits

__all__ = [
    "GHZ",
    "Family",
    "Observable",
    "RandomCircuits",
    "Request",
    "Survey",
    "Term",
    "WState",
    "Workload",
    "parse_observable",
]
