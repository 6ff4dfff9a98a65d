"""The last release's fits as a peer, taken from git's history and run in a process of its own."""

import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks._data import DataSet
from benchmarks._scores import Score
from zne_exp.tables.measurements import Chunk

RELEASE = "7ca7c18"

_FIT_ARRAYS = """
from zne_exp import extrapolate
def fit(given):
    fits = [extrapolate(model=model, **given) for model in ("auto", "auto_unpooled")]
    default = extrapolate(**given).value
    return [(one.value, numpy.fmin(one.ci_low, default), numpy.fmax(one.ci_high, default)) for one in fits]
"""
_FIT_TABLES = """
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.tables.measurements import Chunk
def fit(given):
    model, table, terms = given
    misfit = 1.0 if table["misfit"].iloc[0] == 1 else 0.1
    return Fitter(resolve(model), realised=True, misfit=misfit)(Chunk(table, terms))[0]
"""


def released_scores(sets: list[DataSet]) -> dict[DataSet, list[Score]]:
    """Score the estimate of `auto` and the range of the default model, with and without pooling."""
    fits = _in_the_release(_FIT_ARRAYS, [data.given for data in sets])
    return {data: [Score.of(data.ideal, *fit) for fit in both] for data, both in zip(sets, fits, strict=True)}


def released_estimates(chunks: Sequence[Chunk], model: str) -> pd.DataFrame:
    """Fit each chunk by itself, and return all the estimates."""
    given = [(model, chunk.measurements, chunk.terms) for chunk in chunks]
    return pd.concat(_in_the_release(_FIT_TABLES, given), ignore_index=True)


def _in_the_release(definition: str, inputs: list[Any]) -> list[Any]:
    """Apply the function `fit`, which the source text `definition` defines, to each of the inputs."""
    folder = Path("outputs/cache", RELEASE)
    if not (folder / "zne_exp").is_dir():
        archive = _output(["git", "archive", RELEASE, "zne_exp"], Path(__file__).parents[1])
        folder.mkdir(parents=True, exist_ok=True)
        _output(["tar", "-x"], folder, archive)
    script = f"import numpy, pickle, sys\n{definition}\n"
    script += "pickle.dump([fit(one) for one in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)"
    return list(pickle.loads(_output([sys.executable, "-c", script], folder, pickle.dumps(inputs))))


def _output(command: list[str], folder: Path, given: bytes = b"") -> bytes:
    return subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, check=True).stdout
