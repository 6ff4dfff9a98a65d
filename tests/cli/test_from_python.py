"""`zne_exp.run` does what the command line does, and its results show and draw themselves."""

import pickle
import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from matplotlib.figure import Figure
from mlflow import MlflowClient
from qiskit import qasm3
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import zne_exp
from zne_exp import InputError, Run, mitigate
from zne_exp.backends import Depolarizing
from zne_exp.runs import display
from zne_exp.runs.presets import CONF

PAIR = QuantumCircuit(2, name="pair")
PAIR.ry(Parameter("theta"), 0)
PAIR.cx(0, 1)
ANGLES = np.array([0.3, 0.8, 1.3])
QUICK = dict(backend="depolarizing", scale_factors=[1, 3, 5], repetitions=1, shots=10**6, tracking=False)


@pytest.fixture
def run(in_process, monkeypatch):
    """Run without drawing the report."""
    monkeypatch.setattr("zne_exp.report.write_run_report", lambda folder: None)
    return lambda *overrides, **keys: zne_exp.run(*overrides, **QUICK | keys)


def new_axes():
    return Figure().add_subplot()


def test_python_and_the_command_line_share_measurements_files_and_mlflow(cli, tracked):
    operator = SparsePauliOp(["XX", "ZI"], [1, 0.5])
    done = zne_exp.run(
        circuit=PAIR, parameters=ANGLES, observable=operator, backend="fake_manila", figures="pdf"
    )
    Path("pair.qasm").write_text(qasm3.dumps(PAIR))
    command = ["circuit=qasm", "circuit.path=pair.qasm", "circuit.parameters=[[0.3],[0.8],[1.3]]"]
    command += ["observable=XX+0.5*ZI", "backend=fake", "backend.name=fake_manila"]
    typed = cli(*command, track=True, draw=False)
    assert "Measured nothing new" in typed.out
    numbers = ["theta", "estimate", "low", "high"]
    pd.testing.assert_frame_equal(done.results[numbers], Run("run").results[numbers])
    assert list(done.results) == list(pd.read_csv(done.folder / "results.csv"))
    assert {path.name for path in Path("run").glob("[!.]*")} <= {path.name for path in done.folder.iterdir()}
    figure = (done.folder / "plots/for_a_column.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", figure)[1]) == 3.375 * 72
    assert (done.folder / "plots/estimate_against_parameter.pdf").exists()

    ours, theirs = tracked()
    assert ours.data.metrics["mae"] == theirs.data.metrics["mae"]
    assert ours.data.params["observable"] == theirs.data.params["observable"]
    client = MlflowClient(f"sqlite:///{Path('mlruns/mlflow.db').absolute()}")
    assert client.list_artifacts(ours.info.run_id, "images")
    for key in ("theta", "estimate"):
        history = sorted(client.get_metric_history(ours.info.run_id, f"scan/{key}"), key=lambda one: one.step)
        assert [one.value for one in history] == done.results[key].tolist()


def test_a_table_gives_each_set_its_hamiltonian_and_the_curve_is_drawn_against_its_label(run):
    operators = [SparsePauliOp(["XX", "II"], [1, offset]) for offset in range(3)]
    table = pd.DataFrame({"length": [0.5, 0.7, 0.9], "theta": ANGLES, "hamiltonian": operators})
    done = run(circuit=PAIR, parameters=table, observable="hamiltonian", backend=Depolarizing())
    np.testing.assert_allclose(done.results["estimate"], np.sin(ANGLES) + range(3), atol=0.01)
    ax = new_axes()
    assert done.plot(ax) is ax
    markers, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(np.array(markers.get_data(), float).T, done.results[["length", "estimate"]])
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], done.results[["low", "high"]])
    assert ax.get_xlabel() == "length"
    assert "3 results" in repr(done) and done._repr_html_().count("<tr>") == 3


def test_circuits_carry_their_metadata_into_a_map_of_sites(run):
    circuits = [QuantumCircuit(5, metadata={"time": time}) for time in ANGLES]
    for circuit in circuits:
        for site in range(5):
            circuit.rx(circuit.metadata["time"] * site, site)
    ax = run(circuit=circuits, observable=["Z_i"]).plot(new_axes())
    np.testing.assert_allclose(ax.collections[0].get_array(), np.cos(np.outer(range(5), ANGLES)), atol=0.01)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "site")


def test_a_sweep_over_a_dataframe_is_compared_under_a_parent_that_has_the_finding(run, tracked):
    table = pd.DataFrame({"scale_factor": [1, 2, 3], "value": [0.8, 0.7, 0.6], "stderr": 0.01})
    runs = zne_exp.run(measurements=table, sweep={"model": ["poly1", "exp_fixed"]})
    assert repr(runs[0]).startswith("<Run: input = 0.9")
    assert runs.finding.startswith("The 2 models")
    assert tracked()[0].data.tags["mlflow.note.content"].startswith(runs.finding)
    legend = runs.plot(new_axes()).get_legend()
    assert [text.get_text() for text in legend.texts] == ["model=poly1", "model=exp_fixed"]


def test_a_dry_run_inside_the_users_own_hydra_application_leaves_it_whole(run, capfd):
    with initialize_config_dir(str(CONF / "model"), version_base="1.3"):
        assert run("circuit=ghz", **{"circuit.qubits": np.array([2, 3])}, dry_run=True) is None
        assert compose("poly2").degree == 2
    assert re.search("Circuits to mitigate +2", capfd.readouterr().out)
    assert not list(Path().rglob("run.json"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shot": 5}, "no key 'shot'. Did you mean 'shots'"),
        ({"strategy": "robus"}, "Did you mean 'robust'"),
        ({"circuit": [PAIR, 3]}, "a Qiskit QuantumCircuit or a list"),
        ({"circuit": PAIR, "observable": "XX"}, "no value for the parameter .*theta"),
        ({"experiment": "paper"}, "presets that sweep"),
        ({"sweep": {"model": "poly1"}}, "a list of values"),
        ({"backend.token": "x"}, "secrets do not go"),
    ],
)
def test_mistakes_are_named_before_any_file_is_written(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)
    assert not list(Path().iterdir())


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a finished run"):
        Run(tmp_path)


def test_estimates_show_and_draw_themselves_also_after_pickling():
    found = mitigate(
        PAIR, ["XX", "ZI"], "fake_manila", parameters=[1.0], scale_factors=[1, 3, 5], repetitions=2
    )
    first = pickle.loads(pickle.dumps(found))[0]
    shown = re.fullmatch(r"<Estimate: XX = (\S+) \[(\S+), (\S+)\] \(95% range\)>", repr(first))
    assert list(map(float, shown.groups())) == pytest.approx([first.value, first.low, first.high], abs=0.005)
    assert found._repr_html_().count("<tr>") == 2
    assert "Readout error remains" in first._repr_html_()

    ax = first.plot(new_axes())
    (curve,) = (line for line in ax.lines if len(line.get_xdata()) > 10)
    assert curve.get_xydata()[0] == pytest.approx([0, first.value])
    means = first.measurements.groupby("scale_factor")["value"].mean()
    np.testing.assert_allclose(np.array(ax.containers[1][0].get_ydata(), float), means)
    assert [label.get_text() for label in found.plot(new_axes()).get_xticklabels()] == ["XX", "ZI"]


def test_a_batch_of_fits_draws_each_ones_values_and_curve():
    values = [[0.8, 0.7, 0.6], [-0.5, -0.4, -0.3]]
    ax = zne_exp.extrapolate([1, 2, 3], values, "poly1").plot(new_axes())
    curves = [line.get_ydata()[[0, -1]] for line in ax.lines if len(line.get_xdata()) > 10]
    np.testing.assert_allclose(curves, [[0.9, 0.6], [-0.6, -0.3]])
    assert [list(container[0].get_ydata()) for container in ax.containers[1::2]] == values


def test_long_work_shows_its_progress_in_a_notebook_alone(monkeypatch, capsys):
    def work():
        with display.PythonDisplay().progress("Measuring circuits", 2) as advance:
            time.sleep(0.15)
            advance()
        return capsys.readouterr().err

    monkeypatch.setattr(display, "_QUIET_SECONDS", 0.01)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert work() == ""
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert re.search("Measuring circuits: [01] of 2", work())
