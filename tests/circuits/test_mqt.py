import pytest
from mqt.bench import get_benchmark_alg
from qiskit.quantum_info import Pauli, Statevector

from zne_exp.circuits import MQTBench, Request, parse_observable
from zne_exp.support.errors import InputError

REQUEST = Request(parse_observable("Z"))


@pytest.mark.parametrize("name", ["ae", "grover", "hhl", "qaoa", "qftentangled", "qwalk", "vqe_su2"])
def test_the_state_is_mqt_benchs(name):
    (workload,) = MQTBench(name, 4).workloads(REQUEST)
    state = Statevector(get_benchmark_alg(name, 4).remove_final_measurements(inplace=False))
    assert Statevector(workload.build()).equiv(state)
    assert workload.ideal() == pytest.approx(state.expectation_value(Pauli("ZZZZ")).real, abs=1e-12)


@pytest.mark.parametrize("name", ["ae", "graphstate"])
def test_randomness_is_pinned(name):
    assert len({next(MQTBench(name, 7).workloads(REQUEST)).key for _ in range(3)}) == 1


def test_parameters_replace_mqt_benchs_angles():
    (workload,) = MQTBench("vqe_real_amp", 2, parameters=(0.0,) * 8).workloads(REQUEST)
    assert workload.ideal() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("qtf", 4), "no benchmark 'qtf'"),
        (("half_adder", 4), "odd"),
        (("qft", 4, (1.0,)), "has no parameters"),
        (("grover", 50), "from 1 to"),
    ],
)
def test_the_survey_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        MQTBench(*arguments).survey(REQUEST)


def test_a_ghz_state_that_is_made_by_feed_forward():
    (workload,) = MQTBench("ghz_dynamic", 4).workloads(Request(parse_observable("XXXX+ZIIZ")))
    assert "if_else" in workload.build().count_ops()
    assert workload.ideal() == pytest.approx(2)
