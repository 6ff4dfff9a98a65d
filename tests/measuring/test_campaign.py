import errno
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from qiskit.circuit.random import random_circuit

from tests.backends.outside import lab
from zne_exp import measuring, mitigate
from zne_exp.backends import Depolarizing, Executor
from zne_exp.backends.base import Context
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.devices import twirl_templates
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol
from zne_exp.support.errors import InputError
from zne_exp.tables import store

NOISY = Depolarizing()


def workloads(count=4, observable="Z"):
    return [
        workload_of(random_circuit(3, 6, seed=i), f"c{i}", parse_observable(observable)(3))
        for i in range(count)
    ]


def run(folder, circuits, backend=NOISY, warnings=None, **protocol):
    """Return how many points were measured, and the table."""
    context = Context(warn=pytest.fail if warnings is None else warnings.append)
    campaign = Campaign(backend, Protocol(**protocol), context, folder)
    new = campaign.measure(circuits, lambda: None)
    return new, pd.concat([chunk.measurements for chunk in campaign.chunks()], ignore_index=True)


def test_a_second_run_builds_and_measures_nothing(tmp_path):
    new, first = run(tmp_path, workloads())
    again, second = run(tmp_path, [replace(w, build=pytest.fail, ideal=pytest.fail) for w in workloads()])
    assert (new, again) == (12, 0)
    pd.testing.assert_frame_equal(first, second)


def test_only_missing_points_are_measured_and_order_does_not_matter(tmp_path):
    everything = {"scale_factors": (1.0, 2.0, 3.0, 4.0, 5.0), "repetitions": 2}
    assert run(tmp_path / "a", workloads()[:1:-1], scale_factors=(1.0, 3.0, 4.0))[0] == 6
    new, pieced = run(tmp_path / "a", workloads(), **everything)
    assert new == 40 - 6
    pd.testing.assert_frame_equal(pieced, run(tmp_path / "b", workloads(), **everything)[1], check_exact=True)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"shots": 500},
        {"folding": "global"},
        {"readout_correction": True},
        {"backend": Depolarizing(two_qubit_error=0.02)},
        {"backend": Depolarizing(optimization_level=0)},
        {"circuits": workloads(1, "X")},
        {"circuits": [replace(workloads(2)[1], name="c0")]},
    ],
)
def test_whatever_changes_the_numbers_is_measured_afresh(tmp_path, change):
    run(tmp_path, workloads(1))
    assert run(tmp_path, **({"circuits": workloads(1)} | change))[0] == 3


def test_equal_circuits_under_two_names_are_measured_once(tmp_path):
    (one,) = workloads(1)
    new, table = run(tmp_path, [one, replace(one, name="twin")])
    assert new == 3
    assert table["circuit"].tolist() == ["c0"] * 3 + ["twin"] * 3


@dataclass(frozen=True)
class UpgradedCompiler(Depolarizing):
    def compile(self, workload, context):
        return Depolarizing(optimization_level=0).compile(workload, context)


def test_one_fit_never_mixes_two_compilations(tmp_path):
    run(tmp_path / "a", workloads(1), scale_factors=(1.0, 3.0))
    new, table = run(tmp_path / "a", workloads(1), UpgradedCompiler())
    assert new == 3
    pd.testing.assert_frame_equal(table, run(tmp_path / "b", workloads(1), UpgradedCompiler())[1])


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    circuits = workloads()
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, [*circuits[:3], replace(circuits[3], build=interrupt)])
    assert run(tmp_path, circuits)[0] == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:40] + b"\xff" * 400 + data[440:],
    ],
)
def test_a_damaged_file_is_set_aside_and_only_its_rows_are_redone(tmp_path, damage):
    run(tmp_path, workloads(1))
    (victim,) = tmp_path.rglob("*.parquet")
    _, before = run(tmp_path, workloads())
    victim.write_bytes(damage(victim.read_bytes()))
    warnings = []
    new, after = run(tmp_path, workloads(), warnings=warnings)
    assert new == 3
    assert [victim.name in warning for warning in warnings] == [True]
    assert victim.with_suffix(".damaged").exists()
    pd.testing.assert_frame_equal(before, after)


def test_a_full_disk_leaves_the_store_sound(tmp_path, monkeypatch):
    def half_written(table, path, **options):
        path.write_bytes(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    run(tmp_path, workloads(2))
    with monkeypatch.context() as patch:
        patch.setattr(store.pq, "write_table", half_written)
        with pytest.raises(OSError, match="No space"):
            run(tmp_path, workloads())
    assert not list(tmp_path.rglob("*.part"))
    assert run(tmp_path, workloads())[0] == 6


def test_a_newer_format_is_refused_by_name(tmp_path):
    run(tmp_path, workloads(1))
    (file,) = tmp_path.rglob("*.parquet")
    table = pq.read_table(file)
    pq.write_table(table.replace_schema_metadata(table.schema.metadata | {b"zne_exp.format": b"99"}), file)
    with pytest.raises(InputError, match=f"{file.name} has format 99"):
        run(tmp_path, workloads(1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("backend", [NOISY, Executor(lab.run, name="trap")], ids=["simulator", "device"])
def test_nothing_of_measuring_runs_within_a_backend(backend, tmp_path, monkeypatch):
    execute, files = type(backend).execute, set()

    def watched(*arguments):
        sys.setprofile(lambda frame, event, _: event == "call" and files.add(Path(frame.f_code.co_filename)))
        try:
            return list(execute(*arguments))
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(type(backend), "execute", watched)
    mitigate(lab.circuit(), "ZIZ", backend, strategy="robust", twirls=4, cache_dir=tmp_path)
    assert Path(twirl_templates.__file__) in files
    assert not [file for file in files if file.is_relative_to(Path(measuring.__file__).parent)]
