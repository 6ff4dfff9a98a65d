import json

import pytest
import requests
from qiskit_ionq import IonQProvider

from tests.backends.vendors.ions import entangling, histogram
from zne_exp import InputError
from zne_exp.backends import Provider


class Api:
    """Answers the requests of IonQ's client."""

    def __init__(self):
        self.jobs, self.failing, self.interruptions = [], set(), 0

    def answer(self, request):
        *_, kind, last = request.path_url.partition("?")[0].split("/")
        if kind == "backends":
            return {"qubits": 4}
        if request.method == "POST":
            self.jobs.append(json.loads(request.body))
            return {"id": str(len(self.jobs) - 1)}
        if self.interruptions:
            self.interruptions -= 1
            raise KeyboardInterrupt
        job = self.jobs[int(last)]
        if kind == "results":
            width = job["input"]["qubits"]
            return {str(n): histogram(gates, width) for n, gates in enumerate(self.circuits([job]))}
        return {
            "status": "failed" if int(last) in self.failing else "completed",
            "failure": {"code": "IonLoss", "error": "An ion left the trap"},
            "metadata": job["metadata"],
            "stats": {"circuits": len(self.circuits([job])), "qubits": job["input"]["qubits"]},
            "results": {"probabilities": {"url": f"/v0.4/results/{last}"}},
        }

    def circuits(self, jobs=None):
        inputs = (job["input"] for job in jobs or self.jobs)
        return [one["circuit"] for given in inputs for one in given.get("circuits", [given])]


@pytest.fixture
def api(monkeypatch):
    def send(session, request, **options):
        response = requests.Response()
        response.status_code, response.raw = 200, None
        response._content = json.dumps(api.answer(request)).encode()
        return response

    api = Api()
    monkeypatch.setattr(requests.Session, "send", send)
    return api


def aria(gateset="native", **settings):
    backend = IonQProvider("no token").get_backend("qpu.aria-1", gateset=gateset)
    return Provider(backend, **{"submit": True} | settings)


def test_native_gates_keep_their_folds_and_ranges_and_a_job_is_recovered(api, measure, is_ideal):
    api.interruptions = 1
    with pytest.raises(KeyboardInterrupt):
        measure(aria())
    assert is_ideal(measure(aria(submit=False)))
    assert list(map(entangling, api.circuits())) == [2, 6, 10]


def test_qis_gates_are_refused_before_paying_and_are_another_device(api, measure):
    with pytest.raises(InputError, match=r"would lose their folds.*gateset='native'"):
        measure(aria("qis"))
    assert not api.jobs
    assert aria("qis").fingerprint() != aria().fingerprint()


def test_the_backends_own_options_make_another_device(api):
    plain, changed = aria(), aria()
    changed.source.set_options(job_settings={"error_mitigation": {"debias": False}})
    assert aria().fingerprint() == plain.fingerprint() != changed.fingerprint()


@pytest.mark.parametrize("interruptions", [0, 1])
def test_a_failed_job_gives_ionqs_reason(api, measure, is_ideal, interruptions):
    api.failing, api.interruptions = {0}, interruptions
    with pytest.raises((InputError, KeyboardInterrupt)):
        measure(aria())
    with pytest.raises(InputError, match="Nothing was measured"):
        measure(aria())
    assert "An ion left the trap" in measure.warned
    assert is_ideal(measure(aria(retries=1)))


def test_shots_above_the_limit_are_taken_in_parts(api, measure, is_ideal):
    assert is_ideal(measure(aria(), shots=15_000))
    assert ([job["shots"] for job in api.jobs], len(api.circuits())) == ([7_500], 6)


def test_the_robust_strategy_runs(api, robust, is_ideal):
    assert is_ideal(robust(aria()))
