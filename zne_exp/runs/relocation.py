"""Correcting the absolute paths in MLflow's SQLite database after its folder is moved or copied.

MLflow records artifacts by absolute path and has no call that changes one, so this edits its tables.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

_OUR_EXPERIMENTS = """SELECT experiment_id, artifact_location FROM experiments WHERE EXISTS (
    SELECT 1 FROM runs JOIN tags USING (run_uuid)
    WHERE runs.experiment_id = experiments.experiment_id AND key = ?)"""


def local_path(uri: str) -> Path | None:
    """Return the path of an artifact location, or None if it is on a server."""
    location = urlparse(uri)
    if location.scheme == "file":
        return Path(url2pathname(location.path))
    return Path(uri) if len(location.scheme) < 2 else None  # One letter is a Windows drive.


def follow_move(database: Path, our_tag: str, folder_tag: str) -> None:
    """Point the experiments that have runs with `our_tag` at the artifacts that came along with `database`.

    An experiment that keeps its artifacts elsewhere is left alone, and so is a store that has not moved.
    """
    home = database.absolute().parent
    with closing(sqlite3.connect(database, timeout=30)) as store, store:
        for experiment, location in store.execute(_OUR_EXPERIMENTS, [our_tag]).fetchall():
            if (old := local_path(location)) is None or old.parent == home:
                continue
            new = home / old.name
            runs = store.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
            arrived = [run for (run,) in runs.fetchall() if (new / run).is_dir()]
            if not arrived and old.parts[-2:] != (home.name, "artifacts"):
                continue
            change = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            store.execute(change, [new.as_uri(), experiment])
            for run in arrived:
                change = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
                store.execute(change, [(new / run / "artifacts").as_uri(), run])
                _follow_folder(store, run, folder_tag, old.parent.parent, home.parent)


def _follow_folder(store: sqlite3.Connection, run: str, tag: str, old: Path, new: Path) -> None:
    """Correct the tag that names a run's own folder, if that moved with the project."""
    where = "WHERE run_uuid = ? AND key = ?"
    for (folder,) in store.execute(f"SELECT value FROM tags {where}", [run, tag]).fetchall():
        if Path(folder).is_relative_to(old) and (moved := new / Path(folder).relative_to(old)).is_dir():
            store.execute(f"UPDATE tags SET value = ? {where}", [str(moved), run, tag])
