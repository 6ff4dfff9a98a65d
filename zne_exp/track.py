"""Log finished runs or sweeps to MLflow afterwards: `python -m zne_exp.track FOLDER ...`."""

import argparse
import sys
from pathlib import Path

from zne_exp.cli.exits import exit_code
from zne_exp.runs.mlflow import Tracker
from zne_exp.runs.sweep import Sweep
from zne_exp.tables.run_folder import RunFolder


def _track(folders: list[Path], experiment: str) -> None:
    for path in folders:
        sweep = Sweep(path) if (path / "sweep.json").is_file() else None
        runs = sweep.runs() if sweep else [RunFolder(path)]
        names = [run.info.name for run in runs]  # Refuses an unfinished run before anything is logged.
        tracker = Tracker(experiment)
        parent = tracker.start(sweep.name, "sweep") if sweep else None
        for run, name in zip(runs, names, strict=True):
            run_id = tracker.start(name, parent_id=parent)
            tracker.log_folder(run_id, run)
            tracker.end(run_id)
            print(f"Logged {run.path} as {run_id}")
        if sweep and parent:
            tracker.log_sweep(parent, sweep.finding, path, sweep.artifacts())
            tracker.end(parent)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m zne_exp.track", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--experiment", default="zne_exp", help="the MLflow experiment (default: zne_exp)")
    sys.exit(exit_code(lambda: _track(**vars(parser.parse_args()))))
