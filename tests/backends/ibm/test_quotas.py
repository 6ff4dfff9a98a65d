"""What IBM's service limits, stops or leaves unanswered."""

import json
import socket
import threading
from contextlib import suppress

import pytest
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.api.session import RetrySession

from tests.backends.ibm.test_jobs import ONCE
from zne_exp.backends.ibm import quotas, service
from zne_exp.backends.ibm.quotas import MOST_IN_A_JOB, USUAL_IN_A_JOB
from zne_exp.support.errors import InputError

CONNECT, LOOK_UP = socket.socket.connect, socket.getaddrinfo


def submit_only(stand_in, study, jobs, **settings):
    """Stop once the jobs are sent, since they have too many shots to simulate."""

    def queue(job):
        job.write(status="QUEUED")

    def stop(*_):
        raise KeyboardInterrupt

    stand_in.events["after accepting"] = [queue] * jobs
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("zne_exp.backends.jobs.runner.JobRunner._wait", stop)
        study(**settings)


def test_jobs_are_cut_by_the_size_of_what_runtime_sends(ibm, study, monkeypatch):
    """With the limits scaled down, since a real 50 MB takes a minute to encode."""
    monkeypatch.setattr(quotas, "USUAL_IN_A_JOB", USUAL_IN_A_JOB._replace(megabytes=0.12))
    submit_only(ibm, study, 3, twirling=True, shots_per_job=10**6, protocol={"repetitions": 5})
    sizes = [len(json.dumps(job.read()["inputs"])) for job in ibm.accepted]
    assert ibm.circuits_bought == 15
    assert len(sizes) > 1
    assert 60_000 < max(sizes) <= 120_000

    monkeypatch.setattr(quotas, "MOST_IN_A_JOB", MOST_IN_A_JOB._replace(megabytes=0.02))
    with pytest.raises(InputError, match=r"MB of input.*leave backend\.twirling off"):
        study("X", twirling=True)
    assert ibm.circuits_bought == 15


@pytest.fixture
def slow(api, monkeypatch):
    """A device that waits 4 ms between shots, as ibm_miami does. Its configuration gives microseconds."""
    usual, delay = api.backend_configuration, {"default_rep_delay": 4000}
    monkeypatch.setattr(api, "backend_configuration", lambda backend_name: usual(backend_name) | delay)
    return api


def test_a_case_that_ibm_would_stop_after_three_hours_is_refused(slow, study):
    with pytest.raises(InputError, match=r"12,0\d\d s of QPU time, and a job takes 10,000"):
        study(protocol={"shots": 1_000_000})
    assert not slow.accepted


def test_jobs_are_cut_by_their_time(slow, study):
    submit_only(slow, study, 2, protocol={"shots": 70_000}, shots_per_job=10**7)  # 840 s a case.
    assert [len(job.decoded()[0].items) for job in slow.accepted] == [6, 3]


@pytest.mark.parametrize(("lifetime", "session"), [(600, None), (None, None), (28_800, "batch")])
def test_jobs_that_a_batch_may_not_outlast_go_one_by_one(slow, study, lifetime, session):
    slow.batch_lifetime = lifetime
    submit_only(slow, study, 3, protocol={"shots": 15_000})  # 540 s.
    assert [job.read()["session"] for job in slow.accepted] == [session] * 3
    assert any("A Batch ends after 600 s" in line for line in study.said) == (session is None)
    assert slow.batches == {"batch": "closed"}


def test_the_plans_remaining_time_is_respected(slow, study):
    slow.allowance = {"usage_limit_seconds": 600, "usage_consumed_seconds": 400}
    with pytest.raises(InputError, match=r"about 36\d s of QPU time, and the instance has 200 s left\. "):
        study(protocol={"shots": 10_000})
    submit_only(slow, study, 1, protocol=ONCE | {"shots": 10_000})
    with pytest.raises(InputError, match="200 s left, of which about 120 s will go to jobs in the queue"):
        study("X", protocol=ONCE | {"shots": 10_000})
    assert len(slow.accepted) == 1


def test_an_exhausted_plan_still_gives_what_was_bought(api, study):
    submit_only(api, study, 1, protocol=ONCE)
    api.accepted[0].write(status="DONE")
    api.allowance = {"usage_limit_reached": True}
    assert len(study(protocol=ONCE)) == 3
    with pytest.raises(InputError, match="has 0 s left"):
        study()


def test_usage_that_the_account_may_not_read_stops_nothing(api, study):
    api.events["reading usage"] = [RequestsApiError("Forbidden", 403)]
    assert len(study(protocol=ONCE)) == 3


@pytest.mark.parametrize(
    ("reason", "code", "advice"),
    [
        ("Instance usage limit reached", None, "Wait until the instance has time again"),
        ("Ran too long", 1305, "Lower backend.shots_per_job"),
        ("Session has been closed", 1217, "backend.batch=false"),
        ("Cancelled by user", None, None),
    ],
)
def test_a_cancelled_job_gives_its_reason_and_advice_that_fits(api, study, reason, code, advice):
    api.events["after accepting"] = [
        lambda job: job.write(status="CANCELLED", reason=reason, code=code, text=reason)
    ]
    for _ in range(2):  # The second run has it from the ledger.
        study.warned.clear()
        study(protocol={"repetitions": 2})
        problem, retry, _ = study.warned
        assert reason in problem
        assert advice in problem if advice else problem.endswith(f"was cancelled ({reason}).")
        assert retry.startswith("Only after that" if advice else "To submit")


def test_mock_devices_are_refused(api, study):
    with pytest.raises(InputError, match=r"random bits.*ibm_kingston.*fake_kingston"):
        study(name="mock_kingston")
    api.device_class = "mock"
    with pytest.raises(InputError, match="ibm_test is a mock device"):
        study()
    assert not api.accepted


@pytest.mark.parametrize("options", [{}, {"timeout": None}], ids=["polling", "listing devices"])
def test_a_silent_connection_is_given_up_and_tried_again(api, monkeypatch, options):
    """Runtime's own HTTP session, against a server of ours that answers only its second caller."""
    monkeypatch.setattr(socket.socket, "connect", CONNECT)
    monkeypatch.setattr(socket, "getaddrinfo", LOOK_UP)
    monkeypatch.setattr(service, "LONGEST_SILENCE", 0.5)
    service.open_service(None, None)

    def serve():
        with suppress(OSError), server.accept()[0] as silent:
            silent.settimeout(20)
            while silent.recv(4096):  # Until the caller hangs up.
                pass
            with server.accept()[0] as second:
                second.recv(4096)
                second.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nDONE")
        server.close()

    server = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=serve, daemon=True).start()
    session = RetrySession(f"http://127.0.0.1:{server.getsockname()[1]}", retries_total=0)
    session.trust_env = False
    assert service.patiently("ask", lambda: session.get("/jobs/1", **options).text) == "DONE"
