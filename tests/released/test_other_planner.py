"""Planning is free to change: what a release paid for is found without compiling or planning it again."""

# ruff: noqa: F811 - the fixtures are those of test_projects.py.
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from tests.released.projects import IBM, PROJECTS, SUM, Project
from tests.released.test_projects import STORED, assert_measured_as_in, each, project, run, unpack  # noqa: F401
from zne_exp.backends import IBMDevice
from zne_exp.backends.outside.backend import Outside
from zne_exp.measuring import sent
from zne_exp.measuring.steps import sequence
from zne_exp.observables.observable import Observable

OTHER_FACTORS = [1.0, 2.5, 9.0, 11.0]


@pytest.fixture(autouse=True)
def plans(monkeypatch):
    """Put another planner in the place of today's, and return the list of the batches that it has made.

    It mirrors every layout, pinned or not, runs other scale factors, and measures each term by itself, in a
    basis that reads every qubit.
    """
    prepare, budget_for, made = sequence.prepare, sequence.budget_for, []

    def mirroring(compile_):
        def mirrored(*arguments):
            compiled = compile_(*arguments)
            return replace(compiled, device_qubits=compiled.device_qubits[::-1])

        return mirrored

    def other_factors(*arguments):
        budget = budget_for(*arguments)
        return replace(budget, factors=tuple(OTHER_FACTORS[: len(budget.factors)]))

    def other_groups(workload, *arguments):
        observable = Observable(workload.observable.name, workload.observable.terms)
        setting = observable.settings[0]
        vars(observable)["settings"] = tuple(
            type(setting)(term.basis.replace("I", "Z"), (at,)) for at, term in enumerate(observable.terms)
        )
        made.append(prepare(replace(workload, observable=observable), *arguments))
        return made[-1]

    for kind in (IBMDevice, Outside):
        monkeypatch.setattr(kind, "compile", mirroring(kind.compile))
    monkeypatch.setattr(sequence, "budget_for", other_factors)
    for module in (sequence, sent):
        monkeypatch.setattr(module, "prepare", other_groups)
    return made


def is_paid_and_robust(project):
    return not project.is_simulated and "robust" in project.keys


@each(lambda project: project == PROJECTS["executor_robust"])
def test_the_other_planner_runs_other_circuits_and_then_finds_its_own(project, cli, run, plans):
    cli(*project.further(), "cache_dir=empty", draw=False)
    new, old = (pd.read_parquet(f"{name}/measurements.parquet") for name in ("run", "further"))
    assert sorted(set(new["scale_factor"])) == OTHER_FACTORS[:3] != sorted(set(old["scale_factor"]))
    (batch,) = plans
    assert batch.compiled.device_qubits == (1, 0)
    assert {group.setting for group in batch.groups if group.role == "target"} == {0, 1}
    shutil.rmtree("empty/measurements")
    run(project.further(), cache_dir="empty")
    assert len(plans) == 1


@each(lambda project: is_paid_and_robust(project) or project == PROJECTS["provider_twirled"])
def test_collected_counts_are_found(project, run, plans):
    assert "Measured nothing new" in run(project.command()).out
    shutil.rmtree("cache/measurements")
    run(project.command())
    assert_measured_as_in("first")
    run(project.further())
    assert_measured_as_in("further")
    assert not plans


@each(lambda project: is_paid_and_robust(project) and project.has_uncollected_jobs)
def test_uncollected_jobs_are_found(project, run, plans):
    run(project.command(), cache_dir="waiting")
    assert_measured_as_in("first")
    assert not plans


@pytest.mark.parametrize("cache_dir", ["cache", "waiting"])
def test_the_jobs_of_152f123_are_found_collected_or_not(cache_dir, in_process, run, plans):
    """That release had no strategies, and IBM's were its only devices."""
    unpack(STORED / "152f123_ibm_plain.tar.xz")
    shutil.rmtree("cache/measurements")
    first = Project(IBM, f"repetitions=2 shots=1000 {SUM}")
    with first.services():
        run(first.command(), cache_dir)
    assert_measured_as_in("first")
    assert not plans
