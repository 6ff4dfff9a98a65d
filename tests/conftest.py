import os
import runpy
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""
os.environ.pop("MLFLOW_TRACKING_URI", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of published data (hardware/, qasmbench/), which the project does not ship."""
    folder = os.environ.get("ZNE_EXP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZNE_EXP_DATA does not name the folder of published data")
    return Path(folder).resolve()


@pytest.fixture
def python_m(tmp_path, monkeypatch, capfd):
    """Run `python -m MODULE ...` under tmp_path, but in this process, which saves the imports.

    It must succeed, and its output is returned.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    handler = signal.getsignal(signal.SIGTERM)

    def run(module, *arguments):
        monkeypatch.setattr(sys, "argv", [module, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module(module, run_name="__main__")
        out, err = capfd.readouterr()
        assert stop.value.code == 0, f"{module} {arguments}\n{err}"
        return out

    yield run
    signal.signal(signal.SIGTERM, handler)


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
