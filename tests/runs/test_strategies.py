import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from qiskit import QuantumCircuit, qasm3

from zne_exp import Estimator, InputError, mitigate
from zne_exp.analysis.baselines import error_table_at_equal_shots
from zne_exp.backends import Realistic
from zne_exp.runs import config
from zne_exp.runs.pipeline import Pipeline
from zne_exp.runs.presets import CONF


def ising(steps=5):
    circuit = QuantumCircuit(3)
    for _ in range(steps):
        circuit.rx(0.5, range(3))
        circuit.rzz(0.7, [0, 1], [1, 2])
    return circuit


@pytest.mark.parametrize("strategy", sorted(file.stem for file in CONF.glob("strategy/*.yaml")))
def test_python_reads_a_strategy_as_hydra_composes_it(strategy):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        tree = compose("config", [f"strategy={strategy}", "repetitions=1", "ablation=false"])
    composed = config.load(OmegaConf.to_container(tree, resolve=True), "random").procedure
    assert Pipeline.from_keywords("noiseless", strategy, {}).procedure == composed


def test_every_caller_combines_repetitions(cli, tmp_path):
    (tmp_path / "c.qasm").write_text(qasm3.dumps(ising()))
    command = ["circuit=qasm", "circuit.path=c.qasm", "observable=IZI+ZZI", "backend=depolarizing"]
    row = cli(*command, "repetitions=4").folder.results().iloc[0]
    found = mitigate(ising(), "IZI+ZZI", "depolarizing", repetitions=4)
    assert (found.value, found.low, found.high) == (row["estimate"], row["low"], row["high"])
    assert (len(found.measurements), len(found.terms)) == (12, 2)

    options = dict(strategy="plain", model="poly1", scale_factors=[1, 3], total_shots=6000)
    one, many = (
        Estimator("depolarizing", repetitions=count, **options).run([(ising(), "IZI")]).result()[0]
        for count in (1, 16)
    )
    assert many.metadata["total_shots"] == 96_000
    assert one.data.stds / many.data.stds == pytest.approx(4, rel=0.4)


def test_both_give_the_same_estimate_and_the_users_own_choices_win(cli, tmp_path):
    (tmp_path / "c.qasm").write_text(qasm3.dumps(ising()))
    command = [
        "circuit=qasm",
        "circuit.path=c.qasm",
        "observable=IZI",
        "backend=depolarizing",
        "repetitions=1",
    ]
    row = cli(*command, "strategy=robust").folder.estimates().iloc[0]
    found = mitigate(ising(), "IZI", "depolarizing", strategy="robust")
    assert (found.value, found.low, found.high) == (row["estimate"], row["low"], row["high"])

    own = ["twirls=0", "model=poly1", "scale_factors=[1,3]", "readout_correction=false", "references=0"]
    own.append("folding=random")
    row = cli(*own, "strategy=robust", *command).folder.estimates().iloc[0]
    options = dict(
        twirls=0,
        model="poly1",
        scale_factors=[1, 3],
        readout_correction=False,
        references=0,
        folding="random",
    )
    plain = mitigate(ising(), "IZI", "depolarizing", model="poly1", scale_factors=[1, 3])
    assert (
        row["estimate"]
        == mitigate(ising(), "IZI", "depolarizing", strategy="robust", **options).value
        == plain.value
    )


def test_robust_is_far_closer_than_the_papers_procedure_where_errors_are_coherent():
    errors, held = [], []
    for seed in range(24):
        device, circuit = Realistic(name="fake_manila", seed=seed), ising(3 + seed % 3)
        robust, plain = (
            mitigate(circuit, "IZI", device, shots=20_000, strategy=s) for s in ("robust", "plain")
        )
        ideal = plain.measurements["ideal"][0]
        assert robust.measurements["total_shots"][0] <= plain.measurements["shots"].sum()
        errors.append([abs(robust.value - ideal), abs(plain.value - ideal)])
        held.append(robust.low < ideal < robust.high)
    assert np.divide(*np.mean(errors, axis=0)) < 0.3
    assert sum(held) >= 20


def test_the_estimator_is_robust_unless_told_otherwise():
    device, ideal = (
        Realistic(name="fake_manila"),
        mitigate(ising(), "IZI", "noiseless").measurements["ideal"][0],
    )
    data = Estimator(device, range=True).run([(ising(), "IZI")], precision=0.005).result()[0].data
    assert data.low < ideal < data.high and abs(data.evs - ideal) < abs(data.unmitigated - ideal) / 3
    with pytest.raises(InputError, match="Did you mean 'robust'"):
        Estimator(device, strategy="robus")


def test_errors_inferred_for_the_whole_budget_are_those_that_it_gives(cli):
    keys = [
        "backend=depolarizing",
        "backend.readout_error=0.004",
        "circuit=ghz",
        "circuit.qubits=3",
        "observable=X",
        "repetitions=150",
    ]
    run = cli(*keys, "shots=200", "readout_correction=measured", "range=false").folder
    inferred = error_table_at_equal_shots(run, each_repetition=True).mean()
    for name, correction in [("no_mitigation", "false"), ("readout_alone", "true")]:
        measured = cli(
            *keys, "shots=800", f"readout_correction={correction}", "range=false"
        ).folder.metrics()["unmitigated_mae"]
        assert inferred[name] == pytest.approx(measured, rel=0.25)


def test_the_preset_compares_them_and_maps_the_gain(cli):
    result = cli(
        "+experiment=strategies",
        "backend.name=fake_manila",
        "circuit.qubits=[2,3]",
        "circuit.depths=4",
        "circuit.bin_width=2",
        "circuit.per_bin=6",
    )
    assert "the least first. robust: realistic_manila" in " ".join(result.out.split())
    assert (result.folder.path / "plots/gain_by_size.png").exists()
