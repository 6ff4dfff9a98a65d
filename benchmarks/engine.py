"""The Pauli engine against Aer on one circuit, and its kernel against a BLAS product.

Both simulators get the same compiled circuit and the same noise model, cut to the qubits in use, and are
built before the clock starts. Aer evolves the density matrix, with its gate fusion on or off, whichever is
quicker, and in single precision where the engine uses that.
"""

from functools import partial

import numpy as np
from qiskit.circuit.random import random_circuit
from qiskit_aer import AerSimulator
from threadpoolctl import threadpool_info

from benchmarks.harness import Result, cpu_seconds
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.compiler import compile_for_region
from zne_exp.devices.fakes import fake_device
from zne_exp.measuring.folding.folder import Folder
from zne_exp.simulators.noise import noise_model
from zne_exp.simulators.pauli import PauliEngine
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.simulators.pauli.fusion import fuse, outline
from zne_exp.simulators.pauli.simulation import Simulation

DEVICES = ("fake_algiers", "fake_fez")
DEPTHS = {2: 30, 3: 30, 4: 30, 5: 30, 8: 10, 9: 10, 10: 10}
"""By qubits. The wide circuits are the paper's shallowest, which keeps Aer's share of the run short."""


def _problem(name, num_qubits, depth):
    device = fake_device(name)
    circuit, observable = random_circuit(num_qubits, depth, seed=1), parse_observable("Z")(num_qubits)
    compiled = compile_for_region(workload_of(circuit, "random", observable), device, 1, 0)
    return Folder(compiled.gates), noise_model(device, compiled.device_qubits)


def _against_aer(name, num_qubits, depth, fusions):
    """Return the result, and the fusion setting that served Aer best."""
    folder, noise = _problem(name, num_qubits, depth)
    qubits, is_wide = range(num_qubits), num_qubits > 5
    circuit = to_circuit(folder.gates, folder.original, num_qubits)
    circuit.save_probabilities()
    answers, times = [], {}

    def with_aer(simulator):
        answers.append(simulator.run(circuit, shots=1).result().data()["probabilities"])

    for fusion in fusions:
        simulator = AerSimulator(
            method="density_matrix",
            noise_model=noise,
            precision="single" if is_wide else "double",
            fusion_enable=fusion,
            fusion_threshold=1,
            max_parallel_threads=1,
        )
        times[fusion] = cpu_seconds(partial(with_aer, simulator), repeats=1 if is_wide else 2)

    engine = PauliEngine(noise, num_qubits)
    ours = partial(engine.parities, folder.gates, [folder.original], qubits)
    expected = answers[-1]
    for qubit in qubits:  # Aer's probabilities are those before readout error.
        error = noise._local_readout_errors[(qubit,)].probabilities
        expected = expected.reshape(-1, 2) @ error @ [1, -1]
    np.testing.assert_allclose(ours(), expected, atol=1e-5)

    work = f"one circuit, {name}, {num_qubits} qubits, {len(folder.original):,} gates"
    seconds = cpu_seconds(ours, repeats=3 if is_wide else 20)
    result = Result(work, seconds, min(times.values()), "Aer", floor=20 if is_wide else 100)
    return result, min(times, key=times.get)


def _against_blas(num_qubits):
    """Time the whole wide kernel, per block on the whole state, against one product of that shape."""
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 16))).Q
    small, (state, out) = matrix.astype(np.float32), np.ones((2, 4**num_qubits), dtype=np.float32)
    blas = min(
        cpu_seconds(lambda: np.matmul(small, state.reshape(16, -1), out=out.reshape(16, -1)), repeats=30),
        cpu_seconds(lambda: np.matmul(state.reshape(-1, 16), small, out=out.reshape(-1, 16)), repeats=30),
    )
    kernel = next((pool["architecture"] for pool in threadpool_info() if "architecture" in pool), "BLAS")
    for name in DEVICES:
        folder, noise = _problem(name, num_qubits, 10)
        table = Channels(noise, num_qubits).table(folder.gates)
        plan = outline(table, folder.original, np.ones(num_qubits, dtype=bool))
        blocks, alone = fuse(table, folder.original, plan, np.tile(np.eye(4).ravel(), (num_qubits, 1)))
        simulation = Simulation(plan.pairs, num_qubits, kept=tuple(range(num_qubits)))
        kinds = {name: blocks}
        if name == DEVICES[-1]:
            kinds["dense"] = np.tile(matrix, (len(blocks), 1, 1))
        for kind, matrices in kinds.items():
            seconds = cpu_seconds(partial(simulation.run, matrices, alone), repeats=3)
            per_block = seconds * 4**num_qubits / simulation.work
            yield Result(f"one {kind} block on {num_qubits} qubits", per_block, blas, f"sgemm ({kernel})")


def run(quick: bool = False) -> list[Result]:
    results = []
    for name in DEVICES[:1] if quick else DEVICES:
        best = None
        for num_qubits, depth in ({3: 10, 8: 3} if quick else DEPTHS).items():
            # Beyond 8 qubits, Aer is slow enough that only the setting which won there is tried.
            result, best = _against_aer(name, num_qubits, depth, [best] if num_qubits > 8 else [False, True])
            results.append(result)
    for num_qubits in (8,) if quick else (8, 10):
        results.extend(_against_blas(num_qubits))
    return results
