import gc
import os
import runpy
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from zne_exp.support.files import user_cache

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["ZNE_EXP_USER_CACHE"] = str(user_cache())  # A test that moves HOME would compile every kernel.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Each full collection searches every library that any test has imported, which took a fifth of the time.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of published data (hardware/, qasmbench/), which the project does not ship."""
    folder = os.environ.get("ZNE_EXP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZNE_EXP_DATA does not name the folder of published data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def copy_store(tmp_path_factory):
    """Put an empty MLflow store at a path. MLflow makes one for all tests, since that takes it seconds."""
    from zne_exp.runs.mlflow import _create_store

    empty = tmp_path_factory.mktemp("store") / "mlflow.db"

    def copy(path):
        if not empty.exists():
            _create_store(empty)
        path.parent.mkdir(exist_ok=True)
        shutil.copyfile(empty, path)

    return copy


@pytest.fixture
def store(tmp_path, copy_store):
    """An empty store in the test's folder, for other processes to track in."""
    copy_store(tmp_path / "mlruns/mlflow.db")


@pytest.fixture
def in_process(tmp_path, monkeypatch, copy_store):
    """Prepare to run commands in this process, under tmp_path, which saves the imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setattr("zne_exp.runs.mlflow._create_store", copy_store)
    monkeypatch.setattr("zne_exp.cli.tracked_job._LONG", 3600)  # A busy machine would start a process for it.
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def python_m(in_process, tmp_path, monkeypatch, capfd):
    """Run `python -m MODULE ...` in this process. It must succeed, and its output is returned."""
    monkeypatch.syspath_prepend(tmp_path)

    def run(module, *arguments):
        monkeypatch.setattr(sys, "argv", [module, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module(module, run_name="__main__")
        out, err = capfd.readouterr()
        assert stop.value.code == 0, f"{module} {arguments}\n{err}"
        return out

    return run


CAPPED = """
import resource, sys
import psutil
from zne_exp import InputError
{imports}

memory = psutil.Process().memory_info().vms + {memory}
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, ({seconds}, {seconds}))
for path in sys.argv[1:]:
    try:
        print({read})
    except InputError as error:
        print(error)
"""


@pytest.fixture
def capped(tmp_path):
    """Evaluate `read` for each `path` under caps on added memory and CPU time, and return a line for each."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")

    def run(imports, read, paths, memory, seconds):
        script = CAPPED.format(imports=imports, read=read, memory=memory, seconds=seconds)
        command = [sys.executable, "-c", script, *paths]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run


@pytest.fixture
def measure(tmp_path):
    """Measure one circuit through a store under tmp_path, and return its table."""
    from zne_exp.backends.base import Context
    from zne_exp.circuits import parse_observable, workload_of
    from zne_exp.measuring.campaign import Campaign
    from zne_exp.measuring.protocol import Protocol

    def measure(circuit, observable, backend, **protocol):
        campaign = Campaign(backend, Protocol(**protocol), Context(cache_dir=tmp_path), tmp_path)
        workload = workload_of(circuit, "circuit", parse_observable(observable)(circuit.num_qubits))
        campaign.measure([workload], lambda: None)
        (chunk,) = campaign.chunks()
        return chunk

    return measure


@dataclass
class Result:
    code: int
    out: str
    err: str
    folder: object


@pytest.fixture
def small():
    """A quick experiment."""
    return ["backend=depolarizing", "circuit=ghz", "circuit.qubits=[4,6]", "repetitions=2"]


@pytest.fixture
def cli(in_process, monkeypatch, capfd):
    """Run the command line in this process, in an empty folder. Tracking is off unless asked for.

    `draw=False` leaves out each run's own report, for a kind of run whose report another test draws.
    """
    from zne_exp.cli.app import main
    from zne_exp.tables.run_folder import RunFolder

    monkeypatch.setattr(sys, "argv", ["zne_exp"])

    def run(*arguments, track=False, draw=True, into="run"):
        place = [f"hydra.run.dir={into}", f"hydra.sweep.dir={into}", f"tracking.enabled={track}"]
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr("zne_exp.report.write_run_report", lambda folder: None)
            code = main([*arguments, *place])
        return Result(code, *capfd.readouterr(), RunFolder(Path(into)))

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m MODULE` in its own process, in the same folder as `cli`."""
    started = []

    def start(*arguments, module="zne_exp", **options):
        command = [sys.executable, "-m", module, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        started.append(subprocess.Popen(command, cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def tracked(tmp_path):
    """List the folder's MLflow runs, oldest first, as MLflow itself reads them."""

    def runs():
        from mlflow import MlflowClient

        client = MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        return client.search_runs(experiments, order_by=["start_time ASC"])

    return runs
