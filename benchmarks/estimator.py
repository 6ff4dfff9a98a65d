"""One step of a 6-qubit VQE on FakeAlgiers through `Estimator`, against Mitiq with Aer.

Both fold at factors 1, 2 and 3, take 10,000 shots in each measurement basis, and start from a circuit that is
already compiled. The peer folds once for all bases, and has the noise model of just the qubits in use. The
second row uses Mitiq the usual way, with its own `Observable` to group and average the terms.
"""

import importlib.util
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from benchmarks.harness import Result, cpu_seconds
from zne_exp import Estimator
from zne_exp.backends import FakeDevice
from zne_exp.devices.region import best_region
from zne_exp.simulators.noise import noise_model

WIDTH, SHOTS, BASIS = 6, 10_000, ["rz", "sx", "x", "cx"]
ANSATZ = efficient_su2(WIDTH, reps=3)
ISING = SparsePauliOp.from_sparse_list(
    [("ZZ", [q, q + 1], -1) for q in range(WIDTH - 1)] + [("X", [q], -1) for q in range(WIDTH)], WIDTH
)


def _mitiq(native, angles, simulator):
    from mitiq import zne

    def energy(folded: QuantumCircuit) -> float:
        in_z = transpile(folded, basis_gates=BASIS, optimization_level=0)  # Mitiq's inverses are not native.
        in_x = in_z.copy()
        in_x.rz(np.pi / 2, range(WIDTH))
        in_x.sx(range(WIDTH))
        batch = [circuit.measure_all(inplace=False) for circuit in (in_z, in_x)]
        total = 0
        for basis, counts in zip("ZX", simulator.run(batch, shots=SHOTS).result().get_counts(), strict=True):
            signs = np.array([[1 - 2 * int(bit) for bit in key] for key in counts])
            total -= list(counts.values()) @ (signs if basis == "X" else signs[:, 1:] * signs[:, :-1]).sum(
                axis=1
            )
        return total / SHOTS

    return zne.execute_with_zne(
        native.assign_parameters(angles), energy, factory=zne.ExpFactory([1, 2, 3], asymptote=0.0)
    )


def _mitiq_as_usual(native, angles, simulator):
    from mitiq import MeasurementResult, Observable, PauliString, zne

    def execute(folded: QuantumCircuit) -> MeasurementResult:
        circuit = transpile(folded, basis_gates=BASIS, optimization_level=0)
        circuit.remove_final_measurements()  # Mitiq numbers the bits as it does the qubits.
        circuit.measure_all()
        counts = simulator.run(circuit, shots=SHOTS).result().get_counts()
        return MeasurementResult.from_counts({key[::-1]: n for key, n in counts.items()})

    terms = (PauliString(letters, weight.real, qubits) for letters, qubits, weight in ISING.to_sparse_list())
    factory = zne.ExpFactory([1, 2, 3], asymptote=0.0)
    return zne.execute_with_zne(
        native.assign_parameters(angles), execute, Observable(*terms), factory=factory
    )


def run(quick: bool = False) -> list[Result]:
    if importlib.util.find_spec("mitiq") is None:
        return []
    angles = np.random.default_rng(0).uniform(-0.5, 0.5, ANSATZ.num_parameters)
    backend = FakeDevice(name="fake_algiers")
    estimator = Estimator(backend, strategy="plain", shots=SHOTS)
    ours = cpu_seconds(lambda: estimator.run([(ANSATZ, ISING, angles)]).result(), repeats=2 if quick else 30)

    noise = noise_model(backend.device(), best_region(backend.device(), WIDTH))
    simulator = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
    native = transpile(ANSATZ, basis_gates=BASIS, optimization_level=1)
    results = []
    for name, step in [("Mitiq and Aer", _mitiq), ("the same, with Mitiq's Observable", _mitiq_as_usual)]:
        peer = cpu_seconds(partial(step, native, angles, simulator), repeats=1 if quick else 3)
        results.append(Result("a VQE step, 6 qubits, 11 terms", ours, peer, name, floor=40))
    return results
