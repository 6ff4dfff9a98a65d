import copy
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import NFT
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.backends.outside import lab
from zne_exp import Estimator, InputError
from zne_exp.backends import Depolarizing, Provider

ANSATZ = real_amplitudes(2, reps=1)
ANGLES = np.random.default_rng(0).uniform(-2, 2, (3, 4))
H2 = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.052373, 0.397937, -0.397937, -0.011280, 0.180931])
NOISY = Depolarizing(two_qubit_error=0.08)
ODD = dict(strategy="plain", scale_factors=[1, 3, 5])


@pytest.mark.parametrize(
    "pub",
    [
        (ANSATZ, "ZI", ANGLES[0]),
        (ANSATZ, [["ZI"], [H2]], ANGLES),
        (ANSATZ, ["ZI", {"XX": 0.5, "II": 1}, "II"], {tuple(ANSATZ.parameters)[::-1]: ANGLES}),
        (ANSATZ.assign_parameters(ANGLES[0]), [H2, "YY"]),
    ],
)
def test_pubs_broadcast_as_in_qiskits_own_estimator(pub):
    (ours,) = Estimator(NOISY, **ODD).run([pub], precision=1e-4).result()
    (exact,) = StatevectorEstimator().run([pub]).result()
    assert ours.data.evs.shape == ours.data.stds.shape == exact.data.evs.shape
    np.testing.assert_allclose(ours.data.evs, exact.data.evs, atol=2e-3)
    assert np.abs(ours.data.unmitigated - exact.data.evs).max() > 0.01


def test_each_call_draws_fresh_shots_whose_spread_is_the_stated_error():
    def results(estimator, calls):
        return [estimator.run([(ANSATZ, "ZZ", ANGLES[:1])]).result()[0].data for _ in range(calls)]

    found = results(Estimator(NOISY, **ODD, shots=2000), 30)
    values = [data.evs[0] for data in found]
    assert len(set(values)) == 30
    assert np.std(values) == pytest.approx(np.mean([data.stds for data in found]), rel=0.4)
    assert [data.evs[0] for data in results(Estimator(NOISY, **ODD, shots=2000), 2)] == values[:2]


def test_a_circuit_is_compiled_once_until_it_is_edited(monkeypatch):
    estimator, circuit, compiled = Estimator("fake_manila", **ODD), ANSATZ.copy(), []
    run = PassManager.run
    monkeypatch.setattr(
        PassManager, "run", lambda *given, **options: compiled.append(1) or run(*given, **options)
    )
    before = estimator.run([(circuit, "ZI", ANGLES)]).result()[0].data.evs
    compiled.clear()
    estimator.run([(circuit.copy(), H2, ANGLES + 1)]).result()
    assert not compiled
    circuit.x(1)
    np.testing.assert_allclose(
        estimator.run([(circuit, "ZI", ANGLES)]).result()[0].data.evs, -before, atol=0.1
    )
    assert compiled


def test_code_that_transpiles_for_runtime_works_unchanged():
    device = FakeManilaV2()
    native = transpile(ANSATZ, device, initial_layout=[3, 4], seed_transpiler=1)
    (ours,) = (
        Estimator(device, **ODD, readout_correction=True)
        .run([(native, H2.apply_layout(native.layout), ANGLES)])
        .result()
    )
    np.testing.assert_allclose(
        ours.data.evs, StatevectorEstimator().run([(ANSATZ, H2, ANGLES)]).result()[0].data.evs, atol=0.03
    )


def test_qiskit_algorithms_finds_the_ground_energy_through_it():
    estimator = Estimator(NOISY, **ODD, shots=10**6)
    assert isinstance(estimator, BaseEstimatorV2)
    result = VQE(estimator, ANSATZ, NFT(maxfev=49), initial_point=[3, 0, 0, 0]).compute_minimum_eigenvalue(H2)
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(H2.to_matrix())[0], abs=0.01)


def test_mistakes_and_failed_fits_are_named():
    with pytest.raises(InputError, match="Did you mean 'shots'"):
        Estimator(NOISY, shot=5)
    with pytest.raises(InputError, match="precision must be at least"):
        Estimator(NOISY).run([(QuantumCircuit(1), "Z")], precision=1e-9)
    with pytest.warns(UserWarning, match="is NaN: poly3 needs 4 distinct"):
        Estimator(NOISY, model="poly3", **ODD).run([(ANSATZ, "ZI", ANGLES[0])]).result()


def test_the_observables_of_one_parameter_set_share_their_shots():
    pub = (ANSATZ, [["ZI"], ["IZ"], [{"ZI": 1, "IZ": 2}]], ANGLES)
    first, second, total = Estimator(NOISY, **ODD, shots=500).run([pub]).result()[0].data.unmitigated
    np.testing.assert_allclose(total, first + 2 * second, atol=1e-12)


def test_the_range_is_given_when_asked_for():
    data = Estimator(NOISY, **ODD, range=True).run([(ANSATZ, H2, ANGLES)]).result()[0].data
    assert ((data.low < data.evs) & (data.evs < data.high)).all()


def test_a_precision_does_not_lift_the_budget():
    with pytest.warns(UserWarning, match="precision is ignored"):
        job = Estimator(NOISY, **ODD, total_shots=3000).run([(ANSATZ, "ZI", ANGLES[0])], precision=1e-4)
    (result,) = job.result()
    assert result.metadata["total_shots"] == 3000
    assert result.data.stds > 0.01


def test_copies_draw_their_own_shots_and_a_precision_of_zero_means_the_default():
    original = Estimator(NOISY, **ODD, shots=100_000)
    copies = [
        original,
        copy.deepcopy(original),
        copy.deepcopy(original),
        pickle.loads(pickle.dumps(original)),
    ]
    results = [one.run([(ANSATZ, H2, ANGLES[0])], precision=0).result()[0] for one in copies]
    assert len({float(result.data.evs) for result in results}) == len(copies)
    assert {result.metadata["shots"] for result in results} == {100_000}


THREADS = """
import sys, warnings
from concurrent.futures import ThreadPoolExecutor
from qiskit import QuantumCircuit
from zne_exp import Estimator, mitigate

def estimate(number):
    circuit = QuantumCircuit(3)
    circuit.ry(0.3 * number, 0)
    circuit.cx(0, [1, 2])
    if number % 2:
        return mitigate(circuit, "XXX", "depolarizing", strategy="robust", twirls=4).value
    return float(Estimator("depolarizing", twirls=4).run([(circuit, "XXX")]).result()[0].data.evs)

sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(estimate, range(4)))
    assert ("ignore", None, Warning, None, 0) not in (filters := list(warnings.filters))
    assert list(pool.map(estimate, range(4))) == together == list(map(estimate, range(4)))
assert warnings.filters == filters
"""


def test_calls_side_by_side_agree_with_calls_in_turn_and_leave_the_warning_filters():
    """The caches that raced are those of a new process."""
    subprocess.run([sys.executable, "-c", THREADS], check=True)


def test_jobs_on_a_remote_device_wait_side_by_side(tmp_path, monkeypatch):
    """No job ends until three are queued. The fourth shares its store, and so its counts, with the first."""
    vendor, deadline = lab.Vendor(), time.monotonic() + 60

    def status(job):
        return "DONE" if len(vendor.jobs) >= 3 or time.monotonic() > deadline else "QUEUED"

    monkeypatch.setattr(lab.Job, "status", status)
    first, twin = (Estimator(Provider(vendor, submit=True), cache_dir=tmp_path, **ODD) for _ in range(2))
    jobs = [one.run([(lab.circuit(), "IIZ")]) for one in (first, twin, first, first)]
    values = [float(job.result()[0].data.evs) for job in jobs]
    assert time.monotonic() < deadline
    assert (len(vendor.jobs), values[0]) == (3, values[1])
    assert values == pytest.approx([np.cos(0.6)] * 4, abs=0.05)


NESTED = """
from tests.backends.outside import lab
from zne_exp import Estimator, mitigate
from zne_exp.backends import Executor

def run(circuits, shots):
    mitigate(lab.circuit(), "IIZ", "noiseless")
    Estimator("noiseless").run([(lab.circuit(), "IIZ")]).result()
    return lab.run(circuits, shots)

assert mitigate(lab.circuit(), "IIZ", Executor(run)).status == "ok"
"""


def test_an_executor_may_itself_ask_for_estimates():
    subprocess.run([sys.executable, "-c", NESTED], check=True, timeout=120, cwd=Path(__file__).parents[1])
