"""Other vendors' real clients, with only their services faked. `make test-vendors` runs these."""

import math
import os
import socket
import warnings
from functools import partial
from importlib.util import find_spec

import pytest

os.environ["QDK_PYTHON_TELEMETRY"] = "none"  # Azure's client reads it when it is imported.
collect_ignore_glob = [] if find_spec("qiskit_braket_provider") else ["*.py"]


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """No account, no network, and no waiting."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("A host was looked up."))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("A connection was opened."))
    monkeypatch.setattr("zne_exp.backends.jobs.runner.LONGEST_POLL", 0.05)


@pytest.fixture
def measure(tmp_path):
    """Estimate IIZ - 0.5 ZII, which is 1.5 cos(0.6), with one cache. `measure.warned` has the warnings."""
    from tests.backends.outside import lab
    from zne_exp import mitigate

    def measure(backend, **settings):
        plain = {} if "strategy" in settings else {"scale_factors": [1, 3, 5], "shots": 500}
        settings = plain | {"cache_dir": tmp_path / "cache"} | settings
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return mitigate(lab.circuit(), "IIZ - 0.5*ZII", backend, **settings)
            finally:
                measure.warned = " ".join(str(warning.message) for warning in caught)

    return measure


@pytest.fixture
def robust(measure):
    return partial(measure, strategy="robust", total_shots=4_000, max_circuits=24)


@pytest.fixture
def is_ideal():
    """The faked services have perfect qubits."""

    def is_ideal(estimate):
        table = estimate.measurements
        return (abs(table["value"] - 1.5 * math.cos(0.6)) < 5 * table["stderr"] + 0.01).all()

    return is_ideal
