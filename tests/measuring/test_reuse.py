"""On a real device, an observable in a basis that is already measured costs nothing."""

import shutil
import tempfile

import pandas as pd
import pytest
from qiskit import transpile
from qiskit.quantum_info import Pauli, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Executor, Manual, Provider
from zne_exp.measuring import allocation
from zne_exp.measuring.steps import gate_folding, layer_folding, readout
from zne_exp.support.errors import Paused
from zne_exp.support.identity import derive_rng


@pytest.fixture
def machine(tmp_path):
    """Mitigate on one executor and one store, and also return the number of circuits that were bought."""
    sent = []

    def run(circuits, shots):
        sent.extend(circuits)
        return lab.run(circuits, shots)

    def estimate(observable, **keys):
        sent.clear()
        keys = dict(scale_factors=[1, 3, 5], shots=4000, cache_dir=tmp_path) | keys
        return mitigate(lab.circuit(), observable, Executor(run, name="trap"), **keys), len(sent)

    return estimate


def exact(label):
    return Statevector(lab.circuit()).expectation_value(Pauli(label)).real


def test_only_new_bases_are_bought(machine):
    (z0, z1), bought = machine(["Z0", "Z1"])
    assert bought == 3
    z2, bought = machine("Z2")  # A list reads every qubit.
    assert (bought, z2.value) == (0, pytest.approx(exact("ZII"), abs=0.06))
    (total, x), bought = machine(["Z0 + Z1 - 2 Z2", "XXX"])
    assert (bought, x.value) == (3, pytest.approx(exact("XXX"), abs=0.08))
    values = [one.measurements["value"].to_numpy() for one in (total, z0, z1, z2)]
    assert values[0] == pytest.approx(values[1] + values[2] - 2 * values[3], abs=1e-12)
    assert machine(["X_i X_i+1", "Z_i", "P100"])[1] == 0


def test_one_observable_serves_others_on_the_qubits_that_it_read(machine):
    machine("ZIZ")
    z2, bought = machine("Z2")
    assert (bought, z2.value) == (0, pytest.approx(exact("ZII"), abs=0.06))
    assert machine("Z1")[1] == 3


def test_other_settings_are_bought_afresh_and_fewer_factors_are_not(machine):
    machine("ZZZ")
    assert machine("Z0", scale_factors=[1, 5])[1] == 0
    assert machine("Z1", scale_factors=[1, 7])[1] == 2
    assert machine("Z1", shots=3000)[1] == 3
    assert machine("Z1", seed=1)[1] == 3


def test_a_saved_batch_whose_counts_are_gone_buys_only_what_is_asked(machine, tmp_path):
    assert machine(["ZZZ", "XXX"])[1] == 6
    shutil.rmtree(tmp_path / "hardware/outside-trap")
    assert machine("Z0")[1] == 3


def test_twirls_calibration_and_references_are_reused_too(machine):
    keys = dict(twirls=4, references=1, readout_correction="measured", total_shots=40_000)
    (z0, z2), bought = machine(["Z0", "Z2"], **keys)
    assert bought > 12
    both, bought = machine("Z0 - Z2", **keys)
    assert bought == 0
    difference = z0.measurements["value"] - z2.measurements["value"]
    assert both.measurements["value"].to_numpy() == pytest.approx(difference, abs=1e-12)


def change_the_planning(monkeypatch):
    """Do what a later release might: divide the budget otherwise, and draw other twirls and patterns."""
    monkeypatch.setattr(allocation, "_CALIBRATION_SHARE", 0.3)
    monkeypatch.setattr(allocation, "_REFERENCE_SHARE", 0.3)
    monkeypatch.setattr(allocation, "_INNER_SHARE", 0.3)
    for step in (gate_folding, layer_folding, readout):
        monkeypatch.setattr(step, "derive_rng", lambda *parts: derive_rng("another", *parts))


ROBUST = dict(strategy="robust", twirls=4, references=1, total_shots=20_000)


def test_paid_counts_outlast_a_change_to_the_planning(machine, tmp_path, monkeypatch):
    first, _ = machine("ZIZ", **ROBUST)
    shutil.copytree(tmp_path, before := tmp_path / "before")
    expected, _ = machine("Z2", **ROBUST, cache_dir=before)
    change_the_planning(monkeypatch)
    shutil.rmtree(tmp_path / "measurements")
    for observable, known in [("ZIZ", first), ("Z2", expected)]:
        found, bought = machine(observable, **ROBUST)
        assert bought == 0
        pd.testing.assert_frame_equal(found.measurements, known.measurements)
    afresh, bought = machine("ZIZ", **ROBUST, cache_dir=tmp_path / "empty")
    assert bought and afresh.measurements["shots"].tolist() != first.measurements["shots"].tolist()


@pytest.mark.parametrize("has_failed", [False, True])
def test_so_does_a_job_that_was_not_collected(has_failed, tmp_path, monkeypatch):
    vendor = lab.Vendor()
    keys = dict(backend=Provider(vendor, submit=True), cache_dir=tmp_path, **ROBUST)
    vendor.trouble[0] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        mitigate(lab.circuit(), "ZIZ", **keys)
    change_the_planning(monkeypatch)
    if has_failed:  # It is sent again only if the user asks for a retry.
        vendor.failing.add(0)
        with pytest.warns(UserWarning), pytest.raises(InputError, match="Nothing was measured"):
            mitigate(lab.circuit(), "ZIZ", **keys)
    else:
        assert mitigate(lab.circuit(), "Z2", **keys).value == pytest.approx(exact("ZII"), abs=0.1)
    assert len(vendor.jobs) == 1


def test_another_attempt_with_other_durations_is_planned_afresh(tmp_path):
    def delays(**options):
        sent = []
        device = Executor(lambda *job: sent.extend(job[0]) or lab.run(*job), name="trap", **options)
        mitigate(lab.circuit(), "ZZZ", device, **ROBUST, cache_dir=tmp_path)
        return sum(circuit.count_ops().get("delay", 0) for circuit in sent)

    assert delays() == 0 < delays(attempt=2, durations={"x": 35e-9, "sx": 35e-9, "cx": 900e-9})


def test_todays_gate_folding_is_not_taken_for_an_earlier_releases_robust(machine):
    layers, _ = machine("ZIZ", **ROBUST)
    machine("ZIZ", **ROBUST, folding="random")
    again, bought = machine("ZIZ", **ROBUST)
    assert (again.value, bought) == (layers.value, 0)


def test_a_damaged_batch_stops_all_spending(machine, tmp_path):
    machine("ZZZ")
    (path,) = tmp_path.glob("hardware/requests/*/*")
    path.write_bytes(b"PAR1")
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        machine("Z0")


def test_reversed_bits_that_a_parity_hid_are_caught_when_they_come_to_matter(tmp_path):
    def backwards(circuits, shots):
        return [{key[::-1]: count for key, count in some.items()} for some in lab.run(circuits, shots)]

    keys = dict(backend=Executor(backwards, name="trap"), scale_factors=[1, 3, 5], cache_dir=tmp_path)
    with pytest.warns(UserWarning, match="read backwards.*This value is not affected"):
        mitigate(lab.circuit(), "ZZZ", **keys)
    with pytest.raises(InputError, match="read backwards"):
        mitigate(lab.circuit(), "Z0", **keys)


def test_a_vendors_counts_are_reused_without_consent_to_spend(tmp_path):
    vendor, keys = lab.Vendor(), dict(scale_factors=[1, 3, 5], cache_dir=tmp_path)
    mitigate(lab.circuit(), "ZZZ", Provider(vendor, submit=True), **keys)
    found = mitigate(lab.circuit(), ["Z_i"], Provider(vendor), **keys)
    assert [one.value for one in found] == pytest.approx(list(map(exact, ["IIZ", "IZI", "ZII"])), abs=0.05)
    assert len(vendor.jobs) == 1


def test_files_of_counts_are_reused(tmp_path):
    keys = dict(backend=Manual(folder=tmp_path / "files"), scale_factors=[1, 3, 5], cache_dir=tmp_path)
    for observables in (["Z0"], ["Z2", "XXX"]):
        with pytest.raises(Paused, match="Wrote 3 circuits"):
            mitigate(lab.circuit(), observables, **keys)
        lab.run_files(tmp_path / "files")
    found = mitigate(lab.circuit(), ["Z2", "XXX"], **keys)
    assert [one.value for one in found] == pytest.approx([exact("ZII"), exact("XXX")], abs=0.06)


def test_files_of_counts_are_found_without_their_manifest(tmp_path, monkeypatch):
    keys = dict(backend=Manual(folder=tmp_path / "files"), cache_dir=tmp_path, **ROBUST)
    with pytest.raises(Paused):
        mitigate(lab.circuit(), "ZIZ", **keys)
    lab.run_files(tmp_path / "files")
    change_the_planning(monkeypatch)
    for observable in ("IIZ", "ZIZ"):
        (tmp_path / "files/manifest.json").unlink()
        assert mitigate(lab.circuit(), observable, **keys).value == pytest.approx(exact(observable), abs=0.1)


def test_counts_from_a_nameless_executor_are_reused_with_a_warning(tmp_path):
    keys = dict(backend=Executor(lab.run), scale_factors=[1, 3, 5], cache_dir=tmp_path)
    mitigate(lab.circuit(), "ZZZ", **keys)
    with pytest.warns(UserWarning, match="give each Executor its own name"):
        mitigate(lab.circuit(), "Z0", **keys)


def test_without_a_cache_dir_an_error_says_where_the_counts_are(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    calls = []

    def backwards(circuits, shots):
        calls.append(shots)
        return [{key[::-1]: count for key, count in some.items()} for some in lab.run(circuits, shots)]

    with pytest.raises(InputError, match="read backwards") as refusal:
        mitigate(lab.circuit(), ["Z_i"], Executor(backwards, name="trap"))
    (folder,) = tmp_path.iterdir()
    assert str(folder) in refusal.value.__notes__[0]
    found = mitigate(
        lab.circuit(), ["Z_i"], Executor(backwards, name="trap", reverse_bits=True), cache_dir=folder
    )
    assert (len(calls), found[0].value) == (1, pytest.approx(exact("IIZ"), abs=0.1))


def test_a_job_that_cannot_be_looked_up_is_not_bought_again_at_once(tmp_path):
    vendor = lab.Vendor()
    keys = dict(backend=Provider(vendor, submit=True, retries=1), cache_dir=tmp_path)
    vendor.trouble[0] = ConnectionError("no route")
    with pytest.raises(InputError, match="could not be fetched"):
        mitigate(lab.circuit(), "ZZZ", **keys)
    vendor.retrieve_job = lambda job_id: 1 / 0
    with pytest.warns(UserWarning) as warned, pytest.raises(InputError, match="Nothing was measured"):
        mitigate(lab.circuit(), "ZZZ", **keys)
    assert "could not be looked up" in str(warned[0].message)
    assert len(vendor.jobs) == 1


def test_what_was_said_at_compiling_is_said_again_from_the_store(tmp_path):
    native = transpile(lab.circuit(), FakeManilaV2(), initial_layout=[2, 3, 4], seed_transpiler=1)
    for _ in range(2):
        with pytest.warns(UserWarning, match="layout is not kept"):
            mitigate(native, "Z0", "fake_lima", cache_dir=tmp_path)
