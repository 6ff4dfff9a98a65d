import os
import socket
from dataclasses import dataclass, field

import pandas as pd
import pytest
from qiskit_ibm_runtime import qiskit_runtime_service
from qiskit_ibm_runtime.accounts import Account, management

from tests.backends.ibm.stand_in import CRN, Service, WebApi
from zne_exp.backends import IBMDevice
from zne_exp.backends.base import Context
from zne_exp.backends.ibm import service, transport
from zne_exp.backends.jobs import runner
from zne_exp.circuits import GHZ, Request, parse_observable
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """No account, no network, and no waiting."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(tmp_path / "home" / "ibm.json"))
    for name in [name for name in os.environ if name.startswith("QISKIT_IBM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("A host was looked up."))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("A connection was opened."))
    monkeypatch.setattr(service, "PAUSES", (0.0,) * 3)
    monkeypatch.setattr(transport, "SETTLING", 0.0)
    monkeypatch.setattr(runner, "LONGEST_POLL", 0.05)


@pytest.fixture
def ibm(tmp_path, monkeypatch):
    """The stand-in, as the service that the saved account opens."""
    stand_in = Service(tmp_path / "ibm")
    monkeypatch.setattr(service, "open_service", lambda account, instance: stand_in)
    return stand_in


@pytest.fixture
def api(tmp_path, monkeypatch):
    """The stand-in, behind Runtime's own QiskitRuntimeService."""
    api = WebApi(tmp_path / "ibm")
    instance = {"crn": CRN, "plan": "open", "name": "test", "tags": [], "pricing_type": "free"}
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "not-a-real-key")
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", CRN)
    monkeypatch.setattr(Account, "list_instances", lambda self: [instance])
    monkeypatch.setattr(qiskit_runtime_service, "RuntimeClient", lambda parameters: api)
    return api


def ibm_device(**settings):
    """Each case of a `Study` fills a job."""
    return IBMDevice(
        **{"name": "ibm_test", "submit": True, "transpilations": 2, "shots_per_job": 300} | settings
    )


@dataclass
class Study:
    """Measures GHZ-2 at three scale factors. Each call is a new run with the same cache."""

    cache_dir: object
    backend: object = ibm_device
    said: list = field(default_factory=list)
    warned: list = field(default_factory=list)

    def __call__(self, observable="Z", workloads=None, protocol=None, **settings):
        protocol = {"scale_factors": (1.0, 3.0, 5.0), "shots": 100, "repetitions": 3} | (protocol or {})
        context = Context(0, self.cache_dir, self.said.append, self.warned.append)
        self.campaign = Campaign(self.backend(**settings), Protocol(**protocol), context, self.cache_dir)
        self.campaign.measure(
            workloads or GHZ(2).workloads(Request(parse_observable(observable))), lambda: None
        )
        return pd.concat([chunk.measurements for chunk in self.campaign.chunks()], ignore_index=True)


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "cache")
