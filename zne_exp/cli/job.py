"""One job of a run or a sweep: check the config, run the pipeline, answer, report and track."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zne_exp import report
from zne_exp.cli.arguments import as_input_error
from zne_exp.cli.exits import EXPECTED, after_message, explain
from zne_exp.cli.summary import point_to_files, summarise
from zne_exp.cli.terminal import Terminal
from zne_exp.cli.tracked_job import TrackedJob
from zne_exp.runs import config
from zne_exp.runs.reading import warn_of_idle_keys
from zne_exp.runs.runner import Runner
from zne_exp.runs.sweep import Sweep
from zne_exp.support.errors import Paused
from zne_exp.tables.run_folder import RunFolder


def run_job(tree: DictConfig) -> None:
    hydra, terminal = HydraConfig.get(), Terminal()
    sweep = Sweep(Path(hydra.sweep.dir)) if hydra.mode == RunMode.MULTIRUN else None
    try:
        runner = Runner(load_config(tree), terminal)
        warn_of_idle_keys(runner.config, typed_keys(hydra.overrides.task), terminal.warn)
        if runner.config.settings.dry_run:
            show_preview([runner], terminal)
        elif runner.config.settings.shard is not None:
            runner.measure()
        else:
            folder = RunFolder(Path(hydra.runtime.output_dir))
            runner.description.provenance |= {"sweep": sweep.id} if sweep else {}
            _run(runner, folder, OmegaConf.to_yaml(tree, resolve=True), sweep, terminal)
    except Paused as pause:
        terminal.say(str(pause))
    except EXPECTED as error:
        if sweep:  # Hydra goes on to the next job, and raises only the first error, at the end.
            terminal.warn(f"Job {hydra.job.num} failed: {explain(error)}")
        raise


def _run(runner: Runner, folder: RunFolder, yaml: str, sweep: Sweep | None, terminal: Terminal) -> None:
    """Give the answer first. Matplotlib and MLflow are slow to load, and neither can change it."""
    tracked = TrackedJob(runner, sweep) if runner.config.tracking.enabled else None
    try:
        runner.run(folder, yaml)
        summarise(runner, folder, terminal, brief=sweep is not None)
        with terminal.progress("Drawing the report", None):
            report.write_run_report(folder)
        if not sweep:
            point_to_files(folder, terminal)
        if tracked and tracked.finish(folder) and not sweep:
            terminal.say("MLflow: python -m zne_exp.ui")
    except BaseException as error:
        if tracked and sweep:
            tracked.fail(error)
        elif tracked:
            after_message.callback(tracked.fail, error)
        raise


def typed_keys(overrides: Iterable[str]) -> set[str]:
    """Return the keys or groups that some overrides set."""
    return {re.split("[.=]", override.lstrip("+"))[0] for override in overrides}


def load_config(tree: DictConfig) -> config.Config:
    try:
        resolved = cast(dict[str, Any], OmegaConf.to_container(tree, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise as_input_error(error) from None
    return config.load(resolved, HydraConfig.get().runtime.choices.get("circuit", "custom"))


def show_preview(runners: list[Runner], terminal: Terminal, in_order: bool = True) -> None:
    from zne_exp.runs.preview import Preview  # It loads Qiskit.

    preview = Preview(in_order)
    for runner in runners:
        if table := preview.add(runner):
            terminal.table(*table)
    if len(runners) > 1:
        terminal.table(*preview.total())
    if refusal := preview.refusal():
        terminal.say(f"\nWithout dry_run, this command would stop here. {refusal}")
