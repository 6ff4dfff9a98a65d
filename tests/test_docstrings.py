"""The examples in the docstrings of public names, each run in an empty folder."""

import doctest
import importlib
import importlib.util
import inspect
import sys

import pytest

from tests.released.surface import MODULES


def public_objects():
    """Return the public functions and classes by name. One that two modules export comes once."""
    found = {}
    for module in MODULES:
        if module != "zne_exp.mitiq" or importlib.util.find_spec("mitiq"):
            module = importlib.import_module(module)
            for name in module.__all__:
                if inspect.isclass(item := getattr(module, name)) or inspect.isfunction(item):
                    found.setdefault(item, f"{module.__name__}.{name}")
    return {name: item for item, name in found.items()}


def examples_of(name, item):
    """Return the docstrings of an object and of its members that have examples."""
    return [
        test
        for test in doctest.DocTestFinder().find(item, name, sys.modules[item.__module__])
        if test.examples
    ]


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_runs(name, in_process):
    assert examples_of(name, PUBLIC[name])
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for test in examples_of(name, PUBLIC[name]):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
