"""The counts in a run's folder."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from qiskit import qasm3, qpy, transpile
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.backends.outside import lab

DEVICE = "backend=provider backend.source._target_=tests.backends.outside.lab.simulator"
ROBUST = "strategy=robust twirls=8 references=1 total_shots=30000 observable=IIZ-0.5*ZII+XXX"


@pytest.fixture
def run(cli):
    Path("c.qasm").write_text(qasm3.dumps(lab.circuit()))

    def run(keys, into="run"):
        if "measurements=" not in keys:
            keys = f"circuit=qasm circuit.path=c.qasm repetitions=2 {keys}"
        result = cli(*keys.split(), into=into, draw=False)
        assert result.code == 0, result.err
        return result

    return run


@pytest.mark.parametrize(
    ("keys", "fit"),
    [
        (f"{DEVICE} {ROBUST}", "model=exp_guided"),
        (f"{DEVICE} readout_correction=measured observables=[Z_i,P100] folding=paper", ""),
        ("keep_counts=true backend=fake backend.name=fake_manila readout_correction=true observable=ZIZ", ""),
    ],
    ids=["robust", "list", "simulated"],
)
def test_the_folder_alone_gives_the_runs_measurements_and_results(run, keys, fit):
    first = run(keys, into="first").folder
    shutil.rmtree("outputs/cache")
    again = run(f"measurements=first {fit}").folder
    pd.testing.assert_frame_equal(again.measurements(), first.measurements())
    pd.testing.assert_frame_equal(again.results(), first.results())


def test_other_observables_are_read_from_the_folder_as_from_the_ledger(run, cli):
    run(f"{DEVICE} {ROBUST}", into="first")
    from_ledger = run(f"{DEVICE} {ROBUST.rpartition(' ')[0]} observables=[Z2,X0*X1]").folder.measurements()
    shutil.rmtree("outputs/cache")
    from_folder = run("measurements=first observables=[Z2,X0*X1]").folder.measurements()
    pd.testing.assert_frame_equal(from_folder, from_ledger)
    assert from_folder["ideal"][0] == pytest.approx(-math.cos(0.6))
    assert (
        "do not measure 'Z1'. Their bases are 'XXX', 'ZIZ'" in cli("measurements=first", "observable=Z1").err
    )


def test_an_observable_means_on_a_transpiled_circuit_what_it_meant_in_the_run(run):
    with Path("c.qpy").open("wb") as file:
        qpy.dump(transpile(lab.circuit(), FakeManilaV2(), initial_layout=[4, 3, 2], seed_transpiler=1), file)
    run(
        "circuit.path=c.qpy keep_counts=true backend=fake backend.name=fake_manila observable=Z", into="first"
    )
    for observable, sign in [("Z0", 1), ("IIZII", -1)]:  # Its own qubit 0, and the device's qubit 2.
        table = run(f"measurements=first observable={observable}").folder.measurements()
        assert table["ideal"][0] == pytest.approx(sign * math.cos(0.6))
        assert sign * table["value"][0] > 0.5


def test_a_run_that_finds_its_values_stored_still_leaves_their_counts(run):
    first = run(f"{DEVICE} scale_factors=s135", into="first").folder
    for lost in ("", "measurements/*/counts"):  # A release that kept none left the store so.
        for folder in Path("outputs/cache").glob(lost) if lost else ():
            shutil.rmtree(folder)
        again = run(f"{DEVICE} scale_factors=s135")
        assert "Measured nothing new" in again.out
        for table in ("circuits", "counts"):
            pd.testing.assert_frame_equal(again.folder.table(table), first.table(table))
    assert set(run(f"{DEVICE} scale_factors=[1,5]").folder.table("circuits")["scale_factor"]) == {1, 5}
    assert len(list(Path("outputs/cache").glob("hardware/*/jobs/*"))) == 2


def test_counts_that_are_lost_are_named_and_never_bought_again(run):
    run(DEVICE)
    for folder in [*Path("outputs/cache").glob("measurements/*/counts"), "outputs/cache/hardware"]:
        shutil.rmtree(folder)
    again = run(DEVICE)
    assert any("counts.parquet lacks counts" in note for note in again.folder.info.notes)
    assert not list(Path("outputs/cache").glob("hardware/*/jobs/*"))


def test_the_ledger_says_what_its_counts_mean(run):
    """With perfect readout, every calibration reads what it prepared, and a twirl's flips undo themselves."""
    table = run(
        f"{DEVICE} observable=ZII twirls=8 readout_correction=measured repetitions=1"
    ).folder.measurements()
    (path,) = Path("outputs/cache").glob("hardware/*/jobs/*.json")
    entries = pd.DataFrame(json.loads(path.read_text())["circuits"])
    counts = pd.read_parquet(path.parents[1] / "counts" / f"{path.stem}.parquet")
    shots = counts.join(entries.drop(columns="circuit"), on="circuit")
    calibration = shots[shots["role"] == "calibration"]
    assert set(calibration["prepared"]) == {"0", "1"} and calibration["bitstring"].equals(
        calibration["prepared"]
    )
    first = shots[shots["scale_factor"] == 1]
    signs = (first["bitstring"] == first["flips"]) * 2 - 1
    assert signs @ first["count"] / first["count"].sum() == pytest.approx(table["value"][0])


def test_wrong_folders_are_named(run, cli):
    run("backend=noiseless", into="plain")
    assert "keep_counts=true" in cli("measurements=plain").err
    run("backend=noiseless keep_counts=true", into="first")
    assert "would write over" in cli("measurements=first", into="first").err
    assert "no counts at scale factor 7" in cli("measurements=first", "scale_factors=[1,7]").err
    preparing = "+technique._target_=tests.measuring.test_own_steps.Rewrite", "+technique.function=null"
    assert "were run without it" in cli("measurements=first", *preparing).err
    counts = pd.read_parquet("first/counts.parquet")
    counts.assign(outcome="01").to_parquet("first/counts.parquet")
    assert "which reads 3 bits" in cli("measurements=first").err
    counts.iloc[:1].to_parquet("first/counts.parquet")
    assert "has no counts for the circuit" in cli("measurements=first").err
