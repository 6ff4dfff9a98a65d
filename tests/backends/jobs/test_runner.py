"""Through every transport: whatever goes wrong, nothing is lost and nothing is bought twice unasked."""

import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.backends.ibm.test_recovery import states
from tests.backends.jobs.routes import LOCAL, MOMENTS, REMOTE, ROUTES
from zne_exp.backends import Context, Experiment, Manual, Task
from zne_exp.backends.ibm import service
from zne_exp.backends.jobs.ledger import JobRecord, Ledger
from zne_exp.circuits import GHZ, Request, parse_observable
from zne_exp.devices.layouts import Layout
from zne_exp.support.errors import InputError, Paused

ONCE = {"repetitions": 1}
remote = pytest.mark.parametrize("route", REMOTE)
local = pytest.mark.parametrize("route", LOCAL)


def fail(job):
    job.write(status="ERROR", reason="the laser is off")


def interrupt(machine, study, **settings):
    machine.events["fetching"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        study(**settings)


# Kills


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder with what a killed run left, for each route and moment."""
    folder = tmp_path_factory.mktemp("killed")
    command = [sys.executable, "-m", "tests.backends.jobs.routes", folder]
    ends = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3], timeout=600))
    assert list(ends.values()) == [-signal.SIGKILL] * len(ROUTES) * len(MOMENTS)
    return folder


@pytest.mark.parametrize("moment", MOMENTS)
def test_after_a_kill_the_same_command_carries_on(killed, route, moment, machine, study, tmp_path):
    shutil.copytree(killed / route / moment, tmp_path, dirs_exist_ok=True)
    table = study()
    if route == "remote provider" and moment != "fetching":  # With no id, the job cannot be looked for.
        assert len(table) == 6
        assert "was cut off" in study.warned[0] and "backend.retries=1" in study.warned[1]
        table = study(retries=1)
    assert table["value"].tolist() == [1] * 9
    lost = {"ibm": [], "remote provider": ["after accepting"]}.get(route, ["after accepting", "fetching"])
    assert machine.circuits_bought == 9 + (3 if moment in lost else 0)
    assert states(study).count("done") == 3


@remote
def test_jobs_are_collected_without_consent_and_after_a_recalibration(machine, study):
    interrupt(machine, study)
    assert states(study) == ["submitted"] * 3
    machine.drift()
    assert len(study(submit=False)) == machine.circuits_bought == 9
    assert not study.warned


def test_counts_on_disk_outlive_the_services_memory_of_their_job(machine, study):
    """The run was killed between keeping the counts and noting that."""
    first = study("XI", protocol=ONCE)
    shutil.rmtree(study.cache_dir / "measurements")
    (path,) = study.cache_dir.glob("hardware/*/jobs/*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"state": "submitted"}))
    machine.accepted[0].path.unlink()
    pd.testing.assert_frame_equal(study("XI", protocol=ONCE), first)
    assert not machine.accepted


def test_damaged_counts_are_fetched_again_or_else_run_again(route, machine, study):
    first = study("XI")
    shutil.rmtree(study.cache_dir / "measurements")
    next(study.cache_dir.glob("hardware/*/counts/*")).write_bytes(b"PAR1")
    second = study("XI")
    assert (len(second), machine.circuits_bought) == (9, 9 if route in REMOTE else 12)
    assert second.equals(first) == (route in REMOTE)


@pytest.mark.parametrize("folder", ["jobs", "layouts"])
def test_an_unreadable_record_stops_all_spending(machine, study, folder):
    interrupt(machine, study, protocol=ONCE)
    (path,) = study.cache_dir.glob(f"hardware/*/{folder}/*.json")
    for content, problem in [("", "is damaged"), ("[]", "is damaged"), ('{"format": 99}', "format 99")]:
        path.write_text(content)
        with pytest.raises(InputError, match=f"{path.name}.*{problem}"):
            study()
    assert len(machine.accepted) == 1


# Races


def test_parallel_runs_that_share_circuits_submit_once(machine, study):
    """They have stores of their own, so only the ledger stands between them."""

    def run(number):
        backend, context = machine.backend_of(), Context(0, study.cache_dir)
        (outcome,) = backend.execute([experiment(backend, context)], context)
        return outcome.sources

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(run, range(4))
    assert others == [first] * 3
    assert machine.circuits_bought == 1


def experiment(backend, context, **fields):
    """GHZ-2 as it is compiled, with its qubits read in the opposite order."""
    (workload,) = GHZ(2).workloads(Request(parse_observable("Z")))
    compiled = backend.compile(workload, context)
    order = np.arange(len(compiled.gates), dtype=np.int32)
    task = Task(order, (1, 0), {0: 7}, False, 1.0, "ZZ")
    return Experiment("key", compiled, compiled.gates, (task,), 100, "ghz", **fields)


@pytest.fixture(params=[*ROUTES, "manual"])
def any_backend(request, tmp_path, monkeypatch):
    """A backend, and a function that counts the circuits which have left through it."""
    if request.param == "manual":
        return Manual(folder=tmp_path / "files"), lambda: len(list(tmp_path.glob("files/circuits/*")))
    machine = ROUTES[request.param](tmp_path / "machine")
    monkeypatch.setattr(service, "open_service", machine.open_service)
    return machine.backend_of(), lambda: machine.circuits_bought


def execute(backend, experiment, context):
    try:
        return list(backend.execute([experiment], context))
    except Paused:
        (path,) = backend.folder.glob("circuits/*")
        (backend.folder / "counts" / f"{path.stem}.json").write_text('{"00": 100}')
        return list(backend.execute([experiment], context))


def test_the_loser_of_a_race_for_a_layout_sends_nothing(any_backend, tmp_path):
    (backend, sent), context = any_backend, Context(0, tmp_path / "cache")
    winner = experiment(backend, context)
    longer = replace(winner.compiled, gates=winner.gates + winner.gates[:1])
    loser = replace(winner, compiled=longer, shots=101)
    execute(backend, winner, context)
    with pytest.raises(InputError, match="another run has just fixed another layout"):
        execute(backend, loser, context)
    assert sent() == 1


def test_the_ledger_explains_each_circuit_and_knows_what_is_paid_for(any_backend, tmp_path):
    (backend, _), context = any_backend, Context(0, tmp_path / "cache")
    record = {"role": "target", "flips": "01"}
    wanted = experiment(backend, context, records=[record])
    assert backend.held(wanted, context) == set()
    (outcome,) = execute(backend, wanted, context)
    assert backend.held(wanted, context) == {0}

    (path,) = [*tmp_path.glob("cache/hardware/*/jobs/*"), *tmp_path.glob("files/manifest.json")]
    kept = json.loads(path.read_text())
    if isinstance(backend, Manual):
        ((name, entry),) = kept["circuits"].items()
        job = f"{name}.json"
    else:
        (entry,), job = kept["circuits"], kept["job_id"]
    assert entry.items() >= record.items()
    assert sorted(entry["measured"]) == sorted(wanted.compiled.device_qubits)
    assert outcome.sources == {(0, 0): (entry["id"], job)}


def test_a_layout_that_another_run_pins_meanwhile_is_not_taken_for_damaged(tmp_path, monkeypatch):
    backend, context = Manual(folder=tmp_path / "files"), Context(0, tmp_path / "cache")
    layout, ledger, load = experiment(backend, context).compiled, backend.ledger(context), Layout.load

    def load_and_be_overtaken(path):
        found = load(path)
        layout.save(path)
        return found

    monkeypatch.setattr(Layout, "load", load_and_be_overtaken)
    assert ledger.layout("key") is None


def test_a_job_that_another_run_withdraws_meanwhile_is_passed_over(tmp_path, monkeypatch):
    ledger, glob = Ledger(tmp_path, "device"), Path.glob
    kept, withdrawn = (JobRecord.intended(100, []) for _ in range(2))
    ledger.write(kept)
    ledger.write(withdrawn)

    def list_and_be_overtaken(folder, pattern):
        found = list(glob(folder, pattern))
        ledger.withdraw(withdrawn)
        return found

    monkeypatch.setattr(Path, "glob", list_and_be_overtaken)
    assert ledger.records() == [kept]


def test_a_callers_hook_runs_before_its_circuits_leave(any_backend, tmp_path):
    (backend, sent), context, seen = any_backend, Context(0, tmp_path / "cache"), []
    execute(backend, experiment(backend, context, before_sending=lambda: seen.append(sent())), context)
    assert (seen[0], sent()) == (0, 1)


def test_a_batch_is_saved_before_it_is_sent_with_the_ids_and_records_of_the_ledger(machine, study):
    seen = []
    machine.events["before accepting"] = [lambda: seen.extend(study.cache_dir.glob("hardware/requests/*/*"))]
    study(protocol=ONCE | {"twirls": 2})
    (saved,) = map(pd.read_parquet, seen)
    jobs = (json.loads(path.read_text()) for path in study.cache_dir.glob("hardware/*/jobs/*"))
    entries = pd.DataFrame([entry for job in jobs for entry in job["circuits"]]).set_index("id")
    columns = ["role", "scale_factor", "basis", "flips", "copy", "fold", "realised_scale_factor", "depth"]
    assert len(saved) == len(entries) == 6
    assert saved[columns].to_numpy().tolist() == entries.loc[saved["circuit_id"], columns].to_numpy().tolist()


@pytest.mark.parametrize("route", ["ibm"])
def test_a_case_is_not_taken_as_paid_when_its_circuits_ran_in_different_jobs(machine, study):
    def measure(*factors, **settings):
        return study(protocol=ONCE | {"scale_factors": factors}, **settings)

    measure(1, 3)
    measure(1, 5, 7)
    before = set(study.cache_dir.glob("hardware/requests/*/*"))
    machine.events["before accepting"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        measure(1, 3, 5)
    (unsent,) = set(study.cache_dir.glob("hardware/requests/*/*")) - before
    unsent.rename(unsent.with_stem("0"))  # It is the first to be tried.
    shutil.rmtree(study.cache_dir / "measurements")
    assert len(measure(1, 5)) == 2
    assert machine.circuits_bought == 5


# Failed jobs


@remote
def test_failed_jobs_are_reported_and_sent_again_only_when_asked(machine, study):
    machine.events["after accepting"] = [fail, None, lambda job: job.cancel()]
    for _ in range(2):  # As the next model of a sweep would.
        study.warned.clear()
        assert (set(study()["repetition"]), len(machine.accepted)) == ({1}, 3)
        failed, _, cancelled = (job.job_id() for job in machine.accepted)
        assert study.warned == [
            f"Job {failed} failed (the laser is off).",
            f"Job {cancelled} was cancelled.",
            "To submit the cases of those jobs again, set backend.retries=1.",
            "2 cases have no measurements, and are left out.",
        ]
    assert len(study(retries=1)) == 9
    assert machine.circuits_bought == 9 + 6


@local
def test_a_failure_on_this_machine_is_raised_and_the_next_run_does_only_the_rest(machine, study):
    machine.events["after accepting"] = [None, fail]
    with pytest.raises(RuntimeError, match="the laser is off"):
        study()
    assert len(study()) == 9
    assert machine.circuits_bought == 9 + 3


@remote
def test_a_retry_leaves_jobs_under_way_alone(machine, study):
    def stop_at_the_third(job):
        if job.read()["status"] == "QUEUED":
            raise KeyboardInterrupt

    machine.events["after accepting"] = [fail, None, lambda job: job.write(status="QUEUED")]
    machine.events["polling"] = [stop_at_the_third] * 20
    with pytest.raises(KeyboardInterrupt):
        study()
    assert states(study) == ["failed", "done", "submitted"]
    machine.events["polling"] = []
    machine.events["after accepting"] = [lambda job: machine.accepted[2].write(status="DONE")]
    assert len(study(retries=1)) == 9
    assert machine.circuits_bought == 9 + 3


@remote
def test_a_job_that_cannot_be_found_for_now_is_not_bought_again(machine, study):
    interrupt(machine, study)
    job = machine.accepted[0]
    hidden = job.path.rename(job.path.with_suffix(".hidden"))
    assert len(study()) == 6
    assert study.warned[0].startswith(f"Job {job.job_id()} ")
    hidden.rename(job.path)
    assert len(study(retries=1)) == machine.circuits_bought == 9


@remote
def test_a_result_that_cannot_be_fetched_spares_the_others_and_is_not_bought_again(machine, study):
    machine.events["fetching"] = [ValueError("garbled")]
    assert len(study(retries=1)) == 6
    assert "garbled" in study.warned[0]
    assert len(study(retries=1)) == machine.circuits_bought == 9


# Budgets


@pytest.mark.parametrize("route", [*REMOTE, "executor"])
def test_the_budget_covers_all_runs_together(machine, study):
    with pytest.raises(InputError, match=r"900 shots would pass backend\.shot_budget=899"):
        study(shot_budget=899)
    assert not list(study.cache_dir.glob("hardware/*/*/*"))
    study(shot_budget=900)
    with pytest.raises(InputError, match=r"on top of 900 .* at least 1800"):
        study("X", shot_budget=1799)
    assert machine.circuits_bought == 9


@remote
@pytest.mark.parametrize(("unit", "needed"), [("circuit", 9), ("job", 3)])
def test_circuits_and_jobs_have_budgets_too(machine, study, unit, needed):
    study(**{f"{unit}_budget": needed})
    with pytest.raises(InputError, match=rf"{needed} {unit}s, on top of {needed} .* at least {2 * needed}\."):
        study("X", **{f"{unit}_budget": 2 * needed - 1})
    assert machine.circuits_bought == 9


@pytest.mark.parametrize("route", ["remote provider", *LOCAL])
def test_shots_are_split_to_a_limit_unless_they_have_been_bought_whole(machine, study):
    study(protocol=ONCE)
    shutil.rmtree(study.cache_dir / "measurements")
    table = study("XI", protocol={"repetitions": 1}, max_shots=40)
    counts = [
        one.get_counts(n)
        for one in (job.result() for job in machine.accepted[1:])
        for n in range(len(one.results))
    ]
    assert [sum(some.values()) for some in counts] == [34] * 9
    zeros = np.reshape([some.get("0", 0) for some in counts], (3, 3)).sum(axis=0)
    assert table["value"].tolist() == pytest.approx(2 * zeros / 102 - 1)
    assert len(study(protocol=ONCE, max_shots=40)) == 3
    assert machine.circuits_bought == 3 + 9


@pytest.mark.parametrize("route", ["local provider"])
def test_a_simulator_needs_neither_consent_nor_budget(machine, study):
    assert len(study(submit=False, shot_budget=0)) == machine.circuits_bought == 9


@remote
def test_the_cost_is_stated_and_nothing_is_sent_without_consent(machine, study):
    with pytest.raises(InputError, match=r"900 shots may be paid for: add backend\.submit=true"):
        study(submit=False)
    assert ": 3 job(s), 9 circuits, 900 shots" in study.said[0]
    assert not machine.accepted
