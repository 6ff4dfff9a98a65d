from functools import partial

import pytest
from qiskit import transpile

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

    def backwards(circuits, shots):
        calls.append(circuits)
        return [{bits[::-1]: n for bits, n in counts.items()} for counts in lab.run(circuits, shots)]

    with pytest.raises(InputError, match=r"read backwards.*reverse_bits"):
        estimate(backwards, cache_dir=tmp_path, name="far")
    found = estimate(backwards, cache_dir=tmp_path, name="far", reverse_bits=True)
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
        (dict(coupling=[0, 1]), "must list pairs"),
        (dict(coupling=[[0, 1]]), "3 qubits, and executor has only 2"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(lab.run, **options)
    with pytest.raises(InputError, match="gives no calibration"):
        mitigate(lab.circuit(), "Z", Executor(lab.run), readout_correction=True)
