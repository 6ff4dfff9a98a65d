import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Context, Provider
from zne_exp.backends.jobs.transport import Limits
from zne_exp.backends.outside.qiskit_transport import QiskitTransport
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol


@pytest.fixture
def buy(tmp_path):
    """Measure three repetitions of three factors. Return the cases that were measured, and the warnings."""

    def buy(vendor, **options):
        warned = []
        context, protocol = (
            Context(0, tmp_path, warn=warned.append),
            Protocol((1, 3, 5), shots=1000, repetitions=3),
        )
        campaign = Campaign(Provider(vendor, **{"submit": True} | options), protocol, context, tmp_path)
        campaign.measure([workload_of(lab.circuit(), "c", parse_observable("ZII"))], lambda: None)
        return next(campaign.chunks()).measurements["case_id"].nunique(), " ".join(warned)

    return buy


def test_a_remote_device_needs_a_store_and_gets_its_run_options(buy):
    vendor = lab.Vendor()
    with pytest.raises(InputError, match="cache_dir"):
        mitigate(lab.circuit(), "Z", Provider(vendor, submit=True))
    assert buy(vendor, run_options={"verbatim": True}) == (3, "")
    assert [options for _, options in vendor.sent] == [{"verbatim": True}]


def test_a_job_that_cannot_be_found_is_bought_again_only_when_asked(buy):
    vendor = lab.Vendor(max_circuits=6, retrieves=False)
    vendor.trouble[1] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        buy(vendor)
    cases, warned = buy(vendor)
    assert (cases, len(vendor.sent)) == (2, 2)
    assert "Job 1 was cut off" in warned and "backend.retries=1" in warned
    assert buy(vendor, retries=1) == (3, "")
    assert [len(circuits) for circuits, _ in vendor.sent] == [6, 3, 3]


def test_of_a_case_that_was_divided_only_the_failed_part_is_bought_again(buy):
    vendor = lab.Vendor(max_circuits=2)
    vendor.failing.add(0)
    cases, warned = buy(vendor)
    assert (cases, "the laser is off" in warned) == (2, True)
    assert buy(vendor, retries=1)[0] == 3
    assert sum(len(circuits) for circuits, _ in vendor.sent) == 11


def test_one_seed_for_every_job_draws_a_warning(buy):
    assert "not independent" in buy(lab.simulator(), run_options={"seed_simulator": 1})[1]
    assert buy(lab.simulator()) == (3, "")


def test_a_simulators_noise_is_part_of_its_identity():
    simulators = [lab.simulator() for _ in range(3)]
    simulators[2].set_options(noise_model=lab.noise(0.07))
    first, same, other = (Provider(simulator).fingerprint() for simulator in simulators)
    assert first == same != other


def test_readout_is_corrected_with_the_calibration_of_the_day_on_which_a_job_was_sent(tmp_path):
    """The vendor reads perfectly, so a correction for the error p divides Z by 1 - 2 p."""
    vendor = lab.Vendor(calibrated=True)
    provider = Provider(vendor, submit=True)

    def first_value(error, shots, observable="Z0"):
        for qubit in range(vendor.num_qubits):
            vendor.target["measure"][qubit,].error = error
        keys = dict(readout_correction=True, bounded=False, shots=shots, cache_dir=tmp_path)
        return mitigate(flipped, observable, provider, **keys).measurements["value"][0]

    flipped = QuantumCircuit(1)
    flipped.x(0)
    with warnings.catch_warnings(action="ignore"):  # Nothing decays here.
        assert first_value(0.01, 100) == pytest.approx(-1 / 0.98)
        assert first_value(0.1, 200) == pytest.approx(-1 / 0.8)
        assert first_value(0.2, 100, "2 Z0") == pytest.approx(-2 / 0.98)
    assert len(vendor.jobs) == 2


def test_noise_on_a_gate_that_is_compiled_away_draws_a_warning():
    noise, circuit = lab.noise(), QuantumCircuit(2)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.15, 1), "h")
    circuit.h(0)
    circuit.cx(0, 1)
    with pytest.warns(UserWarning, match="errors for h, which the compiled circuit does not hold"):
        mitigate(circuit, "XX", Provider(AerSimulator(noise_model=noise)), scale_factors=[1, 3, 5])


def test_gates_that_a_remote_device_lacks_are_refused_before_paying(buy):
    vendor = lab.Vendor()
    with pytest.raises(InputError, match=r"cz on qubits \(\d, \d\) is not supported.*check_circuits=false"):
        buy(vendor, basis=["rz", "sx", "cz"])
    assert not vendor.sent
    assert buy(vendor, basis=["rz", "sx", "cz"], check_circuits=False)[0] == 3


@pytest.mark.parametrize("shots", [dict(total_shots=6000), dict(shots=1000, scale_factors=[1, 3])], ids=str)
def test_auto_twirls_leave_each_circuit_the_devices_fewest_shots(shots, tmp_path, monkeypatch):
    monkeypatch.setattr(QiskitTransport, "limits", Limits(fewest_shots=100))
    device = Provider(vendor := lab.Vendor(), submit=True)
    estimate = mitigate(lab.circuit(), "IIZ", device, strategy="robust", cache_dir=tmp_path, **shots)
    assert estimate.status == "ok"
    assert 100 <= vendor.jobs[0].result().results[0].shots < 150
