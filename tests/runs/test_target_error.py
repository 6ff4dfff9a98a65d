import re
import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit

from tests.backends.outside import lab
from zne_exp import Estimator, InputError, mitigate
from zne_exp.backends import Provider, Realistic
from zne_exp.runs import target_error

CIRCUIT = QuantumCircuit(3)
for _ in range(3):
    CIRCUIT.rx(0.5, range(3))
    CIRCUIT.rzz(0.7, [0, 1], [1, 2])


def test_the_scatter_over_fifty_seeds_is_within_a_quarter_of_the_target(capsys):
    options = dict(target_error=0.004, range=False)
    found = [mitigate(CIRCUIT, "IZI", "fake_manila", seed=seed, **options) for seed in range(50)]
    assert np.std([estimate.value for estimate in found], ddof=1) == pytest.approx(0.004, rel=0.25)
    announced = int(re.findall(r"takes total_shots=(\d+)", capsys.readouterr().out)[-1])
    assert 0.9 * announced <= found[-1].measurements["total_shots"][0] <= announced


def test_a_run_says_its_cost_and_floor_first_and_chooses_the_same_again(cli, small):
    command = [*small, "circuit.qubits=3", "observable=X", "target_error=0.002"]
    assert re.search(r"total_shots for target_error +about [\d,]+", cli(*command, "dry_run=true").out)
    first = cli(*command, draw=False)
    total = re.match(r"target_error=0.002 takes total_shots=(\d+) .* 2 repetitions.* floor of", first.out)[1]
    params = first.folder.info.params
    assert (params["shots"], params["total_shots"], params["target_error"]) == ("null", total, "0.002")
    assert int(params["shots_taken"].split()[-1]) == first.folder.measurements()["total_shots"].max()
    assert first.folder.results()["stderr"].max() == pytest.approx(0.002, rel=0.25)
    assert "Measured nothing new" in cli(*command, draw=False).out


def test_too_few_twirls_are_named_as_the_floor():
    device = Realistic(name="fake_manila")
    with pytest.warns(UserWarning) as caught:
        mitigate(CIRCUIT, "IZI", device, scale_factors=[1, 3], twirls=16, target_error=1e-4)
    said = " ".join(str(warning.message) for warning in caught)
    assert "No number of shots will reach target_error" in said
    assert "is missed by 1 of 1 results" in said


def test_a_pilot_on_a_device_is_announced_and_says_why_it_failed(tmp_path, capsys):
    vendor, keys = lab.Vendor(), dict(target_error=0.05, cache_dir=tmp_path)
    vendor.failing = {0}
    with pytest.warns(UserWarning) as caught, pytest.raises(InputError, match="Nothing was measured"):
        mitigate(CIRCUIT, "IZI", Provider(vendor, submit=True), **keys)
    assert re.search("the laser is off.*retries=1", " ".join(str(warning.message) for warning in caught))
    assert re.match(r"target_error first takes a pilot of [\d,]+ shots", capsys.readouterr().out)


@pytest.mark.parametrize("store_is_lost", [False, True])
def test_a_slightly_other_forecast_and_fit_buy_nothing_again(store_is_lost, tmp_path, monkeypatch):
    vendor = lab.Vendor()

    def shots(target):
        found = mitigate(
            CIRCUIT, "IZI", Provider(vendor, submit=True), target_error=target, cache_dir=tmp_path
        )
        return found.measurements["total_shots"][0]

    first, jobs = shots(0.01), len(vendor.jobs)
    if store_is_lost:
        shutil.rmtree(tmp_path / "measurements")
    as_budget = target_error._as_budget
    monkeypatch.setattr(target_error, "_as_budget", lambda shots, *more: as_budget(1.2 * shots, *more))
    assert (shots(0.01), len(vendor.jobs)) == (first, jobs)
    assert shots(0.005) > 2 * first


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target_error": 0}, "above 0"),
        ({"target_error": 0.01, "total_shots": 5000}, "takes no total_shots"),
        ({"target_error": 1e-9}, "more than 1e\\+12 shots"),
        ({"target_error": 0.01, "model": "poly3"}, "the pilot has none: poly3 needs 4"),
    ],
)
def test_what_cannot_be_met_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mitigate(CIRCUIT, "IZI", "depolarizing", **keys)


def test_an_optimiser_is_told_to_choose_its_shots_once():
    with pytest.raises(InputError, match="pilot at every step"):
        Estimator("depolarizing", target_error=0.01)
