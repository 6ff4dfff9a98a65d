import pytest
from pytket import OpType, Qubit
from pytket.architecture import Architecture
from pytket.backends import Backend, CircuitStatus, ResultHandle, StatusEnum
from pytket.backends.backendinfo import BackendInfo
from pytket.extensions.qiskit import AerBackend
from pytket.extensions.qiskit.tket_backend import TketBackend
from pytket.passes import RemoveRedundancies
from pytket.predicates import ConnectivityPredicate, GateSetPredicate

from zne_exp import InputError
from zne_exp.backends import Provider

GATES = {OpType.Rz, OpType.SX, OpType.X, OpType.CX, OpType.Measure}
LINE = Architecture([(0, 1), (1, 2), (2, 3)])


class Service(Backend):
    """A pytket backend as a vendor writes one. `sent` is its service's memory."""

    _supports_shots = _supports_counts = _persistent_handles = True
    _result_id_type = (int,)
    required_predicates = (GateSetPredicate(GATES), ConnectivityPredicate(LINE))
    rebase_pass = default_compilation_pass = backend_info = None

    def __init__(self, device_name, sent, failing=(), trouble=None):
        super().__init__()
        self.backend_info = BackendInfo("Service", device_name, "1", LINE, GATES)
        self.sent, self.failing, self.trouble = sent, failing, trouble

    def process_circuits(self, circuits, n_shots=None, **options):
        self._check_all_circuits(circuits)
        self.sent += [(circuit.copy(), n_shots) for circuit in circuits]
        return [ResultHandle(number) for number in range(len(self.sent) - len(circuits), len(self.sent))]

    def circuit_status(self, handle):
        if handle[0] in self.failing:
            return CircuitStatus(StatusEnum.ERROR, "A laser is off")
        return CircuitStatus(StatusEnum.COMPLETED)

    def get_result(self, handle, **options):
        if self.trouble:
            raise self.trouble
        circuit, shots = self.sent[handle[0]]
        circuit = circuit.copy()
        circuit.rename_units({node: Qubit(number) for number, node in enumerate(circuit.qubits)})
        return AerBackend().run_circuit(circuit, shots, seed=handle[0])


def device(*arguments, comp_pass=None, retries=0, **others):
    return Provider(TketBackend(Service(*arguments, **others), comp_pass), submit=True, retries=retries)


def test_hardware_does_not_get_its_emulators_counts_and_needs_no_pass(measure, is_ideal):
    emulated, real = [], []
    for _ in range(2):
        assert is_ideal(measure(device("H2-1E", emulated)))
        assert is_ideal(measure(device("H2-1", real)))
    assert [circuit.n_2qb_gates() for circuit, _ in real] == [2, 6, 10]
    assert len(emulated) == 3


def test_a_pass_that_cancels_the_folds_is_refused_before_paying(measure):
    sent = []
    with pytest.raises(InputError, match=r"would lose their folds.*comp_pass"):
        measure(device("H2-1", sent, comp_pass=RemoveRedundancies()))
    assert not sent


def test_a_job_is_recovered_and_only_its_failed_circuit_is_bought_again(measure, is_ideal):
    sent = []
    with pytest.raises(KeyboardInterrupt):
        measure(device("H2-1", sent, trouble=KeyboardInterrupt()))
    with pytest.raises(InputError, match="Nothing was measured"):
        measure(device("H2-1", sent, failing={2}))
    assert "A laser is off" in measure.warned
    assert is_ideal(measure(device("H2-1", sent, retries=1)))
    assert len(sent) == 4


def test_the_robust_strategy_runs_on_a_backend_without_barriers(robust, is_ideal):
    assert is_ideal(robust(device("H2-1", [])))
