import pytest

from tests.backends.ibm.conftest import Study, offline  # noqa: F401
from tests.backends.jobs.routes import ROUTES
from zne_exp.backends.ibm import service


@pytest.fixture(params=ROUTES)
def route(request):
    return request.param


@pytest.fixture
def machine(route, tmp_path, monkeypatch):
    machine = ROUTES[route](tmp_path / "machine")
    monkeypatch.setattr(service, "open_service", machine.open_service)
    return machine


@pytest.fixture
def study(machine, tmp_path):
    """Three cases of three circuits, a job for each."""
    return Study(tmp_path / "cache", machine.backend_of)
