"""The flawed engine against Aer, given a circuit that Qiskit has scheduled."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import RXGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Kraus
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from zne_exp.circuits.gates import Gate, gates_of, to_circuit
from zne_exp.devices.fakes import fake_device
from zne_exp.devices.region import best_region
from zne_exp.simulators.hidden.flaws import Flaws, Sizes
from zne_exp.simulators.hidden.timeline import Timeline
from zne_exp.simulators.hidden.transfer import FlawedEngine

DEVICES = ["fake_fez", "fake_algiers", "fake_sherbrooke"]


def random_gates(device, qubits, count, seed, delay=0):
    rng = np.random.default_rng(seed)
    sites = sorted(device.sites_on(qubits))
    gates = [Gate(*sites[index]) for index in rng.integers(len(sites), size=count)]
    gates = [gate._replace(params=(rng.uniform(-3, 3),)) if gate.name == "rz" else gate for gate in gates]
    gates.insert(count // 2, Gate("barrier", (0, 2)))
    if delay:
        gates.insert(count // 3, Gate("delay", (1,), (delay * device.target.dt,)))
    return gates


def scheduled_by_qiskit(device, qubits, gates):
    """Return each gate with its start and end in ticks, by time, and when the last one ends."""
    target = device.target_on(qubits)
    target.dt = device.target.dt
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(len(qubits))})
    manager = PassManager([ALAPScheduleAnalysis(target=target)])
    circuit = manager.run(
        QuantumCircuit(len(qubits)).compose(to_circuit(gates, range(len(gates)), len(qubits)))
    )
    timed = []
    for gate, start in zip(gates_of(circuit, target.dt), circuit.op_start_times, strict=True):
        is_gate = gate.name not in ("barrier", "delay")
        seconds = target[gate.name][gate.qubits].duration if is_gate else sum(gate.params)
        timed.append((gate, start, start + round(seconds / target.dt)))
    return sorted(timed, key=lambda item: item[1]), max(end for *_, end in timed)


def aers_gate_error(flaws, gate, qubits):
    on = tuple(qubits[q] for q in gate.qubits)
    coherence = [QubitProperties(*flaws.coherence(qubit)) for qubit in on]
    target = Target(num_qubits=len(on), qubit_properties=coherence)
    properties = InstructionProperties(
        flaws.device.gates[gate.name, on].duration, flaws.gate_error(gate.name, on)
    )
    target.add_instruction(gate.operation(), {tuple(range(len(on))): properties})
    return Kraus(basic_device_gate_errors(target=target)[0][2])


def by_aer(flaws, qubits, gates, detunings=()):
    """State the model plainly: gates at their starts, and phases in every slice of time between."""
    device, width = flaws.device, len(qubits)
    timed, total = scheduled_by_qiskit(device, qubits, gates)
    couplings = {tuple(sorted(on)) for _, on in device.sites_on(qubits) if len(on) == 2}
    errors = {
        g: aers_gate_error(flaws, g, qubits) for g in set(gates) if g.name not in ("rz", "barrier", "delay")
    }
    circuit, free = QuantumCircuit(width), [None] * width

    def idle(qubit, until):
        if free[qubit] is None:  # It is prepared just before its first pulse.
            chance = flaws.preparation(qubits[qubit])
            circuit.append(Kraus(pauli_error([("I", 1 - chance), ("X", chance)])), [qubit])
            return
        seconds = flaws.sizes.idle * (until - free[qubit]) * device.target.dt
        circuit.append(Kraus(thermal_relaxation_error(*flaws.coherence(qubits[qubit]), seconds)), [qubit])

    times = sorted({time for _, *span in timed for time in span})
    for now, then in itertools.pairwise([*times, total]):
        for gate, _, end in (
            item for item in timed if item[1] == now and item[0].name not in ("barrier", "delay")
        ):
            on = tuple(qubits[q] for q in gate.qubits)
            if gate.name == "rz":
                circuit.rz(*gate.params, *gate.qubits)
                continue
            for qubit in gate.qubits:
                idle(qubit, now)
                free[qubit] = end
            circuit.append(gate.operation(), gate.qubits)
            if len(on) == 1:
                circuit.append(RXGate(flaws.over_rotation(gate.name, *on)), gate.qubits)
            else:
                first, second, both = flaws.stray_angles(gate.name, on)
                circuit.rz(first, gate.qubits[0])
                circuit.rz(second, gate.qubits[1])
                circuit.rzz(both, *gate.qubits)
            circuit.append(errors[gate], gate.qubits)
        running = [gate for gate, start, end in timed if start <= now < end and len(gate.qubits) == 2]
        for qubit, hertz in enumerate(detunings):
            if all(qubit not in gate.qubits or gate.name == "cz" for gate in running):
                circuit.p(-2 * np.pi * hertz * (then - now) * device.target.dt, qubit)
        for pair in couplings:
            if all(len({*pair} & {*gate.qubits}) <= (gate.name == "cz") for gate in running):
                hertz = flaws.static_zz(tuple(qubits[q] for q in pair))
                circuit.cp(-2 * np.pi * hertz * (then - now) * device.target.dt, *pair)
    for qubit in range(width):
        idle(qubit, total)
    circuit.save_probabilities()
    result = AerSimulator(method="density_matrix").run(circuit, shots=1).result()
    confusion = np.eye(1)
    for up, down in map(flaws.readout, qubits):
        confusion = np.kron([[1 - up, down], [up, 1 - down]], confusion)
    return confusion @ result.data()["probabilities"]


def by_engine(flaws, qubits, gates, detunings=()):
    gates = [Gate("detunings", (), detunings), *gates]
    timeline = Timeline(flaws.device, qubits, gates[1:], flaws.sizes)
    longer, (order,) = timeline.with_waits([np.arange(len(gates) - 1)])
    longer, orders = [gates[0], *longer], [np.array([0, *(order + 1)])]
    return FlawedEngine(flaws, qubits).distributions(longer, orders, range(len(qubits)))[0]


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("seed", range(3))
def test_gates_start_when_qiskit_schedules_them(name, seed):
    device = fake_device(name)
    qubits = best_region(device, 5)
    gates = random_gates(device, qubits, 150, seed, delay=400)
    timed, total = scheduled_by_qiskit(device, qubits, gates)
    starts = Timeline(device, qubits, gates, Sizes()).starts(np.arange(len(gates), dtype=np.int32))
    assert sorted(zip(gates, starts + total, strict=True)) == sorted(item[:2] for item in timed)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(
    ("sizes", "tolerance"),
    [
        (Sizes(static_zz=0, idle=5, drift=0.5), 1e-12),
        # Relaxation and static ZZ do not quite commute, and the two statements interleave them differently.
        (Sizes(), 1e-4),
    ],
)
def test_outcomes_agree_with_aer(name, sizes, tolerance):
    device = fake_device(name)
    qubits = best_region(device, 4)
    flaws, gates = Flaws(device, sizes, 1, (0, 2)), random_gates(device, qubits, 70, 4)
    assert by_engine(flaws, qubits, gates) == pytest.approx(by_aer(flaws, qubits, gates), abs=tolerance)


@pytest.mark.parametrize("name", DEVICES)
def test_detunings_and_errors_of_preparation_agree_with_aer(name):
    device = fake_device(name)
    qubits, detunings = best_region(device, 4), (40e3, -90e3, 10e3, 200e3)
    flaws = Flaws(device, Sizes(static_zz=0, detuning=30e3, preparation=0.05), 1, (0, 2))
    gates = random_gates(device, qubits, 70, 4, delay=4000)
    expected = by_aer(flaws, qubits, gates, detunings)
    assert by_engine(flaws, qubits, gates, detunings) == pytest.approx(expected, abs=1e-12)
    assert by_engine(flaws, qubits, gates, (0, 0, 0, 0)) != pytest.approx(expected, abs=1e-3)


class Immortal(Flaws):
    def coherence(self, qubit):
        return 1e6, 1e6

    def gate_error(self, name, qubits):
        return 1e-9


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("count", [12, 70])
def test_static_zz_agrees_with_aer_exactly_where_nothing_decays(name, count):
    device = fake_device(name)
    qubits = best_region(device, 4)
    flaws, gates = Immortal(device, Sizes(static_zz=20), 1), random_gates(device, qubits, count, 5)
    assert by_engine(flaws, qubits, gates) == pytest.approx(by_aer(flaws, qubits, gates), abs=1e-7)


def test_the_wide_kernel_agrees_with_aer():
    device = fake_device("fake_algiers")
    qubits = best_region(device, 7)
    flaws, gates = Immortal(device, Sizes(), 1), random_gates(device, qubits, 100, 6)
    assert by_engine(flaws, qubits, gates) == pytest.approx(by_aer(flaws, qubits, gates), abs=1e-5)
