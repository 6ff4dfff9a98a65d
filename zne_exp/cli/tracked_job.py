"""A job's run in MLflow, which is opened as late as can be: MLflow takes longer to load than a small run."""

import json
import shlex
import subprocess
import sys
import threading
import time
from contextlib import suppress

from zne_exp.cli.exits import holding_interrupt
from zne_exp.cli.summary import near
from zne_exp.runs.mlflow import Tracker, TrackingError
from zne_exp.runs.runner import Runner
from zne_exp.runs.sweep import Sweep
from zne_exp.tables.run_folder import RunFolder

_LONG = 10.0
"""Seconds after which a run that is still at work is shown in MLflow as running."""

_OPEN = """
import json, sys
from zne_exp.runs.mlflow import Tracker
experiment, name, began = json.loads(sys.argv[1])
print(Tracker(experiment).start(name, began=began))
"""


class TrackedJob:
    """A failure of MLflow's never stops the job: its folder has everything, to be logged later."""

    def __init__(self, runner: Runner, sweep: Sweep | None) -> None:
        self._runner, self._sweep = runner, sweep
        self._experiment, self._name = runner.config.tracking.experiment, runner.description.name
        self._began = None if sweep else time.time()  # A job must not start before its sweep's own run.
        self._run_id: str | None = None
        self._timer = threading.Timer(_LONG, self._open_aside)
        self._timer.daemon = True
        if sweep:  # Its jobs share the cost of loading, and it can then close the run of one that is killed.
            with suppress(TrackingError):  # It is tried again, and reported, at the end.
                self._open()
        else:
            self._timer.start()

    def finish(self, folder: RunFolder) -> bool:
        """Log the finished run, and return whether that worked."""
        try:
            with self._runner.display.progress("Logging to MLflow", None):
                tracker, run_id = self._open()
                tracker.log_folder(run_id, folder)
                self._end(tracker, run_id)
        except TrackingError as error:
            later = shlex.join(["python", "-m", "zne_exp.track", str(near(folder.path))])
            self._runner.display.warn(
                f"{error}\nThe results are in the run's folder. Log them later with: {later}"
            )
            return False
        return True

    def fail(self, error: BaseException) -> None:
        description = self._runner.description
        with suppress(TrackingError), self._runner.display.progress("Marking the run in MLflow", None):
            tracker, run_id = self._open()
            tracker.log(run_id, description.params, tags=description.provenance)
            self._end(tracker, run_id, error)

    def _open(self) -> tuple[Tracker, str]:
        with holding_interrupt():  # An MLflow that was half imported could not mark the run as killed.
            self._timer.cancel()
            if self._timer.is_alive():
                self._timer.join()
            tracker = Tracker(self._experiment)
            if self._run_id is None:
                parent = self._sweep.parent_run(self._experiment) if self._sweep else None
                self._run_id = tracker.start(self._name, parent_id=parent, began=self._began)
                if self._sweep:
                    self._sweep.marker(self._run_id).touch()
        return tracker, self._run_id

    def _open_aside(self) -> None:
        """Use another process, since two threads that import the same packages can each get them half made.

        It has a session of its own, so that Ctrl-C cannot end it between opening the run and naming it.
        """
        command = [sys.executable, "-c", _OPEN, json.dumps([self._experiment, self._name, self._began])]
        with suppress(OSError, subprocess.CalledProcessError):  # It is tried again, and reported, at the end.
            done = subprocess.run(command, capture_output=True, check=True, start_new_session=True)
            self._run_id = done.stdout.split()[-1].decode()

    def _end(self, tracker: Tracker, run_id: str, error: BaseException | None = None) -> None:
        tracker.end(run_id, error)
        if self._sweep:
            self._sweep.marker(run_id).unlink(missing_ok=True)
