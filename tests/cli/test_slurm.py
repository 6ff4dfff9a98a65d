"""The Slurm preset on a real Slurm of one node, whose daemons these tests start and stop."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path

import pandas as pd
import psutil
import pytest

from zne_exp.tables.run_folder import RunFolder

pytestmark = pytest.mark.slow

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "sinfo", "scancel", "scontrol")
CONFIG = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# A requeued job waits until its old credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
# submitit outlives the SIGTERM of a cancelled job, and is killed after this many seconds.
KillWait=5
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
# The node claims room for two of the preset's jobs, whatever this machine has.
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=8 RealMemory=16384
PartitionName=compute Nodes=ALL Default=YES
"""
BACKEND = """
import os, pathlib, signal, time
from zne_exp.backends import Depolarizing

class Fated(Depolarizing):
    def compile(self, workload, context):
        job = os.environ.get("SLURM_JOB_ID")
        if job and workload.num_qubits == 7:
            signal.raise_signal(signal.SIGKILL)
        if job and workload.num_qubits == 6 and "SLURM_RESTART_COUNT" not in os.environ:
            pathlib.Path(f"{job}.stalled").touch()
            time.sleep(600)
        return super().compile(workload, context)
"""
FATED = ["backend=depolarizing", "backend._target_=fated.Fated", "circuit=ghz"]


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def wait_until(condition, *processes):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        for process in processes:
            assert process.poll() is None, f"{process.args} ended"
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


def free_ports(address):
    with socket.create_server((address, 0)) as one, socket.create_server((address, 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextmanager
def daemon(*command):
    with psutil.Popen(command) as process:
        try:
            yield process
        finally:
            process.terminate()


def own_address():
    """Slurm listens where the machine's name points. The hosts file is read, so that no DNS is asked."""
    for line in Path("/etc/hosts").read_text().splitlines():
        address, *names = line.partition("#")[0].split() or [""]
        if socket.gethostname() in names and "." in address:
            return address
    return None


@pytest.fixture(scope="module")
def slurm():
    """Start a cluster that has no accounting, and point Slurm's commands at it."""
    if sys.platform != "linux" or not all(map(shutil.which, PROGRAMS)) or os.geteuid() != 0:
        pytest.skip("it takes root, and Debian's slurmctld, slurmd, slurm-client and munge")
    if not (address := own_address()) or not ip_address(address).is_loopback:
        pytest.skip("Slurm would listen beyond the loopback, where this machine's name does not point")
    with ExitStack() as stack:
        # pytest's own folders are too deep for the name of a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        host, ports = socket.gethostname().partition(".")[0], free_ports(address)
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=host, address=address, ports=ports, folder=folder)
        )
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
            patch.delenv(name)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        (folder / "munge.key-file").touch(0o600)
        (folder / "munge.key-file").write_bytes(secrets.token_bytes(128))
        files = ("socket", "key-file", "pid-file", "seed-file")
        munge = stack.enter_context(daemon("munged", "-F", *(f"--{f}={folder}/munge.{f}" for f in files)))
        wait_until((folder / "munge.socket").exists, munge)
        daemons = [stack.enter_context(daemon(name, "-D")) for name in ("slurmctld", "slurmd")]
        wait_until(lambda: all(map(listening, daemons)), *daemons)
        assert set().union(*map(listening, daemons)) == {(address, port) for port in ports}
        wait_until(lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle", *daemons)
        yield
        output_of("scancel", "--full", "--signal=KILL", "--partition=compute")
        wait_until(is_queue_empty)


def listening(process):
    return {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}


def is_queue_empty():
    return not output_of("squeue", "--noheader")


@pytest.fixture
def fated(slurm, tmp_path, monkeypatch):
    """A backend whose jobs are killed by seven qubits, and hang on six unless they have been requeued."""
    (tmp_path / "fated.py").write_text(BACKEND)
    monkeypatch.syspath_prepend(tmp_path)


def stalled_job(folder, process):
    return wait_until(lambda: next(folder.glob("*.stalled"), None), process).stem


def test_shards_give_the_serial_table_though_one_times_out(fated, cli, spawn, store, tracked, tmp_path):
    """The first shard has 2, 4 and 6 qubits. Both stages are job arrays."""
    options = [*FATED, "circuit.qubits=[2,3,4,5,6]", "repetitions=2"]
    launch = [
        "+cluster=slurm",
        "shards=2",
        "hydra.launcher.timeout_min=10",
        "hydra.launcher.partition=compute",
    ]
    process = spawn("-m", *options, *launch, "hydra.sweep.dir=sweep")
    job = stalled_job(tmp_path, process)
    output_of("scontrol", "update", f"JobId={job}", "TimeLimit=2")  # Slurm notices within half a minute.
    output, _ = process.communicate(timeout=600)
    assert process.returncode == 0, output
    assert "sacct" not in output
    assert "Restarts=1" in output_of("scontrol", "show", "job", job)
    (log,) = tmp_path.glob("sweep/shards/.submitit/*_0/*.out")
    assert "this job is timed-out" in log.read_text()
    assert "Measured 6 new points" in log.read_text()  # Only the circuit in hand is measured again.
    (log,) = tmp_path.glob("sweep/.submitit/*/*.out")
    assert "Measured nothing new" in log.read_text()

    sharded = RunFolder(tmp_path / "sweep/0")
    serial = cli(*options, "cache_dir=serial", draw=False).folder
    pd.testing.assert_frame_equal(sharded.measurements(), serial.measurements(), check_exact=True)
    pd.testing.assert_frame_equal(sharded.estimates(), serial.estimates(), check_exact=True)
    assert [run.info.status for run in tracked()] == ["FINISHED"] * 2


def test_a_killed_job_fails_the_sweep_and_the_rest_are_compared(fated, spawn, tmp_path):
    sweep = ["-m", *FATED, "circuit.qubits=7,2", "tracking.enabled=false", "hydra.sweep.dir=sweep"]
    process = spawn(*sweep, "+cluster=slurm", "shards=1")
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 1, output
    assert "Job 0 ended without a result" in output
    assert (tmp_path / "sweep/report.html").exists()


def test_stopping_a_command_cancels_its_shards(fated, spawn, tmp_path):
    process = spawn(*FATED, "circuit.qubits=6", "+cluster=slurm", "shards=2", "tracking.enabled=false")
    job = stalled_job(tmp_path, process)
    process.terminate()
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 130, output
    wait_until(is_queue_empty)
    assert "JobState=CANCELLED" in output_of("scontrol", "show", "job", job)
