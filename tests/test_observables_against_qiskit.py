"""Every way of giving an observable means what it means to Qiskit, through `mitigate` and `Estimator`."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp, Statevector

from zne_exp import Estimator, InputError, mitigate

EXACT = dict(strategy="plain", model="poly1", bounded=False, scale_factors=[1, 3], shots=10**12)
CIRCUIT = QuantumCircuit(3)
for qubit, angles in enumerate([(0.8, 0.3, 0.1), (1.9, -0.7, 0.4), (0.4, 2.1, -1.0)]):
    CIRCUIT.u(*angles, qubit)
CIRCUIT.cx([0, 1], [1, 2])
CIRCUIT.rx(0.6, 0)

weights = st.integers(-20, 20).filter(bool).map(lambda tenths: tenths / 10)


def sums(alphabet):
    return st.dictionaries(st.text(alphabet, min_size=3, max_size=3), weights, min_size=1, max_size=3)


def ideal(operator):
    if isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    return Statevector(CIRCUIT).expectation_value(operator).real


def by_mitigate(observables):
    return [estimate.value for estimate in mitigate(CIRCUIT, observables, "noiseless", range=False, **EXACT)]


def by_estimator(observables):
    return Estimator("noiseless", **EXACT).run([(CIRCUIT, observables)]).result()[0].data.evs


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-4)


@settings(max_examples=20)
@given(sums("IXYZ01+-rl") | sums("01") | sums("IZ01"))
@example({"IZ1": 1.0})
@example({"II1": 1.0})
@example({"I+I": 1.0})
@example({"011": 0.5, "XIY": 2.0, "III": 1.0})
def test_sparse_observables_with_any_projectors(terms):
    operator = SparseObservable.from_list(list(terms.items()))
    assert_close(by_mitigate([operator]), ideal(operator))
    label = next(iter(terms))
    wanted = [ideal(operator), ideal(operator), ideal(SparseObservable(label))]
    assert_close(by_estimator([operator, terms, label]), wanted)


@settings(max_examples=10)
@given(sums("IXYZ"), st.sampled_from(["", "-"]))
def test_sums_of_paulis_in_every_form(terms, sign):
    operator, pauli = SparsePauliOp.from_list(list(terms.items())), Pauli(sign + next(iter(terms)))
    forms = [operator, terms, list(terms.items()), repr(operator), (operator + operator) / 2]
    forms.append("".join(f"{weight:+}*{label}" for label, weight in terms.items()))
    assert_close(by_mitigate([*forms, pauli]), [*[ideal(operator)] * len(forms), ideal(pauli)])
    assert_close(
        by_estimator([operator, {pauli: 2.0}, pauli]), [ideal(operator), *np.r_[2, 1] * ideal(pauli)]
    )


def test_lists_are_told_from_sums():
    separate = [ideal(Pauli("IZZ")), ideal(Pauli("XXI"))]
    assert_close(by_mitigate([{"IZZ": 1}, {"XXI": 1}]), separate)
    assert_close(by_mitigate(PauliList(["IZZ", "XXI"])), separate)
    assert_close(mitigate(CIRCUIT, [("IZZ", 1), ("XXI", 1)], "noiseless", **EXACT).value, sum(separate))


@pytest.mark.parametrize("zero", [SparsePauliOp("ZZZ", 0), SparseObservable.zero(3)])
def test_the_zero_operator_in_a_list_is_zero(zero):
    wanted = [0, ideal(Pauli("IZZ"))]
    assert_close(by_mitigate([zero, "IZZ"]), wanted)
    assert_close(by_estimator([zero, "IZZ"]), wanted)
    assert by_mitigate([zero, "ZZI-ZZI"]) == [0, 0]


def test_an_operator_with_unbound_weights_is_refused():
    operator = SparsePauliOp(["ZZZ"], np.array([Parameter("g")], dtype=object))
    with pytest.raises(InputError, match="Give its parameters values"):
        mitigate(CIRCUIT, operator, "noiseless")
