"""Every benchmark runs once at toy size, so that none can rot. Nothing is asked of its speed."""

import importlib
import math
import pkgutil

import pytest

import benchmarks
from benchmarks.harness import topics

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def with_peers_in_an_empty_folder(tmp_path, monkeypatch):
    pytest.importorskip("mitiq")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("topic", topics())
def test_a_topic_gives_finite_positive_results(topic):
    results = importlib.import_module(f"benchmarks.{topic}").run(quick=True)
    assert results
    for result in results:
        assert 0 < result.ours < math.inf and 0 < result.peer < math.inf, result


def test_every_module_that_can_be_run_is_a_topic():
    """This also imports the modules that no topic uses."""
    names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    assert [
        name for name in names if hasattr(importlib.import_module(f"benchmarks.{name}"), "run")
    ] == topics()


def test_the_command_prints_a_table(spawn, pytestconfig, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    output, _ = spawn("hidden_errors", "--quick", module="benchmarks").communicate(timeout=300)
    *_, header, rule, row = output.splitlines()
    assert row.startswith("| sample a variant, 3 qubits"), output
    assert header.count("|") == rule.count("|") == row.count("|")
