"""A user's own delays and pulses, against Qiskit's scheduler and signals worked by hand."""

import math
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import XGate, YGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from tests.measuring.test_layers import assert_twirls_do_what_the_circuit_does, built, staircase
from zne_exp import Estimator, mitigate
from zne_exp.backends import Context, FakeDevice, Realistic
from zne_exp.circuits import CircuitFiles, Request, parse_observable, workload_of
from zne_exp.circuits.gates import gates_of
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.tables.store import Point

ALGIERS = FakeDevice(name="fake_algiers")
DT = 2e-9 / 9


def planned(circuit, observable, backend=ALGIERS, **keys):
    protocol, notes = Protocol(folding="layers", **keys), []
    workload = workload_of(circuit, "c", parse_observable(observable)).with_delays()
    points = [Point(factor, 0) for factor in protocol.scale_factors]
    compiled = backend.compile(workload, Context())
    return prepare(workload, compiled, protocol, points, backend, notes.append), notes


def waiting(microseconds, echo=False):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(microseconds / 2, 0, unit="us")
    if echo:
        circuit.x(0)
    circuit.delay(microseconds / 2, 0, unit="us")
    return circuit


def in_layers(batch, order, qubit):
    """List, for each layer that has a delay on a qubit, its delays in dt and its pulses."""
    layers = [[]]
    for gate in gates_of(built(batch, order)):
        if gate.name == "barrier":
            layers.append([])
        elif gate.qubits == (qubit,) and gate.name != "rz":
            layers[-1].append(round(gate.params[0] / DT) if gate.name == "delay" else gate.name)
    return [layer for layer in layers if any(isinstance(step, int) for step in layer)]


@pytest.mark.parametrize("decoupling", ["none", "auto", "XY4"])
def test_pulses_keep_their_spacing_in_every_copy_and_twirl(decoupling):
    circuit = staircase(3, 1)
    for length, pulse in [(800, XGate()), (1600, YGate())]:
        circuit.delay(length, 1)
        circuit.barrier()
        circuit.append(pulse, [1])
    circuit.delay(480 * DT, 1, unit="s")
    circuit.compose(staircase(3, 1), inplace=True)
    keys = dict(scale_factors=(1, 3), twirls=4, decoupling=decoupling, references=1)
    batch, notes = planned(circuit, "XYZ", Realistic(name="fake_algiers"), **keys)
    (qubit,) = {delay.qubits[0] for delay in batch.compiled.delays}
    for group in batch.groups:
        for order in group.orders:
            own = [layer for layer in in_layers(batch, order, qubit) if 1600 in layer]
            assert own == [[800, "x", 1600, "x", 480]] * int(group.scale_factor)
    assert not notes
    assert_twirls_do_what_the_circuit_does(batch, circuit)


def test_a_wait_decays_by_t2_at_every_factor_and_is_extrapolated_away():
    keys = dict(folding="layers", scale_factors=[1, 3, 5], readout_correction=True, shots=10**8)
    estimate = mitigate(waiting(20), "X", ALGIERS, **keys)
    (qubit,) = planned(waiting(20), "X")[0].compiled.device_qubits
    t2 = ALGIERS.device().coherence(qubit)[1]
    assert estimate.measurements["value"].tolist() == pytest.approx(
        [math.exp(-factor * 20e-6 / t2) for factor in (1, 3, 5)], rel=0.01
    )
    assert estimate.value == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:A qubit waits for microseconds")
def test_an_echo_removes_the_detuning_that_a_ramsey_wait_meets():
    quiet = dict(coherent_one_qubit=0, idle=0, readout_mismatch=0, drift=0)
    backend = Realistic(name="fake_algiers", detuning=20e3, **quiet)
    keys = dict(
        folding="layers", twirls=2000, decoupling="auto", readout_correction=True, scale_factors=[1, 3]
    )
    ramsey, echo = (mitigate(waiting(5, e), "X", backend, shots=10**6, **keys) for e in (False, True))
    # The phase is normal with this spread. A twirl gives each of the three copies of it a random sign.
    spread = 2 * math.pi * 20e3 * 5e-6
    once, thrice = math.exp(-(spread**2) / 2), math.exp(-9 * spread**2 / 2)
    assert ramsey.measurements["value"].tolist() == pytest.approx([once, (3 * once + thrice) / 4], abs=0.02)
    assert echo.measurements["value"].tolist() == pytest.approx([1, 1], abs=0.01)


def test_a_long_wait_with_no_echo_draws_a_warning_and_a_range_that_holds():
    with warnings.catch_warnings(record=True, action="always") as heard:
        echo = mitigate(waiting(5, echo=True), "X", "harsh", strategy="robust")
        assert not heard
        ramsey = mitigate(waiting(5), "X", "harsh", strategy="robust")
    assert "with no echo" in str(heard[0].message)
    assert ramsey.value < 0.9 and ramsey.high > 0.99 and echo.value > 0.98


def scheduled(circuit, device):
    native = transpile(circuit, target=device.target, optimization_level=1, seed_transpiler=1)
    padding = PadDynamicalDecoupling(target=device.target, dd_sequence=[XGate(), XGate()])
    return native, PassManager([ALAPScheduleAnalysis(target=device.target), padding]).run(native)


@pytest.mark.parametrize("width", [3, 6])
def test_a_circuit_that_qiskit_has_padded_stays_short_and_says_what_it_loses(width):
    circuit = staircase(width, 3)
    state = Statevector(circuit)
    circuit.measure_all()
    seconds = []
    for given in scheduled(circuit, ALGIERS.device()):
        batch, notes = planned(given, "Z", scale_factors=(1, 3))
        group, target = batch.groups[0], ALGIERS.device().target_on(batch.compiled.device_qubits, pauses=True)
        seconds.append(built(batch, group.orders[0]).estimate_duration(target))
    assert seconds[1] <= 1.5 * seconds[0]
    assert ["do not fit the layers" in note for note in notes] == [True] * (width > 3)
    assert built(batch, group.orders[0]).count_ops()["delay"] > 5
    found = Statevector(built(batch, batch.groups[1].orders[0])).probabilities(group.measured)
    np.testing.assert_allclose(found, state.probabilities(), atol=1e-9)


def test_padding_that_fits_a_layer_runs_beside_its_gates():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.delay(320, 0)
    circuit.x(0)
    circuit.delay(320, 0)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    batch, notes = planned(circuit, "Z", scale_factors=(1, 3))
    order = batch.groups[0].orders[0]
    assert in_layers(batch, order, batch.compiled.final_layout[0]) == [[320, "x", 320]]
    assert built(batch, order).count_ops()["barrier"] == 2 * 3 and not notes


def test_timing_that_cannot_be_kept_draws_a_warning():
    circuit = waiting(1)
    circuit.rx(0.3, 0)
    circuit.delay(160, 0)
    assert "do not multiply to a Pauli" in planned(circuit, "X")[1][0]
    with pytest.warns(UserWarning, match="depolarizing does not run them or has no dt"):
        mitigate(circuit, "X", "depolarizing", folding="layers", scale_factors=[1, 3, 5])


def test_only_layers_tell_circuits_apart_by_their_delays(tmp_path):
    def value(circuit, **keys):
        return mitigate(
            circuit, "X", ALGIERS, cache_dir=tmp_path, scale_factors=[1, 3, 5], **keys
        ).unmitigated

    bare = QuantumCircuit(1)
    bare.h(0)
    with pytest.warns(UserWarning, match="delays are left out.*use folding=layers"):
        assert value(waiting(40)) == value(bare)
    assert value(waiting(40), folding="layers") < value(waiting(4), folding="layers") - 0.05


def test_a_scan_may_vary_the_delay():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("t"), 0, unit="us")
    estimator = Estimator(ALGIERS, strategy="robust", scale_factors=[1, 3, 5])
    (result,) = estimator.run([(circuit, "Z", [[0.0], [50.0]])]).result()
    t1 = ALGIERS.device().coherence(planned(waiting(1), "X")[0].compiled.device_qubits[0])[0]
    assert result.data.unmitigated == pytest.approx([-1, -math.exp(-50e-6 / t1)], abs=0.03)


def test_files_keep_the_lengths_of_their_delays(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.delay(160, 0)
    circuit.x(0)
    circuit.delay(320, 0)
    circuit.delay(1.5, 0, unit="us")
    (tmp_path / "a.qasm").write_text(qasm3.dumps(circuit))
    (tmp_path / "b.qasm").write_text(qasm3.dumps(circuit).replace("x q[0]", "inv @ x q[0]"))
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    (tmp_path / "d.qasm").write_text(qasm2.dumps(circuit))
    *whole, lossy = CircuitFiles(tmp_path).workloads(Request(parse_observable("Z")))
    for workload in whole:
        assert gates_of(workload.with_delays().build()) == gates_of(circuit) and not workload.delays.doubts
    assert gates_of(lossy.with_delays().build()) == gates_of(circuit)[:3]
    assert ["no unit" in doubt for doubt in lossy.delays.doubts] == [True, False]
