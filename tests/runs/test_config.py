import subprocess
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from zne_exp.cli.arguments import normalise
from zne_exp.runs import config
from zne_exp.runs.presets import CONF

REQUIRED = {
    "backend=aer": "backend.noise_model._target_=lab.noise",
    "backend=provider": "backend.source._target_=lab.device",
    "backend=manual": "backend.folder=exchange",
    "backend=fake": "backend.name=fake_manila",
    "backend=ibm": "backend.name=ibm_kingston",
}
REQUIRED |= {"circuit=qasm": "circuit.path=.", "circuit=mqt": "circuit.name=qft"}
OPTIONS = [f"{file.parent.name}={file.stem}" for file in sorted(CONF.glob("*/*.yaml"))]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_yaml_composes_into_a_valid_config(option):
    overrides = [
        "+" * option.startswith(("experiment", "cluster")) + option,
        *filter(None, [REQUIRED.get(option)]),
    ]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        tree = OmegaConf.to_container(compose("config", overrides), resolve=True, throw_on_missing=True)
    loaded = config.load(tree, "any")
    group, name = option.split("=")
    usual = "exp_guided" if loaded.settings.strategy == "robust" else "polyexp1_fixed"
    assert loaded.procedure.model.name == (name if group == "model" else usual)
    assert loaded.protocol.scale_factors[0] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("modle=exp", "no key 'modle'. Did you mean 'model'?"),
        ("+shotz=5", "no key 'shotz'. Did you mean 'shots'?"),
        ("circuit.qbits=3", "Did you mean 'circuit.qubits'?"),
        ("+circuit.qbits=3", "no key 'circuit.qbits'"),
        ("circuit.path=x.qasm", "goes with circuit=qasm"),
        ("model=exp_fixd", "Did you mean 'exp_fixed'?"),
        ("experiment=paper_small", "+experiment="),
        (
            "folding=randm",
            "folding must be 'random', 'two_qubit', 'global', 'paper' or 'layers'; got 'randm'",
        ),
        ("backend.simulator=qsim", "backend.simulator must be 'auto' or 'aer'"),
        ("backend=fake", "backend.name must be set"),
        ("backend=fake backend.name=fake_nowhere", "no fake device 'fake_nowhere'"),
        ("bounded=maybe", "bounded must be a valid boolean"),
        ("shots=0", "shots must be greater than or equal to 1"),
        ("shots=1e15", "shots must be less than"),
        ("scale_factors=[0.5,1,2]", "0.5 is out of range"),
        ("scale_factors=[1,1e9]", "at most 1000"),
        ("scale_factors.lambdas=[1,2,2]", "2 is repeated"),
        ("scale_factors=[3]", "at least two"),
        ("scale_factors=1,2,3", "scale_factors=[1,2,3]"),
        ("scale_factors=[1,2", "Cannot read the argument"),
        ("model=poly1,poly2", "--multirun"),
        ("model=poly1 model.degree=0", "degree"),
        ("circuit=ghz circuit.qubits=4 observable=ZZZ", "3 qubits"),
        ("circuit=ghz circuit.qubits=30", "fake_algiers has only 27"),
        ("backend=fake_fez circuit.qubits=20", "memory"),
        ("measurements=absent.csv", "no file absent.csv"),
        ("model=[poly1,exp_fixed]", "write -m model=a,b"),
        ("model=null", "the name of one option"),
        ("-m scale_factors=s123,[1,3,5]", "names alone, or lists alone"),
        ("scale_factors=(1,2,3)", "scale_factors=[1,2,3]"),
        ("+scale_factors=[1,1]", "1 is repeated"),
        ("lambdas=[1,3]", "Did you mean 'scale_factors.lambdas'?"),
        ("--model=exp", "write model=exp"),
        ("backend=fake_sherbrooke", "backend=fake backend.name=fake_sherbrooke"),
        ("circuit=bell.qasm", "circuit=qasm circuit.path=bell.qasm"),
        ("circuit=ghz model.asymptote=2", "outside the bounds, -1 to 1"),
        ("circuit=ghz circuit.qubits=2 observable=ZZ+XX+3 model.asymptote=3", "every term of the sum"),
        ("shard=2", "shards=1"),
        ("+backend.token=hunter2", "secrets do not go in the config"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(cli, arguments, message):
    result = cli(*arguments.split(), track=True)
    assert result.code == 2
    assert message in result.err
    assert result.err.count("Error") == 1
    assert "Traceback" not in result.err
    assert not Path("mlruns").exists()
    assert not list(Path().rglob("*.parquet"))
    assert not any("hunter2" in file.read_text() for file in Path().rglob("*.yaml"))


@pytest.mark.parametrize("code", ["import zne_exp", "from zne_exp.cli.app import main; main(['--help'])"])
def test_importing_and_help_load_nothing_heavy(code, tmp_path):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    done = subprocess.run(
        [sys.executable, "-c", f"{listing}\n{code}"], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0
    modules = set(done.stderr.split())
    assert "zne_exp" in modules
    assert not modules & {"qiskit", "mlflow", "mitiq", "numba", "pandas"}
    assert ("backend: aer, depolarizing, fake" in done.stdout) == ("--help" in code)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("seed=1,2 -m shots=5", "--multirun seed=1,2 shots=5"),
        ("-m measurements=é.csv,b(1,2).csv", "--multirun measurements='é.csv','b(1,2).csv'"),
        ("-m observable=P(00),P(11)", "--multirun observable='P(00)','P(11)'"),
        ("-m model=glob(poly*)", "--multirun model=glob(poly*)"),
        ("measurements=é,b.csv", "measurements='é,b.csv'"),
        ("circuit.path=2024", "circuit.path='2024'"),
        ("hydra.run.dir=~/run", "hydra.run.dir='/somewhere/run'"),
    ],
)
def test_arguments_are_read_as_they_were_meant(typed, meant, monkeypatch):
    monkeypatch.setenv("HOME", "/somewhere")
    assert normalise(typed.split()) == meant.split()
    assert normalise(meant.split()) == meant.split()  # Shards are given them a second time.


def test_a_key_with_no_close_match_gets_the_nearest_few(cli):
    offered = cli("number_of_shots_in_all=5").err.partition("The nearest are: ")[2].strip(".\n").split(", ")
    assert len(offered) == 4
    assert {"shots", "total_shots"} <= set(offered)
