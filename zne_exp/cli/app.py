"""The Hydra application. It imports little, so that `--help` is quick."""

import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager

import hydra
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from zne_exp.cli import stages
from zne_exp.cli.arguments import CONF, as_input_error, normalise
from zne_exp.cli.collector import importing, skip_needless_collections
from zne_exp.cli.exits import EXPECTED, exit_code

_refusals: list[BaseException] = []
"""A single run's error, carried past Hydra, which would put a message of its own before it."""


def _job(tree: DictConfig) -> None:
    skip_needless_collections()  # A launcher's worker starts here.
    with importing():
        from zne_exp.cli.job import run_job

    try:
        with chdir(HydraConfig.get().runtime.cwd):  # Undoes hydra.job.chdir, which would hide the ledger.
            run_job(tree)
    except EXPECTED as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise
        _refusals.append(error)


@contextmanager
def _composing_once(arguments: list[str]) -> Iterator[None]:
    """Hydra composes the whole config a first time only to read `hydra.mode`, which takes 0.1 s.

    Spare it that unless the mode can have been set: by a `+preset`, a `--flag`, or by name.
    """
    get_mode = Hydra.get_mode
    if all(argument[:1].isalpha() and not argument.startswith("hydra.mode") for argument in arguments):
        Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = get_mode  # type: ignore[method-assign]


def _launch(arguments: list[str]) -> None:
    sys.argv[1:] = normalise(arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, instead of printing a traceback.
    try:
        with stages.around_hydra(), _composing_once(sys.argv[1:]):
            hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(_job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise as_input_error(error) from None
    if _refusals:
        raise _refusals.pop()


def main(arguments: list[str]) -> int:
    skip_needless_collections()
    return exit_code(lambda: _launch(arguments))
