"""What Hydra's launchers leave undone: outliving a killed job, and ending the jobs of a stopped sweep."""

import os
import signal
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
import submitit
from hydra.core.utils import JobReturn, JobStatus
from joblib.externals.loky.process_executor import TerminatedWorkerError
from submitit.core.utils import UncompletedJobError
from submitit.slurm.slurm import SlurmInfoWatcher

_GRACE = 5.0
"""Seconds in which an interrupted worker may save its measurements."""
_CARRY_ON = "Finished measurements are kept, and the same command carries on."


class _Job:
    """A job of submitit's whose death is a failure like any other, so that Hydra waits for the rest."""

    def __init__(self, job: submitit.Job[JobReturn], number: int, warn: Callable[[str], None]) -> None:
        self._job, self._number, self._warn = job, number, warn

    def results(self) -> list[JobReturn]:
        try:
            (result,) = self._job.results()
        except UncompletedJobError:
            problem = (
                f"Job {self._number} ended without a result. It may have been killed for its memory or time "
                f"(hydra.launcher.mem_gb, .timeout_min): see {self._job.paths.stderr}."
            )
            self._warn(problem)
            result = JobReturn(status=JobStatus.FAILED)
            result.return_value = ChildProcessError(f"{problem} {_CARRY_ON}")
        return [result]


class _QueueWatcher(SlurmInfoWatcher):
    """Learns from `squeue` which jobs have ended. By default Slurm lists them for five minutes."""

    def _make_command(self) -> list[str]:
        ended = "BOOT_FAIL,CANCELLED,COMPLETED,DEADLINE,FAILED,NODE_FAIL,OUT_OF_MEMORY,TIMEOUT"
        return ["squeue", "--me", "--all", "--array", "--noheader", f"--states={ended}", "--format=%i %T"]

    def read_info(self, string: bytes | str) -> dict[str, dict[str, str]]:
        lines = os.fsdecode(string).splitlines()
        return {job: {"State": state} for job, state in map(str.split, lines)}


def _watch_without_accounting(jobs: list[submitit.Job[JobReturn]]) -> None:
    """submitit asks only `sacct`, so without accounting it would wait for ever for a killed job."""
    if not isinstance(jobs[0], submitit.SlurmJob):
        return
    with suppress(OSError, subprocess.CalledProcessError):
        subprocess.run(["sacct", f"--jobs={jobs[0].job_id}"], capture_output=True, check=True)
        return
    watcher = _QueueWatcher(delay_s=60)
    for job in jobs:
        job.watcher = watcher


@contextmanager
def supervised(warn: Callable[[str], None]) -> Iterator[None]:
    """Hydra keeps submitit's jobs to itself, so they are noted as they are submitted."""
    jobs: list[submitit.Job[JobReturn]] = []
    submit, earlier = submitit.AutoExecutor.map_array, set(psutil.Process().children())

    def submit_and_note(executor: submitit.AutoExecutor, *arguments: Any) -> list[_Job]:
        first = len(jobs)
        jobs.extend(submit(executor, *arguments))
        _watch_without_accounting(jobs[first:])
        return [_Job(job, number, warn) for number, job in enumerate(jobs[first:], first)]

    submitit.AutoExecutor.map_array = submit_and_note  # type: ignore[assignment, method-assign]
    try:
        yield
    except TerminatedWorkerError:
        raise ChildProcessError(
            "A worker was killed, most likely for lack of memory, and joblib stopped the others. "
            f"Lower hydra.launcher.n_jobs. {_CARRY_ON}"
        ) from None
    except KeyboardInterrupt:  # joblib ends its own workers.
        for job in jobs:
            if isinstance(job, submitit.SlurmJob) and not job.paths.result_pickle.exists():
                job.cancel(check=False)
        _end_local_jobs(set(psutil.Process().children()) - earlier)
        raise
    finally:
        submitit.AutoExecutor.map_array = submit  # type: ignore[method-assign]


def _end_local_jobs(children: set[psutil.Process]) -> None:
    """submitit's own way is a SIGINT to each job's controller, which a background command ignores."""
    workers = []
    for child in children:
        with suppress(psutil.Error):
            if "submitit.local._local" in " ".join(child.cmdline()):
                child.suspend()  # Or it could start its worker unseen.
                workers += child.children(recursive=True)
                child.kill()
    for ending in (signal.SIGINT, signal.SIGKILL) if workers else ():
        for worker in workers:
            with suppress(psutil.Error):
                worker.send_signal(ending)
        _, workers = psutil.wait_procs(workers, timeout=_GRACE)
