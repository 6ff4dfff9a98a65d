from qiskit_aer import AerSimulator
from qiskit_aqt_provider._offline_sim.resource import OfflineSimulatorResource, OfflineSimulatorResourceConfig
from qiskit_aqt_provider._transformers import circuits_to_aqt_job

from zne_exp.backends import Provider


def test_angles_and_shots_keep_to_what_aqts_service_takes(measure, robust, is_ideal):
    """AQT's offline resource runs the circuits, once the client has made the cloud's request of them."""
    resource, requests = (
        OfflineSimulatorResource(OfflineSimulatorResourceConfig("ibex", 4, AerSimulator())),
        [],
    )
    run = resource.run

    def run_checked(circuits, shots):
        requests.append(circuits_to_aqt_job(circuits, shots))
        return run(circuits, shots=shots)

    resource.run = run_checked
    found = measure(Provider(resource, submit=True), shots=5_000)
    assert is_ideal(found)
    assert found.measurements["two_qubit_count"].tolist() == [2, 6, 10]
    assert [circuit.repetitions for circuit in requests[0].payload.circuits] == [1_667] * 9
    assert is_ideal(robust(Provider(resource, submit=True)))
