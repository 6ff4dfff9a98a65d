"""Recovery where IBM differs from other vendors: tags, passing faults and twins."""

import json

import pytest
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError

from zne_exp.support.errors import InputError


def api_error(status):
    """Wrap an HTTP status as Runtime does."""
    try:
        try:
            raise RequestsApiError(f"HTTP {status}", status)
        except RequestsApiError as error:
            raise IBMRuntimeError(f"Failed to run program: {error}") from None
    except IBMRuntimeError as wrapped:
        return wrapped


def states(study):
    records = [json.loads(path.read_text()) for path in study.cache_dir.glob("hardware/*/jobs/*.json")]
    return [record["state"] for record in sorted(records, key=lambda record: record["created"])]


def interrupt_waiting(ibm, study, **settings):
    ibm.events["polling"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        study(**settings)


def test_a_job_that_is_slow_to_be_listed_is_still_found(ibm, study):
    ibm.events["after accepting"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        study()
    (job,) = ibm.accepted
    hidden = job.path.rename(job.path.with_suffix(".hidden"))
    ibm.events["listing"] = [None, lambda: hidden.rename(job.path)]
    assert len(study()) == ibm.circuits_bought == 9


def test_more_than_ten_jobs_are_recovered_by_their_tags(ibm, study):
    protocol = {"repetitions": 12}
    interrupt_waiting(ibm, study, protocol=protocol)
    for path in study.cache_dir.glob("hardware/*/jobs/*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"state": "intended", "job_id": None}))
    assert len(study(protocol=protocol, submit=False)) == ibm.circuits_bought == 36
    assert len(ibm.accepted) == 12


@pytest.mark.parametrize("moment", ["before accepting", "after accepting", "listing", "polling", "fetching"])
def test_transient_errors_are_ridden_out(ibm, study, moment):
    ibm.events[moment] = [api_error(503), ConnectionResetError()]
    assert len(study()) == ibm.circuits_bought == 9
    assert not ibm.events[moment]


def test_a_lasting_outage_stops_the_run_and_the_same_command_carries_on(ibm, study):
    ibm.events["after accepting"], ibm.events["listing"] = [api_error(-1)], [api_error(-1)] * 4
    with pytest.raises(ConnectionError, match="the same command picks them up"):
        study()
    assert states(study) == ["intended"]
    assert len(study()) == ibm.circuits_bought == 9


def test_a_refused_job_is_not_repeated_and_earlier_ones_are_collected(ibm, study):
    ibm.events["before accepting"] = [None, api_error(403), pytest.fail]
    with pytest.raises(InputError, match=r"Could not submit a job.*HTTP 403"):
        study()
    assert states(study) == ["done"]
    ibm.events.clear()
    assert len(study()) == ibm.circuits_bought == 9


@pytest.mark.parametrize(("older", "kept"), [("DONE", 0), ("ERROR", 1)])
def test_of_twins_from_runtimes_own_retry_the_older_sound_one_is_kept(ibm, study, monkeypatch, older, kept):
    """The service took the first copy and answered with an error, so Runtime returns the second."""

    def twice(program_id, options, inputs, **others):
        first, second = (ibm.accept(options["job_tags"], inputs) for _ in range(2))
        first.write(status=older)
        second.write(status="DONE" if kept else "QUEUED")
        return second

    monkeypatch.setattr(ibm, "_run", twice)
    ibm.events["polling"] = [None] * 20 + [lambda job: pytest.fail("It waits for the younger one.")]
    assert len(study(protocol={"repetitions": 1})) == 3
    assert [job.read()["status"] for job in ibm.accepted] == [older, "DONE" if kept else "CANCELLED"]


def test_a_twin_is_cancelled_even_if_the_run_that_made_it_was_stopped(ibm, study):
    ibm.events["listing"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        study(protocol={"repetitions": 1})
    sent = ibm.accepted[0].read()
    ibm.accept(sent["tags"], sent["inputs"]).write(status="QUEUED")
    assert len(study(protocol={"repetitions": 1})) == 3
    assert [job.status() for job in ibm.accepted] == ["DONE", "CANCELLED"]
