"""A project that a release left is carried on, and nothing in it is bought again.

Never edit or remake an archive in stored/: projects.py says what they hold, and how to add a release's.
Fits may improve, so only measurements are compared.
"""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from tests.released import machines, projects
from tests.released.projects import MANUAL, PROJECTS, ROBUST_KEYS

STORED = Path(__file__).with_name("stored")


def each(is_chosen):
    """Run a test in each chosen project of every release."""
    archives = [
        pytest.param(archive, id=f"{archive.parent.name}-{name}")
        for name, project in PROJECTS.items()
        for archive in sorted(STORED.glob(f"*/{name}.tar.xz"))
        if is_chosen(project)
    ]
    return pytest.mark.parametrize("project", archives, indirect=True)


def unpack(archive, folder="."):
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")


@pytest.fixture
def project(request, in_process):
    unpack(request.param)
    project = PROJECTS[request.param.name.removesuffix(".tar.xz")]
    with project.services():
        yield project


@pytest.fixture
def run(cli):
    """Run a command that must succeed. It has no consent to spend, and must ask nothing of any device."""

    def run(arguments, cache_dir="cache"):
        before = machines.jobs(), circuit_files()
        result = cli(*arguments, f"cache_dir={cache_dir}", draw=False)
        assert result.code == 0, result.err
        assert (machines.jobs(), circuit_files()) == before
        assert "Submitted" not in result.out  # IBM's local mode leaves no file.
        return result

    return run


def circuit_files():
    return {path.name: path.read_bytes() for path in Path("files/circuits").glob("*")}


def assert_same(new, old):
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9, atol=1e-12)


def assert_measured_as_in(folder):
    assert_same(*(pd.read_parquet(f"{name}/measurements.parquet") for name in ("run", folder)))
    if Path(folder, "terms.parquet").exists():
        assert_same(*(pd.read_parquet(f"{name}/terms.parquet") for name in ("run", folder)))


def digests(cache_dir):
    """Return the names under which a store keeps its rows."""
    return {
        (file.parent.name, *key)
        for file in Path(cache_dir).glob("measurements/*/*.parquet")
        for key in pd.read_parquet(file, columns=["item", "origin"]).itertuples(index=False)
    }


def spelt_out(arguments, release):
    return " ".join(arguments).replace("strategy=robust", ROBUST_KEYS[release]).split()


@each(lambda project: True)
def test_the_store_serves_the_same_command(project, run):
    assert "Measured nothing new" in run(project.command()).out
    assert_measured_as_in("first")


@each(lambda project: project.is_simulated)
def test_simulating_afresh_gives_the_same_measurements_under_the_same_digests(project, run, request):
    release = request.node.callspec.params["project"].parent.name
    run(spelt_out(project.command(), release), cache_dir="empty")
    assert_measured_as_in("first")
    assert digests("empty") == digests("cache")


@each(lambda project: not project.is_simulated)
def test_the_paid_counts_alone_give_the_measurements_back(project, run):
    shutil.rmtree("cache/measurements")
    if Path("cache/observed").exists():  # Only 7ca7c18 kept such notes.
        shutil.rmtree("cache/observed")
    run(project.command())
    assert_measured_as_in("first")


@each(lambda project: not project.is_simulated)
def test_other_observables_in_the_paid_bases_cost_nothing(project, run):
    run(project.further())
    assert_measured_as_in("further")


@each(lambda project: project.has_uncollected_jobs)
def test_jobs_that_were_left_waiting_are_collected(project, run):
    run(project.command(), cache_dir="waiting")
    assert_measured_as_in("first")


@each(lambda project: project.backend == MANUAL)
def test_circuits_that_were_handed_out_are_still_the_ones_awaited(project, cli):
    handed_out = circuit_files()
    for file in Path("files/counts").iterdir():
        file.unlink()
    result = cli(*project.command(), "cache_dir=waiting")
    assert f"{len(handed_out)} of {len(handed_out)} circuits lack usable counts" in result.err
    assert circuit_files() == handed_out


@each(lambda project: project == PROJECTS["executor_twirled"])
def test_an_executor_that_was_interrupted_runs_only_what_is_left(project, cli):
    """The first of two repetitions had come back."""
    *_, second = sorted(machines.JOBS.iterdir())
    circuits_left = len(json.loads(second.read_text()))
    second.unlink()
    assert cli(*project.command(), "cache_dir=waiting", draw=False).code == 0
    _, *added = sorted(machines.JOBS.iterdir())
    assert sum(len(json.loads(job.read_text())) for job in added) == circuits_left
    new, old = (pd.read_parquet(f"{name}/measurements.parquet") for name in ("run", "first"))
    assert_same(new[new["repetition"] == 0], old[old["repetition"] == 0])


@pytest.mark.filterwarnings("ignore:Stored counts are reused")
@pytest.mark.parametrize("archive", sorted(STORED.glob("*/script.tar.xz")), ids=lambda path: path.parent.name)
def test_a_script_finds_the_counts_of_its_unnamed_executor(archive, in_process):
    unpack(archive)
    paid = machines.jobs()
    assert_same(projects.script("ZZ"), pd.read_parquet("first.parquet"))
    assert_same(projects.script("ZI"), pd.read_parquet("further.parquet"))
    shutil.rmtree("cache/measurements")
    assert_same(projects.script("ZZ"), pd.read_parquet("first.parquet"))
    assert machines.jobs() == paid


@pytest.mark.parametrize("release", sorted({archive.parent.name for archive in STORED.glob("*/*.tar.xz")}))
def test_run_folders_are_tracked_compared_and_fitted_again(release, cli, python_m, tracked):
    names = ["fake_twirled", "ibm_twirled", "ibm_robust"]  # A sum, a list, and a guided fit.
    for name in names:
        unpack(STORED / release / f"{name}.tar.xz", name)
    python_m("zne_exp.track", *(f"{name}/first" for name in names))
    expected = [json.loads(Path(name, "first/metrics.json").read_text()) for name in names]
    assert [run.data.metrics for run in tracked()] == expected
    python_m("zne_exp.compare", "--out", "compared")
    assert len(pd.read_csv("compared/comparison.csv")) == len(names)
    for name, metrics in zip(names, expected, strict=True):
        cli(f"measurements={name}/first/measurements.parquet", "model=exp_guided", draw=False)
        assert json.loads(Path("run/metrics.json").read_text())["cases"] == metrics["cases"]
