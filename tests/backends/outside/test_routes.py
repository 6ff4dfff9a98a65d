"""One circuit and one noise, by every route."""

import json
import math

import pytest
from qiskit import qasm3
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector

from tests.backends.outside import lab
from zne_exp import mitigate
from zne_exp.backends import Executor, Manual, Provider
from zne_exp.support.errors import Paused

OBSERVABLE = SparsePauliOp(["IIZ", "ZII", "XXX"], [1, -0.5, 0.7])
IDEAL = Statevector(lab.circuit()).expectation_value(OBSERVABLE).real
SETTINGS = dict(scale_factors=[1, 3, 5], shots=8000)
LAB = "tests.backends.outside.lab"


def estimate(backend, **options):
    return mitigate(lab.circuit(), OBSERVABLE, backend, **SETTINGS | options)


def by_hand(folder):
    with pytest.raises(Paused):
        estimate(Manual(folder=folder))
    lab.run_files(folder)
    return Manual(folder=folder)


ROUTES = {
    "aer": lambda folder: lab.noise(),
    "executor": lambda folder: Executor(lab.run, lab.BASIS),
    "provider": lambda folder: Provider(lab.simulator()),
    "sampler": lambda folder: Provider(
        BackendSamplerV2(backend=lab.simulator(), options={"seed_simulator": 1})
    ),
    "remote": lambda folder: Provider(lab.Vendor(), submit=True),
    "manual": by_hand,
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_gives_the_same_estimate(route, tmp_path):
    found = estimate(ROUTES[route](tmp_path / "files"), cache_dir=tmp_path)
    # By hand: qubit 0 is depolarised by the first cx alone, and the other terms by both.
    z, x = math.cos(0.6), math.sin(0.6)
    exact = [z * 0.94**s + (0.5 * z + 0.7 * x) * 0.94 ** (2 * s) for s in (1, 3, 5)]
    table = found.measurements
    assert (abs(table["value"] - exact) < 3.5 * table["stderr"]).all()
    assert abs(found.value - IDEAL) < found.ci_high - found.ci_low < 0.1


def test_a_sampler_with_no_backend_gets_the_usual_gates():
    with pytest.warns(UserWarning, match="values do not fall"):
        assert estimate(Provider(StatevectorSampler(seed=1)), shots=2000).value == pytest.approx(
            IDEAL, abs=0.1
        )


@pytest.fixture
def command(tmp_path):
    (tmp_path / "c.qasm").write_text(qasm3.dumps(lab.circuit()))
    return ["circuit=qasm", "circuit.path=c.qasm", "observable=ZII", "scale_factors=s135", "shots=2000"]


@pytest.mark.parametrize(
    "keys",
    [
        f"backend=aer backend.noise_model._target_={LAB}.noise +backend.noise_model.error=0.06",
        f"backend=provider backend.source._target_={LAB}.simulator "
        "+backend.run_options.method=density_matrix",
        "--config-dir mine backend=lab",
    ],
)
def test_the_command_line_builds_the_users_objects(cli, command, keys, tmp_path):
    (tmp_path / "mine/backend").mkdir(parents=True)
    (tmp_path / "mine/backend/lab.yaml").write_text(f"_target_: zne_exp.backends.Executor\nrun: {LAB}.run")
    table = cli(*keys.split(), *command).folder.measurements()
    assert table["value"].nunique() > 6
    means = table.groupby("scale_factor")["value"].mean()
    assert means.tolist() == pytest.approx([-math.cos(0.6) * 0.94 ** (2 * s) for s in (1, 3, 5)], abs=0.04)
    assert "Measured nothing new" in cli(*keys.split(), *command).out
    assert "Circuits" in cli(*keys.split(), *command, "shots=7", "dry_run=true").out


def test_manual_stops_names_what_is_wrong_and_carries_on(cli, command, tmp_path):
    arguments, counts = ["backend=manual", "backend.folder=x", *command], tmp_path / "x/counts"
    first = cli(*arguments)
    assert (first.code, "Wrote 9 circuits" in first.out) == (0, True)
    names = list(json.loads((tmp_path / "x/manifest.json").read_text())["circuits"])
    lab.run_files("x", names[:-1])
    (counts / f"{names[-2]}.json").write_text('{"01": 2000}')
    (counts / f"{names[-3]}.json").write_text('{"0": 0.4, "1": 0.6}')
    (counts / "typo.json").write_text("{}")

    second = cli(*arguments)
    assert second.code == 2
    for text in [
        f"{names[-1]}.json is missing",
        "of 2 bits, and the circuit measures 1",
        "whole number",
        "typo.json",
    ]:
        assert text in second.err

    lab.run_files("x", names[-3:])
    assert cli(*arguments).folder.metrics()["mae"] < 0.05
    (counts / f"{names[0]}.json").write_text('\ufeff{"0": 500, "1": 1500}')
    assert cli(*arguments).folder.measurements()["value"][0] == -0.5
