"""Users' project folders, as a release leaves them after twirled and robust runs on every kind of device.

At a release, `python -m tests.released.projects tests/released/stored/COMMIT` records them, through its
public names and commands alone. Each is an archive, which holds:

    cache/            the cache_dir once the command has finished
    first/            its run folder, less the report
    further/          the run folder of other observables in the same bases, which cost nothing
    waiting/          the cache_dir while the command's jobs were still uncollected
    jobs/, files/     what the device holds, and the folder of `backend=manual`
"""

import os
import runpy
import shutil
import sys
import tarfile
import tempfile
from contextlib import chdir, nullcontext
from dataclasses import dataclass
from pathlib import Path

from qiskit import qasm2

from tests.released import machines
from zne_exp import mitigate
from zne_exp.backends import Executor

INPUTS = {
    # Its qubits differ, and no probability is 0 or a half, where rounding would decide what is drawn.
    "pair.qasm": 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
    "ry(0.7) q[0];\nry(0.3) q[1];\ncx q[0],q[1];\nry(0.4) q[0];\ncx q[1],q[0];\nrx(0.2) q[1];\n",
    "mine/backend/lab.yaml": "_target_: zne_exp.backends.Executor\n"
    "run: tests.released.machines.run\nname: lab\n",
}
COMMON = "circuit=qasm circuit.path=pair.qasm ablation=false"

ROBUST = "strategy=robust repetitions=1 observable=ZZ"
_CORRECTED = "references=auto readout_correction=measured scale_factors=adaptive"
ROBUST_KEYS = {
    "7ca7c18": f"twirls=64 {_CORRECTED}",
    "7437b3d": f"folding=layers twirls=auto decoupling=auto {_CORRECTED}",
}
"""What `strategy=robust` measured in each release. The strategy may change, and these keys may not."""
TWIRLED = "twirls=4 references=2 scale_factors=[1,1.5,3] total_shots=12000 repetitions=2"
SUM, LIST = "observable=ZZ+0.5*XI-IZ", "observables=[Z_i,XX]"

FAKE = "backend=fake backend.name=fake_manila"
REALISTIC = "backend=realistic backend.name=fake_manila"
IBM = "backend=ibm backend.name=ibm_test backend.transpilations=2 backend.max_readout_error=0.1"
LOCAL = "backend=ibm backend.name=fake_manila backend.transpilations=2"
EXECUTOR = "--config-dir mine backend=lab"
PROVIDER = "backend=provider backend.source._target_=tests.released.machines.Trap"
MANUAL = "backend=manual backend.folder=files"


@dataclass(frozen=True)
class Project:
    backend: str
    keys: str

    @property
    def is_simulated(self):
        return self.backend in (FAKE, REALISTIC)

    @property
    def needs_consent(self):
        return self.backend in (IBM, PROVIDER)

    @property
    def has_uncollected_jobs(self):
        return self.backend in (IBM, PROVIDER, MANUAL)

    def command(self, *more):
        return [*self.backend.split(), *COMMON.split(), *self.keys.split(), *more]

    def further(self, *more):
        """Ask for observables that were never named, in a basis that was measured."""
        kept = [argument for argument in self.command(*more) if not argument.startswith("observable")]
        return [*kept, "observables=[ZI,P01]"]

    def services(self):
        return machines.ibm_account() if self.backend == IBM else nullcontext()


PROJECTS = {
    "fake_twirled": Project(FAKE, f"{TWIRLED} {SUM} readout_correction=true"),
    "fake_robust": Project(FAKE, ROBUST),
    "realistic_twirled": Project(REALISTIC, f"twirls=4 scale_factors=[1,2.5] repetitions=1 {LIST}"),
    "realistic_robust": Project(REALISTIC, f"{ROBUST} total_shots=60000"),
    "ibm_twirled": Project(IBM, f"{TWIRLED} {LIST} readout_correction=true"),
    "ibm_robust": Project(IBM, ROBUST),
    "ibm_local_robust": Project(LOCAL, f"{ROBUST} total_shots=20000"),
    "executor_plain": Project(EXECUTOR, f"repetitions=2 shots=1000 {SUM}"),
    "executor_twirled": Project(EXECUTOR, f"{TWIRLED} {SUM} readout_correction=measured"),
    "executor_robust": Project(EXECUTOR, f"{ROBUST} total_shots=60000"),
    "provider_twirled": Project(PROVIDER, f"{TWIRLED} {SUM} readout_correction=true"),
    "provider_robust": Project(PROVIDER, ROBUST),
    "manual_twirled": Project(MANUAL, f"{TWIRLED} {LIST}"),
    "manual_robust": Project(MANUAL, ROBUST),
}


def script(observable):
    """A user's program, whose Executor has no name. Its project is called `script`."""
    circuit, device = qasm2.loads(INPUTS["pair.qasm"]), Executor(machines.run)
    return mitigate(circuit, observable, device, strategy="robust", cache_dir="cache").measurements


def zne_exp(arguments, into, cache_dir="cache"):
    places = [f"hydra.run.dir={into}", f"cache_dir={cache_dir}", "tracking.enabled=false"]
    sys.argv = ["zne_exp", *arguments, *places]
    try:
        runpy.run_module("zne_exp", run_name="__main__")
    except SystemExit as stop:
        return stop.code


def record_command(project):
    command = project.command(*(["backend.submit=true"] if project.needs_consent else []))
    if project.has_uncollected_jobs or project == PROJECTS["executor_twirled"]:
        machines.BUSY.touch()
        assert zne_exp(command, "stopped") == (0 if project.backend == MANUAL else 130)
        machines.BUSY.unlink()
        shutil.copytree("cache", "waiting")
        shutil.rmtree("stopped")
    if project.backend == MANUAL:
        machines.run_files("files")
    assert zne_exp(command, "first") == 0
    if not project.is_simulated:
        shutil.copytree("cache", "spare")
        paid = machines.jobs()
        assert zne_exp(project.further(), "further", cache_dir="spare") == 0
        assert machines.jobs() == paid
        shutil.rmtree("spare")


def record_script():
    script("ZZ").to_parquet("first.parquet")
    shutil.copytree("cache", "spare")
    script("ZI").to_parquet("further.parquet")
    shutil.rmtree("cache")
    Path("spare").rename("cache")


def pack(archive):
    """Leave out what is large or tells of this machine."""
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(Path().rglob("*")):
            is_dropped = {".hydra", "plots", "report.html"} & set(path.parts) or path.name.endswith(".lock")
            if path.is_file() and not is_dropped:
                assert str(Path.cwd()).encode() not in path.read_bytes(), path
                entry = tarfile.TarInfo(path.as_posix())
                entry.size = path.stat().st_size
                with path.open("rb") as file:
                    tar.addfile(entry, file)


def record(name, archive):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for file, text in INPUTS.items():
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(text)
        if name == "script":
            record_script()
        else:
            with PROJECTS[name].services():
                record_command(PROJECTS[name])
        pack(archive)


if __name__ == "__main__":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    destination = Path(sys.argv[1]).absolute()
    destination.mkdir(exist_ok=True)
    for name in [*PROJECTS, "script"]:
        if not (archive := destination / f"{name}.tar.xz").exists():
            record(name, archive)
