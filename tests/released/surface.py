"""Describing what a release offers, through its public names and commands alone.

At a release, `python -m tests.released.surface > tests/released/COMMIT.json` records it.
"""

import dataclasses
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

CONF = Path(__file__).parents[2] / "conf"
MODULES = [
    "zne_exp",
    "zne_exp.extrapolation",
    "zne_exp.circuits",
    "zne_exp.backends",
    "zne_exp.measuring",
    "zne_exp.mitiq",
]
COMMANDS = ["zne_exp", "zne_exp.compare", "zne_exp.track", "zne_exp.ui"]
RUNS = {
    "sum": "backend=depolarizing circuit=ghz circuit.qubits=3 observable=ZZI+0.5*XXX scale_factors=s135",
    "file": "measurements=lab.csv model=poly1",
    "sweep": "-m backend=depolarizing circuit=ghz scale_factors=s135 model=exp_fixed bounded=true,false",
    "scan": "backend=depolarizing circuit=trotter circuit.qubits=2 circuit.steps=[1,2] observables=[Z_i] "
    "twirls=4 references=2 readout_correction=measured total_shots=6000 model=exp_guided repetitions=2",
}
MEASURED = [
    "circuit.qubits=[2,3] circuit.bin_width=1",
    "circuit=wstate circuit.qubits=3 observable=X folding=paper repetitions_per_fold=2 seed=7",
    "circuit=mqt circuit.qubits=3 observable=ZZI-0.5*XXX folding=global readout_correction=true",
    "backend=fake backend.name=fake_manila backend.transpilations=2 circuit=ghz circuit.qubits=3 shots=500",
    "backend=depolarizing backend.readout_error=0.02 circuit=ghz folding=two_qubit scale_factors=mild",
    "backend=noiseless circuit=qasm circuit.path=bell.qasm observable=ZI",
]
INPUTS = {
    "lab.csv": "scale_factor,value,stderr\n1,0.7,0.01\n2,0.6,0.01\n3,0.5,0.01\n",
    "bell.qasm": 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n',
}


def parameters(function):
    """Return each parameter's kind and default, in order. One that must be given has no default."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # A cached property, or an exception, whose signature is built in.
        return {}
    return {p.name: [p.kind.name, *([] if p.default is p.empty else [spelt(p.default)])] for p in listed}


def spelt(default):
    return "a function" if inspect.isfunction(default) else repr(default)


def describe(item):
    if not inspect.isclass(item):
        return {"parameters": parameters(item) if callable(item) else {}}
    ours = [base for base in item.__mro__ if base.__module__.startswith("zne_exp")]
    members = {name: getattr(item, name) for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(item):
        members |= {field.name: None for field in dataclasses.fields(item) if not field.name.startswith("_")}
    return {
        "parameters": parameters(item),
        "members": {name: parameters(m) if inspect.isroutine(m) else {} for name, m in members.items()},
        "abstract": sorted(getattr(item, "__abstractmethods__", ())),
    }


def names(module):
    module = importlib.import_module(module)
    return {name: describe(getattr(module, name)) for name in module.__all__}


def options():
    files = sorted(CONF.glob("*/*.yaml"))
    return [f"{'+' * (f.parent.name in ('experiment', 'cluster'))}{f.parent.name}={f.stem}" for f in files]


def flat(tree, prefix=""):
    if not isinstance(tree, dict):
        return {prefix.removesuffix("."): tree}
    return {
        key: value for name, part in tree.items() for key, value in flat(part, f"{prefix}{name}.").items()
    }


def keys(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return flat(OmegaConf.to_container(compose("config", list(overrides))))


def config():
    """Return the default config, and what each option changes in it."""
    default = keys()
    changes = {
        option: {key: value for key, value in keys(option).items() if default.get(key, ...) != value}
        for option in options()
    }
    return {"": default, **changes}


def flags(run, command):
    text = run(command, "--hydra-help" if command == "zne_exp" else "--help")
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)))


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)


def fields(file):
    if file.suffix == ".parquet":
        return [f"{field.name}: {field.type}" for field in pq.read_schema(file)]
    if file.suffix == ".csv":
        return list(pd.read_csv(file).columns)
    return list(json.loads(file.read_text())) if file.suffix == ".json" else []


def outputs(run, name):
    """Run a command, and return its files' columns and what it logged to MLflow."""
    from mlflow import MlflowClient

    write_inputs()
    places = [f"hydra.run.dir={name}", f"hydra.sweep.dir={name}", f"tracking.experiment={name}"]
    run("zne_exp", *RUNS[name].split(), *places)
    files = [file for file in sorted(Path(name).glob("*.*")) if not file.name.startswith(".")]
    found = {file.name: fields(file) for file in files}
    client = MlflowClient(f"sqlite:///{Path('mlruns/mlflow.db').absolute()}")
    for tracked in client.search_runs([client.get_experiment_by_name(name).experiment_id]):
        kind, data = tracked.data.tags["zne_exp.kind"], tracked.data
        found |= {
            f"{kind} params": sorted(data.params),
            f"{kind} metrics": sorted(data.metrics),
            f"{kind} tags": sorted(tag for tag in data.tags if tag.startswith("zne_exp.")),
            f"{kind} artifacts": sorted(item.path for item in client.list_artifacts(tracked.info.run_id)),
        }
    return found


def digests(run, arguments):
    """Measure into an empty store, and return the names under which the rows are kept."""
    write_inputs()
    cache = Path(tempfile.mkdtemp(dir="."))
    run("zne_exp", *arguments.split(), "shard=0", f"cache_dir={cache.name}")
    (setup,) = cache.glob("measurements/*")
    rows = pd.concat(map(pd.read_parquet, setup.glob("*.parquet")))
    return {"setup": setup.name, "items": sorted(set(rows["item"])), "origins": sorted(set(rows["origin"]))}


if __name__ == "__main__":

    def run(module, *arguments):
        return subprocess.check_output([sys.executable, "-m", module, *arguments], text=True)

    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        surface = {
            "names": {module: names(module) for module in MODULES},
            "config": config(),
            "flags": {command: flags(run, command) for command in COMMANDS},
            "outputs": {name: outputs(run, name) for name in RUNS},
            "digests": {arguments: digests(run, arguments) for arguments in MEASURED},
        }
    # A list of plain values stays on one line.
    print(re.sub(r"\[\n[^\[\]{}]*\]", lambda m: json.dumps(json.loads(m[0])), json.dumps(surface, indent=1)))
