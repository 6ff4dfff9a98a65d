"""Each of Qiskit's algorithms that takes an Estimator gives with ours what it gives with the exact one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import (
    PVQD,
    VQD,
    VQE,
    AdaptVQE,
    TimeEvolutionProblem,
    TrotterQRTE,
    VarQITE,
    VarQRTE,
    estimate_observables,
    gradients,
)
from qiskit_algorithms.optimizers import NFT, GradientDescent
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple, RealMcLachlanPrinciple
from qiskit_machine_learning.neural_networks import EstimatorQNN

from zne_exp import Estimator
from zne_exp.backends import Depolarizing

THETA = ParameterVector("t", 2)
ANSATZ = QuantumCircuit(2)
ANSATZ.ry(THETA[0], 0)
ANSATZ.cx(0, 1)
ANSATZ.ry(THETA[1], 1)
START = [0.9, 0.4]
ENERGY = SparsePauliOp(["ZZ", "IZ", "XX"], [0.6, -0.4, 0.7])
ZERO = SparsePauliOp("II", 0)


def fidelity():
    return ComputeUncompute(StatevectorSampler(default_shots=2000, seed=1))


def vqe(estimator):
    solver = VQE(estimator, ANSATZ, NFT(maxfev=9), initial_point=START)
    result = solver.compute_minimum_eigenvalue(ENERGY, aux_operators=[SparsePauliOp("ZI"), ZERO])
    return [result.eigenvalue, *(value for value, _ in result.aux_operators_evaluated)]


def vqd(estimator):
    solver = VQD(estimator, fidelity(), ANSATZ, NFT(maxfev=5), k=2, betas=[3, 3], initial_point=START)
    return solver.compute_eigenvalues(ENERGY).eigenvalues


def adapt_vqe(estimator):
    inner = VQE(estimator, QuantumCircuit(2), NFT(maxfev=5))
    pool, start = [SparsePauliOp("XY", 0.5), SparsePauliOp("IY", 0.5)], ANSATZ.assign_parameters(START)
    solver = AdaptVQE(inner, operators=pool, initial_state=start, max_iterations=1)
    return solver.compute_minimum_eigenvalue(ENERGY).eigenvalue


def var_qite(estimator):
    qgt, gradient = gradients.LinCombQGT(estimator), gradients.LinCombEstimatorGradient(estimator)
    evolver = VarQITE(ANSATZ, START, ImaginaryMcLachlanPrinciple(qgt, gradient), estimator, num_timesteps=1)
    return evolver.evolve(TimeEvolutionProblem(ENERGY, 0.2)).parameter_values[-1] - START


def var_qrte(estimator):
    gradient = gradients.LinCombEstimatorGradient(estimator, derivative_type=gradients.DerivativeType.IMAG)
    principle = RealMcLachlanPrinciple(gradients.LinCombQGT(estimator), gradient)
    evolver = VarQRTE(ANSATZ, START, principle, estimator, num_timesteps=1)
    return evolver.evolve(TimeEvolutionProblem(SparsePauliOp(["XY", "YI"]), 0.1)).parameter_values[-1] - START


def trotter_qrte(estimator):
    commuting = ENERGY[[0, 2]]  # Qiskit's exact estimator would leave out the Trotter error.
    problem = TimeEvolutionProblem(commuting, 0.4, ANSATZ.assign_parameters(START), [SparsePauliOp("IZ")])
    return TrotterQRTE(estimator=estimator).evolve(problem).aux_ops_evaluated[0][0]


def pvqd(estimator):
    evolver = PVQD(fidelity(), ANSATZ, np.array(START), estimator, GradientDescent(1), num_timesteps=1)
    evolver.initial_guess = np.zeros(2)
    return np.ravel(evolver.evolve(TimeEvolutionProblem(ENERGY, 0.1, aux_operators=[ENERGY])).observables)


def observables(estimator):
    return [value for value, _ in estimate_observables(estimator, ANSATZ, [ENERGY, ZERO], START)]


def gradient(kind, **options):
    def client(estimator):
        return kind(estimator, **options).run([ANSATZ], [ENERGY], [START]).result().gradients[0]

    client.__name__ = kind.__name__
    return client


def qfi(estimator):
    return gradients.QFI(gradients.LinCombQGT(estimator)).run([ANSATZ], [START]).result().qfis[0]


def qnn(estimator):
    network = EstimatorQNN(
        circuit=ANSATZ,
        estimator=estimator,
        observables=[ENERGY, SparsePauliOp("IZ")],
        input_params=THETA[:1],
        weight_params=THETA[1:],
        default_precision=1e-5,
    )
    inputs = [[0.9], [2.0]]
    return np.r_[network.forward(inputs, [0.4]).ravel(), network.backward(inputs, [0.4])[1].ravel()]


CLIENTS = [
    *(vqe, vqd, adapt_vqe, var_qite, var_qrte, trotter_qrte, pvqd, observables, qfi, qnn),
    gradient(gradients.ParamShiftEstimatorGradient),
    gradient(gradients.LinCombEstimatorGradient),
    gradient(gradients.FiniteDiffEstimatorGradient, epsilon=0.1),
    gradient(gradients.SPSAEstimatorGradient, epsilon=0.1, seed=3),
]


@pytest.mark.parametrize("client", CLIENTS, ids=lambda client: client.__name__)
def test_a_client_gives_its_exact_result(client):
    """Without extrapolation, each two-qubit gate would take 4% off the values."""
    device = Depolarizing(two_qubit_error=0.03)
    ours = Estimator(device, strategy="plain", scale_factors=[1, 3, 5], shots=10**10)
    exact = client(StatevectorEstimator())
    assert np.abs(exact).max() > 0.1
    np.testing.assert_allclose(client(ours), exact, atol=0.003)
