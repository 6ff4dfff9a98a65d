"""Everything that touches MLflow."""

import json
import logging
import os
import re
import sqlite3
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

from filelock import FileLock

from zne_exp.analysis.metrics import RANGE
from zne_exp.report.answer import Answer
from zne_exp.report.series import scan_series
from zne_exp.runs.relocation import follow_move, local_path
from zne_exp.support.errors import InputError, Paused
from zne_exp.support.files import atomic
from zne_exp.tables.run_folder import RunFolder

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own seven retries keep a run waiting for minutes on a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
"""Defaults. The user's own environment wins."""

_SQLITE = "sqlite:///"
_KIND = "zne_exp.kind"
_FOLDER = "zne_exp.folder"
_PARENT = "mlflow.parentRunId"
_SHOWN_AS_RUNS = {"mlflow.experimentKind": "custom_model_development"}
"""Without this tag, the UI opens an experiment on an empty page for language models' traces."""
_MOST_IN_BATCH = 1000
_MAIN_PLOTS = (
    *("heat_map", "estimate_against_parameter", "estimates_by_model", "error_by_model"),
    *("estimate_against_ideal", "fitted_curves"),
)
"""The first of these that a folder has is shown among its run's charts."""
_VIEW = "zne_exp"
_WIDTHS = {
    "attributes": {"Run Name": 350},
    "metrics": dict.fromkeys(("mae", "unmitigated_mae", "estimate", *RANGE), 105),
    "params": {"model": 115, "bounded": 85, "backend": 105},
}
"""The columns that the UI opens on, in pixels. It leaves out a metric that no run has."""


class TrackingError(InputError):
    """MLflow could not be reached, or refused."""


@dataclass(frozen=True)
class Tracked:
    run_id: str
    name: str
    parent_id: str | None
    artifact_uri: str


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri(Path("mlruns/mlflow.db").absolute())


def shown_uri() -> str:
    """Return the URI without any password in it."""
    return _redacted(tracking_uri())


def database_file() -> Path | None:
    uri = tracking_uri()
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def _require_store() -> None:
    """Refuse to go on where MLflow would silently make an empty store."""
    if (database := database_file()) and not database.exists():
        raise InputError(f"No runs are tracked in {database}. Start in the folder where you ran zne_exp.")


def _sqlite_uri(path: Path) -> str:
    return _SQLITE + re.sub(r"[%?#]", lambda match: quote(match[0]), path.as_posix())


def _redacted(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


@contextmanager
def _mlflow_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # MLflow lets the errors of its databases and HTTP clients through.
        cause = _redacted(str(error)).partition("\n")[0][:300]
        raise TrackingError(f"MLflow at {shown_uri()} failed: {cause}") from error


def _new_client(uri: str) -> "MlflowClient":
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    with warnings.catch_warnings(action="ignore"):  # In a notebook it asks for widgets, which we do not use.
        from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    return MlflowClient(uri)


@contextmanager
def _setting_up() -> Iterator[None]:
    """Let one process at a time create a SQLite store or an experiment in it: MLflow races otherwise."""
    if (database := database_file()) is None:
        yield
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):
        if not database.exists():
            with atomic(database) as scratch:  # A store that is killed half made can never be opened.
                _create_store(scratch)
        follow_move(database, _KIND, _FOLDER)
        yield


def _create_store(path: Path) -> None:
    """Leave no connection open, since Windows will not rename an open file. MLflow's pool would keep one."""
    prefix = "MLFLOW_SQLALCHEMYSTORE_"
    users = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(prefix)}
    os.environ[f"{prefix}POOLCLASS"] = "NullPool"
    try:
        _new_client(_sqlite_uri(path.absolute())).search_experiments(max_results=1)
    finally:
        del os.environ[f"{prefix}POOLCLASS"]
        os.environ.update(users)


def _all_runs(client: "MlflowClient", experiments: list[str], **options: Any) -> list["Run"]:
    runs: list[Run] = []
    token = None
    while True:
        page = client.search_runs(experiments, page_token=token, **options)
        runs += page
        if not (token := page.token):
            return runs


def _reopen(client: "MlflowClient", experiment_id: str) -> None:
    """Restore a deleted experiment, whose name cannot be used again, and keep its runs deleted."""
    from mlflow.entities import ViewType

    deleted = _all_runs(client, [experiment_id], run_view_type=ViewType.DELETED_ONLY)
    client.restore_experiment(experiment_id)
    for run in deleted:
        client.delete_run(run.info.run_id)


@cache
def _connect(uri: str, experiment: str) -> tuple["MlflowClient", str]:
    with _setting_up():
        client = _new_client(uri)
        if found := client.get_experiment_by_name(experiment):
            if found.lifecycle_stage == "deleted":
                _reopen(client, found.experiment_id)
            return client, found.experiment_id
        database = database_file()
        artifacts = (database.absolute().parent / "artifacts").as_uri() if database else None
        try:
            return client, client.create_experiment(experiment, artifacts, _SHOWN_AS_RUNS)
        except Exception:
            if found := client.get_experiment_by_name(experiment):  # Another machine was first.
                return client, found.experiment_id
            raise


class Tracker:
    """Writes runs to one experiment."""

    def __init__(self, experiment: str) -> None:
        with _mlflow_errors():
            self._client, self._experiment_id = _connect(tracking_uri(), experiment)

    def start(
        self, name: str, kind: str = "run", parent_id: str | None = None, began: float | None = None
    ) -> str:
        """Open a run and return its id. `began` is the `time.time()` of work that is already under way."""
        tags = {_KIND: kind, "mlflow.source.name": "zne_exp"} | ({_PARENT: parent_id} if parent_id else {})
        start = int(1000 * (began or time.time()))
        with _mlflow_errors():
            return str(self._client.create_run(self._experiment_id, start, tags, name[:250]).info.run_id)

    def log(
        self,
        run_id: str,
        params: Mapping[str, str] = {},
        metrics: Mapping[str, float] = {},
        tags: Mapping[str, str] = {},
    ) -> None:
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)
        with _mlflow_errors():
            self._client.log_batch(
                run_id,
                metrics=[Metric(key, value, now, 0) for key, value in metrics.items()],
                params=[Param(re.sub(r"[^\w. -]", "_", key), value[:6000]) for key, value in params.items()],
                tags=[RunTag(key, value[:5000]) for key, value in tags.items()],
            )

    def log_files(self, run_id: str, root: Path, files: Iterable[Path]) -> None:
        with _mlflow_errors():
            for file in files:
                folder = file.parent.relative_to(root)
                self._client.log_artifact(run_id, str(file), folder.as_posix() if folder.parts else None)

    def log_folder(self, run_id: str, folder: RunFolder) -> None:
        """Log a finished run's params, metrics, provenance and files. Its first results describe it."""
        info = folder.info
        tags = info.provenance | {
            "mlflow.runName": info.name[:250],
            "zne_exp.measurements_id": info.measurements_id,
            _FOLDER: str(folder.path.absolute()),
            "mlflow.note.content": Answer(folder).markdown(),
        }
        if commit := info.provenance.get("git.commit") or info.provenance.get("git.folder_commit"):
            tags["mlflow.source.git.commit"] = commit
        self.log(run_id, info.params, folder.metrics(), tags)
        self._log_series(run_id, scan_series(folder))
        self._log_main_plot(run_id, folder.path)
        self.log_files(run_id, folder.path, folder.artifacts())

    def log_sweep(self, run_id: str, finding: str, root: Path, files: Iterable[Path]) -> None:
        """Describe a sweep's own run by what its comparison found, and attach that comparison."""
        if finding:
            self.log(run_id, tags={"mlflow.note.content": finding})
        self._log_main_plot(run_id, root)
        self.log_files(run_id, root, files)

    def _log_main_plot(self, run_id: str, root: Path) -> None:
        """Log it as an image, which the UI shows beside the metrics and sets side by side between runs."""
        from PIL import Image

        paths = (root / "plots" / f"{name}.png" for name in _MAIN_PLOTS)
        if path := next(filter(Path.is_file, paths), None):
            with _mlflow_errors(), Image.open(path) as image:
                self._client.log_image(run_id, image, key="figure/main", synchronous=True)

    def _log_series(self, run_id: str, series: Mapping[str, Mapping[int, float]]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        metrics = [
            Metric(key, value, now, step) for key, own in series.items() for step, value in own.items()
        ]
        with _mlflow_errors():
            for start in range(0, len(metrics), _MOST_IN_BATCH):
                self._client.log_batch(run_id, metrics[start : start + _MOST_IN_BATCH])

    def end(self, run_id: str, error: BaseException | None = None) -> None:
        """Mark a run finished or, with the reason, as waiting for its user, killed or failed."""
        if error is None:
            status, reason = "FINISHED", ""
        elif isinstance(error, Paused):
            status, reason = "SCHEDULED", f"Waiting. {error}"
        elif isinstance(error, KeyboardInterrupt | SystemExit):
            status, reason = "KILLED", "Interrupted."
        else:
            status, reason = "FAILED", str(error) or type(error).__name__
        if reason:
            self.log(run_id, tags={"zne_exp.reason": reason, "mlflow.note.content": reason})
        with _mlflow_errors():
            self._client.set_terminated(run_id, status)


class Archive:
    """Reads the runs of every experiment."""

    def __init__(self) -> None:
        _require_store()
        with _mlflow_errors():
            self._client = _new_client(tracking_uri())
            if database := database_file():
                with suppress(sqlite3.OperationalError):  # A read-only copy can still be compared.
                    follow_move(database, _KIND, _FOLDER)

    def latest_page(self) -> str:
        """Return the UI's path to the table of runs that holds the newest one."""
        with _mlflow_errors():
            newest = self._client.search_runs(self._experiments(), max_results=1)
        if not newest:
            return "/"
        experiment = newest[0].info.experiment_id
        page = f"/#/experiments/{experiment}/runs?workflowType=machine_learning"
        with suppress(TrackingError), _mlflow_errors():  # A read-only store opens on the UI's own columns.
            view = _view(by_error="mae" in newest[0].data.metrics)
            self._client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{_VIEW}", view)
            page += f"&viewStateShareKey={_VIEW}"
        return page

    def _experiments(self) -> list[str]:
        return [item.experiment_id for item in self._client.search_experiments()]

    def search(self, kind: str, expression: str = "") -> list[Tracked]:
        """Return zne_exp's runs or sweeps, newest first. Of runs, only those that finished."""
        with _mlflow_errors():
            runs = _all_runs(self._client, self._experiments(), filter_string=expression)
        return [
            Tracked(run.info.run_id, run.info.run_name, run.data.tags.get(_PARENT), run.info.artifact_uri)
            for run in runs
            if run.data.tags.get(_KIND) == kind and (kind != "run" or run.info.status == "FINISHED")
        ]

    def folders(
        self, runs: Sequence[Tracked], downloads: Path, warn: Callable[[str], None]
    ) -> list[RunFolder]:
        """Open the runs' artifacts, leaving out with a warning any run whose files are gone or damaged."""
        folders = []
        for run in runs:
            try:
                folder = RunFolder(self._fetch(run, downloads))
                folder.check()
                folders.append(folder)
            except InputError as error:
                warn(f"Left out run {run.run_id[:8]} ({run.name}): {error}")
        return folders

    def _fetch(self, run: Tracked, downloads: Path) -> Path:
        """Return where a run's artifacts are, after downloading them if they are on a server."""
        if path := local_path(run.artifact_uri):
            database = database_file()  # If it is read-only, it may still name the place that it came from.
            beside = database and database.parent.joinpath(*path.parts[-3:])
            return beside if beside and beside.is_dir() else path
        path = downloads / run.run_id
        path.mkdir()
        with _mlflow_errors():
            self._client.download_artifacts(run.run_id, "", str(path))
        return path


def _view(by_error: bool) -> str:
    """Return the table's layout as the UI's own "share" button stores it. An address alone cannot hold it.

    Sorting `by_error` puts the best run first, and unfolds the runs of sweeps. Else the newest is first.
    """
    widths = {f"{kind}.`{name}`": width for kind, own in _WIDTHS.items() for name, width in own.items()}
    layout = {"selectedColumns": list(widths), "columnOrder": list(widths), "columnWidths": widths}
    order = "metrics.`mae`" if by_error else "attributes.start_time"
    return json.dumps(layout | {"orderByKey": order, "orderByAsc": by_error})
