"""An average over two layouts as a technique. It evens out qubits and couplings that differ in noise."""

from qiskit import transpile

from zne_exp.measuring import Technique


class TwoLayouts(Technique):
    """Also runs the circuit with its qubits in reverse order. On a line, that needs no further gates."""

    def construct_circuits(self, circuit, target, rng):
        mirrored = list(reversed(range(circuit.num_qubits)))
        seed = int(rng.integers(2**31))
        return [
            transpile(
                circuit, target=target, initial_layout=mirrored, optimization_level=0, seed_transpiler=seed
            )
        ]

    def combine_results(self, value, added, ideals):
        return (value + added[0]) / 2
