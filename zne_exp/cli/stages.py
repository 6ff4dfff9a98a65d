"""What happens around the jobs: checks and shards before them, and a sweep's comparison after.

The rest of the package is imported late, so that `--help` is quick.
"""

import copy
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from zne_exp.cli.arguments import overrides_of, quoted
from zne_exp.cli.exits import INTERRUPTED

_afterwards = ExitStack()
"""Hydra builds the callback itself, so this is how it leaves work for the end of the command."""


class _Stop(BaseException):
    """Ends the command from a callback, where Hydra would turn an Exception into a warning."""


class CommandStages(Callback):
    def __init__(self, is_checked: bool = False) -> None:
        """`is_checked` marks the sweep over shards of a command that has been checked as a whole."""
        self._is_checked = is_checked

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        if shards := _shards(config):
            run = copy.deepcopy(config)
            run.hydra.runtime.output_dir = str(Path(config.hydra.run.dir).absolute())
            _check([run], config)
            _measure_in_shards(config, shards, config.hydra.run.dir)

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from zne_exp.cli.preflight import runs_of_sweep

        if not self._is_checked:
            _check(runs_of_sweep(config), config)
        if shards := _shards(config):
            _measure_in_shards(config, shards, config.hydra.sweep.dir)
        task = overrides_of(config)
        name = " ".join(item for item in task if not item.lstrip("+").startswith("hydra")) or "defaults"
        _afterwards.enter_context(_sweeping(Path(config.hydra.sweep.dir), f"sweep: {name}"))


@contextmanager
def around_hydra() -> Iterator[None]:
    """Hydra's own end-of-sweep hook is skipped if a job fails, and its callbacks cannot raise."""
    try:
        with _afterwards:
            yield
    except _Stop as stop:
        if stop.__cause__:
            raise stop.__cause__ from None


def _check(runs: Iterable[DictConfig], config: DictConfig) -> None:
    from zne_exp.cli import preflight

    try:
        has_work = preflight.check(runs, config.hydra.launcher)
    except Exception as error:
        raise _Stop from error
    if not has_work:
        raise _Stop


def _shards(config: DictConfig) -> int:
    """Return how many shards have to measure before the command runs as typed."""
    shards = OmegaConf.select(config, "shards")
    if type(shards) is not int or shards < 2 or config.get("dry_run") or config.get("measurements"):
        return 0
    is_shard = config.get("shard") is not None or any(item.startswith("shard=") for item in sys.argv)
    return 0 if is_shard else shards


def _measure_in_shards(config: DictConfig, shards: int, folder: str) -> None:
    """Run this command again as a sweep over shards, which only measure, under the chosen launcher."""
    from zne_exp.runs.config import FITTING_KEYS

    replaced = {*FITTING_KEYS, "hydra.sweep.dir", "hydra.mode"}
    flags, overrides = ["--multirun"], []
    for argument in sys.argv[1:]:
        key = argument.partition("=")[0].lstrip("+~")
        if argument not in (*overrides_of(config), *overrides_of(config, "hydra")):
            flags += [argument] if argument not in ("-m", "--multirun", "-r", "--run") else []
        elif key not in replaced and not key.startswith("model."):
            overrides.append(argument)
    # Measuring ignores these keys, so one value of each stands in for a whole sweep over it.
    overrides += [f"{key}={value}" for key, value in FITTING_KEYS.items()]
    overrides += [f"shard=range({shards})", f"hydra.sweep.dir={quoted(f'{folder}/shards')}"]
    overrides += ["+hydra.callbacks.stages.is_checked=true"]
    stage = subprocess.Popen([sys.executable, "-m", "zne_exp", *flags, *overrides])
    try:
        stage.wait()
    except KeyboardInterrupt:
        stage.terminate()  # It then ends its workers, which a kill would leave running.
        if stage.wait() != INTERRUPTED:  # Or it has said so already.
            raise
    if stage.returncode:
        sys.exit(stage.returncode)


@contextmanager
def _sweeping(folder: Path, name: str) -> Iterator[None]:
    """Watch over a sweep's workers, and compare its runs however it ends."""
    from zne_exp.cli.terminal import Terminal
    from zne_exp.cli.workers import supervised
    from zne_exp.runs.sweep import Sweep

    sweep, terminal = Sweep(folder), Terminal()
    sweep.begin(name)
    error: BaseException | None = None
    try:
        with supervised(terminal.warn):
            yield
    except BaseException as caught:
        error = caught
        raise
    finally:
        sweep.conclude(error, terminal)
