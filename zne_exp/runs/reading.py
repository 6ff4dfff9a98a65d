"""A user's file of measurements or a run's folder of counts, read as the config says."""

from collections.abc import Callable, Container, Iterator

from zne_exp.extrapolation.defaults import uses_asymptote
from zne_exp.fitting.given_sums import chunks_with_sums
from zne_exp.runs.config import FILE_KEYS, Config
from zne_exp.tables.measurements import Chunk, choose_factors
from zne_exp.tables.readers import Hints, holds_counts, read_measurements
from zne_exp.tables.run_folder import RunFolder

_ONLY_FOR_MEASURING = ("backend", "circuit", "observable", "shots", "repetitions", "repetitions_per_fold")


def read_chunks(config: Config, warn: Callable[[str], None]) -> Iterator[Chunk]:
    """Yield the file's rows at the chosen scale factors, in chunks of whole cases."""
    path, factors = config.settings.measurements, config.procedure.chosen_factors
    assert path is not None
    if path.is_dir():
        from zne_exp.measuring.kept_counts import CountsReader

        observable = config.observable if config.names_observable else None
        yield CountsReader(RunFolder(path), observable, config.protocol.technique, factors, warn).chunk()
        return
    frames = read_measurements(path, warn, _hints(config))
    if factors:
        frames = choose_factors(frames, factors, str(path), warn)
    yield from chunks_with_sums(frames, str(path), warn)


def warn_of_idle_keys(config: Config, typed: Container[str], warn: Callable[[str], None]) -> None:
    """Name those of the keys that the user `typed` which a run on a file does not use."""
    if (path := config.settings.measurements) is None:
        return
    idle = [key for key in _ONLY_FOR_MEASURING if key in typed]
    if "observable" in idle and (path.is_dir() or holds_counts(path, _hints(config))):
        idle.remove("observable")
    if path.is_dir() and "readout_correction" in typed:
        warn(f"readout_correction is ignored: the counts in {path} are corrected as in their run.")
    if idle:
        warn(
            f"Ignored, since measurements=FILE measures nothing: {', '.join(idle)}. "
            "The file's own columns, such as shots, and the keys bounds and asymptote describe its values."
        )


def _hints(config: Config) -> Hints:
    return Hints(
        **{key: vars(config.settings)[key] for key in FILE_KEYS},
        observable=config.tree["observable"] if config.names_observable else None,
        bounded=config.procedure.fitting.bounded,
        uses_asymptote=uses_asymptote(config.procedure.model),
    )
