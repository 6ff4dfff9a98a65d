"""What `zne_exp.legacy` does beyond finding the same command's jobs."""

# ruff: noqa: F811 - the fixtures are those of test_projects.py.
import re
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.backends.outside import lab
from tests.measuring.test_delays import ALGIERS, waiting
from tests.released.projects import PROJECTS, PROVIDER, SUM, Project
from tests.released.test_projects import STORED, assert_measured_as_in, each, project, run, unpack  # noqa: F401
from zne_exp import InputError, mitigate
from zne_exp.backends import Provider
from zne_exp.runs import target_error


@each(lambda project: project == PROJECTS["executor_robust"])
def test_a_ledger_is_converted_once(project, run, monkeypatch):
    run(project.command())
    files = sorted(Path("cache/hardware/requests").rglob("*"))
    for name in ("batch_as_released", "_saved_by_7437b3d"):
        monkeypatch.setattr(f"zne_exp.legacy.batches.{name}", pytest.fail)
    shutil.rmtree("cache/measurements")
    run(project.command())
    assert_measured_as_in("first")
    assert sorted(Path("cache/hardware/requests").rglob("*")) == files


@each(lambda project: project == PROJECTS["executor_plain"])
def test_measurements_with_no_note_serve_a_list_that_names_them(project, run):
    shutil.rmtree("cache/observed", ignore_errors=True)
    run([*project.further()[:-1], f"observables=[{SUM.partition('=')[2]},ZI,P01]"])
    assert pd.read_parquet("run/measurements.parquet")["observable"].nunique() == 3


@pytest.mark.parametrize("store_is_lost", [False, True])
@pytest.mark.parametrize("cache_dir", ["cache", "waiting"])
def test_target_error_keeps_the_budget_that_7437b3d_chose(
    cache_dir, store_is_lost, in_process, run, monkeypatch
):
    """In `waiting`, the pilot has come back and the job after it has not."""
    unpack(STORED / "7437b3d_target_error.tar.xz")
    if store_is_lost:
        shutil.rmtree(f"{cache_dir}/measurements")
    as_budget = target_error._as_budget
    monkeypatch.setattr(target_error, "_as_budget", lambda shots, *more: as_budget(1.1 * shots, *more))
    keys = "target_error=0.01 scale_factors=[1,3,5] repetitions=1 observable=ZZ model=exp_fixed"
    run(Project(PROVIDER, keys).command(), cache_dir)
    assert_measured_as_in("first")


def test_a_robust_run_that_dropped_the_delays_is_still_found(tmp_path):
    keys = dict(strategy="robust", cache_dir=tmp_path, shots=2000)
    with warnings.catch_warnings(record=True, action="always") as heard:
        earlier = mitigate(waiting(40), "X", ALGIERS, folding="random", **keys)
        (rows,) = tmp_path.glob("measurements/*/*.parquet")  # A release's rows lacked this column.
        pq.write_table(pq.read_table(rows).drop_columns("shot_stderr"), rows)
        assert mitigate(waiting(40), "X", ALGIERS, **keys).unmitigated == earlier.unmitigated
    assert any("legacy_robust=false" in str(warning.message) for warning in heard)
    assert mitigate(waiting(40), "X", ALGIERS, legacy_robust=False, **keys).unmitigated < 0.9


def test_counts_that_were_stored_without_traits_are_neither_reused_nor_bought_unasked(tmp_path):
    def unmitigated(backend):
        return mitigate(
            lab.circuit(), "ZZZ", backend, scale_factors=[1, 3, 5], cache_dir=tmp_path
        ).unmitigated

    vendor = lab.Vendor()
    first = unmitigated(Provider(vendor, submit=True))
    shutil.rmtree(next(tmp_path.glob("hardware/*/devices")))  # The first releases kept no looks, nor roles.
    (job,) = tmp_path.glob("hardware/*/jobs/*")
    job.write_text(job.read_text().replace('"role": "target", ', ""))
    vendor.options.update_options(debias=False)
    with pytest.raises(InputError, match="Nothing was run or reused") as question:
        unmitigated(Provider(vendor, submit=True))
    (word,) = re.findall(r"backend\.same_as=([\w-]+)", str(question.value))
    assert (unmitigated(Provider(vendor, same_as=word)), len(vendor.jobs)) == (first, 1)
