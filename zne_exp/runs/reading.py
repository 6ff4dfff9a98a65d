"""A user's file of measurements, read as the config says."""

from collections.abc import Callable, Container, Iterator

import pandas as pd

from zne_exp.extrapolation.defaults import uses_asymptote
from zne_exp.runs.config import FILE_KEYS, Config
from zne_exp.tables.measurements import choose_factors
from zne_exp.tables.readers import Hints, holds_counts, read_measurements

_ONLY_FOR_MEASURING = ("backend", "circuit", "observable", "shots", "repetitions", "repetitions_per_fold")


def read_file(config: Config, warn: Callable[[str], None]) -> Iterator[pd.DataFrame]:
    """Yield the file's rows at the chosen scale factors, in chunks of whole cases."""
    path, factors = config.settings.measurements, config.procedure.chosen_factors
    assert path is not None
    frames = read_measurements(path, warn, _hints(config))
    return choose_factors(frames, factors, str(path), warn) if factors else frames


def warn_of_idle_keys(config: Config, typed: Container[str], warn: Callable[[str], None]) -> None:
    """Name those of the keys that the user `typed` which a run on a file does not use."""
    if (path := config.settings.measurements) is None:
        return
    idle = [key for key in _ONLY_FOR_MEASURING if key in typed]
    if "observable" in idle and holds_counts(path, _hints(config)):
        idle.remove("observable")
    if idle:
        warn(
            f"Ignored, since measurements=FILE measures nothing: {', '.join(idle)}. "
            "The file's own columns, such as shots, and the keys bounds and asymptote describe its values."
        )


def _hints(config: Config) -> Hints:
    return Hints(
        **{key: vars(config.settings)[key] for key in FILE_KEYS},
        observable=None if config.observable_name == "Z" else config.tree["observable"],
        bounded=config.procedure.fitting.bounded,
        uses_asymptote=uses_asymptote(config.procedure.model),
    )
