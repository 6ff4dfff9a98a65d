"""Whatever a release offered is still offered. Each JSON file here is a release's record: never edit one."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = {file.stem: json.loads(file.read_text()) for file in sorted(Path(__file__).parent.glob("*.json"))}


def each(section):
    """Run a test once on every entry of a section, with the different records that releases have of it."""
    records = {}
    for release in RELEASES.values():
        for key, old in release[section].items():
            if old not in records.setdefault(key, []):
                records[key].append(old)
    return pytest.mark.parametrize(("key", "records"), records.items(), ids=list(records))


def broken_calls(old, new):
    """Name the parameters through which a call that suited `old` fails or does otherwise under `new`."""
    for position, (name, (kind, *default)) in enumerate(old.items()):
        new_kind, *new_default = new.get(name, ["GONE"])
        moved = kind == "POSITIONAL_OR_KEYWORD" and list(new)[position : position + 1] != [name]
        narrowed = new_kind != kind and (kind, new_kind) != ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        if moved or narrowed or (default and default != new_default):
            yield name
    for name, (kind, *default) in new.items():
        if name not in old and not default and not kind.startswith("VAR"):
            yield name


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, c=3, *, k=2, m=4: 0, []),
        (lambda a, c=3, b=1, *, k=2: 0, ["b"]),
        (lambda a, b=2, *, k=2: 0, ["b"]),
        (lambda a, b=1: 0, ["k"]),
        (lambda a, b=1, *, k=2, m: 0, ["m"]),
    ],
)
def test_the_check_tells_an_addition_from_a_break(new, broken):
    old = surface.parameters(lambda a, b=1, *, k=2: 0)
    assert list(broken_calls(old, surface.parameters(new))) == broken


@each("names")
def test_names_take_the_same_calls(key, records):
    if key == "zne_exp.mitiq":
        pytest.importorskip("mitiq")
    new = surface.names(key)
    for name, was in (entry for old in records for entry in old.items()):
        assert not list(broken_calls(was["parameters"], new[name]["parameters"])), name
        for member, parameters in was.get("members", {}).items():
            assert not list(broken_calls(parameters, new[name]["members"][member])), (name, member)
        assert set(new[name].get("abstract", [])) <= set(was.get("abstract", [])), name


@each("config")
def test_keys_keep_their_values_and_targets(key, records):
    new = surface.keys(*key.split())
    for old in records:
        if key == "strategy=robust" and old["twirls"] == 64:
            # It may change how it measures. test_projects.py holds it to stored work.
            old = old | {"twirls": "auto"}
        assert {name: new.get(name, "gone") for name in old} == old
        targets = [old[name] for name in old if name.endswith("_target_") and old[name] != "???"]
        assert all(callable(pkgutil.resolve_name(target)) for target in targets)


@each("flags")
def test_commands_keep_their_flags(python_m, key, records):
    assert set().union(*records) <= set(surface.flags(python_m, key))


@each("outputs")
def test_files_and_tracked_runs_keep_their_fields(python_m, key, records):
    new = surface.outputs(python_m, key)
    for old in records:
        assert not {(name, field) for name, fields in old.items() for field in set(fields) - set(new[name])}


@each("digests")
def test_commands_look_for_measurements_where_they_left_them(python_m, key, records):
    assert [surface.digests(python_m, key)] == records
