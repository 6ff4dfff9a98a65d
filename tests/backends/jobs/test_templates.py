"""Layered twirls go as templates with arrays of angles, and each gets its own counts back."""

import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Executor as RuntimeExecutor

from tests.backends.ibm import stand_in
from tests.backends.ibm.conftest import ibm_device
from tests.backends.outside import lab
from zne_exp import Estimator
from zne_exp.backends import Context, Executor, Experiment, Provider, Task
from zne_exp.backends.ibm import quotas, service
from zne_exp.backends.jobs.transport import ONE_CASE, UNLIMITED
from zne_exp.backends.outside import executor
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate
from zne_exp.support.errors import InputError


@pytest.fixture
def ibm(tmp_path, monkeypatch):
    machine = stand_in.Service(tmp_path / "ibm")
    monkeypatch.setattr(service, "open_service", lambda account, instance: machine)
    return machine


@pytest.fixture
def context(tmp_path):
    return Context(0, tmp_path / "cache")


def twirled(backend, context, twirls, depths=(1, 2), angles=(np.pi, 0.0)):
    """Return an experiment, and the bits that each task must give.

    A slot is sx rz sx, which flips its qubit if the angle is 0 and leaves it if that is pi.
    """
    pair = QuantumCircuit(2)
    pair.cx(0, 1)
    compiled = backend.compile(workload_of(pair, "pair", parse_observable("ZZ")), context)
    gates = [Gate("barrier", (0, 1)), Gate("delay", (0,), (64e-9,)), Gate("sx", (0,)), Gate("sx", (1,))]
    gates += [Gate("rz", (qubit,), (angle,)) for angle in angles for qubit in (0, 1)]
    rng, tasks, expected = np.random.default_rng(0), [], []
    for twirl in range(twirls):
        choices = rng.integers(len(angles), size=(depths[twirl % len(depths)], 2))
        order = [at for a, b in choices for at in (2, 4 + 2 * a, 2, 3, 5 + 2 * b, 3, 1, 0)]
        tasks.append(Task(np.int32(order), (1, 0), {0: twirl}, False, len(choices), "ZZ", is_layered=True))
        expected.append((choices.sum(axis=0) % 2)[::-1].tolist())
    return Experiment("key", compiled, tuple(gates), tuple(tasks), 5, "pair"), expected


def bits_from(backend, experiment, context):
    (outcome,) = backend.execute([experiment], context)
    return [outcome.counts[position, 0].bits.squeeze().tolist() for position in range(len(experiment.tasks))]


def test_ibm_gets_one_template_for_each_shape_also_after_an_interruption(ibm, context):
    backend = ibm_device(shots_per_job=10**6)
    experiment, expected = twirled(backend, context, 40)
    ibm.events["fetching"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        bits_from(backend, experiment, context)
    assert bits_from(ibm_device(submit=False), experiment, context) == expected
    (job,) = ibm.accepted
    items = job.decoded()[0].items
    assert [item.circuit_arguments.shape for item in items] == [(20, 2), (20, 4)]
    delay = items[0].circuit.get_instructions("delay")[0].operation
    assert (delay.duration, delay.unit) == (288, "dt")  # Manila's step is 2/9 ns.


def test_a_case_too_large_for_a_job_is_divided_with_its_factors_in_turn(ibm, context, monkeypatch):
    monkeypatch.setattr(quotas, "MOST_IN_A_JOB", quotas.MOST_IN_A_JOB._replace(shots=320))
    backend = ibm_device(shots_per_job=320)
    experiment, expected = twirled(backend, context, 128)
    assert bits_from(backend, experiment, context) == expected
    shapes = [[item.circuit_arguments.shape for item in job.decoded()[0].items] for job in ibm.accepted]
    assert shapes == [[(32, 2), (32, 4)]] * 2


@pytest.mark.parametrize("sampler", [SamplerV2, StatevectorSampler])
def test_any_sampler_gets_templates(sampler, context):
    sampler, sent = sampler(), []
    run = sampler.run
    sampler.run = lambda pubs, shots: sent.extend(pubs) or run(pubs, shots=shots)
    backend = Provider(sampler, basis=lab.BASIS)
    experiment, expected = twirled(backend, context, 12)
    assert backend.takes_parameters
    assert bits_from(backend, experiment, context) == expected
    assert [angles.shape for _, angles in sent] == [(6, 2), (6, 4)]


def test_the_points_of_a_scan_share_their_templates(tmp_path):
    class Remote(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            sent.append(len(pubs))
            return StatevectorSampler(seed=np.random.default_rng(0)).run(pubs, shots=shots)

    circuit, sent, angles = QuantumCircuit(2), [], np.linspace(0.2, 2.8, 6)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    device = Provider(Remote(), basis=lab.BASIS, submit=True, name="far")
    estimator = Estimator(device, scale_factors=[1, 3], total_shots=2000, cache_dir=tmp_path)
    with pytest.warns(UserWarning, match="do not fall"):  # It has no noise.
        (result,) = estimator.run([(circuit, "ZI", angles[:, None])]).result()
    assert sent == [3]  # One for each scale factor, and one for the readout calibration.
    assert result.data.evs == pytest.approx(np.cos(angles), abs=0.15)


def test_elsewhere_bound_circuits_are_built_a_job_at_a_time(context, monkeypatch):
    monkeypatch.setattr(executor, "ONE_CASE", ONE_CASE._replace(in_memory=UNLIMITED._replace(gates=48)))
    sizes = []
    backend = Executor(lambda circuits, shots: sizes.append(len(circuits)) or lab.run(circuits, shots))
    experiment, expected = twirled(backend, context, 12)
    assert bits_from(backend, experiment, context) == expected
    assert sizes == [4, 4, 4]


def test_an_id_follows_the_gates_and_not_their_places_in_the_table(context):
    backend = Executor(lab.run)
    experiment, _ = twirled(backend, context, 2)

    def contents(gates, shift=0):
        tasks = tuple(replace(task, order=task.order + shift) for task in experiment.tasks)
        (case,) = backend.repetitions([replace(experiment, gates=gates, tasks=tasks)])
        return {circuit.content for circuit in case}

    turned = tuple(
        g._replace(params=(g.params[0] + 1e-9,)) if g.name == "rz" else g for g in experiment.gates
    )
    assert contents((Gate("x", (0,)), *experiment.gates), 1) == contents(experiment.gates)
    assert not contents(turned) & contents(experiment.gates)


@pytest.mark.parametrize(("twirls", "twirling"), [(1, False), (2, False), (50, False), (1, True)])
def test_the_estimated_upload_is_not_less_than_what_runtime_encodes(
    ibm, context, monkeypatch, twirls, twirling
):
    """Random angles compress worst. With twirling, the estimate must do without Runtime's internals."""
    backend = ibm_device(shots_per_job=10**6, twirling=twirling)
    experiment, _ = twirled(backend, context, twirls, [300], np.random.default_rng(1).normal(size=5000))
    with monkeypatch.context() as patch:
        patch.delattr(RuntimeExecutor, "_SCHEMA_VERSION")
        estimate = backend.service.load(backend.repetitions([experiment])[0]).megabytes * 1e6
    ibm.events["fetching"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        bits_from(backend, experiment, context)
    real = len(json.dumps(ibm.accepted[0].read()["inputs"]))
    assert real < estimate


def test_durations_reach_a_device_that_has_none():
    for backend in (
        Executor(lab.run, durations={"cx": 3e-7}),
        Provider(lab.Vendor(), durations={"cx": 3e-7}),
    ):
        gates = backend.device(2).gates
        assert (gates["cx", (0, 1)].duration, gates["x", (0,)].duration) == (3e-7, None)
    assert Executor(lab.run).device(2).gates["cx", (0, 1)].duration is None
    with pytest.raises(InputError, match="'cnot', which executor lacks"):
        Executor(lab.run, durations={"cnot": 3e-7}).device(2)
    with pytest.raises(InputError, match="must give seconds"):
        Executor(lab.run, durations={"cx": 300})
