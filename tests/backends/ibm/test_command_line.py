import re
import shutil

import pytest
from qiskit_ibm_runtime.accounts import management
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from zne_exp.backends.ibm import service

SMALL = [
    "backend=ibm",
    "backend.name=ibm_test",
    "backend.transpilations=2",
    "circuit.qubits=[2]",
    "shots=100",
]
TOKEN = "k3yOfFortyFourCharactersThatMustStaySecret00"


@pytest.fixture
def run(request):
    return request.getfixturevalue("cli")


def test_missing_credentials_get_one_message(run):
    """Runtime's own look-up, which reads the empty home and fails before it has anywhere to connect to."""
    result = run("circuit=ghz", *SMALL, "backend.submit=true")
    assert result.code == 2
    assert re.fullmatch(r"Error: No IBM account is saved\. .*save_account.*", result.err.splitlines()[-1])
    assert "Traceback" not in result.err


def test_the_preset_submits_once_for_all_models(run, ibm):
    preset = [
        "-m",
        "+experiment=paper_hardware",
        *SMALL,
        "circuit=wstate",
        "observable=Z",
        "model=poly1,poly2",
    ]
    result = run(*preset, "bounded=true", "backend.submit=true")
    assert result.code == 0
    assert result.out.count("To submit to ibm_test: 1 job(s), 45 circuits, 4,500 shots") == 1
    assert ibm.circuits_bought == 45
    assert "Readout error, 90th percentile" in (result.folder.path / "report.html").read_text()


def test_a_dry_run_states_the_time_and_submits_nothing(run, ibm):
    result = run("circuit=ghz", *SMALL, "shots=10000", "backend.submit=true", "dry_run=true")
    assert re.search(r"QPU time +about 25 s", result.out)  # 90,000 shots of 257 us, and 2 s for the job.
    assert not ibm.accepted


ONLY_MEASURING = ["circuit=ghz", *SMALL, "shard=0"]
SWEEP = ["-m", *ONLY_MEASURING, "observable=X,Z", "scale_factors=[1,3,5],[1,3]"]


def test_a_sweep_is_approved_as_a_whole_with_shared_and_stored_cases_once(run, ibm):
    assert run(*ONLY_MEASURING, "scale_factors=s135", "repetitions=1", "backend.submit=true").code == 0
    unasked = run(*SWEEP)
    assert "To submit to ibm_test in all: 2 job(s), 15 circuits, 1,500 shots" in unasked.out
    assert "add backend.submit=true" in unasked.err
    short = run(*SWEEP, "backend.submit=true", "backend.shot_budget=1799")  # Enough for any one run.
    assert "at least 1800" in short.err
    assert (unasked.code, short.code, ibm.circuits_bought) == (2, 2, 3)
    assert run(*SWEEP, "backend.submit=true", "backend.shot_budget=1800").code == 0
    assert ibm.circuits_bought == 18


def test_parallel_runs_are_not_counted_on_to_keep_their_order(run, ibm):
    """The run with two factors may come first, and then the run with three buys all of its own."""
    sweep = ["-m", *ONLY_MEASURING, "scale_factors=[1,3,5],[1,3]", "dry_run=true", "backend.shot_budget=900"]
    in_order, parallel = run(*sweep).out, run(*sweep, "hydra/launcher=joblib").out
    assert re.findall(r"Shots to take +(\S+)", in_order) == ["900", "0", "900"]
    assert re.findall(r"Shots to take +(\S+)", parallel) == ["900", "600", "1,500"]
    assert "add backend.submit=true" in in_order
    assert "at least 1500" in parallel


def test_shards_are_approved_together(run, ibm):
    shards = ["circuit=ghz", *SMALL, "circuit.qubits=[2,3]", "shards=2", "backend.submit=true"]
    assert "at least 1800" in run(*shards, "backend.shot_budget=900").err
    assert not ibm.accepted


def test_hydras_change_of_folder_buys_nothing_again(run, ibm):
    command = [*ONLY_MEASURING, "backend.submit=true", "backend.shot_budget=900", "hydra.job.chdir=true"]
    assert run(*command, into="first").code == 0
    assert "Measured nothing new" in run(*command, into="second").out
    assert "on top of 900" in run(*command, "observable=X", into="third").err
    assert ibm.circuits_bought == 9


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_a_project_that_is_moved_or_copied_keeps_its_results_jobs_and_budget(
    run, ibm, tmp_path, monkeypatch, relocate
):
    old, new = tmp_path / "old", tmp_path / "new place"
    old.mkdir()
    (old / "bell.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];')
    command = [*SMALL[:3], "circuit=qasm", "circuit.path=bell.qasm", "shots=100", "shard=0"]
    monkeypatch.chdir(old)
    run(*command, "backend.submit=true")
    ibm.events["polling"] = [KeyboardInterrupt()]
    assert run(*command, "backend.submit=true", "observable=X").code == 130

    relocate(old, new)
    left = sorted(old.rglob("*"))
    monkeypatch.chdir(new)
    assert "Measured nothing new" in run(*command).out
    assert "Measured 9 new points" in run(*command, "observable=X").out
    assert "on top of 1,800" in run(*command, "observable=Y", "backend.shot_budget=2000").err
    assert (ibm.circuits_bought, sorted(old.rglob("*"))) == (18, left)


@pytest.mark.parametrize("source", ["variable", "file"])
def test_a_token_that_the_service_repeats_goes_nowhere(run, ibm, tmp_path, monkeypatch, source):
    accounts = tmp_path / "home" / "ibm.json"
    if source == "variable":
        monkeypatch.setenv("QISKIT_IBM_TOKEN", TOKEN)
    else:
        management.AccountManager.save(token=TOKEN, filename=str(accounts))
    ibm.events["after accepting"] = [lambda job: job.write(status="ERROR", reason=f"Sent by {TOKEN}")]
    command = ["circuit=ghz", *SMALL, "backend.submit=true", "backend.shots_per_job=300"]
    partly = run(*command, track=source == "file")
    ibm.events["before accepting"] = [RequestsApiError(f"{TOKEN} has expired", 401)]
    refused = run(*command, "backend.retries=1", track=source == "file", into="refused")

    assert (partly.code, refused.code) == (0, 2)
    assert "Sent by ***" in partly.err
    assert "*** has expired" in refused.err
    assert TOKEN not in partly.out + partly.err + refused.out + refused.err
    files = [path for path in tmp_path.rglob("*") if path.is_file() and path.parent != ibm.folder]
    assert {path for path in files if TOKEN.encode() in path.read_bytes()} <= {accounts}


def test_other_credentials_are_struck_out():
    text = "Authorization: Bearer eyJh.bGci via https://me:hunter2@proxy.example:80/ and apikey=abc&x=1"
    assert service.without_secrets(text) == (
        "Authorization: Bearer *** via https://***@proxy.example:80/ and apikey=***&x=1"
    )
