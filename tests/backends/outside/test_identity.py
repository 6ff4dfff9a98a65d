"""A device never gets another's stored counts."""

from functools import partial

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Executor, Provider

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def unmitigated(tmp_path):
    """Of XX, which is 0.8415 (1 - p) after a cx with the depolarising error p."""
    pair = QuantumCircuit(2)
    pair.ry(1.0, 0)
    pair.cx(0, 1)

    def unmitigated(backend):
        return mitigate(
            pair, "XX", backend, scale_factors=[1, 3], cache_dir=tmp_path, model="poly1"
        ).unmitigated

    return unmitigated


def near(error):
    return pytest.approx(0.8415 * (1 - error), abs=0.04)


class Lab:
    def __init__(self, **attributes):
        vars(self).update(attributes, calls=0)

    def run(self, circuits, shots):
        self.calls += 1
        result = getattr(self, "simulator", lab.simulator()).run(circuits, shots=shots).result()
        return result.get_counts()


def test_a_samplers_own_noise_makes_another_device(unmitigated):
    def sampler(error):
        return Provider(SamplerV2(options={"run_options": {"noise_model": lab.noise(error)}}))

    first = unmitigated(sampler(0.03))
    assert (first, unmitigated(sampler(0.3))) == (near(0.03), near(0.3))
    assert unmitigated(sampler(0.03)) == first


def test_options_that_are_changed_between_runs_count(unmitigated):
    provider = Provider(AerSimulator(noise_model=lab.noise(0.03)))
    assert unmitigated(provider) == near(0.03)
    provider.source.set_options(noise_model=lab.noise(0.3))
    assert unmitigated(provider) == near(0.3)


def test_a_fake_device_stays_the_same_once_it_has_run(unmitigated):
    provider = Provider(FakeManilaV2())
    before = provider.fingerprint()
    assert unmitigated(provider) == unmitigated(provider)
    assert provider.fingerprint() == before


def test_labs_with_different_simulators_are_two_devices(unmitigated):
    a, b = (Lab(simulator=AerSimulator(noise_model=lab.noise(error))) for error in (0.03, 0.3))
    for _ in range(2):
        assert (unmitigated(Executor(a.run)), unmitigated(Executor(b.run))) == (near(0.03), near(0.3))
    assert (a.calls, b.calls) == (1, 1)


@pytest.mark.parametrize("attributes", [({}, {}), ({"port": 1}, {"port": 2}), ({"host": "a"}, {"host": "b"})])
def test_labs_that_cannot_be_told_apart_for_sure_must_be_named(unmitigated, attributes):
    a, b = (Lab(**some) for some in attributes)
    first = unmitigated(Executor(a.run))
    if attributes[0]:
        del a  # As in a later process.
    with pytest.raises(InputError, match=r"give it a name of its own.*same_as='unnamed'"):
        unmitigated(Executor(b.run))
    assert (unmitigated(Executor(b.run, same_as="unnamed")), b.calls) == (first, 0)
    unmitigated(Executor(b.run, name="b"))
    assert b.calls == 1


def test_a_simulator_in_a_global_variable_is_noticed(unmitigated):
    notebook = {"simulator": lab.simulator()}
    exec(
        "def run(circuits, shots): return simulator.run(circuits, shots=shots).result().get_counts()",
        notebook,
    )
    unmitigated(Executor(notebook["run"]))
    notebook["simulator"] = AerSimulator(noise_model=lab.noise(0.3))
    with pytest.raises(InputError, match="a name of its own"):
        unmitigated(Executor(notebook["run"]))


def run_with(settings, circuits, shots):
    simulator = AerSimulator(noise_model=lab.noise(settings["error"]))
    return simulator.run(circuits, shots=shots).result().get_counts()


@pytest.mark.parametrize("where", ["partial", "closure", "attribute", "global"])
def test_a_setting_that_is_changed_between_runs_is_noticed(unmitigated, where):
    settings = {"error": 0.03, "run_with": run_with}
    owner = type("Owner", (), {"run": lambda self, *given: run_with(self.settings, *given)})()
    owner.settings = settings
    run = {
        "partial": partial(run_with, settings),
        "closure": lambda *given: run_with(settings, *given),
        "attribute": owner.run,
        "global": eval("lambda *given: run_with({'error': error}, *given)", settings),
    }[where]
    assert unmitigated(Executor(run)) == unmitigated(Executor(run))
    settings["error"] = 0.3
    with pytest.raises(InputError, match="a name of its own"):
        unmitigated(Executor(run))


def test_what_an_executor_changes_by_running_does_not_make_it_another_device(tmp_path):
    class Diligent(Lab):
        def run(self, circuits, shots):
            self.last_job, self.seconds = circuits[0].name, self.seconds + 1.5
            return super().run(circuits, shots)

    own = Diligent(seconds=0.0)
    for seed, folder in [(0, "a"), (1, "b"), (1, "a"), (0, "a")]:
        mitigate(lab.circuit(), "IIZ", Executor(own.run), seed=seed, shots=100, cache_dir=tmp_path / folder)
    assert own.calls == 3


def test_a_remote_device_of_the_same_name_with_other_gates_must_be_named(unmitigated):
    first, second = lab.Vendor(), lab.Vendor(calibrated=True)
    unmitigated(Provider(first, submit=True))
    with pytest.raises(InputError, match="a name of its own"):
        unmitigated(Provider(second, submit=True))
    unmitigated(Provider(second, submit=True, name="the other"))
    assert (len(first.jobs), len(second.jobs)) == (1, 1)
