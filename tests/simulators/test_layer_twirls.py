"""The shortcut through the mean of a layered circuit's twirls, against simulating every twirl."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

from tests.simulators.layered import Layered
from zne_exp.backends import Aer, Context, Depolarizing, FakeDevice, Realistic
from zne_exp.simulators import contraction, layer_twirls, simulator
from zne_exp.simulators.hidden.flaws import Sizes
from zne_exp.simulators.pauli import PauliEngine

EXACT = 10**12
TERMS = ((0,), (1,), (1, 2), (0, 1, 2))
OFF = dict.fromkeys(Sizes().sizes, 0)


def values(backend, experiment, terms=TERMS):
    """Return each twirl's mean of each term, with its flips undone."""
    (outcome,) = backend.execute([experiment], Context())
    rows = []
    for index, task in enumerate(experiment.tasks):
        if outcome.marginals:
            each = outcome.marginals[index, 0].counts
        else:
            bits, counts = outcome.counts[index, 0]
            each = [(bits[:, list(term)], counts) for term in terms]
        flips = [task.twirl.flips[list(term)] for term in terms]
        assert all(counts.sum() == experiment.shots for _, counts in each)
        rows.append([c @ (1.0 - 2.0 * (b ^ f)).prod(axis=1) for (b, c), f in zip(each, flips, strict=True)])
    return np.array(rows) / experiment.shots


def one_by_one(experiment):
    """Give each twirl a mean of its own, so that none is spared."""
    tasks = (
        replace(task, twirl=task.twirl._replace(mean=task.twirl.mean.copy())) for task in experiment.tasks
    )
    return replace(experiment, tasks=tuple(tasks))


def in_folds(experiment, size):
    """Make each run of twirls a scale factor of its own, which then has probes of its own."""
    tasks = (replace(task, scale_factor=1.0 + at // size) for at, task in enumerate(experiment.tasks))
    return replace(experiment, tasks=tuple(tasks))


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        pytest.param(Realistic(detuning=30e3, preparation=0.01), {}, id="harsh, cz"),
        pytest.param(Realistic(name="manila", detuning=60e3), {"ladder": True}, id="detuned, cx"),
        pytest.param(Realistic(name="sherbrooke", coherent_two_qubit=1), {"ladder": True}, id="ecr"),
        pytest.param(
            Realistic(name="manila", detuning=100e3, static_zz=3, coherent_one_qubit=3),
            {"ladder": True, "decoupling": "XX"},
            id="XX",
        ),
        pytest.param(
            Realistic(name="manila", coherent_one_qubit=5), {"ladder": True, "decoupling": "XY4"}, id="XY4"
        ),
        pytest.param(FakeDevice(name="manila"), {"ladder": True, "decoupling": "XX"}, id="fake"),
    ],
)
def test_mean_and_spread_are_those_of_simulating_every_twirl(backend, options):
    experiment = Layered(backend, 3, 16, **options).experiment(2000, EXACT, (0, 1, 2))
    every, spared = values(backend, one_by_one(experiment)), values(backend, in_folds(experiment, 100))
    errors = every.std(axis=0) * np.sqrt(2 / len(every))
    assert (np.abs(spared.mean(axis=0) - every.mean(axis=0)) < 3.5 * errors).all()
    assert spared.std(axis=0) == pytest.approx(every.std(axis=0), rel=0.25)


def test_a_detuning_that_all_layers_share_decays_more_slowly_than_an_exponential():
    """A qubit on the equator that idles through n layers keeps the mean of cos(a)^n over its angle a."""
    backend, layers = Realistic(name="manila", **OFF | {"detuning": 1e5}), 20
    circuit = Layered(backend, 3, layers, ladder=True)
    circuit.layers = [circuit.layers[0]] * layers
    (idle,) = {0, 1, 2} - set(circuit.layers[0][0].qubits)
    circuit.angles[:] = 0, np.pi, np.pi
    circuit.angles[[0, -1], idle] = 0, np.pi / 2, np.pi
    experiment = circuit.experiment(4000, EXACT, (idle,))
    detuned, plain = (
        values(each, experiment, [(0,)]).mean() for each in (backend, Realistic(name="manila", **OFF))
    )
    gates, qubits = backend.device().gates, circuit.compiled.device_qubits
    name, on, _ = circuit.layers[0][0]
    seconds = gates[name, tuple(qubits[q] for q in on)].duration + gates["sx", (qubits[idle],)].duration
    angles = 2 * np.pi * 1e5 * seconds * np.random.default_rng(0).standard_normal(10**5)
    assert np.cos(angles).mean() ** layers < (np.cos(angles) ** layers).mean() - 0.08
    assert detuned / plain == pytest.approx((np.cos(angles) ** layers).mean(), abs=0.02)


def test_a_parity_has_the_mean_and_spread_too():
    backend = Realistic(name="manila")
    experiment = Layered(backend, 3, 12).experiment(2000, EXACT, (2, 0), parity_only=True)
    every, spared = (
        values(backend, e, [(0, 1)]) for e in (one_by_one(experiment), in_folds(experiment, 100))
    )
    assert spared.mean() == pytest.approx(every.mean(), abs=3.5 * every.std() * np.sqrt(2 / 2000))
    assert spared.std() == pytest.approx(every.std(), rel=0.2)


@pytest.fixture
def lopsided():
    """A device on which twirls differ only in how their flips meet a very asymmetric readout."""

    class Lopsided(Depolarizing):
        def device(self, num_qubits):
            device = super().device(num_qubits)
            return type(device)(
                "lopsided", device.target, [(0.01, 0.2), (0.1, 0.02), (0.0, 0.15)][:num_qubits]
            )

    return Lopsided()


@pytest.mark.parametrize(
    ("method", "shots", "reading"),
    [
        ("whole", EXACT, {}),
        ("whole", EXACT, {"parity_only": True}),
        ("chain", 40_000, {}),
        ("chain", EXACT, {"parity_only": True}),
        ("terms", EXACT, {"terms": TERMS}),
        ("terms", EXACT, {"terms": TERMS, "signs_only": False}),
    ],
)
def test_each_twirl_meets_the_readout_through_its_own_flips(lopsided, monkeypatch, method, shots, reading):
    terms = TERMS[-1:] if "parity_only" in reading else TERMS
    experiment = Layered(lopsided, 3, 4).experiment(24, EXACT, (0, 1, 2), **reading)
    every = values(replace(lopsided, simulator="aer"), experiment, terms)
    if method != "whole":
        monkeypatch.setattr(simulator, "_WIDEST_QUICK", {True: 0, False: 0})
    if method == "terms":
        monkeypatch.setattr(simulator, "total_memory", lambda: 64)
        monkeypatch.setattr(contraction, "_FEW_ENTRIES", 0)
    assert every.std(axis=0).min() > 0.03
    spared = values(lopsided, replace(experiment, shots=shots), terms)
    assert spared == pytest.approx(every, abs=5 / np.sqrt(shots))


class Watched:
    """A task that counts how often any order is asked for."""

    def __init__(self, task, asked):
        self._task, self._asked = task, asked

    def __getattr__(self, name):
        if name == "order":
            self._asked.append(self)
        return getattr(self._task, name)


@pytest.mark.parametrize(
    ("backend", "width", "orders"),
    [
        (FakeDevice(name="manila"), 3, 2),
        (Realistic(name="manila", detuning=3e4), 3, 8),
        (Depolarizing(one_qubit_error=0, two_qubit_error=0), 3, 0),
        (Depolarizing(), 24, 0),
    ],
)
def test_only_a_few_orders_are_looked_at(backend, width, orders):
    experiment, asked = Layered(backend, width, 4).experiment(200, 10, (0, 1, 2), terms=TERMS), []
    values(backend, replace(experiment, tasks=tuple(Watched(task, asked) for task in experiment.tasks)))
    assert len(asked) == orders


def test_under_a_users_noise_every_twirl_is_simulated(monkeypatch):
    model, damping = NoiseModel(), amplitude_damping_error(0.1)
    model.add_all_qubit_quantum_error(damping.tensor(damping), "cx")
    simulated, simulate = [], PauliEngine.distributions
    monkeypatch.setattr(PauliEngine, "distributions", lambda *all: simulated.extend(all[2]) or simulate(*all))
    values(Aer(model), Layered(Aer(model), 3, 4).experiment(20, 10, (0, 1, 2)))
    assert len(simulated) == 20


def test_mirrored_probes_are_distributions_that_keep_the_mean():
    mean, probes = np.array([0.9, 0.07, 0.03, 0]), np.array([[0.6, 0.3, 0.1, 0], [0.97, 0.01, 0.02, 0]])
    options = layer_twirls._around(mean, probes)
    assert (options >= 0).all()
    assert options.sum(axis=1) == pytest.approx(1)
    assert options.mean(axis=0) == pytest.approx(mean, abs=1e-6)
