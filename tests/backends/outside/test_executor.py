import warnings
from functools import partial
from math import cos, pi, sin

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Executor

SUM = "IIZ - 0.5*ZII"


def estimate(run, *, cache_dir=None, shots=4000, **options):
    return mitigate(
        lab.circuit(),
        SUM,
        Executor(run, **options),
        scale_factors=[1, 3, 5],
        shots=shots,
        cache_dir=cache_dir,
    )


def test_circuits_keep_to_the_basis_and_the_coupling():
    sent, pairs = [], [(4, 1), (1, 2), (2, 0), (0, 3)]

    def run(circuits, shots):
        sent.extend(circuits)
        return lab.run(circuits, shots)

    with pytest.warns(UserWarning, match="do not fall"):  # The model has no noise on these gates.
        found = estimate(run, basis=["rx", "rz", "ecr"], coupling=pairs)
    assert found.value == pytest.approx(found.measurements["ideal"][0], abs=0.06)
    assert {name for circuit in sent for name in circuit.count_ops()} == {"rx", "rz", "ecr", "measure"}
    assert {
        tuple(c.find_bit(q).index for q in i.qubits) for c in sent for i in c.data if i.name == "ecr"
    } <= {*pairs}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"00": 4000}, "a list of counts was expected.*a dict came"),
        ([{"00": 4000}], "one for each of 3 circuits, but 1 came"),
        ([{"000": 4000}] * 3, "'000' of 3 bits, and the circuit measures 2"),
        ([{"00": 1000}] * 3, "1,000 shots in all, and 4,000 were asked for"),
        ([{"00": 0.5, "11": 0.5}] * 3, "whole number of shots"),
        ([{"00": 4001, "11": -1}] * 3, "whole number of shots"),
        ([{3: 4000}] * 3, "not a string of 0s and 1s"),
        ([0.93] * 3, "must map bitstrings to counts"),
    ],
)
def test_wrong_counts_are_named_and_kept(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        estimate(lambda circuits, shots: given, cache_dir=tmp_path)
    (kept,) = tmp_path.rglob("refused/*")
    assert kept.read_text().count(":") == repr(given).count(":")


def test_spaces_and_hexadecimal_outcomes_are_read():
    for outcome in ("1 0", "0x2"):
        assert estimate(lambda circuits, shots, key=outcome: [{key: shots}] * 3).unmitigated == 1.5


def test_reversed_bits_are_refused_and_then_read_with_no_new_shots(tmp_path):
    calls = []

    def counted(circuits, shots):
        calls.append(circuits)
        return backwards(circuits, shots)

    with pytest.raises(InputError, match=r"read backwards.*reverse_bits"):
        estimate(counted, cache_dir=tmp_path, name="far")
    found = estimate(counted, cache_dir=tmp_path, name="far", reverse_bits=True)
    assert found.value == pytest.approx(found.measurements["ideal"][0], abs=0.06)
    assert len(calls) == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_compiler_that_removes_the_folds_draws_a_warning():
    estimate(lab.run)
    with pytest.warns(UserWarning, match="removed the folds"):
        estimate(
            lambda circuits, shots: lab.run(
                transpile(circuits, basis_gates=lab.BASIS, num_processes=1), shots
            )
        )


def test_stored_counts_never_pass_for_another_devices_in_silence(tmp_path):
    def constant(circuits, shots, outcome):
        return [{outcome: shots}] * len(circuits)

    values = [
        estimate(partial(constant, outcome=key), cache_dir=tmp_path).unmitigated for key in ("10", "11")
    ]
    assert values == [1.5, -0.5]
    with pytest.warns(UserWarning, match="its own name="):
        estimate(partial(constant, outcome="10"), cache_dir=tmp_path)


def test_wrong_settings_are_named():
    for options, message in [
        (dict(basis=["rz", "sx", "cnot"]), "'cnot', which is no gate"),
        (dict(basis="rz,sx,cx"), "must be a list of gates"),
        (dict(angles="aqt"), "is for r, rxx, but the device's gates are"),
        (dict(angles={"rz": [0, 1]}), "the least and the most of each angle"),
        (dict(max_shots=0), "whole number from 1"),
        (dict(same_as="mine"), "the word that a run has offered"),
        (dict(coupling=[0, 1]), "must list pairs"),
        (dict(coupling=[[0, 1]]), "3 qubits, and executor has only 2"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(lab.run, **options)
    with pytest.raises(InputError, match="gives no calibration"):
        mitigate(lab.circuit(), "Z", Executor(lab.run), readout_correction=True)


def backwards(circuits, shots):
    return [{bits[::-1]: n for bits, n in counts.items()} for counts in lab.run(circuits, shots)]


def weighted_cut():
    """A QAOA state, in which every single qubit's mean is 0."""
    weights, circuit = {(0, 1): 1.0, (1, 2): 0.3, (2, 3): 0.1, (0, 2): 0.6}, QuantumCircuit(4)
    circuit.h(range(4))
    for pair, weight in weights.items():
        circuit.rzz(0.9 * weight, *pair)
    circuit.rx(-0.7, range(4))
    return circuit, " + ".join(f"{weight} Z{a} Z{b}" for (a, b), weight in weights.items())


def test_reversed_bits_are_noticed_where_no_single_qubit_tells():
    with pytest.warns(UserWarning, match="read backwards.*would then be wrong"):
        mitigate(*weighted_cut(), Executor(backwards), scale_factors=[1, 3, 5])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*read backwards")
        mitigate(*weighted_cut(), Executor(lab.run), scale_factors=[1, 3, 5])


def test_a_readout_calibration_measures_the_order_of_bits():
    settings = dict(scale_factors=[1, 3], model="poly1", readout_correction="measured", twirls=8, shots=800)
    with pytest.raises(InputError, match="read backwards"):
        mitigate(*weighted_cut(), Executor(backwards), **settings)


@pytest.mark.parametrize(
    ("basis", "angles", "allowed"),
    [
        (
            ["r", "rz", "rxx"],
            "aqt",
            {"r": lambda t, p: 0 <= t <= pi and 0 <= p <= 2 * pi, "rxx": lambda t: 0 <= t <= pi / 2},
        ),
        (["rx", "rz", "cz"], "rigetti", {"rx": lambda t: abs(t) in (pi / 2, pi)}),
        (["rz", "sx", "rzz"], {"rzz": [[0, 0.5]]}, {"rzz": lambda t: 0 <= t <= pi / 2}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_folds_twirls_and_rotations_keep_to_the_stated_angles(basis, angles, allowed):
    def run(circuits, shots):
        assert all(allowed[i.name](*i.params) for c in circuits for i in c.data if i.name in allowed)
        return AerSimulator().run(circuits, shots=shots, seed_simulator=1).result().get_counts()

    settings = dict(scale_factors=[1, 3], model="poly1", twirls=4, shots=4000)
    table = mitigate(lab.circuit(), "XXX + IIZ", Executor(run, basis, angles=angles), **settings).measurements
    assert table["value"].tolist() == pytest.approx([sin(0.6) + cos(0.6)] * 2, abs=0.07)
