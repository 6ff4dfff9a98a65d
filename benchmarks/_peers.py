"""Other tools' mitigation on our simulated devices. Each is given a machine that counts its shots."""

from unittest import mock

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.primitives import BitArray, DataBin, PrimitiveJob, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from zne_exp.backends import Experiment, Task
from zne_exp.circuits.gates import gates_of, to_circuit
from zne_exp.measuring.steps.bases import basis_rotation


class Machine:
    """The qubits on which a backend put a circuit, as a device that runs Qiskit circuits and says no more."""

    def __init__(self, backend, workload, context):
        self._backend, self._context, self.spent = backend, context, 0
        self._compiled = compiled = backend.compile(workload, context)
        self._rng = np.random.default_rng(context.seed)
        self.basis, self.width = sorted(compiled.basis), len(compiled.device_qubits)
        device = backend.device(self.width)
        self.target, self.dt = device.target_on(compiled.device_qubits), device.target.dt
        self.coupling = sorted({on for _, on in compiled.errors if len(on) == 2})

        letters = dict(zip(compiled.final_layout, reversed(workload.observable.terms[0].label), strict=True))
        self.label = "".join(letters[qubit] for qubit in reversed(range(self.width)))
        self.native = self._built(compiled.gates)
        self._rotations = self._built(
            [g for q, p in letters.items() for g in basis_rotation(p, q, compiled.basis)]
        )

    def __call__(self, circuits, shots):
        gates, tasks = {}, []
        for circuit in circuits:
            listed = gates_of(circuit, dt=self.dt)
            reads = {
                circuit.find_bit(i.clbits[0]).index: g.qubits[0]
                for i, g in zip(circuit.data, listed, strict=True)
                if i.clbits
            }
            order = np.array(
                [gates.setdefault(g, len(gates)) for g in listed if g.name != "measure"], np.int32
            )
            measured = tuple(reads[bit] for bit in sorted(reads))
            tasks.append(Task(order, measured, {0: self._rng.integers(2**62)}, False, 1.0, ""))
        self.spent += shots * len(tasks)
        (outcome,) = self._backend.execute(
            [Experiment("", self._compiled, tuple(gates), tuple(tasks), shots, "")], self._context
        )
        found = (outcome.counts[index, 0] for index in range(len(tasks)))
        return [
            {"".join(map(str, row[::-1])): int(n) for row, n in zip(*counts, strict=True)} for counts in found
        ]

    def parity(self, circuit, shots):
        """Measure the observable after a circuit from Mitiq, whose inverses are not native."""
        whole = QuantumCircuit(self.width)
        whole.compose(
            transpile(circuit, basis_gates=self.basis, optimization_level=0),
            range(circuit.num_qubits),
            inplace=True,
        )
        whole.compose(self._rotations, inplace=True)
        read = [qubit for qubit in range(self.width) if self.label[~qubit] != "I"]
        whole.add_register(ClassicalRegister(len(read)))
        whole.measure(read, whole.clbits)
        return sum((-1) ** bits.count("1") * n for bits, n in self([whole], shots)[0].items()) / shots

    def _built(self, gates):
        return QuantumCircuit(self.width).compose(to_circuit(gates, range(len(gates)), self.width))


def mitiq_zne(machine, shots, seed):
    """Mitiq's defaults: random folding at 1, 2 and 3, and Richardson's fit. Its straight line comes free."""
    from mitiq import zne

    factory = zne.RichardsonFactory([1, 2, 3])
    value = zne.execute_with_zne(
        machine.native,
        lambda circuit: machine.parity(circuit, shots // 3),
        factory=factory,
        scale_noise=lambda circuit, factor: zne.scaling.fold_gates_at_random(circuit, factor, seed=seed),
    )
    line = zne.LinearFactory.extrapolate([1, 2, 3], factory.get_expectation_values())
    return {"Mitiq ZNE": value, "Mitiq ZNE, linear": line}


def mitiq_cdr(machine, shots, seed):
    """Mitiq's Clifford data regression with its defaults: ten training circuits."""
    from mitiq import cdr

    def exact(circuit):
        return (
            Statevector(QuantumCircuit(machine.width).compose(circuit))
            .expectation_value(Pauli(machine.label))
            .real
        )

    value = cdr.execute_with_cdr(
        machine.native,
        lambda circuit: machine.parity(circuit, shots // 11),
        simulator=exact,
        random_state=seed,
    )
    return {"Mitiq CDR": value}


def runtime(machine, shots, seed):
    """Runtime's Estimator at resilience level 2 with decoupling, in local mode on the machine."""
    from qiskit_ibm_runtime import EstimatorV2

    class Sampler:
        @classmethod
        def from_backend(cls, backend, seed):
            return cls()

        def run(self, pubs, shots=None):
            job = PrimitiveJob(
                lambda: PrimitiveResult([_sampled(machine, SamplerPub.coerce(p, shots)) for p in pubs])
            )
            job._submit()
            return job

    device = GenericBackendV2(
        machine.width,
        [*machine.basis],
        coupling_map=list(map(list, machine.coupling)),
        noise_info=False,
        dt=machine.dt,
    )
    for name in machine.basis:  # Runtime schedules its decoupling by these.
        for qubits in device.target[name]:
            duration = machine.target[name][qubits].duration
            device.target.update_instruction_properties(name, qubits, InstructionProperties(duration))
    for name in ("measure", "reset"):
        for qubits in device.target[name]:
            device.target.update_instruction_properties(
                name, qubits, InstructionProperties(8000 * machine.dt)
            )
    options = {
        "resilience_level": 2,
        "default_shots": shots // 4 // 64 * 64,  # Three factors, and as much again to learn the readout.
        "dynamical_decoupling": {"enable": True},
        "twirling": {"num_randomizations": 64},
        "resilience": {"measure_noise_learning": {"num_randomizations": 64}},
        "simulator": {"seed_simulator": seed},
    }
    simulator = AerSimulator.from_backend(device, noise_model=NoiseModel())  # The noise is the machine's.
    with mock.patch("qiskit_ibm_runtime.fake_provider.executor.run_quantum_program.AerSamplerV2", Sampler):
        result = EstimatorV2(simulator, options).run([(machine.native, machine.label)]).result()
    return {"Runtime, level 2": float(result[0].data.evs)}


def _sampled(machine, pub):
    (register,) = pub.circuit.cregs
    circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
    bits = BitArray.from_counts(machine(circuits, pub.shots), register.size).reshape(pub.shape)
    rng = np.random.default_rng(0)  # Counts come sorted, and Runtime may divide the shots.
    return SamplerPubResult(
        DataBin(**{register.name: bits.slice_shots(rng.permutation(pub.shots))}, shape=pub.shape)
    )
