"""The hardware study's widest circuit, contracted along the chain and in Aer's matrix-product states."""

import numpy as np
from qiskit_aer import AerSimulator

from benchmarks.harness import Result, cpu_seconds
from zne_exp.backends import FakeDevice
from zne_exp.backends.base import Context
from zne_exp.circuits import Request, WState, parse_observable
from zne_exp.circuits.gates import to_circuit
from zne_exp.measuring.folding.folder import Folder
from zne_exp.simulators.contraction import Chain
from zne_exp.simulators.noise import noise_model
from zne_exp.simulators.pauli.channels import Channels

SHOTS = 10_000


def run(quick: bool = False) -> list[Result]:
    width, sampled = (12, 20) if quick else (50, 100)
    backend, qubits = FakeDevice(name="fake_kingston"), range(width)
    (workload,) = WState(width).workloads(Request(parse_observable("Z")))
    compiled = backend.compile(workload, Context())
    noise, folder = noise_model(backend.device(), compiled.device_qubits), Folder(compiled.gates)
    order = folder.fold(1.6, "paper", rng := np.random.default_rng(0))

    circuit = to_circuit(folder.gates, order, width)
    circuit.measure_all()
    simulator = AerSimulator(method="matrix_product_state", noise_model=noise)
    simulator.run(circuit, shots=1).result()  # The first call costs more than the rest.
    # Aer follows one trajectory for each shot, so its time is linear in the shots.
    one, more = (cpu_seconds(lambda n=n: simulator.run(circuit, shots=n).result()) for n in (1, 1 + sampled))
    aer, peer = (more - one) / sampled * SHOTS, f"Aer MPS, scaled from {sampled} shots"

    chain = Chain(Channels(noise, width), folder.gates)
    parity = cpu_seconds(lambda: chain.parity(order, qubits), 3)
    bitstrings = cpu_seconds(lambda: chain.outcomes(order, qubits).draw(SHOTS, rng), 3)
    return [
        Result(f"W state, {width} qubits: {SHOTS:,} shots of a parity", parity, aer, peer, floor=100),
        Result(f"W state, {width} qubits: {SHOTS:,} bitstrings", bitstrings, aer, peer, floor=100),
    ]
