import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from omegaconf import OmegaConf
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit

from zne_exp.backends import Context, Experiment, FakeDevice, Task
from zne_exp.backends.lookup import as_backend
from zne_exp.backends.realistic import Realistic
from zne_exp.circuits import Survey, parse_observable, workload_of
from zne_exp.circuits.gates import Gate
from zne_exp.simulators.hidden.flaws import HARSH, Sizes
from zne_exp.support.errors import InputError

OFF = dict.fromkeys(Sizes().sizes, 0)
CIRCUIT = random_circuit(3, 5, max_operands=2, seed=2)
EXACT = 10**14


def only(name="fake_fez", **keys):
    return Realistic(name=name, **OFF | keys)


def compiled_for(backend, circuit=CIRCUIT):
    workload = workload_of(circuit, "circuit", parse_observable("Z")(circuit.num_qubits))
    return backend.compile(workload, Context())


def outcome_of(backend, circuits, repetitions=(0,), run_seed=0):
    """Run lists of native gates on the device's best three qubits, and read them all."""
    gates = tuple(dict.fromkeys(gate for circuit in circuits for gate in circuit))
    orders = [np.array([gates.index(gate) for gate in circuit], dtype=np.int32) for circuit in circuits]
    tasks = tuple(Task(order, (0, 1, 2), {r: r for r in repetitions}, False, 1.0, "ZZZ") for order in orders)
    experiment = Experiment("key", compiled_for(backend), gates, tasks, EXACT, "circuit")
    (outcome,) = backend.execute([experiment], Context(seed=run_seed))
    return outcome


def chances(backend, *circuits, **options):
    """Return each qubit's chance of reading 1, by task and repetition."""
    counts = outcome_of(backend, circuits, **options).counts
    return {key: shots @ bits / EXACT for key, (bits, shots) in counts.items()}


@pytest.mark.parametrize("name", ["fake_fez", "fake_algiers", "fake_sherbrooke"])
def test_with_everything_off_it_is_the_fake_device(measure, name):
    fake, bare = (
        measure(CIRCUIT, "ZXI+0.5*IYZ", backend, shots=EXACT).measurements["value"].tolist()
        for backend in (FakeDevice(name=name), only(name))
    )
    assert bare == pytest.approx(fake, abs=1e-6)


@pytest.mark.parametrize("key", OFF)
def test_each_part_acts_alone_and_is_stored_apart(key):
    gates, alone = compiled_for(only()).gates, only(**{key: (Sizes().sizes | HARSH)[key]})
    assert np.abs(chances(alone, gates)[0, 0] - chances(only(), gates)[0, 0]).max() > 1e-5
    assert alone.fingerprint() != only().fingerprint()


def test_the_device_seed_chooses_the_errors_and_the_runs_seed_only_the_drift():
    gates = compiled_for(only()).gates

    def read(run_seed=0, **keys):
        return chances(Realistic(**keys), gates, run_seed=run_seed)[0, 0].tolist()

    assert read(drift=0) == read(drift=0, run_seed=1) != pytest.approx(read(drift=0, seed=1), abs=1e-4)
    assert read() != pytest.approx(read(run_seed=1), abs=1e-4)
    assert Realistic(seed=1).fingerprint() != Realistic().fingerprint()
    assert [Realistic(name="FakeFez", seed=seed).label for seed in (0, 3)] == [
        "realistic_fez",
        "realistic_fez_3",
    ]


def test_a_repetition_is_one_job_whatever_else_is_run():
    backend, gates = Realistic(), compiled_for(only()).gates
    together = chances(backend, gates, [], gates, repetitions=(0, 1, 2))
    assert together[0, 1].tolist() == together[2, 1].tolist()
    assert together[0, 1].tolist() == chances(backend, gates, repetitions=(1,))[0, 1].tolist()
    assert together[0, 1] != pytest.approx(together[0, 2], abs=1e-4)
    assert not backend.drifts


@pytest.mark.parametrize("keys", [{}, {"transpilations": 2}])
def test_nothing_hidden_reaches_the_mitigation(keys):
    backend = Realistic(seed=5, **keys)
    assert vars(compiled_for(backend)) == vars(compiled_for(FakeDevice(name="fake_fez", **keys)))
    outcome, fake = (outcome_of(each, [[]]) for each in (backend, FakeDevice(name="fake_fez", **keys)))
    assert vars(dataclasses.replace(outcome, counts={})) == vars(dataclasses.replace(fake, counts={}))
    assert backend.device() is FakeDevice(name="fake_fez").device()


def test_correcting_by_the_calibration_leaves_the_readout_mismatch(measure):
    def corrected(backend):
        return measure(QuantumCircuit(3), "Z", backend, shots=EXACT, readout_correction=True).measurements[
            "value"
        ][0]

    assert corrected(only()) == pytest.approx(1, abs=1e-6)
    assert corrected(only(readout_mismatch=0.3)) != pytest.approx(1, abs=1e-4)


def test_folding_a_pulse_cancels_its_over_rotation_and_repeating_it_does_not():
    sx, turn = Gate("sx", (0,)), Gate("rz", (0,), (np.pi,))
    circuits = [sx], [sx, turn, sx, turn, sx], [sx] * 5
    flawed, bare = chances(only(coherent_one_qubit=1), *circuits), chances(only(), *circuits)
    once, folded, repeated = (flawed[task, 0][0] - bare[task, 0][0] for task in range(3))
    assert abs(once) > 1e-3
    assert (folded, repeated) == pytest.approx((once, 5 * once), rel=0.02)


def test_a_qubit_relaxes_while_it_waits_but_not_before_its_first_gate_or_for_rz():
    backend, flip, barrier = only(idle=1, static_zz=1), Gate("x", (0,)), Gate("barrier", (0, 1))
    pulses, turns = [Gate("x", (1,))] * 400, [Gate("rz", (1,), (1.0,))] * 400
    read = chances(
        backend, [flip], [*pulses, barrier, flip], [flip, barrier, *turns], [flip, barrier, *pulses]
    )
    at_once, late, virtual, waited = (read[task, 0][0] for task in range(4))
    assert (late, virtual) == pytest.approx((at_once, at_once), abs=1e-6)

    device, qubits = backend.device(), compiled_for(backend).device_qubits
    survives = np.exp(
        -400 * device.gates["x", qubits[1:2]].duration / device.target.qubit_properties[qubits[0]].t1
    )
    floor = device.readout[qubits[0]][0]
    assert waited - floor == pytest.approx((at_once - floor) * survives, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": -0.1}, "backend.drift must be between 0"),
        ({"idle": float("nan")}, "backend.idle must be between 0"),
        ({"static_zz": 4000}, "backend.static_zz must be between 0"),
        ({"preparation": 1}, "backend.preparation must be between 0, which is off, and 0.5"),
        ({"reduction": "paper"}, "takes no backend.reduction=paper"),
        ({"simulator": "aer"}, "takes no backend.simulator=aer"),
        ({"name": "fake_fezz"}, "Did you mean 'fake_fez'"),
        ({"name": "fake_almaden"}, "needs a device with sx pulses"),
        ({}, "With backend=fake, shallow circuits may be wider"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Realistic(**keys).check(Survey({30: 1}))


def test_the_config_has_the_defaults_of_the_class():
    config = OmegaConf.load(Path(__file__).parents[2] / "conf/backend/realistic.yaml")
    assert instantiate(config) == Realistic()


def test_harsh_is_the_same_by_name_and_by_config():
    with initialize_config_dir(str(Path(__file__).parents[2] / "conf"), version_base=None):
        harsh = instantiate(compose("backend/harsh").backend)
    assert harsh == as_backend("harsh", has_store=False) == Realistic(detuning=30e3, preparation=0.01)
    assert harsh.label == "harsh_fez"


def ramsey(waits, qubits=(0,)):
    """Put qubits on the equator, wait, and turn them on to |1>."""
    pulses, barrier = [Gate("sx", (qubit,)) for qubit in qubits], Gate("barrier", (0, 1, 2))
    return [*pulses, barrier, *waits, barrier, *pulses]


def echoed(qubit, *microseconds):
    """Return delays of these lengths, with an x pulse between each two."""
    first, *rest = (Gate("delay", (qubit,), (time * 1e-6,)) for time in microseconds)
    return [first, *(gate for delay in rest for gate in (Gate("x", (qubit,)), delay))]


def test_detunings_wander_between_circuits_and_an_echo_undoes_them():
    circuits = ramsey(echoed(0, 8)), ramsey(echoed(0, 2, 4, 2))
    read = chances(only(detuning=30e3), *circuits, repetitions=range(400))
    free, decoupled = (np.array([read[task, r][0] for r in range(400)]) for task in (0, 1))
    contrast = 2 * chances(only(), *circuits)[0, 0][0] - 1
    expected = contrast * np.exp(-((2 * np.pi * 30e3 * 8e-6) ** 2) / 2)
    assert 2 * free.mean() - 1 == pytest.approx(expected, abs=3 * 2 * free.std() / 20)
    assert free.std() > 0.2
    assert decoupled == pytest.approx(chances(only(), *circuits)[1, 0][0], abs=1e-3)


def test_staggered_pulses_echo_static_zz_and_simultaneous_ones_do_not():
    waits = (
        echoed(0, 8),
        [*echoed(0, 2, 4, 2), *echoed(1, 2, 4, 2)],
        [*echoed(0, 2, 4, 2), *echoed(1, 4, 4, 0)],
    )
    circuits = [ramsey(some, (0, 1)) for some in waits]
    coupled, bare = (chances(only("fake_algiers", static_zz=size), *circuits) for size in (1, 0))
    free, together, staggered = (bare[task, 0][0] - coupled[task, 0][0] for task in range(3))
    assert min(free, together) > 0.1
    assert abs(staggered) < 1e-3


def test_a_qubit_is_prepared_wrongly_even_if_it_has_no_gate():
    device, qubits = only().device(), compiled_for(only()).device_qubits
    up, down = np.array([device.readout[qubit] for qubit in qubits]).T
    assert chances(only(preparation=0.1), [])[0, 0] == pytest.approx(0.9 * up + 0.1 * (1 - down), abs=1e-6)
