"""A sweep: its parent run in MLflow, and the comparison of its runs."""

import json
import uuid
from pathlib import Path
from typing import Any

from filelock import FileLock

from zne_exp.runs.display import Display
from zne_exp.runs.mlflow import Tracker, TrackingError
from zne_exp.support.files import atomic
from zne_exp.support.versions import FORMAT
from zne_exp.tables.run_folder import FIGURE_FORMATS, RunFolder


class Sweep:
    """The state is a file in the sweep's folder, since jobs may run in other processes or machines."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file = folder / "sweep.json"

    def begin(self, name: str) -> None:
        self._write({"format": FORMAT, "id": uuid.uuid4().hex, "name": name})

    @property
    def id(self) -> str:
        return str(self._read()["id"])

    @property
    def name(self) -> str:
        return str(self._read()["name"])

    @property
    def finding(self) -> str:
        """What the comparison of its runs shows, once it has concluded."""
        return str(self._read().get("finding", ""))

    def parent_run(self, experiment: str) -> str:
        """Return the id of the parent run, which the first tracked job creates."""
        with FileLock(self.folder / ".sweep.lock"):
            state = self._read()
            if "run_id" not in state:
                state |= {
                    "experiment": experiment,
                    "run_id": Tracker(experiment).start(state["name"], "sweep"),
                }
                self._write(state)
        return str(state["run_id"])

    def marker(self, run_id: str) -> Path:
        """Name a file that exists while a job's MLflow run is open, so that a killed job's can be closed."""
        return self.folder / f".{run_id}.open"

    def runs(self) -> list[RunFolder]:
        """Return the finished runs, less any that an earlier sweep left in the same folder."""
        paths = sorted(self.folder.rglob("run.json"), key=lambda path: (len(str(path)), path))
        runs, wanted = (RunFolder(path.parent) for path in paths), self.id
        return [run for run in runs if run.info.provenance.get("sweep") == wanted]

    def conclude(self, error: BaseException | None, display: Display, quiet: bool = False) -> None:
        """Compare the runs that finished, unless the user is leaving, and close the parent run."""
        finding = ""
        try:
            if not isinstance(error, KeyboardInterrupt) and (runs := self.runs()):
                from zne_exp.report import write_comparison

                with display.progress(f"Comparing {len(runs)} runs", None):
                    finding = write_comparison(runs, self.folder)
                self._write(self._read() | {"finding": finding})
                if not quiet:
                    report = self.folder / "report.html"
                    display.say(f"\n{finding}\n\nFiles:  {self.folder}\nReport: {report}")
        except BaseException as failure:
            error = failure
            raise
        finally:
            self._close(finding, error, display)

    def _close(self, finding: str, error: BaseException | None, display: Display) -> None:
        if "run_id" not in (state := self._read()):
            return
        try:
            tracker = Tracker(state["experiment"])
            for marker in self.folder.glob(self.marker("*").name):
                tracker.end(marker.name.split(".")[1], KeyboardInterrupt())
                marker.unlink()
            if finding:
                tracker.log_sweep(state["run_id"], finding, self.folder, self.artifacts())
            tracker.end(state["run_id"], error)
            display.say("MLflow: python -m zne_exp.ui")
        except TrackingError as failure:
            display.warn(str(failure))

    def artifacts(self) -> list[Path]:
        patterns = (
            "report.html",
            "multirun.yaml",
            "*.csv",
            "*.tex",
            *(f"plots/*.{suffix}" for suffix in FIGURE_FORMATS),
        )
        return [path for pattern in patterns for path in sorted(self.folder.glob(pattern))]

    def _read(self) -> dict[str, Any]:
        return dict(json.loads(self._file.read_text(encoding="utf-8")))

    def _write(self, state: dict[str, Any]) -> None:
        with atomic(self._file) as scratch:
            scratch.write_text(json.dumps(state, indent=2) + "\n", encoding="utf-8")
