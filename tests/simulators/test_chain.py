import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit
from scipy.stats import chisquare

from zne_exp.backends import Depolarizing, FakeDevice, Noiseless
from zne_exp.backends.base import Context
from zne_exp.circuits import GHZ, Request, Survey, WState, parse_observable, workload_of
from zne_exp.measuring.folding.folder import Folder
from zne_exp.simulators import contraction
from zne_exp.simulators.aer import AerEngine
from zne_exp.simulators.noise import noise_model
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.support.errors import InputError

KINGSTON = FakeDevice(name="fake_kingston")


def state(family, width):
    return next(family(width).workloads(Request(parse_observable("Z")))).build()


def ladder(width, layers):
    circuit = efficient_su2(width, reps=layers, entanglement="linear")
    return circuit.assign_parameters(np.random.default_rng(0).normal(0, 0.2, circuit.num_parameters))


def star_and_idle_qubits():
    circuit = QuantumCircuit(6)
    circuit.ry(0.4, range(6))
    circuit.cx(1, [0, 2, 4])
    circuit.barrier()
    return circuit


def folded(backend, circuit, factor, method="paper"):
    """Return the noise, the readout errors, the gates and the order of one variant."""
    workload = workload_of(circuit, "circuit", parse_observable("Z")(circuit.num_qubits))
    compiled = backend.compile(workload, Context())
    folder = Folder(compiled.gates)
    noise = noise_model(backend.device(circuit.num_qubits), compiled.device_qubits)
    return noise, compiled.readout, folder.gates, folder.fold(factor, method, np.random.default_rng(1))


@pytest.mark.parametrize(
    ("backend", "circuit", "method"),
    [
        (KINGSTON, state(GHZ, 7), "paper"),
        (KINGSTON, state(WState, 7), "paper"),
        (KINGSTON, state(WState, 4), "global"),
        (KINGSTON, ladder(5, 2), "random"),
        (KINGSTON, random_circuit(4, 2, max_operands=2, seed=3), "random"),
        (Depolarizing(two_qubit_error=0.1, readout_error=0.03), star_and_idle_qubits(), "random"),
    ],
)
def test_parities_and_bitstrings_follow_the_density_matrix(backend, circuit, method):
    noise, readout, gates, order = folded(backend, circuit, 1.6, method)
    contracted, aer = contraction.Chain(Channels(noise, len(readout)), gates), AerEngine(noise, readout)
    for measured in (tuple(range(len(readout))), (3, 0, 1), (2,)):
        # Aer leaves out the terms of an error that are less likely than 1e-10.
        assert contracted.parity(order, measured) == pytest.approx(
            aer.parities(gates, [order], measured)[0], abs=1e-8
        )
        bits, counts = contracted.outcomes(order, measured).draw(100_000, np.random.default_rng(2))
        seen = np.bincount(bits @ 2 ** np.arange(len(measured)), counts, 2 ** len(measured))
        expected = 100_000 * aer.distributions(gates, [order], measured)[0]
        bins = np.where(expected < 10, expected.argmax(), np.arange(len(seen)))  # Pool the rare outcomes.
        seen, expected = (np.bincount(bins, values)[np.unique(bins)] for values in (seen, expected))
        assert chisquare(seen, expected).pvalue > 1e-4


def test_fifty_depolarised_qubits_follow_the_closed_form(measure):
    """X on every qubit of a GHZ state is lost to an error after any CX, and to an odd number of misreads."""
    backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.01, readout_error=0.002)
    table = measure(state(GHZ, 50), "X", backend, scale_factors=(1.0, 3.0), shots=10**12).measurements
    assert table["value"].tolist() == pytest.approx([0.99 ** (49 * s) * 0.996**50 for s in (1, 3)], abs=1e-5)


@pytest.mark.parametrize(
    ("family", "observable", "ideal"),
    [
        (WState, "Z", -1),
        (WState, "XX" + "I" * 48, 2 / 50),
        (WState, "P" + "0" * 49 + "1", 1 / 50),
        (GHZ, f"{'X' * 50} + 2*{'Z' * 50} + 4*{'I' * 48}ZZ", 7),
    ],
)
def test_fifty_perfect_qubits_give_the_ideal_value(measure, family, observable, ideal):
    table = measure(state(family, 50), observable, Noiseless(), shots=40_000).measurements
    assert (abs(table["value"] - ideal) <= 4 * table["stderr"] + 1e-12).all()


def test_asymmetric_readout_is_corrected_on_a_wide_circuit(measure):
    circuit = QuantumCircuit(30)
    circuit.x(range(0, 30, 2))
    raw, corrected = (
        measure(circuit, "Z", KINGSTON, readout_correction=choice).measurements.iloc[0] for choice in (0, 1)
    )
    assert raw["value"] > -0.8
    assert corrected["value"] == pytest.approx(-1, abs=4 * corrected["stderr"] + 0.01)


def test_what_the_chain_cannot_reach_falls_back_on_the_whole_state(measure, monkeypatch, tmp_path):
    backend, protocol = Depolarizing(), {"shots": 10**10, "scale_factors": (1.0, 3.0)}
    contracted = measure(state(WState, 11), "Z", backend, **protocol).measurements["value"]
    monkeypatch.setattr(contraction, "_MOST_ENTRIES", 1)
    whole = measure(state(WState, 11), "Z", backend, **protocol, seed=1).measurements["value"]
    assert whole.tolist() == pytest.approx(contracted.tolist(), abs=1e-4)


def test_wide_circuits_out_of_reach_are_refused_by_name(measure):
    with pytest.raises(InputError, match=r"for circuit it is too deep to draw.* 24 qubits .* more memory"):
        measure(ladder(24, 5), "P" + "0" * 24, Depolarizing())
    with pytest.raises(InputError, match="at most 10,000,000 shots"):
        measure(state(GHZ, 48), "P" + "0" * 48, Noiseless(), shots=10**8)
    with pytest.raises(InputError, match=r"more memory .* backend\.simulator=auto"):
        Depolarizing(simulator="aer").check(Survey({30: 1}))
